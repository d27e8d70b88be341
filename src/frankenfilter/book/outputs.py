"""What a chapter shows: computed prose, figures, tables, listings and failed checks.

Each is ordinary Jupyter output, so an executed notebook reads as the chapter. Each also carries a little metadata under
KEY, from which the build makes the site's captions, boxes and links to data.
"""

import base64
import inspect
import io
import os
import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .narrow import for_a_phone
from .records import as_csv

KEY = "frankenfilter"
WITH_ERROR = re.compile(r"[-+]?[\d.,]+%? (\([\d.,]+\)|± [\d.,]+%?)")  # such as 1.6 (0.1), or 44% ± 7%


def show(content: dict[str, Any], kind: str, **details: Any) -> None:
    """Display content, given by MIME type, with what the build needs to know of it."""
    from IPython.display import display

    metadata = {KEY: {"kind": kind, **details}} | ({"image/png": {"alt": details["alt"]}} if "alt" in details else {})
    display(content, raw=True, metadata=metadata)


def _tidy(text: str) -> str:
    return textwrap.dedent(text).strip()


def prose(text: str, box: str | None = None, **details: Any) -> None:
    """Markdown that holds computed numbers. `box` may be "note" or "warning". `lead` is as for a figure."""
    text = _tidy(text)
    show(
        {"text/markdown": textwrap.indent(text, "> ", lambda _: True) if box else text},
        "prose",
        text=text,
        box=box,
        **details,
    )


def check(holds: Any, statement: str) -> bool:
    """Whether what the prose says is true of this run. If not, the page says so, and the default build fails.

    Every entry of `holds` must be true, and there must be one at least. NaN is not true.
    """
    values = np.asarray(holds)
    if values.dtype == object and values.ndim == 0 and holds is not None:  # such as a generator, which is always true
        raise TypeError(f"check needs a truth value or an array of them, not a {type(holds).__name__}")
    passed = bool(values.size and not pd.isna(values).any() and values.all())
    if not passed:
        prose(
            f"**This run does not bear out the text here**, which says that {statement}.", "warning", failed=statement
        )
    return passed


def _frame(data: pd.DataFrame | pd.Series | dict) -> pd.DataFrame:
    frame = pd.DataFrame(data)
    return frame.reset_index() if any(name is not None for name in frame.index.names) else frame


def _png(picture: Figure) -> str:
    picture.savefig(buffer := io.BytesIO(), format="png")
    return base64.b64encode(buffer.getvalue()).decode()


def figure(picture: Figure, caption: str, *, alt: str, data: pd.DataFrame | dict, lead: bool = False) -> None:
    """Show a figure and its caption. `alt` says what it looks like, and `data` has the numbers that it draws.

    The site moves a `lead` figure to the top of its page.
    """
    import matplotlib.pyplot as plt

    image = _png(picture)
    narrow = _png(for_a_phone(picture)) if "FRANKENFILTER_BOOK" in os.environ else None
    plt.close(picture)
    details = {"caption": _tidy(caption), "alt": " ".join(alt.split()), "lead": lead, "narrow": narrow}
    show({"image/png": image}, "figure", data=as_csv(_frame(data)), **details)
    show({"text/markdown": details["caption"]}, "caption")


def listed(items: Iterable[str]) -> str:
    """For a sentence: "a, b and c"."""
    *others, last = list(items) or ["none"]
    return f"{', '.join(others)} and {last}" if others else last


def with_errors(values: pd.Series, errors: pd.Series, spec: str) -> pd.Series:
    """For a table: each value, with its error in brackets."""
    return values.combine(errors, lambda value, error: f"{value:{spec}}\xa0({error:{spec}})")


def _typeset(number: str) -> str:
    """With a true minus sign, and a power of ten in place of an e."""
    digits, _, exponent = number.replace("-", "−", number.startswith("-")).partition("e")
    power = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")) if exponent else ""
    return f"{digits}\xa0×\xa010{power}" if power else digits


def scientific(number: float, decimals: int = 0) -> str:
    """A very large or small number for a sentence, such as 4 × 10⁻⁷."""
    return _typeset(f"{number:.{decimals}e}")


def table(frame: pd.DataFrame, digits: int = 4, *, data: pd.DataFrame | None = None, **formats: str) -> None:
    """Show a table. A column's format is a spec such as ",.0f"; other numbers get `digits` significant figures.

    The site offers the frame as CSV, or `data` in its place, which suits a frame whose cells are already text.
    """

    def cell(value: object, column: object) -> object:
        if pd.isna(value) is True:
            return "–"
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, int | float):
            whole_number = isinstance(value, int) or 10**digits <= abs(value) < 1e12
            return _typeset(format(value, formats.get(str(column), ",.0f" if whole_number else f".{digits}g")))
        if isinstance(value, str) and len(value) < 15 and WITH_ERROR.fullmatch(value):
            # Keep a number and its error on one line. A longer pair must be free to wrap, or its table may not fit.
            return _typeset(value).replace(" ", "\xa0")
        return value

    frame = _frame(frame)
    text = pd.DataFrame({column: [cell(value, column) for value in frame[column].tolist()] for column in frame})
    numbers = as_csv(frame if data is None else _frame(data))
    show({"text/html": text.to_html(index=False, border=0)}, "table", data=numbers)


def listing(source: Any, language: str = "python") -> None:
    """Show text as code, or the source of one of the package's functions."""
    prose(f"```{language}\n{_tidy(source if isinstance(source, str) else inspect.getsource(source))}\n```")
