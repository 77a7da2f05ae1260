"""Panels, their titles and axes, and the legend, as a journal wants them."""

import math
import os
import textwrap
from collections.abc import Hashable, Sequence
from typing import IO, Any, TypedDict, Unpack

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from .dimensions import Data, Panels, Part, ask_to_select, count, fits, parts
from .words import label

# Lengths are in inches.
_PANEL = 3.1, 2.6
_LEAST_WIDTH, _LEAST_HEIGHT = 5.6, 3.8
"""A figure of one panel is about as wide as a journal's text."""
_LEGEND, LEGEND_LINE = 0.5, 0.18
"""The room below the panels for a legend, and more for each further line of it."""
_LEGEND_KEY, _LEGEND_LETTER = 0.65, 0.065
"""The width of an entry's sample, and of each letter of its text."""
_PRINT_DPI = 300
_MOST_COLUMNS, _WRAPPED_COLUMNS = 6, 4
"""A dimension with more values than the first is wrapped into rows of the second."""
_MOST_ALONG_ONE = 100
"""Panels along a single dimension, such as many scenarios, are drawn up to this number."""


class Layout(TypedDict, total=False):
    """How a new figure lays its panels out."""

    size: tuple[float, float]
    """The width and height of one panel."""
    margin: float
    """Further width, for names beside the first column."""
    sharex: bool
    sharey: bool
    projection: str


class PrintFigure(Figure):
    """A figure that is saved at 300 dpi unless its user says otherwise."""

    def savefig(self, fname: str | os.PathLike[str] | IO[bytes], **options: Any) -> None:  # noqa: ANN401
        if matplotlib.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", max(self.dpi, _PRINT_DPI))
        super().savefig(fname, **options)


def panels(number: int, ax: Panels, columns: int = 3, **layout: Unpack[Layout]) -> np.ndarray:
    """The given axes as a flat array, or a new figure with this many, lettered."""
    if ax is not None:
        axes = np.array(ax).ravel()
        if len(axes) != number:
            raise ValueError(f"This plot needs {number} axes, but ax has {len(axes)}.")
        return axes
    columns = 2 if (number, columns) == (4, 3) else min(columns, number)  # four make a square
    rows = math.ceil(number / columns)
    width, height = layout.get("size", _PANEL)
    figsize = (
        max(width * columns + layout.get("margin", 0), _LEAST_WIDTH),
        max(height * rows + _LEGEND, _LEAST_HEIGHT),
    )
    figure = plt.figure(figsize=figsize, layout="constrained", FigureClass=PrintFigure)
    grid = figure.subplots(
        rows,
        columns,
        squeeze=False,
        sharex=layout.get("sharex", False),
        sharey=layout.get("sharey", False),
        subplot_kw={"projection": layout.get("projection")},
    ).ravel()
    for spare in grid[number:]:
        spare.remove()
    if layout.get("sharex"):
        for panel in grid[:number]:  # Matplotlib would number only the bottom row
            panel.tick_params(labelbottom=True)
    if number > 1:
        letter(grid[:number])
    return grid[:number]


def letter(axes: np.ndarray) -> None:
    for index, panel in enumerate(np.ravel(axes)):
        name = chr(ord("a") + index % 26) * (1 + index // 26)
        look = {"fontsize": "medium", "fontweight": "bold"}
        if panel.name == "ternary":  # a triangle leaves its upper corners empty
            panel.text(0, 0.85, f"({name})", transform=panel.transAxes, **look)
        else:
            panel.set_title(f"({name})", loc="left", **look)


def title(panel: Axes, text: str, width: int = 25, pad: float | None = None) -> None:
    """A title that leaves room for the panel's letter."""
    lines = [textwrap.fill(line, width, drop_whitespace=True) for line in text.split("\n")]
    panel.set_title("\n".join(lines), fontsize="medium", pad=pad)


def facets(
    data: Data, dims: Sequence[Hashable], ax: Panels, **layout: Unpack[Layout]
) -> tuple[list[Part[Data]], np.ndarray]:
    """A titled panel for each position along these dimensions."""
    several = [dim for dim in dims if data.sizes.get(dim, 1) > 1]
    is_one_series = len(several) == 1 and count(data, dims) <= _MOST_ALONG_ONE
    is_one_panel = ax is not None and np.array(ax).size == 1
    # If a series has the wrong number of a user's axes, `panels` says how many it needs.
    if several and (is_one_panel or not is_one_series) and not fits(data, dims, ax):
        raise ask_to_select(data, several)
    found = parts(data, *dims)
    columns = data.sizes[several[-1]] if len(several) > 1 else 3
    axes = panels(
        len(found), ax, columns if columns <= _MOST_COLUMNS else _WRAPPED_COLUMNS, **layout
    )
    for panel, part in zip(axes, found, strict=True):
        title(panel, part.caption, 25 if len(found) > 1 else 60)
    return found, axes


def write_beside(axis: Axis, text: str) -> None:
    """Label an axis, and show its numbers even if a neighbour shares them."""
    axis.set_label_text(text)
    axis.set_tick_params(label1On=True)


def name_axis(axis: Axis, places: xr.DataArray) -> None:
    """Label an axis after what lies along it. Calendar years get few ticks, written in full."""
    write_beside(axis, label(places))
    if places.name == "year":
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axis.set_major_formatter("{x:g}")


def plain_numbers(axis: Axis) -> None:
    """Ticks that each carry their scale, as in 2M. A common factor would print over the label."""
    large = EngFormatter(sep="")
    axis.set_major_formatter(
        lambda x, _: large(x) if abs(x) >= 1000 else large.fix_minus(f"{round(x, 12) + 0:g}")
    )


def bar_places(rows: int, bars: int) -> tuple[np.ndarray, float]:
    """Where so many bars lie side by side in each row, with axes (bar, row); and their height."""
    height = 0.8 / bars  # the rest of a row is the gap to the next
    return np.arange(rows) + height * (np.arange(bars)[:, None] - (bars - 1) / 2), height


def name_rows(panel: Axes, names: Sequence[str]) -> None:
    panel.set_yticks(range(len(names)), [name.replace("\n", ", ") for name in names])
    panel.set(ylim=(len(names) - 0.5, -0.5))


def legend(axes: np.ndarray, ax: Panels, note: str = "") -> None:
    """One legend for all panels: below a figure of our own, or else in the first that needs it."""
    entries = {name: handle for panel in axes.flat for name, handle in _entries(panel).items()}
    if not entries and not note:
        return
    entries = entries or {"": Line2D([], [], linestyle="none")}
    look = {"title": note or None, "fontsize": "small", "title_fontsize": "small", "frameon": False}
    if ax is not None:
        first = next((panel for panel in axes.flat if _entries(panel)), axes.flat[0])
        first.legend(entries.values(), entries, **look)
        return
    figure = axes.flat[0].figure
    widest = _LEGEND_KEY + _LEGEND_LETTER * max(map(len, entries))
    rows = math.ceil(len(entries) / max(int(figure.get_figwidth() / widest), 1))
    figure.set_figheight(figure.get_figheight() + LEGEND_LINE * (rows - 1))
    columns = math.ceil(len(entries) / rows)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, **look)


def _entries(panel: Axes) -> dict[str, Artist]:
    handles, names = panel.get_legend_handles_labels()
    return dict(zip(names, handles, strict=True))
