"""What every notebook needs: checked parameters, one style, and results glued into the prose."""

import re
from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.core.getipython import get_ipython
from IPython.display import HTML, Code, display
from matplotlib.figure import Figure
from myst_nb import glue

from ..fitting.plots import COLOURS, PALETTE, STYLE
from ..support.errors import InputError, shown, suggestion, whole
from .claims import claim

__all__ = ["COLOURS", "PALETTE", "begin", "check", "claim", "figure", "listing", "quote", "table", "whole"]
SCALES = ("quick", "paper")


def begin(scale: str = "quick") -> bool:
    """Set the style, refuse a parameter that papermill was given by mistake, and tell whether to run in full."""
    if scale not in SCALES:
        raise InputError(f"there is no scale {shown(scale)}. {suggestion(scale, SCALES)}")
    shell = get_ipython()
    cells = shell.user_ns["In"] if shell else []
    for declared, injected in pairwise(cells):
        if injected.startswith("# Parameters\n"):
            known, given = (re.findall(r"^(\w+) *=", cell, re.M) for cell in (declared, injected))
            for name in set(given) - set(known):
                raise InputError(f"this chapter has no parameter {name!r}. {suggestion(name, known)}")
    if shell:
        shell.run_line_magic("matplotlib", "inline")
    plt.rcParams.update(STYLE)
    return scale == "paper"


def quote(**values: Any) -> None:
    """Make each value available to the prose, as {glue:text}`name:.3f`."""
    for name, value in values.items():
        glue(name, value.item() if isinstance(value, np.generic) else value, display=False)


def figure(picture: Figure, name: str) -> None:
    """Make a figure available to a {glue:figure} directive, which gives it a caption and alt text."""
    glue(name, picture, display=False)
    plt.close(picture)


def _typeset(number: str) -> str:
    """With a true minus sign, and a power of ten in place of an e."""
    digits, _, exponent = number.replace("-", "−", number.startswith("-")).partition("e")
    power = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")) if exponent else ""
    return f"{digits}\xa0×\xa010{power}" if power else digits


def table(frame: pd.DataFrame, digits: int = 4, **formats: str) -> None:
    """Show a table. A column's format is a spec such as ",.0f"; other numbers get `digits` significant figures."""

    def cell(value: object, column: object) -> object:
        if pd.isna(value) is True:
            return "–"
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, int | float):
            whole_number = isinstance(value, int) or 10**digits <= abs(value) < 1e12
            return _typeset(format(value, formats.get(str(column), ",.0f" if whole_number else f".{digits}g")))
        return value

    frame = frame.reset_index() if any(name is not None for name in frame.index.names) else frame
    text = pd.DataFrame({column: [cell(value, column) for value in frame[column].tolist()] for column in frame})
    display(HTML(text.to_html(index=False, border=0)))


def listing(text: str, language: str) -> None:
    display(Code(text, language=language))


def check(holds: object, claim: str) -> None:
    """Fail the build unless what the prose says is true of this run."""
    if not np.all(np.asarray(holds)):
        raise AssertionError(f"this run does not bear out that {claim}")
