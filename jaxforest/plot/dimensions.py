"""What a plot does with each dimension of its data. None is left out without a word."""

import itertools
import math
import os
from collections.abc import Hashable, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..errors import unknown, warn
from ..inputs import INPUTS, START_YEAR
from ..model.parameters import DEFAULTS, GAPS
from ..storage import open_result
from .words import Label, Labelled, caption, names_along

Source: TypeAlias = xr.Dataset | xr.DataArray | str | os.PathLike[str]
"""A result, one of its variables, or its file."""
Panels: TypeAlias = Axes | Sequence[Axes] | np.ndarray | None
"""A user's own axes to draw in, or None for a new figure."""
Data = TypeVar("Data", xr.Dataset, xr.DataArray)

BAND = 0.05, 0.95
"""The quantiles between which an ensemble is shaded."""
MOST_PANELS, MOST_ROWS = 24, 60
"""What can still be read on one page."""
_MOST_UNNAMED = 12
"""A longer table with no names for its rows is drawn as a sample."""
_NEVER_SAMPLES = {
    "scenario", "owner", "assessed", "state", "time", "period", "budget", "point", "preset",
    "output", "parameter", "other_parameter", "quantile",
}  # fmt: skip


class Part(NamedTuple, Generic[Data]):
    """The data at one position."""

    caption: str
    data: Data
    key: Label | None = None
    """Its label along the last dimension."""


def load(source: Source) -> xr.Dataset:
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=source.name or "value")
    return source if isinstance(source, xr.Dataset) else open_result(source)


def variable(source: Source, name: str) -> xr.DataArray:
    """One variable of a result, or an error that says which there are."""
    result = load(source)
    if name not in result.data_vars:
        raise unknown("variable of this result", name, map(str, result.data_vars))
    return result[name]


def chosen(source: Source, name: str, default: str) -> xr.DataArray:
    """The variable of this name, unless the source is a variable already."""
    if not isinstance(source, xr.DataArray):
        return variable(source, name)
    if name not in (default, source.name):
        warn(f"variable={name!r} is not used: the plot was given the variable {source.name!r}.")
    return source


def design_of(result: xr.Dataset) -> xr.Dataset:
    """The parameters of a result, to run it again."""
    names = [name for name in DEFAULTS if name in result or name not in GAPS]
    if START_YEAR in result.coords:
        names.append(START_YEAR)
    return xr.Dataset({name: result[name].variable for name in names})


def ensemble(data: Labelled, *used: Hashable) -> list[Hashable]:
    """The dimensions that a band may sum up: a sample's, or that of a long table without names."""
    return [dim for dim in data.dims if dim not in used and _is_sample(data, dim)]


def _is_sample(data: Labelled, dim: Hashable) -> bool:
    size = data.sizes[dim]
    is_measured = dim != "case" and dim in data.coords and data[dim].dtype.kind == "f"
    if size <= 1 or dim in INPUTS or dim in _NEVER_SAMPLES or is_measured:
        return False
    if dim == "member" or size > MOST_ROWS:
        return True
    return size > _MOST_UNNAMED and not isinstance(names_along(data, dim)[0], str)


def further(data: Labelled, *used: Hashable) -> list[Hashable]:
    """The dimensions with several values that are neither used nor an ensemble."""
    taken = *used, *ensemble(data, *used)
    return [dim for dim in data.dims if dim not in taken and data.sizes[dim] > 1]


def count(data: Labelled, dims: Sequence[Hashable]) -> int:
    return math.prod(data.sizes.get(dim, 1) for dim in dims)


def parts(data: Data, *dims: Hashable) -> list[Part[Data]]:
    """The data at each position along these dimensions. One that it lacks is skipped."""
    positions = [
        [(dim, index, value) for index, value in enumerate(names_along(data, dim))]
        for dim in dims
        if dim in data.dims or (dim in data.coords and not data[dim].ndim)
    ]
    return [
        Part(
            "\n".join(caption(data, dim, value) for dim, _, value in at),
            data.isel({dim: index for dim, index, _ in at if dim in data.dims}),
            at[-1][2] if at else None,
        )
        for at in itertools.product(*positions)
    ]


def fits(data: Labelled, dims: Sequence[Hashable], ax: Panels, each: int = 1) -> bool:
    """Whether there is room for panels at every position along these dimensions."""
    needed = each * count(data, dims)
    return needed <= MOST_PANELS if ax is None else needed == np.size(np.array(ax))


def ask_to_select(data: Labelled, dims: Sequence[Hashable]) -> ValueError:
    found = " and ".join(f"{data.sizes[dim]:,} values of {dim}" for dim in dims)
    return ValueError(
        f"This plot has no room for {found}. Select one along {list(dims)} first, with .sel(), "
        "or with --select in the command."
    )


def single(data: Data, *allowed: Hashable) -> Data:
    """The data, if it has no other dimensions than these."""
    extra = [dim for dim in data.dims if dim not in allowed]
    if several := [dim for dim in extra if data.sizes[dim] > 1]:
        raise ask_to_select(data, several)
    return data.squeeze(extra)


class Spread(NamedTuple):
    median: xr.DataArray
    band: xr.DataArray | None
    """Its two ends, along `quantile`. None if there is no ensemble."""


def spread(data: xr.DataArray, *keep: Hashable) -> Spread:
    """The data summed up over its ensemble, but not over the dimensions to `keep`."""
    members = ensemble(data, *keep)
    data = data.squeeze([d for d in data.dims if d not in keep and data.sizes[d] == 1])
    if not members:
        return Spread(data, None)
    levels = data.quantile([0.5, *BAND], members, keep_attrs=True)
    return Spread(levels[0].drop_vars("quantile"), levels[1:])


def band_note(data: Labelled, *keep: Hashable, band: bool = True) -> str:
    """What `spread` shows, in words."""
    if not (members := ensemble(data, *keep)):
        return ""
    kind = "cases" if members == ["case"] else "members"
    ends = f" and {BAND[0]:.0%} to {BAND[1]:.0%}" if band else ""
    return f"Median{ends} of {count(data, members):,} {kind}"
