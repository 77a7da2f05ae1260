"""Panels, colours, lines and legends, as a journal wants them."""

import math
import textwrap
import zlib
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..calendars import on_calendar
from ..errors import warn
from .dimensions import Part, ask_to_select, count, fits, further, parts, spread
from .words import label

Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
"""A user's own axes to draw in, or None for a new figure."""
# Okabe and Ito's colours, then Tol's: colour-blind readers can tell each set apart.
BLACK, ORANGE, SKY, GREEN, PINK, BLUE, RED, GREY = COLOURS = (
    "#000000", "#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00", "#999999",
)  # fmt: skip
_SPARE = "#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677"
_FIXED = {
    "healthy": (GREEN, "-"),
    "infested": (ORANGE, "--"),
    "dying": (BLACK, ":"),
    "no_treatment": (BLACK, "-"),
    "no_public_action": (ORANGE, "--"),
    "subsidy_only": (SKY, "-."),
    "public_only": (GREEN, "-"),
    "no_subsidy": (PINK, "--"),
    "optimal": (BLUE, "-"),
    "plan": (RED, "-"),
    "flat_subsidy": (GREY, "-."),
    "single_firm": ("#661100", ":"),
    "treat_not_dying": ("#DDCC77", "--"),
}
STATE_COLOURS = {name: _FIXED[name][0] for name in ("healthy", "infested", "dying")}
_MOST_LINES = 5000


class PrintFigure(Figure):
    """A figure that is saved at 300 dpi unless its user says otherwise."""

    def savefig(self, fname: Any, **options: Any) -> None:
        if matplotlib.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", max(self.dpi, 300))
        super().savefig(fname, **options)


def panels(
    number: int,
    ax: Any,
    columns: int = 3,
    size: Any = (3.1, 2.6),
    margin: float = 0,
    **options: Any,
) -> np.ndarray:
    """The given axes as a flat array, or a new figure with this many, lettered."""
    if ax is not None:
        axes = np.ravel(ax)
        if len(axes) != number:
            raise ValueError(f"This plot needs {number} axes, but ax has {len(axes)}.")
        return axes
    columns = 2 if (number, columns) == (4, 3) else min(columns, number)
    rows = math.ceil(number / columns)
    figsize = max(size[0] * columns, 5.6 - margin) + margin, max(size[1] * rows + 0.5, 3.8)
    figure = plt.figure(figsize=figsize, layout="constrained", FigureClass=PrintFigure)
    grid = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for index in range(number, len(grid)):
        grid[index].remove()
        grid[index - columns].tick_params(labelbottom=True)
    if number > 1:
        letter(grid[:number])
    return grid[:number]


