"""The calendar years of a result's times, for its tables and plots."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from .values import is_calendar_year

CLOCKS = "time", "period"
"""The coordinates that count years from time 0."""


def start_years(data: xr.Dataset | xr.DataArray) -> xr.Variable | None:
    """The calendar years of time 0, as a scalar if all are the same. None if they are not known."""
    years = data.coords.get("start_year")
    if years is None or years.dtype.kind not in "iuf" or not is_calendar_year(years).all():
        return None
    distinct = np.unique(years)
    return xr.Variable((), distinct[0]) if len(distinct) == 1 else years.variable


def common_start_year(data: xr.Dataset | xr.DataArray) -> float | None:
    years = start_years(data)
    return None if years is None or years.ndim else float(years)


def on_calendar(data: xr.Dataset | xr.DataArray, name: Hashable) -> xr.DataArray:
    """A coordinate to show. One of the `CLOCKS` becomes `year`, if the members share one start."""
    start = common_start_year(data) if name in CLOCKS else None
    if start is None:
        return data[name]
    return (data[name] + start).drop_attrs().assign_attrs(long_name="year").rename("year")
