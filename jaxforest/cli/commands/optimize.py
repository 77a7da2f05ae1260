"""`jaxforest optimize`."""

from typing import TYPE_CHECKING, Literal

import jaxforest as jf

from ...defaults import OBJECTIVE, PLAN_PERIOD, PLAN_YEARS
from ..flags import Design, Machine, Names, Out, Study

if TYPE_CHECKING:
    import xarray as xr


_FIRST_PERIODS = 5
"""So many of a plan's periods are printed."""


def optimize(
    *,
    budget: Names = None,
    confidence: float | None = None,
    trees: int | None = None,
    years: float = PLAN_YEARS,
    period: float = PLAN_PERIOD,
    objective: Literal["net_benefit", "survival"] = OBJECTIVE,
    over: Names = None,
    out: Out = None,
    config: Study = None,
    design: Design | None = None,
    run: Machine | None = None,
) -> None:
    """The best plan within a budget, which the other commands take in --scenarios.

    Args:
        budget: Dollars a year for each tree; several give the frontier. By default no limit.
        confidence: The share of the members, such as 0.9, that must keep the budget each year.
        trees: The forest's size. With it, the budget and the printed dollars are the town's.
        years: The length of the plan.
        period: The years for which each choice holds.
        objective: What to maximise.
        over: The dimensions that one plan must serve; by default member.
    """
    from ...arguments import whole_number
    from .. import reading

    trees = None if trees is None else whole_number("trees", trees, 1)
    result = reading.call(
        jf.optimize,
        design,
        budget=reading.budgets(budget, trees) if budget else None,
        confidence=confidence,
        years=years,
        period=period,
        objective=objective,
        over=over and reading.listed(over),
        seed=design.seed if design else 0,
        out=out,
        **reading.options(run),
    )
    show(result if trees is None else _for_the_town(result, trees), out)


def show(result: "xr.Dataset", out: Out) -> None:
    from .. import printing

    columns = ["net_benefit", "survival", "value_of_budget"]
    printing.outcomes(result, out, columns, one_for_all_members=True)
    if result.status.size == 1:
        _show_first_periods(result.squeeze(result.status.dims))
    printing.whereabouts(result, out)


def _for_the_town(plan: "xr.Dataset", trees: int) -> "xr.Dataset":
    """The plan with the whole town's dollars in its gain and its budget."""
    scaled = plan.assign(net_benefit=plan.net_benefit.copy(data=trees * plan.net_benefit.values))
    if plan.attrs["objective"] == "survival":  # for net benefit, it is dollars for each dollar
        scaled["value_of_budget"] = plan.value_of_budget.copy(data=plan.value_of_budget / trees)
    budget = plan.budget.variable.to_base_variable()
    as_typed = (trees * budget).round(6)  # it was divided by the trees
    return scaled.assign_coords(budget=budget.copy(data=as_typed.values)).assign_attrs(trees=trees)


def _show_first_periods(plan: "xr.Dataset") -> None:
    import pandas as pd

    from ...calendars import on_calendar
    from .. import printing

    plan = plan.isel(period=slice(_FIRST_PERIODS))
    print("The plan begins (subsidies are dollars per tree treated):")
    parts = {"public_treatment": plan.public_treatment.round(2), "subsidy": plan.subsidy.round()}
    frame = pd.concat({name: x.to_pandas() for name, x in parts.items()}, axis=1)
    printing.show(printing.dated(frame, on_calendar(plan, "period")))
