"""Reading and writing text files the way that people's editors and spreadsheets need."""

import hashlib
import os
import re
import time
import unicodedata
from contextlib import suppress
from functools import cache
from pathlib import Path

import pandas as pd
from bs4 import UnicodeDammit

from .errors import InputError

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)  # seconds


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """A file's text with plain newlines, spaces and accents, from UTF-8, UTF-16 or else Windows-1252."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > max_bytes:
        raise InputError(f"the file is over the limit of {max_bytes / 1e6:g} MB. Check that it is the right one.")
    text = UnicodeDammit(raw, user_encodings=["utf-8", "windows-1252"]).unicode_markup or ""
    if "\0" in text:
        raise InputError("this is not a text file. Save it as UTF-8 text (from a spreadsheet, as CSV or .xlsx).")
    return unicodedata.normalize("NFC", text).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def write_bytes(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that an interruption or a full disk leaves either the old one or the new."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, path: Path) -> None:
    """Windows refuses while another process has the file open, as a reader or a virus scanner may for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def to_csv(table: pd.DataFrame, float_format: str | None = None) -> str:
    """CSV in which no label can run as a spreadsheet formula."""
    labels = table.select_dtypes(exclude=["number", "bool", "datetime"]).columns
    safe = table.assign(**{column: table[column].map(_escape) for column in labels})
    return safe.rename(columns=_escape).to_csv(index=False, lineterminator="\n", float_format=float_format)


def _escape(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(cell: str) -> str:
    """Undo the guard that `to_csv` puts on a label."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


@cache
def source_digest(without: tuple[str, ...] = ()) -> str:
    """Of the package's code and examples, `without` the modules of these names. Line endings do not count."""
    package = Path(__file__).parents[1]
    files = sorted(path.relative_to(package) for kind in ("py", "toml", "csv") for path in package.rglob(f"*.{kind}"))
    used = [package / path for path in files if path.parts[0] != "_book" and path.stem not in without]
    return hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in used).encode()).hexdigest()
