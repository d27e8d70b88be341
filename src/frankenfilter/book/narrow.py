"""A figure laid out again for a phone, on which its labels would otherwise shrink to a few pixels."""

from typing import Any

from matplotlib.figure import Figure

WIDTH = 4.2  # inches. On a screen 360 pixels wide, 10-point text is then 12 pixels high
PANEL_HEIGHT = 2.6


def for_a_phone(picture: Figure) -> Figure:
    """Narrow the figure, with its panels one above another. This changes the figure itself."""
    panels: list[Any] = [panel for panel in picture.axes if panel.get_visible() and panel.get_subplotspec()]
    places = list(dict.fromkeys(panel.get_subplotspec() for panel in panels))  # a twin shares its panel's place
    height = picture.get_figheight()
    if any(place.colspan.start for place in places):
        column = picture.add_gridspec(len(places), 1)
        for panel in panels:
            _label_alone(panel, panels)
        for panel in panels:
            panel.set_subplotspec(column[places.index(panel.get_subplotspec())])
        height = PANEL_HEIGHT * len(places)
    for legend in list(picture.legends):
        labels, title = [text.get_text() for text in legend.get_texts()], legend.get_title().get_text()
        across = 2 if max(map(len, labels)) < 22 else 1
        legend.remove()
        handles = filter(None, legend.legend_handles)
        picture.legend(list(handles), labels, loc="outside upper center", ncols=across, title=title or None)
        height += 0.2 * len(labels) / across
    picture.set_size_inches(WIDTH, height)
    picture.set_dpi(170)
    return picture


def _label_alone(panel: Any, panels: list[Any]) -> None:
    """Give a panel the labels that it left to the others in its row and column."""
    place = panel.get_subplotspec()
    if panel.yaxis.get_ticks_position() != "right":
        panel.tick_params(labelleft=True, labelbottom=True)
    for other in panels:
        if other.get_subplotspec().rowspan == place.rowspan and not panel.get_ylabel():
            panel.set_ylabel(other.get_ylabel())
        if other.get_subplotspec().colspan == place.colspan and not panel.get_xlabel():
            panel.set_xlabel(other.get_xlabel())
