"""What a report needs to know of a plan, from a Dataset, a file or a scenario."""

import os
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..inputs import REPEATS, START_YEAR, read_town
from ..model.parameters import DEFAULTS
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
    town: xr.Dataset
    """The parameters that it was made for, as far as it has them."""
    name: str = ""
    lost_members: int = 0
    """How many members it served, if it comes from a table that does not hold their values."""

    @classmethod
    def of(cls, given: PlanSource) -> "Source":
        if isinstance(given, Scenario):
            if given.plan is None:
                raise ValueError(
                    f"A report needs a plan, but the scenario {given.name!r} is a rule."
                )
            name = "" if given.name == "plan" else given.name
            return cls(given.plan, np.zeros(1), np.full(1, np.nan), xr.Dataset(), name)
        data = holder = open_plan(given)
        plan, lost_members = as_plan(data), data.attrs.get(REPEATS, 0)
        budget = data.get("budget", np.inf)
        if lost_members and isinstance(given, str | os.PathLike):
            town = read_town(given)
            if town is not None:
                holder, lost_members = town, 0
                budget = town.get("budget", budget) if np.isnan(budget).all() else budget
        periods = np.ravel(data.period)
        budgets = np.broadcast_to(np.ravel(budget), periods.shape)
        return cls(plan, periods, budgets, _parameters(holder), _name(data), lost_members)


def _parameters(data: xr.Dataset) -> xr.Dataset:
    names = [name for name in (*DEFAULTS, START_YEAR) if name in data.variables]
    return xr.Dataset({name: data[name].reset_coords(drop=True) for name in names}).squeeze()


def _name(data: xr.Dataset) -> str:
    """The labels of the one case that it serves, such as the name of a town."""
    labels = (x for x in data.coords.values() if x.size == 1 and x.dtype.kind in "OUT")
    return ", ".join(str(label.item()) for label in labels)
