"""What a notebook imports from the book: `begin`, the checks of its parameters, and its ways of showing results."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
from IPython.core.getipython import get_ipython

from ..results.plots import COLOURS, PALETTE, STYLE
from ..support.errors import positive, real, whole
from .claims import claim
from .outputs import check, figure, listing, prose, scientific, table
from .settings import Chapter, read_chapter, several

__all__ = [
    "COLOURS",
    "OTHER_COLOURS",
    "PALETTE",
    "begin",
    "check",
    "claim",
    "figure",
    "listing",
    "positive",
    "prose",
    "real",
    "scientific",
    "several",
    "table",
    "whole",
]

# For whatever is not a filter, so that each of COLOURS means one filter throughout the book.
OTHER_COLOURS = (PALETTE[4], "#5E3C99", PALETTE[5])


def begin(name: str, variables: Mapping[str, Any]) -> Chapter:
    """Call it as `begin("death", globals())`. It sets the style, and tells a reader which settings were changed."""
    chapter = read_chapter(name, variables)
    if shell := get_ipython():
        shell.run_line_magic("matplotlib", "inline")
    plt.rcParams.update(STYLE)
    if chapter.changed:
        changes = ", ".join(f"`{key} = {str(value).replace('`', '')}`" for key, value in chapter.changed.items())
        prose(
            f"**This run has your settings:** {' '.join(changes.split())}. Its figures, tables and computed numbers "
            "are yours. The sentences and captions around them were written for the book's own settings, and a note "
            "marks each checked statement that your run does not bear out.",
            "note",
        )
    return chapter
