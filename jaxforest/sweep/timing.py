"""Where a plan lies in a run, and the signs that it was meant to lie elsewhere."""

from collections.abc import Iterable

import numpy as np

from ..design import Product
from ..errors import inform, warn
from ..inputs import START_YEAR
from ..model.plans import DAY, Plan
from ..model.scenarios import Scenario
from ..storage import Arrays
from ..values import is_calendar_year


def placements(
    plan: Plan | None, columns: Arrays, members: int
) -> list[tuple[Plan | None, np.ndarray]]:
    """The plan as each `start_year` of a block places it, with the members that have that year."""
    if plan is None or plan.start_year is None or START_YEAR not in columns:
        return [(plan, np.arange(members))]
    years = np.broadcast_to(columns[START_YEAR], members)
    return [(plan.placed(float(x)), np.flatnonzero(years == x)) for x in np.unique(years)]


def doubt_timing(scenarios: Iterable[Scenario], product: Product, years: float) -> None:
    """Warn of each plan that a run of so many years does not follow from its start to its end."""
    starts = product.values[START_YEAR].values if START_YEAR in product.values else np.zeros(0)
    starts = starts[np.isfinite(starts)]
    delay = float(np.nanmax(product.values["policy_start"].values, initial=0))
    for scenario in scenarios:
        if (plan := scenario.plan) is None:
            continue
        if plan.start_year is not None and not starts.size:
            inform(
                f"The run has no start_year, so the plan {scenario.name!r} counts from its time 0. "
                f"To place it by the calendar, pass one; the plan's is {plan.start_year:.6g}."
            )
        extremes = [float(starts.max()), float(starts.min())] if starts.size else [None]
        doubts = (_doubt(plan, start, years, delay) for start in extremes)
        if doubt := next(filter(None, doubts), None):
            warn(f"The plan {scenario.name!r} {doubt}")


def _doubt(plan: Plan, start_year: float | None, years: float, delay: float) -> str:
    """What is odd about a plan's place in a run, as the rest of a sentence; or nothing."""
    plan = plan.placed(start_year)
    begins, ends = np.array(plan.begins), np.array(plan.ends)

    def when(time: float) -> str:
        if start_year is not None and is_calendar_year(start_year):
            return f"{start_year + time:.6g}"
        return f"year {time:.6g}"

    idle = "the town does nothing, and owners decide for themselves"
    if (begins[0] >= years or ends[-1] <= 0) and not is_calendar_year(plan.begins[0]):
        return (
            f"lasts from {when(begins[0])} to {when(ends[-1])}, and the run from {when(0)} to "
            f"{when(years)}, so {idle}. Check the plan's period and start_year."
        )
    if (plan.acts & (ends > 0) & (ends <= delay)).any():
        return (
            f"is not delayed by policy_start={delay:g}: its periods before then are skipped. To "
            "delay it, add to its period and period_end, or give it a start_year."
        )
    if ends[-1] < years - DAY:
        return (
            f"ends in {when(ends[-1])}, before the run does in {when(years)}. From then on {idle}. "
            "If that is not meant, plan for more years, or run for fewer."
        )
    return ""
