import re

import numpy as np
import pandas as pd
import pytest

from frankenfilter.book import claims
from frankenfilter.book.outputs import check


@pytest.mark.parametrize(
    "holds", [[], np.empty(0), pd.Series([], dtype=bool), [True, False], np.nan, [1, np.nan], None]
)
def test_a_check_of_nothing_or_of_anything_untrue_is_shown_as_failed(holds, shown):
    assert not check(holds, "it holds")
    assert [output["failed"] for output in shown] == ["it holds"]


def test_a_check_that_holds_shows_nothing_and_a_generator_is_refused(shown):
    assert check(np.arange(3) < 3, "it holds")
    assert not shown
    with pytest.raises(TypeError, match="generator"):
        check((x < 0 for x in range(3)), "it holds")


def test_a_verdict_that_the_prose_does_not_expect_is_a_failed_check(shown):
    claims.claim("bound", "Proposition 2", "It is a bound.", "refuted", "One value is above it.", expected="verified")
    assert shown[-1]["failed"] == "the claim above is verified"
    with pytest.raises(ValueError, match="no verdict 'holds'"):
        claims.claim("bound", "Proposition 2", "It is a bound.", "holds", "", expected=None)


def test_verdicts_are_tallied_and_listed_with_the_main_ones_first(shown):
    claims.claim("slip", "Table 1", "s < T", "misprint", "It is s > T.", expected=None)
    claims.claim("big", "Theorem 1", "It is unbiased.", "verified", "Proved.", expected="verified", main=True)
    page = claims.gather({"one": ("A title", shown)})
    assert re.search(r"## The main claims.*one.html#claim-big.*## A title.*s &lt; T.*one.html#claim-slip", page, re.S)
    counts = dict(re.findall(r'value="([a-z ]+)".*?</td>(<td>\d+</td><td>\d+)', page))
    assert (counts["verified"], counts["misprint"]) == ("<td>1</td><td>1", "<td>0</td><td>1")
