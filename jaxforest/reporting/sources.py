"""What a report needs to know of a plan, from a Dataset, a file or a scenario."""

import os
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..inputs import START_YEAR, UNREAD, read_town
from ..model.parameters import DEFAULTS, REQUIRED
from ..model.plan_tables import as_plan
from ..model.plans import Plan
from ..model.scenarios import Scenario
from ..sweep import open_plan

PlanSource: TypeAlias = xr.Dataset | Scenario | pd.DataFrame | str | os.PathLike[str]


class Source(NamedTuple):
    plan: Plan
    periods: np.ndarray
    """When each of its budgets begins to hold."""
    budget: np.ndarray
    """Dollars a year for each tree. Infinite if there is no limit, and NaN if it is not known."""
    town: xr.Dataset | None
    """The parameters that it was made for. None if it came in a form that cannot hold them."""
    name: str = ""
    lost: frozenset[str] = frozenset()
    """The parameters that it is known to have had, and has no longer."""

    @classmethod
    def of(cls, given: PlanSource) -> "Source":
        if isinstance(given, Scenario):
            if given.plan is None:
                raise ValueError(f"A report needs a plan, but {given.name!r} is a rule.")
            name = "" if given.name == "plan" else given.name
            return cls(given.plan, np.zeros(1), np.full(1, np.nan), None, name)
        data = open_plan(given)
        plan, budget = as_plan(data), data.get("budget", np.inf)
        holder: xr.Dataset | None = data
        expected = set(REQUIRED) if data.attrs.get("sweep") == "optimize" else set()
        if UNREAD in data.attrs:
            expected = set(data.attrs[UNREAD].split())
            # Parameters beside the plan mean that the other sheets serve other plans too.
            has_town = isinstance(given, str | os.PathLike) and not expected
            holder = read_town(given) if has_town else None
            if holder is not None and np.isnan(budget).all():
                budget = holder.get("budget", budget)
        town = None if holder is None else _parameters(holder)
        periods = np.ravel(data.period)
        budgets = np.broadcast_to(np.ravel(budget), periods.shape)
        lost = frozenset(name for name in expected if town is None or name not in town)
        return cls(plan, periods, budgets, town, _name(data), lost)


def _parameters(data: xr.Dataset) -> xr.Dataset:
    names = [name for name in (*DEFAULTS, START_YEAR) if name in data.variables]
    return xr.Dataset({name: data[name].reset_coords(drop=True) for name in names}).squeeze()


def _name(data: xr.Dataset) -> str:
    """The labels of the one case that it serves, such as the name of a town."""
    coords = data.drop_vars("preset", errors="ignore").coords.values()
    labels = (x for x in coords if x.size == 1 and x.dtype.kind in "OUT")
    return ", ".join(str(label.item()) for label in labels)
