"""What a plan means for a town of so many trees."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from ..arguments import whole_number
from ..calls import call_record
from ..design import Product
from ..engine import RunOptions, axis, with_run_options
from ..errors import inform
from ..inputs import START_YEAR
from ..model.plans import DAY, Plan
from ..model.scenarios import plan_scenario
from ..planning import as_budgets, doubt_budgets
from ..storage import writable_path
from ..sweep import doubt_timing
from .figures import figures
from .ledger import Calendar, ledger
from .members import changed_parameters, members_of
from .sources import PlanSource, Source

SUFFIXES = ".pdf", ".png", ".svg", ".xlsx", ".csv", ".nc"


@with_run_options(without=["dtype", "on_invalid"])
def report(
    plan: PlanSource,
    *designs: xr.Dataset,
    trees: int,
    budget: float | xr.DataArray | None = None,
    title: str | None = None,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """Year by year, what a plan does, costs and saves, in trees and undiscounted dollars.

    The result has `treatments`, `subsidy`, `cost` with `cost_low` and `cost_high` (5% and 95%),
    `chance_over_budget`, `deaths`, `loss_cost`, `alive` and `alive_without`. They are means over
    the plan's own members, and are not rounded.

    Args:
        plan: From `optimize`; or its file, which may be a table that you have edited.
        designs: Values that replace the plan's own, to ask "what if?".
        trees: The whole forest's number: public and private, and those already dead too.
        budget: Dollars a year for each tree, as for `optimize`; by default the plan's own.
        title: The heading of the page and of the workbook.
        out: A `.pdf`, `.png` or `.svg` file for one page that a council can read; or an `.xlsx`,
            `.csv` or `.nc` file.
        fixed: Parameters that replace the plan's own.
    """
    trees = whole_number("trees", trees, 1)
    if out is not None:
        writable_path(out, sparing=[plan])
        if Path(out).suffix.lower() not in SUFFIXES:
            raise ValueError(
                f"Cannot write a report as {out}. End the name in {', '.join(SUFFIXES)}."
            )
    source = Source.of(plan)
    product = members_of(source, designs, fixed)
    if budget is not None:
        source = source._replace(budget=_one_budget(budget, source, product))
    elif np.isnan(source.budget).any():
        inform("The plan's budget is not known. For the chance of overspending, give budget=.")
    placed = _placed(source.plan, product)
    doubt_timing([plan_scenario(placed)], product, placed.ends[-1])
    placed = placed.idle_until(float(product.values["policy_start"].min()))
    calendar = Calendar.of(placed)

    runs = ledger(product, placed, calendar, options)
    periods = source.periods + (placed.ends[-1] - source.plan.ends[-1])
    rates = source.budget[np.maximum(np.searchsorted(periods, calendar.middles) - 1, 0)]
    result = figures(
        runs, placed, calendar, trees * calendar.yearly(calendar.lengths * rates), trees
    )

    begins = (product.start_year or 0) + calendar.year_edges[:-1]
    result = result.assign_coords(year=axis("year", begins, "start of the year", "year"))
    result = result.assign_coords({k: x for k, x in product.values.items() if not x.ndim})
    result.attrs |= {key: x for key, x in runs.attrs.items() if key != "times"} | {
        "title": " ".join(
            str(title or source.name or "A plan to protect the town's trees from the pest").split()
        ),
        "trees": trees,
        "members": runs.sizes["member"],
        "changed": " ".join(changed_parameters(source.town, product)),
    }
    result.attrs |= call_record("report", trees=trees)
    if out is not None:
        from .files import write_report  # it imports Matplotlib, which a sweep does not wait for

        write_report(result, out)
    return result


def _one_budget(given: float | xr.DataArray, source: Source, product: Product) -> np.ndarray:
    budgets = as_budgets(given, source.periods, source.plan.start_year)
    if budgets.size > source.periods.size:
        raise ValueError(f"A report has one budget, but budget has {budgets.sizes['budget']}.")
    doubt_budgets(budgets, product)
    return budgets.values.ravel()


def _placed(plan: Plan, product: Product) -> Plan:
    """The plan, counted from the members' time 0."""
    if plan.start_year is None:
        return plan
    if (start_year := product.start_year) is None:
        raise ValueError(
            f"A report has one calendar, but its members have {product.values[START_YEAR].size} "
            "values of start_year. Give one."
        )
    if abs(start_year - plan.start_year) < DAY:
        return plan._replace(start_year=start_year)
    plan = plan.placed(start_year)
    if plan.ends[-1] < DAY:
        raise ValueError(
            f"The plan ends in {start_year + plan.ends[-1]:.6g}, and the town starts in "
            f"{start_year:.6g}, so there is no year to report. Make a new plan."
        )
    return plan
