import json

import pytest

from frankenfilter.book import claims


def test_a_verdict_against_expectation_fails_the_build():
    with pytest.raises(AssertionError, match="expected to hold"):
        claims.claim("bound", "Proposition 2", "It is a bound.", [True, False], "One value is above it.")


def test_verdicts_are_gathered_with_links_and_as_text(tmp_path, monkeypatch):
    outputs = []
    monkeypatch.setattr("IPython.display.display", lambda _, metadata: outputs.append({"metadata": metadata}))
    claims.claim("fast", "Table 1", "s < T", False, "It is not.", expected=None)
    cells = [{"cell_type": "markdown", "source": ["# Title"]}, {"cell_type": "code", "outputs": outputs}]
    (tmp_path / "page.ipynb").write_text(json.dumps({"cells": cells}))
    page = claims.gather([tmp_path / "page.ipynb"])
    for part in ("## Title", "Does not hold", "s &lt; T", "page.html#claim-fast"):
        assert part in page
