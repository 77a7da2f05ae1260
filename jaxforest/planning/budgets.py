"""A budget as the user gave it: one amount, several to compare, or one for each period."""

import numpy as np
import pandas as pd
import xarray as xr

from ..design import Product
from ..errors import warn
from ..inputs import as_numbers

_TIME_NAMES = "period", "year", "years", "time"
_TOWN_SIZED = 50
"""A budget of this many times the cost of treating every tree is hardly one for each tree."""
_SOLVER_ERROR = 1e-4
"""The share by which spending may seem to pass a budget that it keeps."""


def as_budgets(given: object, begins: np.ndarray, start_year: float | None = None) -> xr.DataArray:
    """The budgets as the result will hold them, with a value for each period that `begins`."""
    if isinstance(given, pd.Series):
        given = _by_its_index(given, begins)
    dims = getattr(given, "dims", None)
    values = as_numbers("budget", np.inf if given is None else given).astype(float)
    if not (values >= 0).all():
        raise ValueError(
            "budget must be 0 or more dollars a year for each tree, but has "
            f"{values[~(values >= 0)][0]:g}."
        )
    if dims == ("period",):
        labels = np.asarray(getattr(given, "indexes", {}).get("period", begins))
        is_each = len(values) == len(begins) and labels.dtype.kind in "iuf"
        if not is_each or not _are_periods(np.sort(labels), begins, start_year):
            found = "" if labels is begins else f", for {np.array2string(labels, threshold=6)}"
            raise ValueError(
                f"A budget over period needs a value for each of the plan's {len(begins)} "
                f"periods, which begin in {np.array2string(begins, threshold=6)}, but has "
                f"{len(values)}{found}. For budgets to compare, give a list."
            )
        values = values[np.argsort(labels)]
    elif values.ndim > 1 or not values.size or dims not in (None, (), ("budget",)):
        raise ValueError(
            "budget must be a number, a list or a DataArray over period, but has the shape "
            f"{dims or values.shape}."
        )
    own = dims if dims == ("period",) else ("budget",) if values.ndim else ()
    budget = xr.DataArray(
        values, dims=own, attrs={"long_name": "budget per tree", "units": "USD year-1"}
    )
    return (budget + xr.DataArray(np.zeros(len(begins)), dims="period")).assign_coords(
        budget=budget.variable
    )


def _are_periods(labels: np.ndarray, begins: np.ndarray, start_year: float | None) -> bool:
    """Whether these are the times at which the periods begin, or their calendar years."""
    dates = [] if start_year is None else [start_year + begins, np.floor(start_year + begins)]
    return np.allclose(labels, begins) or any(np.allclose(labels, x, 0, 1e-6) for x in dates)


def overspends(spending: np.ndarray, budget: np.ndarray) -> np.ndarray:
    return spending > budget * (1 + _SOLVER_ERROR)


def full_cost(product: Product) -> float:
    """Dollars a year to treat every tree, in the member where that costs most."""
    return float((product.values["treatment_cost"] / product.values["treatment_years"]).max())


def _by_its_index(budget: pd.Series, begins: np.ndarray) -> xr.DataArray | np.ndarray:
    """A Series whose index is named for time is a budget for each period; any other is a list."""
    index = budget.index
    if str(index.name).lower() in _TIME_NAMES:
        return xr.DataArray(budget.to_numpy(), {"period": index.to_numpy()}, "period")
    counts_rows = index.equals(pd.RangeIndex(len(index)))
    is_doubtful = len(index) == len(begins) or not (counts_rows or index.inferred_type == "string")
    if is_doubtful and index.name != "budget" and len(index) > 1:
        warn(
            f"budget is a Series whose index is not named period, so its {len(index)} values are "
            "budgets to compare. Pass it with .rename_axis('period') for a budget in each period, "
            "or with .tolist() if that is meant."
        )
    return budget.to_numpy()


def doubt_budgets(budgets: xr.DataArray, product: Product) -> None:
    """Warn of a budget that is probably the whole town's."""
    most = full_cost(product)
    largest = budgets.values[np.isfinite(budgets.values)].max(initial=0)
    if largest > _TOWN_SIZED * most > 0:
        warn(
            f"budget has {largest:g} a year for each tree, and treating every tree costs "
            f"{most:.3g}. If that is the town's whole budget, divide it by the number of trees."
        )
