"""The best plan that a town can afford."""

import functools
import math
import os
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from tqdm import tqdm

from ..arguments import whole_number
from ..defaults import OBJECTIVE, PLAN_PERIOD, PLAN_YEARS
from ..design import Product, cross
from ..engine import RunOptions, progress_bar, with_run_options
from ..errors import unknown, warn
from ..inputs import START_YEAR, dimensions, fitting_part
from ..model.parameters import DEFAULTS, GAPS, as_params
from ..model.plans import Plan
from ..model.scenarios import plan_scenario
from ..outputs import OUTPUTS
from ..storage import Destination, sizes_of
from ..sweep import (
    TIGHTEST,
    doubt_money,
    run_plans,
    varies_treatment_alone,
)
from .ascent import Objective
from .blas import one_blas_thread
from .budgets import as_budgets, doubt_budgets, full_cost, overspends
from .confidence import HELD_BACK, as_confidence, budgeted
from .results import SearchStatus, blank_plans
from .search import Found, Search
from .shooting import CONTROLS, PUBLIC, SUBSIDY, Outcome
from .timeline import Timeline

OBJECTIVES = "net_benefit", "survival"
_TOLERANCE = 1e-5
"""The solver's, when it judges a plan: spending must be right to a ten-thousandth of the budget."""
_SMALL_BUDGET = 100
"""If treating every tree costs over so many budgets, the tolerance shrinks with the budget."""
_FOR_SINGLE_MEMBERS = 0.1
"""A factor on the tolerance: the errors of single members do not cancel as those of a mean do."""
_TICK, _ALMOST = 0.05, 0.95
"""Parts of one plan on the progress bar: for one climb, and the most before the plan is done."""


