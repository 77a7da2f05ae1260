"""The best plan that a town can afford."""

import math
import os
from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..arguments import real_number, whole_number
from ..backend import one_blas_thread
from ..design import Product, cross
from ..engine import RunOptions, axis, progress_bar, with_run_options
from ..errors import Status, calendar_hint, is_calendar_year, unknown, warn
from ..inputs import dimensions
from ..model.parameters import DEFAULTS, as_params
from ..model.plans import Plan
from ..model.scenarios import Scenario
from ..outputs import OUTPUTS, Output
from ..solver.mesh import MAX_YEARS
from ..storage import check_table, save, writable_path
from ..sweep import (
    REASONS,
    Dynamics,
    call_record,
    doubt_money,
    evaluate,
    model_axes,
    varies_treatment_alone,
)
from .budgets import as_budgets, doubt_budgets
from .search import Found, Outcome, Search

OBJECTIVES = "net_benefit", "survival"
_TOLERANCE = 1e-5
_MOST_PERIODS = 200


@with_run_options(without=["dtype", "on_invalid"])
def optimize(
    *designs: xr.Dataset,
    budget: Any = None,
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
            a DataArray or a Series over `period`. By default there is no limit.
        years: The length of the plan.
        period: The years for which each choice holds.
        objective: `"net_benefit"` or `"survival"`.
        over: The dimensions that one plan must serve, by default `member`. It maximises their
            mean, and mean spending keeps the budget.
        seed: Of the random start.
        out: A file to save the result in.
        fixed: Parameters held at one value.
    """
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    seed, edges = whole_number("seed", seed, 0), _edges(years, period)
    budgets, product = as_budgets(budget, edges[:-1]), cross(designs, fixed)
    shared = dimensions(
        ["member"] * ("member" in product.sizes) if over is None else over, product.sizes
    )
    result = _blank(product, shared, budgets, edges)
    doubt_budgets(budgets, product)
    if varies_treatment_alone(product.values):
        doubt_money({"net_benefit": OUTPUTS["net_benefit"]})
    product.check()
    if out is not None:
        writable_path(out)
        check_table(out, {name: x.sizes for name, x in result.data_vars.items()})

    cases = result.status.sizes
    with progress_bar(options, total=result.status.size, unit=" plans", unit_scale=True) as bar:
        for position in np.ndindex(*cases.values()):
            at = dict(zip(cases, position, strict=True))
            members = _Members(product.select(at), edges, objective, options)
            allowed = budgets.isel(at, missing_dims="ignore").values
            found = members.best(
                allowed, seed, lambda: bar.update(min(0.05, max(np.floor(bar.n) + 0.95 - bar.n, 0)))
            )
            runs = members.simulate(found.controls)
            spending = runs.town_spending.values / np.diff(edges)
            is_over = (spending.reshape(-1, len(allowed)).mean(0) > allowed * (1 + 1e-4)).any()
            for name, values in {
                "public_treatment": found.controls[:, :3],
                "subsidy": found.controls[:, 3:],
                "spending": spending,
                "net_benefit": runs.net_benefit.values,
                "survival": runs.survival.values,
                "value_of_budget": found.value_of_budget,
                "status": 2 if is_over else int(not found.converged),
            }.items():
                result.variables[name][at] = values
            bar.update(np.floor(bar.n + 1e-9) + 1 - bar.n)

    result.value_of_budget.attrs["units"] = "year" if objective == "net_benefit" else "year USD-1"
    own = {key: x for key, x in runs.attrs.items() if key not in ("scenarios", "times")}
    result.attrs = own | {"title": "Forest pest policy: plan", "objective": objective}
    result.attrs |= call_record(
        "optimize",
        years=edges[-1],
        period=float(period),
        objective=objective,
        over=shared,
        seed=seed,
    )
    if failed := int((result.status != 0).sum()):
        warn(
            f"{failed} of {result.status.size} searches did not converge within the budget (see "
            "`status`). The outcomes are true of the plans given, but better ones may exist. "
            "Try another seed, or longer periods."
        )
    if out is not None:
        save(result, out)
    return result


class _Members:
    """Those that one plan must serve."""

    def __init__(
        self, product: Product, edges: np.ndarray, objective: str, options: RunOptions
    ) -> None:
        self.product, self.edges, self.objective = product, edges, objective
        self.options = options._replace(progress=False)

    def simulate(self, controls: np.ndarray) -> xr.Dataset:
        plan = Plan.of(self.edges[:-1], self.edges[1:], *np.split(controls, 2, 1))
        dynamics = Dynamics(
            Scenario("plan", private="unsubsidised", plan=plan),
            self.edges[-1],
            self.edges[1:],
            _TOLERANCE,
        )
        runs = evaluate(
            self.product, ["town_spending", *OBJECTIVES], dynamics, self.options, quiet=True
        ).runs[0]
        if status := int(runs.status.max()):
            raise ValueError(f"No plan can be judged: a member has {REASONS[Status(status)]}.")
        return runs.squeeze("scenario", drop=True)

    def _judge(self, controls: np.ndarray) -> Outcome:
        runs = self.simulate(controls)
        spent = runs.town_spending.values.reshape(-1, len(controls)).mean(0)
        return Outcome(float(runs[self.objective].values.mean()), spent / np.diff(self.edges))

    def best(self, budget: np.ndarray, seed: int, tick: Callable[[], Any]) -> Found:
        columns = self.product.columns(tuple(slice(0, size) for size in self.product.shape))
        count = math.prod(self.product.shape)
        params = as_params(np.broadcast_to(columns[name], count) for name in DEFAULTS)
        search = Search(params, self.edges, budget, OBJECTIVES.index(self.objective), self._judge)
        self._judge(np.zeros((len(budget), 6)))  # what cannot be simulated is refused now
        others = []
        if count > 1:  # the plan for the mean member is one more start
            means = {
                name: xr.Variable((), x.values.mean() if x.ndim else x.values)
                for name, x in self.product.values.items()
            }
            mean = _Members(Product({}, means, {}), self.edges, self.objective, self.options)
            others.append(
                mean.best(budget, seed, tick).controls.clip(0, [1, 1, 1, *[search.cost] * 3])
            )
        with one_blas_thread():  # its matrices are small, and threads only slow them
            return search.run(seed, others, tick)


def _edges(years: Any, period: Any) -> np.ndarray:
    years, period = (
        real_number("years", years, 1e-3, MAX_YEARS),
        real_number("period", period, 1e-3, MAX_YEARS),
    )
    count = math.ceil(years / period * (1 - 1e-9))
    if count > _MOST_PERIODS:
        hint = (
            calendar_hint("years", years) if is_calendar_year(years) else "Make the periods longer."
        )
        raise ValueError(
            f"years={years:g} and period={period:g} give {count:,} periods, and the limit is "
            f"{_MOST_PERIODS}. {hint}"
        )
    return np.append(np.round(period * np.arange(count), 12), years)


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
