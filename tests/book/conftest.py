import pytest

from frankenfilter.book.outputs import KEY


@pytest.fixture
def shown(monkeypatch):
    """What is displayed, as the details of each output with its text added."""
    outputs = []

    def display(content, raw, metadata):
        outputs.append({"content": next(iter(content.values())), **metadata[KEY]})

    monkeypatch.setattr("IPython.display.display", display)
    return outputs