@with_run_options(without=["dtype", "on_invalid"])
def optimize(
    *designs: xr.Dataset,
    budget: ArrayLike | None = None,
    confidence: float | None = None,
    years: float = PLAN_YEARS,
    period: float = PLAN_PERIOD,
    objective: Literal["net_benefit", "survival"] = OBJECTIVE,
    over: str | Iterable[str] | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """Search for the best `public_treatment` and `subsidy` in each period, for each assessment.

    The answer is a local optimum, the best from several starts. Its `spending`, `net_benefit` and
    `survival` are those that `simulate` gives, and it can stand in `scenarios=` anywhere.

    Args:
        designs: As for `simulate`. Each point gets its own plan, except along `over`.
        budget: Dollars a year for each tree of the whole forest: a number, a list to compare, or
            a DataArray or a Series over `period`. It holds in each year. By default there is none.
        confidence: The share of the members, such as 0.9, in which each year's spending must keep
            the budget. By default only their mean spending must.
        years: The length of the plan.
        period: The years for which each choice holds.
        objective: `"net_benefit"` or `"survival"`.
        over: The dimensions that one plan must serve, by default `member`. It maximises their
            mean.
        seed: Of the random start.
        out: A file to save the result in.
        fixed: Parameters held at one value, and `start_year`.
    """
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    seed = whole_number("seed", seed, 0)
    timeline = Timeline.of(years, period)
    edges = timeline.period_edges
    product = cross(designs, fixed)
    budgets = as_budgets(budget, edges[:-1], product.start_year)
    if over is None:
        over = ["member"] if "member" in product.sizes else []
    shared = dimensions(over, product.sizes)
    result = blank_plans(product, shared, budgets, edges, objective)
    doubt_budgets(budgets, product)
    served = math.prod(product.sizes[dim] for dim in shared)
    confidence = as_confidence(confidence, served, budgets.values)
    safety = {} if confidence is None else {"confidence": confidence}
    if varies_treatment_alone(product.values):
        doubt_money({"net_benefit": OUTPUTS["net_benefit"]})
    product.check()
    _doubt_calendars(product, shared)
    destination = Destination(out, sizes=sizes_of(result))

    cases = result.status.sizes
    with progress_bar(options, total=result.status.size, unit=" plans", unit_scale=True) as bar:
        for done, position in enumerate(np.ndindex(*cases.values())):
            at = dict(zip(cases, position, strict=True))
            allowed = budgets.isel(at, missing_dims="ignore").values
            members = _Members(
                product.select(at), timeline, allowed, confidence, objective, options
            )
            found = members.best(seed, functools.partial(_creep, bar, done))
            runs = members.simulate(found.controls)
            for name, values in members.describe(found, runs).items():
                result.variables[name][at] = values
            bar.update(done + 1 - bar.n)

    own = {key: x for key, x in runs.attrs.items() if key not in ("scenarios", "times")}
    result.attrs = own | {"title": "Forest pest policy: plan", "objective": objective} | safety
    acted = [getattr(design, "attrs", {}).get("town_acted_since") for design in designs]
    if years_acted := [year for year in acted if year is not None]:
        result.attrs["town_acted_since"] = min(years_acted)
    if failed := int((result.status != 0).sum()):
        warn(
            f"{failed} of {result.status.size} searches did not converge within the budget (see "
            "`status`). The outcomes are true of the plans given, but better ones may exist. "
            "Try another seed, or longer periods."
        )
    return destination.deliver(
        result,
        "optimize",
        years=edges[-1],
        period=float(period),
        objective=objective,
        over=shared,
        seed=seed,
        **safety,
    )


def _creep(bar: tqdm, done: int) -> None:
    """Show that a search goes on, though nobody knows how many climbs it will take."""
    bar.update(np.clip(done + _ALMOST - bar.n, 0, _TICK))


class _Members(NamedTuple):
    """The members that one plan must serve, under a yearly `budget` for each period."""

    product: Product
    timeline: Timeline
    budget: np.ndarray
    confidence: float | None
    objective: Objective
    options: RunOptions

    def simulate(self, controls: np.ndarray) -> xr.Dataset:
        edges, times = self.timeline.period_edges, self.timeline.stretch_edges[1:]
        plan = Plan.of(edges[:-1], edges[1:], controls[:, PUBLIC], controls[:, SUBSIDY])
        outputs = ["town_spending", *OBJECTIVES]
        runs = run_plans(
            self.product, [plan_scenario(plan)], outputs, times, self._tolerance(), self.options
        )
        return runs.squeeze("scenario", drop=True)

    def _tolerance(self) -> float:
        """A budget that buys little needs closer accounts, and so do single members'."""
        least = self.budget[self.budget > 0].min(initial=np.inf)
        share = min(least / (full_cost(self.product) / _SMALL_BUDGET or 1), 1)
        share *= 1 if self.confidence is None else _FOR_SINGLE_MEMBERS
        return max(_TOLERANCE * share, TIGHTEST["float64"])

    def judge(self, controls: np.ndarray) -> Outcome:
        """The true outcome of some controls."""
        runs, lengths = self.simulate(controls), self.timeline.lengths
        spending = (runs.town_spending.values.reshape(-1, len(lengths)) / lengths).T
        return Outcome(
            runs.net_benefit.values.mean(),
            runs.survival.values.mean(),
            spending.mean(axis=1),
            budgeted(spending, self.timeline, self.confidence),
        )

    def describe(self, found: Found, runs: xr.Dataset) -> dict[str, np.ndarray | float]:
        """The variables of the result for one plan, given its `runs`."""
        status = SearchStatus.good if found.converged else SearchStatus.not_converged
        if overspends(self.judge(found.controls).highest, self.budget[self.timeline.periods]).any():
            status = SearchStatus.over_budget
        yearly = runs.town_spending.values / self.timeline.lengths
        return {
            "public_treatment": found.controls[:, PUBLIC],
            "subsidy": found.controls[:, SUBSIDY],
            "spending": self.timeline.period_means(yearly.T).T,
            "net_benefit": runs.net_benefit.values,
            "survival": runs.survival.values,
            "value_of_budget": found.value_of_budget,
            "status": int(status),
        }

    def best(self, seed: int, tick: Callable[[], object]) -> Found:
        self.judge(np.zeros((len(self.budget), CONTROLS)))  # refuse now what cannot be simulated
        columns = self.product.columns(tuple(slice(0, size) for size in self.product.shape))
        count = math.prod(self.product.shape)
        params = as_params(np.broadcast_to(columns[name], count) for name in DEFAULTS)
        others = []
        # The plan for the mean member is one more start. With a confidence it is too far out.
        if count > 1 and self.confidence is None:
            means = {
                name: xr.Variable((), x.values.mean() if x.ndim else x.values)
                for name, x in self.product.values.items()
            }
            part = fitting_part({name: x.values for name, x in means.items()})
            means |= {name: means[name] * part for name in GAPS}
            mean_member = self._replace(product=Product({}, means, {}))
            others.append(mean_member.best(seed, tick).controls)
        budget = self.budget * (1 if self.confidence is None else 1 - HELD_BACK)
        search = Search(params, self.timeline, budget, self.confidence, self.objective, self.judge)
        with one_blas_thread():  # its matrices are small, and threads only slow them
            return search.run(seed, others, tick)


def _doubt_calendars(product: Product, shared: list[str]) -> None:
    if START_YEAR in product.values:
        years = product.values[START_YEAR]
        if (years.max(dims := set(shared) & set(years.dims)) > years.min(dims)).any():
            warn(
                "The members that one plan must serve have several values of start_year, so the "
                "plan has no calendar: it counts from each member's own time 0."
            )
