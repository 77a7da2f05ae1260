"""What each option of a comparison costs the town. The best may be one that it cannot afford."""

import math
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from ..design import Blocks
from ..sweep import every_year

_MEMBERS_AT_ONCE = 4096
"""Yearly spending is read for so many together, since it may not fit in memory."""


def town_costs(
    runs: xr.Dataset, dims: Collection[Hashable], unknowns: list[str], trees: int | None
) -> dict[str, xr.Variable]:
    """The costs that these runs can give, one for each value of an outcome with these `dims`."""

    def fits(name: str, *further: str) -> bool:
        return name in runs.data_vars and set(runs[name].dims) - {*further} == set(dims)

    found = {}
    if fits("public_spending") and fits("subsidy_spending"):
        spent = (runs.public_spending + runs.subsidy_spending).mean(unknowns, skipna=False)
        found["expected_cost"] = spent, "expected present value of the town's spending"
    if fits("town_spending", "time") and _is_yearly(runs):
        yearly = _mean(runs.town_spending, unknowns).max("time", skipna=False)
        found["highest_yearly_cost"] = yearly, "town's expected spending in its costliest year"
    whose = "per tree" if trees is None else f"for {trees:,} trees"
    return {
        name: xr.Variable(
            x.dims, x.values * (trees or 1), {"long_name": f"{text}, {whose}", "units": "USD"}
        )
        for name, (x, text) in found.items()
    }


def _is_yearly(runs: xr.Dataset) -> bool:
    if "time" not in runs.dims or "years" not in runs.attrs:
        return False
    return np.array_equal(runs.time, every_year(runs.attrs["years"]))


def _mean(values: xr.DataArray, dims: list[str]) -> xr.DataArray:
    blocks = Blocks((values.sizes[dims[0]],), _MEMBERS_AT_ONCE)
    parts = (values.isel({dims[0]: members}) for (members,) in blocks)
    sums = xr.concat([part.sum(dims, skipna=False) for part in parts], "part", coords="minimal")
    return sums.sum("part", skipna=False) / math.prod(values.sizes[dim] for dim in dims)
