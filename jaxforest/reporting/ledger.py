"""What a plan does in each year, for each member and for each tree of the whole forest."""

import math
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr

from ..design import Blocks, Product, shape_of
from ..engine import RunOptions, progress_bar
from ..model.assessment import accuracy, assessed_shares
from ..model.parameters import DEFAULTS, as_params
from ..model.plans import DAY, Plan
from ..model.scenarios import plan_scenario
from ..model.types import Health
from ..sweep import model_axes, run_plans

_TOLERANCE = 1e-7
"""The solver's, for the accounts: well within what counts as overspending."""
_RATE_TOLERANCE = 1e-5
"""The solver's, for the chances of treatment. It is looser, since they need far shorter steps."""
_INSTANTS = 4000
"""The times at which treatments are counted. Up to 4,096 share one compiled program."""
_LEAST_INSTANTS = 32
"""The fewest in one stretch, however long the plan."""
_DECIMALS = 6
"""Times are rounded to so many. A stretch that is shorter is only rounding."""
_MEMBERS_AT_ONCE = 256
"""The instants of so many members take about 100 MB."""


class Calendar(NamedTuple):
    """The rows of a report, and the *stretches* into which a plan's changes cut them."""

    year_edges: np.ndarray
    stretch_edges: np.ndarray

    @classmethod
    def of(cls, plan: Plan) -> "Calendar":
        """The years from time 0 to the plan's end. The last may be a part of one."""
        end = plan.ends[-1]
        year_edges = np.append(np.arange(max(math.ceil(end - DAY), 1)), end)
        changes = np.unique(plan.edges.round(_DECIMALS))
        is_within = abs(changes[:, None] - year_edges).min(axis=1) > 10**-_DECIMALS
        return cls(year_edges, np.union1d(year_edges, changes[is_within]))

    @property
    def lengths(self) -> xr.DataArray:
        return xr.DataArray(np.diff(self.stretch_edges), dims="stretch")

    @property
    def middles(self) -> np.ndarray:
        return self.stretch_edges[:-1] + self.lengths.values / 2

    def yearly(self, amounts: xr.DataArray) -> xr.DataArray:
        """The sum over the stretches of each year."""
        firsts = np.searchsorted(self.stretch_edges, self.year_edges[:-1])
        sums = np.add.reduceat(amounts.values, firsts, amounts.dims.index("stretch"))
        return xr.DataArray(sums, dims=amounts.dims).rename(stretch="year")


def ledger(product: Product, plan: Plan, calendar: Calendar, options: RunOptions) -> xr.Dataset:
    """The yearly figures of each `member`, under the scenarios `plan` and `without`."""
    parts = []
    with progress_bar(options, total=math.prod(product.shape), unit=" members") as bar:
        for block in Blocks(product.shape, _MEMBERS_AT_ONCE):
            size = math.prod(shape_of(block))
            values = {
                name: xr.Variable("member", np.broadcast_to(column, size))
                for name, column in product.columns(block).items()
            }
            members = Product({"member": size}, values, {})
            part = _accounts(members, plan, calendar, options)
            parts.append(part.assign(treatments=_treatments(members, plan, calendar, options)))
            bar.update(size)
    return xr.concat(parts, "member").assign_coords(
        {dim: model_axes()[dim] for dim in ("owner", "assessed")}
    )


def _accounts(members: Product, plan: Plan, calendar: Calendar, options: RunOptions) -> xr.Dataset:
    # No public action is a plan of zeros, which needs no other compiled program.
    idle = Plan.of([0], calendar.year_edges[-1:], np.zeros((1, 3)), np.zeros((1, 3)))
    scenarios = [plan_scenario(plan), plan_scenario(idle, "without")]
    outputs = ["dying", "town_spending", "net_benefit"]
    runs = run_plans(members, scenarios, outputs, calendar.year_edges, _TOLERANCE, options)
    attrs, runs = runs.attrs, runs.reset_coords().drop_vars("time").rename(time="year")
    deaths, after = runs.dying.diff("year"), {"year": slice(1, None)}
    alive = (1 - runs.dying.sum("owner")).clip(min=0)
    costs_of_loss = xr.concat([runs.public_loss_cost, runs.private_loss_cost], "owner")
    variables = {
        "cost": runs.town_spending.sel(scenario="plan", drop=True).isel(after).clip(min=0),
        "deaths": deaths,
        "loss_cost": deaths * costs_of_loss,
        "alive": alive.isel(after),
        "alive_at_start": alive.sel(scenario="plan", drop=True).isel(year=0),
        "net_benefit": runs.net_benefit,
    }
    return xr.Dataset(variables | {name: runs[name] for name in DEFAULTS}, attrs=attrs)


def _treatments(
    members: Product, plan: Plan, calendar: Calendar, options: RunOptions
) -> xr.DataArray:
    """Trees treated in each stretch, by the midpoint rule.

    A chance of treatment is for one treatment's length. So, as in the accounts, trees are treated
    at the rate (trees so assessed) × (chance) / `treatment_years`.
    """
    lengths = calendar.lengths
    count = max(_INSTANTS // lengths.size, _LEAST_INSTANTS)
    places = (np.arange(count) + 0.5) / count
    times = (calendar.stretch_edges[:-1, None] + np.outer(lengths, places)).ravel()
    outputs = [*Health._fields, "treatment_probability"]
    runs = run_plans(members, [plan_scenario(plan)], outputs, times, _RATE_TOLERANCE, options)
    runs = runs.squeeze("scenario", drop=True).reset_coords().drop_vars("time")
    with jax.enable_x64(True):
        chances = accuracy(as_params(runs[name].values for name in DEFAULTS))
    chances = jax.tree.map(lambda x: xr.DataArray(np.asarray(x), dims="member"), chances)
    trees = Health(*(runs[state] for state in Health._fields))
    assessed = xr.concat(list(assessed_shares(trees, chances)), "assessed")  # type: ignore[arg-type]
    rates = runs.treatment_probability * assessed / runs.treatment_years
    return rates.coarsen(time=count).mean().rename(time="stretch") * lengths