def letter(axes: Any) -> None:
    for index, panel in enumerate(np.ravel(axes)):
        name = chr(ord("a") + index % 26) * (1 + index // 26)
        look = {"fontsize": "medium", "fontweight": "bold"}
        if panel.name == "ternary":  # a triangle leaves its upper corners empty
            panel.text(0, 0.85, f"({name})", transform=panel.transAxes, **look)
        else:
            panel.set_title(f"({name})", loc="left", **look)


def title(panel: Any, text: str, width: int = 25, **options: Any) -> None:
    """A title that leaves room for the panel's letter."""
    lines = [textwrap.fill(line, width, drop_whitespace=True) for line in text.split("\n")]
    panel.set_title("\n".join(lines), fontsize="medium", **options)


def facets(
    data: Any, dims: Sequence[Hashable], ax: Any, **options: Any
) -> tuple[list[Part], np.ndarray]:
    """A titled panel for each position along these dimensions."""
    several = [dim for dim in dims if data.sizes.get(dim, 1) > 1]
    # A long row of scenarios is drawn as it was asked for, and `panels` counts a user's axes.
    is_plain = len(several) == 1 and count(data, dims) <= 100 and (ax is None or np.size(ax) > 1)
    if several and not is_plain and not fits(data, dims, ax):
        raise ask_to_select(data, several)
    found = parts(data, *dims)
    columns = data.sizes[several[-1]] if len(several) > 1 else 3
    axes = panels(len(found), ax, columns if columns <= 6 else 4, **options)
    for panel, part in zip(axes, found, strict=True):
        title(panel, part.caption, 25 if len(found) > 1 else 60)
    return found, axes


def with_room(data: Any, dims: list[Hashable], used: Sequence[Hashable], ax: Any) -> list[Hashable]:
    """These dimensions and the further ones, if their panels fit. If not, each gets a line."""
    extra = further(data, *dims, *used)
    if not extra or fits(data, [*extra, *dims], ax):
        return [*extra, *dims]
    overlay(data, extra)
    return dims


def overlay(data: Any, dims: list[Hashable]) -> None:
    if count(data, dims) > _MOST_LINES:
        raise ask_to_select(data, dims)
    warn(
        f"There is no room for a panel for each {' and '.join(map(str, dims))}, so each has a line "
        "without a name. To see fewer, select with .sel(), or with --select in the command."
    )


def styles(found: Sequence[Part]) -> list[dict[str, Any]]:
    """The colour and dashes of each line. Dashes keep lines that coincide visible.

    A scenario has the same in every figure, unless two of a user's own would be alike.
    """
    looks: list[tuple[Any, str]] = []
    for index, part in enumerate(found):
        dashes = ("-", "--", ":")[index % 3]
        if part.key in _FIXED:
            looks.append(_FIXED[part.key])
        elif (
            isinstance(part.key, str)
            and "scenario" in part.data.coords
            and len(found) <= 16
            and part.data.scenario.values.tolist() == part.key
        ):
            start = zlib.crc32(part.key.encode())
            own = [
                (_SPARE[(start + n) % len(_SPARE)], ("-", "--", ":")[n // len(_SPARE)])
                for n in range(21)
            ]
            looks.append(next(look for look in own if look not in looks))
        elif len(found) > len(COLOURS):
            looks.append((plt.get_cmap("viridis")(0.9 * index / (len(found) - 1)), "-"))
        else:
            looks.append((COLOURS[index], dashes))
    return [{"color": colour, "linestyle": dashes} for colour, dashes in looks]


def curve(panel: Any, data: xr.DataArray, x: Hashable, **line: Any) -> None:
    """A line, with a band if it is an ensemble. Further dimensions get thin lines of their own."""
    data = data.sortby(x) if x in data.coords else data
    middle, band = spread(data, x)
    places = on_calendar(data, x)
    rows = middle.transpose(..., x).values.reshape(-1, middle.sizes[x])
    thin = {"linewidth": 0.6} if len(rows) > 1 else {}
    for index, row in enumerate(rows):
        panel.plot(places, row, **line | thin | ({"label": None} if index else {}))
    if band is not None:
        for ends in band.transpose(..., "quantile", x).values.reshape(-1, 2, middle.sizes[x]):
            panel.fill_between(places, *ends, color=line["color"], alpha=0.18, linewidth=0)
    name_axis(panel.xaxis, places)
    panel.margins(x=0)


def name_axis(axis: Axis, places: xr.DataArray) -> None:
    """Label an axis after what lies along it. Calendar years get few ticks, written in full."""
    axis.set_label_text(label(places))
    if places.name == "year":
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        axis.set_major_formatter("{x:g}")


def lines(panel: Any, data: xr.DataArray, x: Hashable, hue: Hashable | None) -> None:
    """A named line for each position along `hue`."""
    found = parts(data, hue)
    for part, look in zip(found, styles(found), strict=True):
        curve(panel, part.data, x, label=part.caption, **look)


def plain_numbers(axis: Axis) -> None:
    """Ticks that each carry their scale, as in 2M. A common factor would print over the label."""
    large = EngFormatter(sep="")
    axis.set_major_formatter(
        lambda x, _: large(x) if abs(x) >= 1000 else large.fix_minus(f"{round(x, 12) + 0:g}")
    )


def name_rows(panel: Any, names: Sequence[str]) -> None:
    panel.set_yticks(range(len(names)), [name.replace("\n", ", ") for name in names])
    panel.set(ylim=(len(names) - 0.5, -0.5))


def legend(axes: np.ndarray, ax: Any, note: str = "") -> None:
    """One legend for all panels: below a figure of our own, or else in the first that needs it."""
    named = [panel.get_legend_handles_labels() for panel in axes.flat]
    entries = {name: handle for found in named for handle, name in zip(*found, strict=True)}
    if not entries and not note:
        return
    look = {"title": note or None, "fontsize": "small", "title_fontsize": "small", "frameon": False}
    given = list(entries.values()), list(entries)
    if not entries:
        given = [matplotlib.lines.Line2D([], [], linestyle="none")], [""]
    if ax is None:
        figure = axes.flat[0].figure
        widest = 0.65 + 0.065 * max(map(len, given[1]))
        rows = math.ceil(len(given[1]) / max(int(figure.get_figwidth() / widest), 1))
        figure.set_figheight(figure.get_figheight() + 0.18 * (rows - 1))
        figure.legend(
            *given, loc="outside lower center", ncols=math.ceil(len(given[1]) / rows), **look
        )
    else:
        axes.flat[next((i for i, found in enumerate(named) if found[0]), 0)].legend(*given, **look)
