"""Fonts for users' labels in scripts that Matplotlib's own font lacks, such as Chinese and Japanese."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from ..support.errors import warn


@cache
def _characters(file: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(file).get_charmap())
    except (OSError, RuntimeError):  # the file has gone, or is damaged
        return frozenset()


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Upright fonts, the plainest first. The Last Resort font claims every character, but draws only boxes."""
    listed = {font.fname for font in font_manager.fontManager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - listed):  # installed since Matplotlib made its list
        with suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(file)
    fonts = [font for font in font_manager.fontManager.ttflist if font.style == "normal" and "Resort" not in font.name]
    return sorted(fonts, key=lambda font: (font.weight not in (400, "normal"), "Sans" not in font.name, font.name))


@cache
def _family_with(character: str) -> str | None:
    return next((font.name for font in _installed() if ord(character) in _characters(font.fname)), None)


@cache
def _say_once() -> None:
    warn(
        "no installed font has some characters of your labels, so the plots show ? in their place. Install one, such "
        "as Noto Sans CJK, and plot again."
    )


def with_fonts(figure: Figure) -> Figure:
    """Give each label the installed fonts that its characters need."""
    for label in figure.findobj(Text):
        text = label.get_text()
        if text.isascii():
            continue
        usual = _characters(font_manager.findfont(label.get_fontproperties()))
        families = {character: _family_with(character) for character in text if ord(character) not in usual}
        label.set_fontfamily([*label.get_fontfamily(), *dict.fromkeys(filter(None, families.values()))])
        if lacking := {character for character, family in families.items() if family is None}:
            label.set_text("".join("?" if character in lacking else character for character in text))
            _say_once()
    return figure
