"""A result as tidy tables: which dimensions give rows, and which give columns."""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..arguments import FilePath
from ..calendars import CLOCKS, start_years
from ..design import Blocks
from ..outputs import has_owners_total

EXCEL_ROWS, EXCEL_COLUMNS = 1_048_576, 16_384
FLAGS = "status", "reason"
"""Variables that go beside any other that has their dimensions."""
_BESIDE_OPTIONS = {"value_of_learning", "value_of_learning_noise"}
"""In a comparison, whose rows are its options, these have a column for each parameter."""
_ROWS_AT_ONCE = 2**17
"""Rows of a table that are in memory together: some tens of MB."""
_YEARS = "year", "calendar_year"
"""The column of calendar years takes the first of these names that is free."""
Sizes = Mapping[Hashable, int]


def sizes_of(result: xr.Dataset) -> dict[str, Sizes]:
    """The dimensions of each variable."""
    return {name: variable.sizes for name, variable in result.data_vars.items()}  # type: ignore[misc]


def table_format(path: FilePath) -> str:
    """`.csv`, `.xlsx`, or nothing for NetCDF."""
    suffix = Path(path).suffix.lower()
    return suffix if suffix in (".csv", ".xlsx") else ""


def check_table(path: FilePath, variables: Mapping[str, Sizes]) -> None:
    """Refuse variables of these sizes if the table that `path` asks for cannot hold them."""
    kind = table_format(path)
    groups = by_rows(variables) if kind else {}
    if kind == ".csv" and len(groups) > 1 and not _share_rows(groups):
        choices = "; or ".join(
            f"{names} (a row for each {', '.join(map(str, dims)) or 'run'})"
            for dims, names in groups.items()
        )
        raise ValueError(
            f"One CSV table cannot hold these outputs, whose rows differ. Ask with outputs=, or "
            f"select, either {choices}. An .xlsx or .nc file holds them all."
        )
    for dims, names in groups.items():
        rows = math.prod(variables[names[0]][dim] for dim in dims)
        if kind == ".xlsx" and rows >= EXCEL_ROWS:
            raise ValueError(
                f"{path} would need {rows:,} rows for {', '.join(names)}, and Excel has room for "
                f"{EXCEL_ROWS - 1:,}. Ask for fewer outputs or times, or write a .csv or .nc file."
            )
        if kind == ".xlsx":
            sides = ([variables[name][dim] for dim in _across(name, variables)] for name in names)
            check_columns(len(dims) + sum(map(math.prod, sides)))


def check_columns(columns: int) -> None:
    if columns > EXCEL_COLUMNS:
        raise ValueError(
            f"The workbook would need {columns:,} columns or more, and Excel has room for "
            f"{EXCEL_COLUMNS:,}. Ask for fewer outputs or quantiles, or write a .csv or .nc file."
        )


def _across(name: str, variables: Mapping[str, Sizes]) -> list[Hashable]:
    """The dimensions of a variable that become columns side by side, and not rows."""
    short = {"owner", "quantile"}
    if set(CLOCKS) & set(variables[name]):
        short.add("assessed")
    if name in _BESIDE_OPTIONS and variables.keys() - _BESIDE_OPTIONS:
        short.add("parameter")
    return [dim for dim in variables[name] if dim in short]


def by_rows(variables: Mapping[str, Sizes]) -> dict[tuple[Hashable, ...], list[str]]:
    """The variables that have each set of rows. A flag goes with any that it fits."""
    groups: dict[tuple[Hashable, ...], list[str]] = {}
    for name in sorted(variables, key=lambda name: name in FLAGS):
        dims = tuple(dim for dim in variables[name] if dim not in _across(name, variables))
        if name not in FLAGS or not any(set(dims) <= set(x) for x in groups):
            same_rows = next((x for x in groups if set(x) == set(dims)), dims)
            groups.setdefault(same_rows, []).append(name)
    return groups


def _share_rows(groups: Collection[tuple[Hashable, ...]]) -> bool:
    """Whether the shorter tables can be repeated down the longest. A total over time cannot."""
    longest = max(map(set, groups), key=len)
    return all(set(dims) <= longest and "time" not in longest - set(dims) for dims in groups)


def frames(data: xr.Dataset, dims: tuple[Hashable, ...]) -> Iterator[pd.DataFrame]:
    """The table with a row for each position along `dims`, in pieces."""
    for dim in dims:
        data = data if dim in data.coords else data.assign_coords({dim: data[dim].values})
    data = _with_years(data, dims)
    totals = {
        name
        for name, x in data.data_vars.items()
        if set(x.dims) - set(dims) == {"owner"} and x.sizes["owner"] == 2 and has_owners_total(x)
    }
    for block in Blocks(tuple(data.sizes[dim] for dim in dims), _ROWS_AT_ONCE):
        part = data.isel(dict(zip(dims, block, strict=True)))
        labels = [
            name
            for name, x in part.coords.items()
            if set(x.dims) <= set(dims)
            and (x.ndim or name in ("scenario", "time", "owner", "assessed", "output"))
        ]
        labels.sort(key=lambda name: name not in _YEARS)
        columns = {name: part[name].variable for name in (*dims, *labels)}
        for name, values in part.data_vars.items():
            across = [dim for dim in values.dims if dim not in dims]
            if name in totals:
                columns[name] = values.sum("owner", skipna=False).variable
            for place in np.ndindex(*(values.sizes[dim] for dim in across)):
                one = values.isel(dict(zip(across, place, strict=True)))
                title = "_".join(map(str, [name, *(one[dim].item() for dim in across)]))
                columns[title] = one.variable
        sizes = {dim: part.sizes[dim] for dim in dims}
        yield pd.DataFrame({name: _column(x, sizes) for name, x in columns.items()})


def _with_years(data: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Dataset:
    """With the calendar year of each row's time or period, where that is known."""
    start, free = start_years(data), [name for name in _YEARS if name not in data.variables]
    clocks = [data[dim].variable for dim in dims if dim in CLOCKS and data[dim].dtype.kind in "iuf"]
    if start is None or not free or not clocks:
        return data
    return data.assign_coords({free[0]: start + clocks[0].to_base_variable()})


def _column(variable: xr.Variable, sizes: Sizes) -> np.ndarray | pd.Index:
    if variable.ndim == 1 and getattr(variable.dtype, "tz", None):  # NumPy would drop the zone
        positions = xr.Variable(variable.dims, np.arange(variable.size))
        return variable.to_index()[_column(positions, sizes)]
    return np.ravel(variable.set_dims(dict(sizes)).transpose(*sizes).values)
