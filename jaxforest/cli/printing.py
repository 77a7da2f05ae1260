"""The few lines with which a run ends."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..calendars import CLOCKS, on_calendar
from ..inputs import INPUTS

_ROWS = "budget", "output", "scenario", "assessed", "state", "parameter", "owner"
"""The dimensions that are never averaged over."""
_MOST_ROWS, _MOST_ROWS_IF_SAVED = 600, 60
"""The rows of a table that are printed: fewer if a file has them all."""
_LARGEST = 15
"""The rows that are kept of a table of parameters that is too long."""
_MOST_MEMBERS = 200_000
"""The members that are read for a mean, so that it is quick even for a huge file."""


def outcomes(
    result: xr.Dataset,
    out: Path | None,
    names: Iterable[str] | None = None,
    *,
    rank_by: str | None = None,
    one_for_all_members: bool = False,
) -> None:
    """Print a table of a result's main numbers, with means where it would be too long.

    Args:
        result: From any function.
        out: The file that it went to, if any.
        names: The variables to show, of those that it has. By default those with fewest dimensions.
        rank_by: The variable by which parameters are ranked; by default the first.
        one_for_all_members: Whether some variables serve all members, as a plan's do. The others
            are then shown as means over the members.
    """
    wanted = result.data_vars if names is None else names
    shown = [str(name) for name in wanted if name in result and name != "status"]
    if not shown:
        return
    by_length = sorted((result[name].dims for name in shown), key=len)
    dims = by_length[-1] if one_for_all_members else by_length[0]
    table = result[[name for name in shown if set(result[name].dims) <= set(dims)]]
    if dollars := _whose_dollars(table, result):
        print(dollars)

    room = _MOST_ROWS_IF_SAVED if out else _MOST_ROWS
    if "time" in dims and math.prod(table.sizes.values()) > room:
        table = table.isel(time=-1)
        print(f"In year {on_calendar(table, 'time').item():g}:")
    clock = on_calendar(table, "time") if "time" in table.dims else None
    kept = [*_ROWS, *result.attrs.get("across", "").split()]
    others = [str(dim) for dim in table.dims if dim not in kept]
    is_long = math.prod(table.sizes.values()) > room
    if others and (is_long or (one_for_all_members and others == ["member"])):
        table = _means(table, others)

    table = _with_named_cases(table).reset_coords(drop=True)
    order = [dim for dim in dims if dim in table.dims]
    frame = table.to_dataframe(order) if order else table.to_pandas().to_frame("").T
    if clock is not None and "time" in order:
        frame = dated(frame, clock)
    if len(frame) > room and "parameter" in order:
        print(f"The {_LARGEST} largest:")
        size = abs(frame[rank_by if rank_by in frame else frame.columns[0]].values)
        frame = frame.iloc[np.argsort(-size)[:_LARGEST]]
    show(frame, room)


def whereabouts(result: xr.Dataset, out: Path | None, dims: Iterable[str] | None = None) -> None:
    """Print a result's size along these dimensions, by default all, and the file that has it."""
    shown = result.sizes if dims is None else dims
    sizes = ", ".join(f"{result.sizes[dim]:,} {dim}" for dim in shown if dim in result.sizes)
    print(f"Wrote {out} ({sizes})" if out else f"Computed {sizes}. Add --out FILE.nc to keep it.")


def dated(frame: pd.DataFrame, clock: xr.DataArray) -> pd.DataFrame:
    """The table with its times or periods as `on_calendar` gave them."""
    if clock.name in CLOCKS:
        return frame
    (dim,) = clock.dims
    years = {time: f"{year:g}" for time, year in clock.to_series().items()}
    return frame.rename(index=years, level=dim).rename_axis(index={dim: "year"})


def number(x: float) -> str:
    """Five digits; or all of a large amount, where they would need an exponent."""
    return f"{x:,.0f}" if 1e5 <= abs(x) < 1e15 else f"{x:.5g}"


def show(frame: pd.DataFrame, rows: int | None = None) -> None:
    print(frame.to_string(float_format=number, max_rows=rows))


def _whose_dollars(table: xr.Dataset, result: xr.Dataset) -> str:
    """Which of a table's columns and rows are in dollars, and for how many trees."""
    names = [str(x) for x in (*table.dims, *table.data_vars) if _is_in_dollars(table[x], result)]
    parameters = [name for name in names if name in INPUTS]
    if "trees" not in result.attrs or parameters == names:
        return "Dollars are per tree." if names else ""
    town = f"Dollars are for the whole town of {result.attrs['trees']:,} trees"
    return town + (f", but {' and '.join(parameters)} per tree." if parameters else ".")


def _is_in_dollars(variable: xr.DataArray, result: xr.Dataset) -> bool:
    """Whether its own units say so, or those in the coordinates that they name."""
    own = str(variable.attrs.get("units"))
    named = {"output_units", "parameter_units"} & set(own.split())
    return "USD" in own or any("USD" in unit for name in named for unit in np.ravel(result[name]))


def _with_named_cases(table: xr.Dataset) -> xr.Dataset:
    """With the first column of text, such as the towns' names, in place of the cases' numbers."""
    for labels in table.coords.values():
        if labels.dims == ("case",) and labels.dtype.kind in "OUT":
            return table.assign_coords(case=labels.values)
    return table


def _means(table: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """Means along these dimensions. Of a huge result, only an even spread of members is read."""
    total = used = math.prod(table.sizes[dim] for dim in dims)
    while used > _MOST_MEMBERS:
        table = table.thin({max(dims, key=table.sizes.__getitem__): 2})
        used = math.prod(table.sizes[dim] for dim in dims)
    members = f"{used:,} of {total:,}" if used < total else f"{total:,}"
    has_gaps = any(x.isnull().any() for x in table.load().data_vars.values())
    print(f"Means over {members} along {' and '.join(dims)}{', without NaN' if has_gaps else ''}:")
    return table.astype(float).mean(dims)
