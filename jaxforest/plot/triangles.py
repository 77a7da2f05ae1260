"""Maps and paths on the simplex: healthy bottom left, dying bottom right, infested on top."""

import math
from collections.abc import Hashable, Sequence

import mpltern  # noqa: F401 (it registers the ternary projection)
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from ..design import simplex as simplex_design
from ..model.dynamics import flow as forest_flow
from ..model.parameters import Params
from ..model.types import Health, Owners
from ..sweep import ALL_OUTPUTS
from .dimensions import (
    Panels,
    Source,
    ask_to_select,
    chosen,
    count,
    fits,
    load,
    parts,
    single,
    variable,
)
from .figures import legend, panels, title
from .lines import styles
from .words import label

_MAP = "subsidy", "treated_subsidised", "treated_unsubsidised", "treated_public"
_MOST_POINTS = 100_000
"""A finer map is thinned to these, which is more than print can show."""
_MOST_NAMED = 12
"""More paths than these get no entry in the legend."""
_ARROWS = 16
"""The arrows of the flow along each side of the triangle."""


def simplex(result: Source, variable: str = "subsidy", *, ax: Panels = None) -> np.ndarray:
    """One variable of a sweep over `simplex(n)`, in a triangle for each assessment or scenario.

    Axes of your own need `projection="ternary"`.
    """
    data = chosen(result, variable, default="subsidy")
    if "point" not in data.dims:
        raise ValueError("This plot needs a result with the dimension point: policy(simplex(n)).")
    dims = [dim for dim in data.dims if dim != "point" and data.sizes[dim] > 1]
    if set(dims) - {"assessed"} and not fits(data, dims, ax):
        raise ask_to_select(data, [dim for dim in dims if dim != "assessed"])
    axes = _triangles(count(data, dims), ax, 3)
    mesh = _paint(
        axes,
        data.squeeze([d for d in data.dims if d not in (*dims, "point")]),
        dims or ["assessed"],
    )
    axes[0].figure.colorbar(mesh, ax=list(axes), label=label(data, 28), shrink=0.8)
    return axes


def policy_map(result: Source, *, ax: Panels = None) -> np.ndarray:
    """The subsidy and the three chances of treatment, for each assessment.

    The axes that it takes and returns have a row for each variable.
    """
    result = load(result)
    names = [name for name in _MAP if name in result] or list(_MAP)
    shape = len(names), result.sizes.get("assessed", 1)
    maps = [single(variable(result, name), "point", "assessed") for name in names]
    if ax is not None or "point" not in result.dims:
        axes = _triangles(math.prod(shape), ax, shape[1]).reshape(shape)
        return np.array([simplex(data, ax=row) for data, row in zip(maps, axes, strict=True)])
    # As in the paper, each assessment has a row of the figure.
    axes = _triangles(math.prod(shape), None, shape[0], (2.5, 2.65)).reshape(shape[::-1]).T
    for data, column in zip(maps, axes, strict=True):
        mesh = _paint(column, data, ["assessed"])
        column[0].figure.colorbar(
            mesh, ax=list(column), label=label(data, 26), location="bottom", shrink=0.85, pad=0.02
        )
    return axes


def paths(result: Source, *, flow: bool = True, ax: Panels = None, **line: object) -> np.ndarray:
    """Each trajectory as a path through the simplex.

    Args:
        result: From `simulate`. The lines of its first dimension with several values are named.
        flow: Whether to draw the untreated flow too, which needs one spread and mortality rate.
        ax: Axes with `projection="ternary"`.
        line: Passed to Matplotlib for every path.
    """
    result = load(result)
    states = [variable(result, name) for name in ("infested", "healthy", "dying")]
    axes = _triangles(1, ax, 1, (6, 5))
    if flow:
        _draw_flow(axes[0], result)
    shares = xr.concat([state.sum("owner", skipna=False) for state in states], "corner")
    several = [d for d in states[0].dims if d not in ("time", "owner") and shares.sizes[d] > 1]
    found = parts(shares, *several[:1] or ["scenario"])
    for part, look in zip(found, styles(found), strict=True):
        own = part.data.transpose(..., "corner", "time").values.reshape(-1, 3, shares.sizes["time"])
        for index, path in enumerate(own):
            name = None if index or len(found) > _MOST_NAMED else part.caption
            axes[0].plot(*path, **look | {"label": name} | line)
    unnamed = several if len(found) > _MOST_NAMED else several[1:]
    note = f"A path for each {' and '.join(map(str, unnamed))}".replace("_", " ")
    legend(axes, ax, note if unnamed else "")
    return axes


def _paint(axes: np.ndarray, data: xr.DataArray, dims: Sequence[Hashable]) -> ScalarMappable:
    data = data.isel(point=slice(None, None, 1 + data.sizes["point"] // _MOST_POINTS)).load()
    infested, dying = data.infested_share.values, data.dying_share.values
    is_chance = data.name in ALL_OUTPUTS and ALL_OUTPUTS[str(data.name)].is_chance
    low, high = (0, 1) if is_chance else (float(data.min()), float(data.max()))
    for panel, part in zip(axes, parts(data, *dims), strict=True):
        mesh = panel.tripcolor(
            infested, 1 - infested - dying, dying, part.data.values, shading="gouraud",
            rasterized=True, cmap="viridis" if is_chance else "cividis", vmin=low, vmax=high,
        )  # fmt: skip
        title(panel, part.caption, pad=24)
    return mesh


def _draw_flow(ax: Axes, result: xr.Dataset) -> None:
    rates = single(result[["spread_rate", "mortality_rate"]].reset_coords())
    lattice = simplex_design(_ARROWS)
    infested, dying = lattice.infested_share.values, lattice.dying_share.values
    state = Health(1 - infested - dying, infested, dying)
    nothing = Health(0.0, 0.0, 0.0)
    params = Params(float(rates.spread_rate), float(rates.mortality_rate))
    rate = forest_flow(Owners(state, nothing), Owners(nothing, nothing), params).public
    arrows = rate.infested, rate.healthy, rate.dying
    ax.quiver(infested, state.healthy, dying, *arrows, color="0.7", width=0.003)


def _triangles(
    number: int, ax: Panels, columns: int, size: tuple[float, float] = (3.1, 2.8)
) -> np.ndarray:
    axes = panels(number, ax, columns, size=size, projection="ternary")
    for panel in axes:
        if panel.name != "ternary":
            raise ValueError("This plot needs axes made with projection='ternary'.")
        for side, name in zip("tlr", ("infested", "healthy", "dying"), strict=True):
            corner = getattr(panel, f"{side}axis")
            corner.set_ticks([])
            corner.set_label_text(name, fontsize="small")
            corner.set_label_rotation_mode("horizontal")
    return axes
