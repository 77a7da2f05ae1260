"""A report's figures: the members' ledger, scaled to the town and summed up."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..errors import warn
from ..model.parameters import DEFAULTS
from ..model.plans import Plan
from ..planning import overspends
from .ledger import Calendar

_ENDS = {"low": 0.05, "high": 0.95}
"""The quantiles of a range."""
_CENT = 0.01
"""Less than this over a budget, even one of 0, is rounding."""
_MISCOUNT = 0.01
"""The share of a year's cost by which that of its treatments may differ, without a warning."""


_DECIMALS = 9
"""A mean subsidy is rounded to so many, so that an offer that never changes comes out exactly."""


class _Figure(NamedTuple):
    values: xr.DataArray
    long_name: str
    units: str

    def mean(self) -> "_Figure":
        return self._replace(values=self.values.mean("member"))

    def ends(self, name: str) -> dict[str, "_Figure"]:
        return {
            f"{name}_{end}": _Figure(
                self.values.quantile(level, "member"),
                f"{self.long_name}, {level:.0%} quantile",
                self.units,
            )
            for end, level in _ENDS.items()
        }


def figures(
    ledger: xr.Dataset, plan: Plan, calendar: Calendar, budget: xr.DataArray, trees: int
) -> xr.Dataset:
    """The report's variables. `budget` is the whole town's, for each year."""
    town = trees * ledger.drop_vars(list(DEFAULTS))
    planned, without = (town.sel(scenario=name, drop=True) for name in ("plan", "without"))
    treatments = calendar.yearly(town.treatments).transpose("member", "year", ...)
    _, subsidies = np.split(plan.at(calendar.middles), 2)
    offers = xr.DataArray(subsidies.T, dims=("stretch", "assessed"))
    _doubt_count(town, offers, ledger.treatment_cost, calendar)
    is_over = xr.apply_ufunc(overspends, town.cost - _CENT, budget).where(budget.notnull())

    cost = _Figure(town.cost, "town's spending on treatment and subsidies", "USD")
    alive = _Figure(planned.alive, "trees alive at the year's end", "trees")
    idle = _Figure(without.alive, "trees alive with no public action", "trees")
    saved = (planned.alive - without.alive).isel(year=-1)
    means = {
        "treatments": _Figure(treatments, "trees treated", "trees"),
        "cost": cost,
        "chance_over_budget": _Figure(is_over, "chance of overspending", "1"),
        "deaths": _Figure(planned.deaths, "trees lost", "trees"),
        "loss_cost": _Figure(planned.loss_cost, "town's cost of lost trees", "USD"),
        "alive": alive,
        "alive_without": idle,
        "loss_cost_without": _Figure(
            without.loss_cost, "town's cost of lost trees with no public action", "USD"
        ),
        "alive_at_start": _Figure(town.alive_at_start, "trees alive at the start", "trees"),
        "chance_ever_over_budget": _Figure(
            is_over.max("year", skipna=False), "chance of overspending in one year or more", "1"
        ),
        "net_gain": _Figure(
            planned.net_benefit - without.net_benefit,
            "present value of net benefit, less that with no public action",
            "USD",
        ),
    }
    found = {name: figure.mean() for name, figure in means.items()}
    found["subsidy"] = _Figure(
        _yearly_offers(offers, town.treatments, calendar), "subsidy for one treatment", "USD"
    )
    found["budget"] = _Figure(budget, "town's budget", "USD")
    found |= cost.ends("cost") | alive.ends("alive") | idle.ends("alive_without")
    found |= _Figure(town.cost.sum("year"), "town's spending in all years", "USD").ends(
        "total_cost"
    )
    found |= _Figure(saved, "trees saved by the end", "trees").ends("saved")
    variables = {
        name: (x.values.dims, x.values.values, {"long_name": x.long_name, "units": x.units})
        for name, x in found.items()
    }
    coords = {dim: ledger[dim].variable for dim in ("owner", "assessed")}
    return xr.Dataset(variables, coords, {"assumed": _assumed(ledger)})


def _yearly_offers(
    offers: xr.DataArray, treatments: xr.DataArray, calendar: Calendar
) -> xr.DataArray:
    """Where an offer changes within a year, its mean over the trees treated, or else over time."""
    taken = treatments.sel(owner="private", drop=True).mean("member").drop_vars("assessed")
    by_trees, by_time = (
        calendar.yearly(offers * weights) / calendar.yearly(weights)
        for weights in (taken, calendar.lengths)
    )
    return by_trees.fillna(by_time).round(_DECIMALS)


def _doubt_count(
    town: xr.Dataset, offers: xr.DataArray, price: xr.DataArray, calendar: Calendar
) -> None:
    """The solver adds up the cost, and treatments are counted apart. Warn if the two disagree."""
    public, private = (town.treatments.sel(owner=x, drop=True) for x in town.owner.values)
    counted = calendar.yearly((public * price + private * offers).sum("assessed")).mean("member")
    cost = town.cost.mean("member")
    if (abs(counted - cost) > _MISCOUNT * cost + price.max()).any():
        warn(
            "The numbers of trees treated are rough, since owners change their minds very quickly: "
            f"they miss a year's cost by up to ${float(abs(counted - cost).max()):,.0f}. The costs "
            "themselves are right. A shorter plan is counted more finely."
        )


def _assumed(ledger: xr.Dataset) -> str:
    """JSON: for each parameter, its mean over the members and the ends of its range."""
    return json.dumps({
        name: {"mean": float(np.mean(ledger[name]))}
        | {end: float(np.quantile(ledger[name], level)) for end, level in _ENDS.items()}
        for name in DEFAULTS
    })  # fmt: skip
