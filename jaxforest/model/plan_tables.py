"""The plan in a user's Dataset: read, checked, and doubted where it has two readings."""

from typing import TYPE_CHECKING

import numpy as np

from ..calls import recorded_arguments
from ..errors import warn
from ..values import first_true, is_calendar_year
from .plans import Plan
from .types import Health

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_SMALL_DOLLARS = 10
"""Where a budget or the cost of a treatment is below this, a subsidy of cents may be meant."""


def as_plan(given: "Dataset") -> Plan:
    """The plan in a Dataset, or an error that says what is wrong with it."""
    if not all(name in getattr(given, "data_vars", ()) for name in ("public_treatment", "subsidy")):
        raise ValueError(
            "A plan is a Dataset with the variables public_treatment and subsidy, each over period "
            "and assessed. This has "
            f"{list(getattr(given, 'data_vars', ())) or type(given).__name__}."
        )
    if "period" in given.coords and "period" not in given.dims:
        given = given.expand_dims("period")
    public, subsidy = _table(given["public_treatment"]), _table(given["subsidy"])
    for name, values, high, demand in (
        ("public_treatment", public, 1, "a chance from 0 to 1"),
        ("subsidy", subsidy, np.finfo(float).max, "a number of dollars, 0 or more"),
    ):
        if (wrong := np.argwhere(~((values >= 0) & (values <= high)))).size:
            period, state = wrong[0]
            raise ValueError(
                f"A plan's {name} must be {demand}, but is {values[period, state]:g} in period "
                f"{given.period.values[period]}, for trees assessed as {Health._fields[state]}."
            )
    _doubt_shares(given, subsidy)
    start_year = _start_year(given)
    begins = _begins(given, start_year)
    plan = Plan.of(begins, _ends(given, begins), public, subsidy, start_year)
    if start_year is not None and "policy_start" in given.coords:
        return plan.idle_until(float(given.policy_start.min()))  # the calendar fixes that date too
    return plan


def _table(variable: "DataArray") -> np.ndarray:
    others = [str(dim) for dim in variable.dims if dim not in ("period", "assessed")]
    if several := [dim for dim in others if variable.sizes[dim] > 1]:
        raise ValueError(
            f"This holds a plan for each {' and '.join(several)}. Select one, with .sel()."
        )
    labels = list(variable.indexes.get("assessed", Health._fields))
    if (
        not variable.sizes.get("period")
        or variable.sizes.get("assessed") != 3
        or set(labels) != set(Health._fields)
    ):
        raise ValueError(
            f"A plan's {variable.name} needs the dimensions period and assessed (healthy, "
            f"infested, dying), but has {dict(variable.sizes)}"
            + (f", with {labels}." if "assessed" in variable.indexes else ".")
        )
    values = variable.squeeze(others).transpose("period", "assessed").values.astype(float)
    return values[:, [labels.index(state) for state in Health._fields]]


def _doubt_shares(given: "Dataset", subsidy: np.ndarray) -> None:
    scales = [given[name].min() for name in ("budget", "treatment_cost") if name in given.coords]
    if 0 < (most := subsidy.max()) <= 1 and not any(x < _SMALL_DOLLARS for x in scales):
        warn(
            f"The plan's largest subsidy is {most:g}, in dollars for each tree treated. If you "
            f"meant a share, {most:.0%} of the cost, multiply it by treatment_cost."
        )


def _start_year(given: "Dataset") -> float | None:
    if "start_year" not in given.variables:
        return None
    years = np.unique(given.start_year)
    if years.size == 1 and years.dtype.kind in "iuf" and np.isfinite(years[0]):
        return float(years[0])
    warn(
        f"The plan's start_year is {np.array2string(years, threshold=6)}, which is not one number, "
        "so its periods count from the start of the run. Give it one, as in "
        "plan.assign_coords(start_year=2026). Plans that follow each other go in a list."
    )
    return None


def _begins(given: "Dataset", start_year: float | None) -> np.ndarray:
    begins = given.period.values
    if begins.dtype.kind not in "iuf" or not (
        np.isfinite(begins).all() and begins[0] >= 0 and (np.diff(begins) > 0).all()
    ):
        raise ValueError(
            "A plan's period must hold the year in which each begins, counted from 0 and in rising "
            f"order, but is {np.array2string(begins, threshold=8)}."
        )
    if start_year != 0 and (dates := begins[is_calendar_year(begins)]).size:
        year = dates[0]
        warn(
            f"The plan has the period {year:g}, which looks like a calendar year. Count from 0, "
            f"and give the calendar year of time 0 with plan.assign_coords(start_year={year:g})."
        )
    return begins


def _ends(given: "Dataset", begins: np.ndarray) -> np.ndarray:
    """When each period ends. xarray leaves `period_end` behind when `period` is changed."""
    if "period_end" not in given.coords:
        return _following_ends(begins)
    stated = np.broadcast_to(np.ravel(given.period_end), begins.shape).astype(float)
    fix = "If you shifted or stretched period, do the same to period_end, or drop it."
    if (row := first_true(~(stated > begins))) is not None:
        warn(
            f"The plan's period {begins[row]:g} has period_end {stated[row]:g}, so it ends before "
            f"it has begun. Each period is taken to last until the next. {fix}"
        )
        return _following_ends(begins)
    follows = np.append(begins[1:], np.inf)
    meets = np.isclose(stated, follows) | _is_as_optimized(given, begins, stated)
    if (row := first_true(~meets[:-1])) is not None:
        warn(
            f"The plan's period {begins[row]:g} has period_end {stated[row]:g}, but the next "
            f"begins at {follows[row]:g}. It ends at the earlier, and in a gap the town does "
            f"nothing. {fix} For a pause, add a period of zeros."
        )
    return np.minimum(stated, follows)


def _following_ends(begins: np.ndarray) -> np.ndarray:
    """Each period lasts until the next, and the last is as long as the one before it."""
    if len(begins) == 1:
        warn(
            "The plan has one period and does not say how long it is, so it lasts one year. Say "
            f"when it ends, as in plan.assign_coords(period_end={begins[0] + 10:g})."
        )
        return begins + 1
    return np.append(begins[1:], begins[-1] + np.diff(begins)[-1])


def _is_as_optimized(given: "Dataset", begins: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Which periods have the length that `optimize` gave them, as in a selection from its plan."""
    return np.isclose(ends - begins, recorded_arguments(given).get("period", np.nan))
