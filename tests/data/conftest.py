import pytest

import frankenfilter as ff


@pytest.fixture
def exact(tmp_path):
    """The exact log-likelihood of a file with this text, or of a table."""

    def exact(model, data):
        if isinstance(data, str):
            (tmp_path / "d.csv").write_text(data, encoding="utf-8")
            data = tmp_path / "d.csv"
        return ff.estimate_likelihood(model, data, ff.Exact()).log_likelihood

    return exact
