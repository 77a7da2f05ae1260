"""One variable over the swept parameters."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..calendars import on_calendar
from ..errors import unknown, warn
from ..inputs import INPUTS, lookup
from ..outputs import has_owners_total
from .dimensions import (
    MOST_ROWS,
    Panels,
    Source,
    ask_to_select,
    band_note,
    chosen,
    count,
    further,
    parts,
    spread,
)
from .figures import facets, legend, name_axis, name_rows
from .lines import BLUE, lines, styles, with_room
from .words import label

KINDS = "scenario", "assessed", "state"
"""The dimensions that get a line or a colour each, unless the user says otherwise."""
_INK, _SMALLEST_DOT, _LARGEST_DOT = 4000, 2, 30
"""Areas in square points: of all the dots of a scatter together, and the limits for one."""
_MOST_VECTOR_DOTS = 5000
"""More are drawn as pixels, or a PDF would be slow to open."""


def outcome(
    result: Source,
    variable: str = "survival",
    *,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    ax: Panels = None,
) -> np.ndarray:
    """A variable over the swept parameters: dots for none, lines for one, and maps for two.

    A sample is drawn as median and band, cases by name, and any further dimension in panels.

    Args:
        result: From `simulate` or `policy`, or one of their variables.
        variable: What to draw. Shares and money are summed over owners.
        x: What lies along the bottom; by default the first swept parameter. A parameter of a
            sample or of a table gives a scatter.
        y: What lies up the side of a map; by default the second swept parameter.
        hue: The dimension with a line, dot or map each; by default `scenario` or `assessed`.
        ax: Axes to draw in, one for each panel.
    """
    data = chosen(result, variable, default="survival")
    x, y, hue = (_coordinate(data, name) for name in (x, y, hue))
    if "owner" not in (x, y, hue) and has_owners_total(data):
        data = data.sum("owner", skipna=False, keep_attrs=True)
    hue = hue or next((dim for dim in KINDS if dim in data.dims), None)
    swept = [
        str(dim)
        for dim in further(data, x, y, hue)
        if dim in INPUTS or dim in ("time", "budget", "period")
    ]
    if x is None and swept:
        x = swept.pop(0)
        y = y or (swept[0] if swept else None)
    if x is None or data[x].dtype.kind not in "iuf" or x == "case":
        if y is not None:
            warn(f"y={y!r} is not used: it needs a swept parameter as x.")
        return _dots(data, hue, ax)
    if x not in data.dims:
        return _scatter(data, x, y, hue, ax)
    if y is not None:
        return _maps(data, x, y, hue, ax)
    found, axes = facets(data, with_room(data, [], [x, hue], ax), ax, sharey=True)
    for panel, part in zip(axes, found, strict=True):
        lines(panel, part.data, x, hue)
        name_axis(panel.yaxis, data)
    legend(axes, ax, band_note(data, x, hue))
    return axes


def _coordinate(data: xr.DataArray, name: str | None) -> str | None:
    if name is None or name in data.dims:
        return name
    known = [*data.dims, *(key for key, x in data.coords.items() if x.ndim or key in KINDS)]
    if (found := name if name in known else lookup(name)) not in known:
        raise unknown("swept quantity", name, dict.fromkeys(map(str, known)))
    return found


def _dots(data: xr.DataArray, hue: Hashable | None, ax: Panels) -> np.ndarray:
    """A row for each case, or else for each position along `hue`; a bar is the ensemble's band."""
    rows = further(data, hue)
    if count(data, rows) > MOST_ROWS:
        raise ask_to_select(data, rows)
    found = parts(data, *rows or [hue])
    dots_in_a_row = count(data, [hue]) if rows else 0
    height = 1 + len(found) * (0.25 + 0.06 * dots_in_a_row)  # inches
    _, axes = facets(data, [], ax, size=(4, height), margin=2)
    for row, part in enumerate(found):
        dots = parts(part.data, hue) if rows else [part]
        for index, (dot, look) in enumerate(zip(dots, styles(dots), strict=True)):
            middle, band = spread(dot.data)
            place = row + 0.7 * ((index + 0.5) / len(dots) - 0.5)
            colour = look["color"] if rows or isinstance(dot.key, str) else BLUE
            axes[0].plot(middle, place, "o", color=colour, label=dot.caption if rows else None)
            if band is not None:
                axes[0].plot(band, [place, place], color=colour)
        if rows and row:
            axes[0].axhline(row - 0.5, color="0.9", linewidth=0.8)
    name_rows(axes[0], [part.caption for part in found])
    axes[0].set(xlabel=label(data, 60))
    legend(axes, ax, band_note(data, hue))
    return axes


def _scatter(
    data: xr.DataArray, x: str, y: str | None, hue: Hashable | None, ax: Panels
) -> np.ndarray:
    """A dot for each member. With `y`, its colour is the variable."""
    dims = further(data, hue, *data[x].dims, *(data[y].dims if y else ()))
    found, axes = facets(data, [*dims, hue] if y else dims, ax, sharex=True, sharey=True)
    size = {
        "s": float(np.clip(_INK / data[x].size, _SMALLEST_DOT, _LARGEST_DOT)),
        "linewidths": 0,
        "rasterized": data.size > _MOST_VECTOR_DOTS,
    }

    def flat(one: xr.DataArray, name: str) -> np.ndarray:
        return on_calendar(one, name).broadcast_like(one).transpose(*one.dims).values.ravel()

    for panel, part in zip(axes, found, strict=True):
        if y:
            one = part.data
            dots = panel.scatter(
                flat(one, x), flat(one, y), c=one.values.ravel(), **size | _colours(data)
            )
        else:
            groups = parts(part.data, hue)
            for (name, one, _), look in zip(groups, styles(groups), strict=True):
                panel.scatter(
                    flat(one, x), one.values.ravel(), color=look["color"], label=name, **size
                )
        name_axis(panel.xaxis, on_calendar(data, x))
        name_axis(panel.yaxis, on_calendar(data, y) if y else data)
    if y:
        axes[0].figure.colorbar(dots, ax=list(axes), label=label(data, 45))
    legend(axes, ax)
    return axes


def _maps(data: xr.DataArray, x: str, y: str, hue: Hashable | None, ax: Panels) -> np.ndarray:
    if y not in data.dims:
        return _scatter(data, x, y, hue, ax)
    note = band_note(data, x, y, hue, band=False)
    dims = [*further(data, x, y, hue), hue]
    data = data.sortby([x, y])
    across, up = on_calendar(data, x), on_calendar(data, y)
    data = spread(data, x, y, hue).median
    found, axes = facets(data, dims, ax, sharex=True, sharey=True)
    for panel, part in zip(axes, found, strict=True):
        values = part.data.transpose(y, x)
        mesh = panel.pcolormesh(across, up, values, shading="nearest", **_colours(data))
        name_axis(panel.xaxis, across)
        name_axis(panel.yaxis, up)
    axes[0].figure.colorbar(mesh, ax=list(axes), label=f"{label(data, 45)}\n{note}".strip())
    return axes


def _colours(data: xr.DataArray) -> dict[str, str | float]:
    return {"cmap": "viridis", "vmin": float(data.min()), "vmax": float(data.max())}
