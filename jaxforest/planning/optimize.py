"""The best plan that a town can afford."""

import math
import os
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ..arguments import whole_number
from ..backend import one_blas_thread
from ..design import Product, cross
from ..engine import RunOptions, axis, progress_bar, with_run_options
from ..errors import unknown, warn
from ..inputs import START_YEAR, dimensions, fitting_part
from ..model.parameters import DEFAULTS, GAPS, as_params
from ..model.plans import Plan
from ..model.scenarios import plan_scenario
from ..outputs import OUTPUTS, Output
from ..storage import check_table, save, writable_path
from ..sweep import (
    TIGHTEST,
    call_record,
    doubt_money,
    model_axes,
    run_plans,
    varies_treatment_alone,
)
from .ascent import Objective
from .budgets import as_budgets, doubt_budgets, full_cost, overspends
from .confidence import HELD_BACK, as_confidence, budgeted
from .search import Found, Search
from .shooting import CONTROLS, PUBLIC, SUBSIDY, Outcome
from .timeline import Timeline

OBJECTIVES = "net_benefit", "survival"
_TOLERANCE = 1e-5


@with_run_options(without=["dtype", "on_invalid"])
def optimize(
    *designs: xr.Dataset,
    budget: Any = None,
    confidence: float | None = None,
    years: float = 30,
    period: float = 1,
    objective: Literal["net_benefit", "survival"] = "net_benefit",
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
    seed, timeline = whole_number("seed", seed, 0), Timeline.of(years, period)
    product, edges = cross(designs, fixed), timeline.period_edges
    budgets = as_budgets(budget, edges[:-1], product.start_year)
    shared = dimensions(
        ["member"] * ("member" in product.sizes) if over is None else over, product.sizes
    )
    result = _blank(product, shared, budgets, edges)
    doubt_budgets(budgets, product)
    served = math.prod(product.sizes[dim] for dim in shared)
    confidence = as_confidence(confidence, served, budgets.values)
    safety = {} if confidence is None else {"confidence": confidence}
    if varies_treatment_alone(product.values):
        doubt_money({"net_benefit": OUTPUTS["net_benefit"]})
    product.check()
    _doubt_calendars(product, shared)
    if out is not None:
        writable_path(out)
        check_table(out, {name: x.sizes for name, x in result.data_vars.items()})

    cases = result.status.sizes
    with progress_bar(options, total=result.status.size, unit=" plans", unit_scale=True) as bar:
        for position in np.ndindex(*cases.values()):
            at = dict(zip(cases, position, strict=True))
            allowed = budgets.isel(at, missing_dims="ignore").values
            members = _Members(
                product.select(at), timeline, allowed, confidence, objective, options
            )
            found = members.best(
                seed, lambda: bar.update(min(0.05, max(np.floor(bar.n) + 0.95 - bar.n, 0)))
            )
            runs = members.simulate(found.controls)
            is_over = overspends(members.judge(found.controls).highest, allowed[timeline.periods])
            yearly = runs.town_spending.values / timeline.lengths
            for name, values in {
                "public_treatment": found.controls[:, PUBLIC],
                "subsidy": found.controls[:, SUBSIDY],
                "spending": timeline.period_means(yearly.T).T,
                "net_benefit": runs.net_benefit.values,
                "survival": runs.survival.values,
                "value_of_budget": found.value_of_budget,
                "status": 2 if is_over.any() else int(not found.converged),
            }.items():
                result.variables[name][at] = values
            bar.update(np.floor(bar.n + 1e-9) + 1 - bar.n)

    result.value_of_budget.attrs["units"] = "year" if objective == "net_benefit" else "year USD-1"
    own = {key: x for key, x in runs.attrs.items() if key not in ("scenarios", "times")}
    result.attrs = own | {"title": "Forest pest policy: plan", "objective": objective} | safety
    result.attrs |= call_record(
        "optimize",
        years=edges[-1],
        period=float(period),
        objective=objective,
        over=shared,
        seed=seed,
        **safety,
    )
    acted = [
        x.attrs["town_acted_since"]
        for x in designs
        if "town_acted_since" in getattr(x, "attrs", ())
    ]
    result.attrs |= {"town_acted_since": min(acted)} if acted else {}
    if failed := int((result.status != 0).sum()):
        warn(
            f"{failed} of {result.status.size} searches did not converge within the budget (see "
            "`status`). The outcomes are true of the plans given, but better ones may exist. "
            "Try another seed, or longer periods."
        )
    if out is not None:
        save(result, out)
    return result


class _Members(NamedTuple):
    """Those that one plan must serve, under a yearly `budget` for each period."""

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
        share = min(least / (full_cost(self.product) / 100 or 1), 1)
        share *= 1 if self.confidence is None else 0.1
        return max(_TOLERANCE * share, TIGHTEST["float64"])

    def judge(self, controls: np.ndarray) -> Outcome:
        runs, lengths = self.simulate(controls), self.timeline.lengths
        spending = (runs.town_spending.values.reshape(-1, len(lengths)) / lengths).T
        return Outcome(
            runs.net_benefit.values.mean(),
            runs.survival.values.mean(),
            spending.mean(axis=1),
            budgeted(spending, self.timeline, self.confidence),
        )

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


def _blank(
    product: Product, shared: list[str], budgets: xr.DataArray, edges: np.ndarray
) -> xr.Dataset:
    """The result, with room for every plan."""
    every = (*product.sizes, *budgets.dims[:-1])
    each_plan = tuple(dim for dim in every if dim not in shared)
    variables = {
        "public_treatment": (
            (*each_plan, "period", "assessed"),
            Output((), "1", "chance of public treatment"),
        ),
        "subsidy": (
            (*each_plan, "period", "assessed"),
            Output((), "USD", "subsidy offered per tree treated"),
        ),
        "spending": ((*every, "period"), Output((), "USD year-1", "town's mean spending per tree")),
        **{name: (every, OUTPUTS[name]) for name in OBJECTIVES},
        "value_of_budget": (
            each_plan,
            Output((), "", "gain from one more dollar per tree in every year"),
        ),
        "status": (each_plan, Output((), "1", "status of the search")),
    }
    product.reserve([*variables, "period", "period_end", "assessed", "budget"])
    sizes = product.sizes | dict(budgets.sizes) | {"assessed": 3}
    coords: dict[Any, Any] = product.coords | {
        "period": axis("period", edges[:-1], "start of the period", "year"),
        "period_end": axis("period", edges[1:], "end of the period", "year"),
        "assessed": model_axes()["assessed"],
        "budget": budgets.budget.variable,
    }
    result = xr.Dataset(
        {
            name: (
                dims,
                np.zeros([sizes[dim] for dim in dims], "i1" if name == "status" else float),
                output.attrs,
            )
            for name, (dims, output) in variables.items()
        },
        coords,
    )
    result.status.attrs |= {
        "flag_values": np.arange(3, dtype="i1"),
        "flag_meanings": "good not_converged over_budget",
    }
    return result
