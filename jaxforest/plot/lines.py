"""Colours and lines that a colour-blind reader can tell apart, and a band for an ensemble."""

import zlib
from collections.abc import Hashable, Sequence
from typing import TypedDict

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from ..calendars import on_calendar
from ..errors import warn
from .dimensions import Data, Panels, Part, ask_to_select, count, fits, further, parts, spread
from .figures import name_axis
from .words import Label, Labelled

# Okabe and Ito's colours, then Tol's: colour-blind readers can tell each set apart.
BLACK, ORANGE, SKY, GREEN, PINK, BLUE, RED, GREY = COLOURS = (
    "#000000", "#E69F00", "#56B4E9", "#009E73", "#CC79A7", "#0072B2", "#D55E00", "#999999",
)  # fmt: skip
_SPARE = "#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677"
_DASHES = "-", "--", ":"
_FIXED: dict[Label | None, tuple[str, str]] = {
    "healthy": (GREEN, "-"),
    "infested": (ORANGE, "--"),
    "dying": (BLACK, ":"),
    "no_treatment": (BLACK, "-"),
    "no_public_action": (GREY, "--"),
    "subsidy_only": (ORANGE, "-."),
    "public_only": (PINK, "-"),
    "no_subsidy": (GREEN, "--"),
    "optimal": (BLUE, "-"),
    "plan": (RED, "-"),
    "flat_subsidy": ("#DDCC77", "-."),
    "single_firm": ("#661100", ":"),
    "treat_not_dying": (SKY, "--"),
}
"""The colour and dashes of each state and built-in scenario, the same in every figure."""
STATE_COLOURS = {name: _FIXED[name][0] for name in ("healthy", "infested", "dying")}
SHADE = 0.18
"""The opacity of a band."""
_MOST_LINES = 5000
"""More would take minutes to draw."""
_MOST_SCENARIOS = 16
"""More than these are drawn as a series of shades."""
_LIGHTEST = 0.9
"""The end of that series. The last yellow of viridis is too pale on white."""


class LineStyle(TypedDict):
    color: ColorType
    linestyle: str


def with_room(
    data: Labelled, dims: list[Hashable], used: Sequence[Hashable], ax: Panels
) -> list[Hashable]:
    """These dimensions and the further ones, if their panels fit. If not, each gets a line."""
    extra = further(data, *dims, *used)
    if not extra or fits(data, [*extra, *dims], ax):
        return [*extra, *dims]
    overlay(data, extra)
    return dims


def overlay(data: Labelled, dims: list[Hashable]) -> None:
    """Say that these dimensions get lines without names, unless they have too many for that."""
    if count(data, dims) > _MOST_LINES:
        raise ask_to_select(data, dims)
    warn(
        f"There is no room for a panel for each {' and '.join(map(str, dims))}, so each has a line "
        "without a name. To see fewer, select with .sel(), or with --select in the command."
    )


def styles(found: Sequence[Part[Data]]) -> list[LineStyle]:
    """The colour and dashes of each line. Dashes keep lines that coincide visible.

    A scenario has the same in every figure, unless two of a user's own would be alike.
    """
    looks: list[tuple[ColorType, str]] = []
    for index, part in enumerate(found):
        is_scenario = (
            "scenario" in part.data.coords and part.data.scenario.values.tolist() == part.key
        )
        if part.key in _FIXED:
            looks.append(_FIXED[part.key])
        elif isinstance(part.key, str) and is_scenario and len(found) <= _MOST_SCENARIOS:
            looks.append(next(look for look in _looks_for(part.key) if look not in looks))
        elif len(found) > len(COLOURS):
            looks.append((plt.get_cmap("viridis")(_LIGHTEST * index / (len(found) - 1)), "-"))
        else:
            looks.append((COLOURS[index], _DASHES[index % len(_DASHES)]))
    return [{"color": colour, "linestyle": dashes} for colour, dashes in looks]


def _looks_for(scenario: str) -> list[tuple[str, str]]:
    """Every spare colour and dash, beginning at a colour that the scenario's name picks."""
    first = zlib.crc32(scenario.encode()) % len(_SPARE)
    return [(colour, dashes) for dashes in _DASHES for colour in _SPARE[first:] + _SPARE[:first]]


def curve(
    panel: Axes, data: xr.DataArray, x: Hashable, name: str, style: LineStyle, marker: str = "none"
) -> None:
    """A line, with a band if it is an ensemble. Further dimensions get thin lines of their own."""
    data = data.sortby(x) if x in data.coords else data
    middle, band = spread(data, x)
    places = on_calendar(data, x)
    rows = middle.transpose(..., x).values.reshape(-1, middle.sizes[x])
    width = 0.6 if len(rows) > 1 else None
    for index, row in enumerate(rows):
        (line,) = panel.plot(places, row, linewidth=width, marker=marker, **style)
        line.set_clip_on(marker == "none")  # a marker at the edge is drawn whole
        if index == 0:
            line.set_label(name)
    if band is not None:
        for low, high in band.transpose(..., "quantile", x).values.reshape(-1, 2, middle.sizes[x]):
            panel.fill_between(places, low, high, color=style["color"], alpha=SHADE, linewidth=0)
    name_axis(panel.xaxis, places)
    panel.margins(x=0)


def lines(panel: Axes, data: xr.DataArray, x: Hashable, hue: Hashable | None) -> None:
    """A named line for each position along `hue`."""
    found = parts(data, hue)
    for part, look in zip(found, styles(found), strict=True):
        curve(panel, part.data, x, part.caption, look)
