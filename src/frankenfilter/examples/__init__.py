"""Models and data to start from. Each is an ordinary model file and CSV file, with its credit at the top."""

import os
from pathlib import Path

import pandas as pd

from ..model import Model, load_model
from ..support.errors import InputError, shown, suggestion

__all__ = ["load", "names", "write"]
_FILES = ("model.toml", "data.csv")


def names() -> dict[str, str]:
    """Each example's name, and a line about it."""
    files = sorted(Path(__file__).parent.glob("*/model.toml"))
    return {file.parent.name: file.read_text(encoding="utf-8").splitlines()[0].lstrip("# ") for file in files}


def _folder(name: str) -> Path:
    if name not in names():
        raise InputError(f"there is no example {shown(name)}. {suggestion(name, names())}")
    return Path(__file__).parent / name


def load(name: str) -> tuple[Model, pd.DataFrame]:
    """The model and the data of the example with this `name`."""
    return load_model(_folder(name) / "model.toml"), pd.read_csv(_folder(name) / "data.csv")


def write(name: str, folder: str | os.PathLike[str]) -> list[Path]:
    """Copy the example `name`, as `model.toml` and `data.csv`, into a `folder`. It replaces no file that differs."""
    copies = {Path(folder, file): (_folder(name) / file).read_bytes() for file in _FILES}
    for path, content in copies.items():
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"{path} already exists. Choose another folder, or delete the file.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, content in copies.items():
        path.write_bytes(content)
    return list(copies)
