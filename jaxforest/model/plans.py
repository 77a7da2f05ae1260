"""A plan: public treatment and subsidies that are fixed beforehand, period by period."""

from typing import Any, NamedTuple

import numpy as np

from ..errors import is_calendar_year, warn
from .types import Health


class Plan(NamedTuple):
    """Each period has three chances of public treatment and three subsidies, by assessment."""

    begins: tuple[float, ...]
    ends: tuple[float, ...]
    public_treatment: tuple[tuple[float, ...], ...]
    subsidy: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, *fields: Any) -> "Plan":
        """From arrays or lists."""
        begins, ends, *tables = (np.asarray(x, float).tolist() for x in fields)
        return cls(tuple(begins), tuple(ends), *(tuple(map(tuple, x)) for x in tables))

    @property
    def edges(self) -> np.ndarray:
        """Time 0, and each time at which a period begins or ends."""
        return np.union1d(0.0, [self.begins, self.ends])

    def at(self, times: np.ndarray) -> np.ndarray:
        """Six rows, for what is done from each of these times on. Outside the periods, nothing."""
        period = np.searchsorted(self.begins, times, "right") - 1
        applies = (period >= 0) & (times < np.take(self.ends, period))
        return np.hstack([self.public_treatment, self.subsidy])[period].T * applies


def as_plan(given: Any) -> Plan:
    """The plan in a Dataset, or an error that says what is wrong with it."""
    names = Plan._fields[2:]
    if not all(name in getattr(given, "data_vars", ()) for name in names):
        raise ValueError(
            "A plan is a Dataset with the variables public_treatment and subsidy, each over period "
            "and assessed. This has "
            f"{list(getattr(given, 'data_vars', ())) or type(given).__name__}."
        )
    if "period" in given.coords and "period" not in given.dims:
        given = given.expand_dims("period")
    public, subsidy = (_table(given[name]) for name in names)
    for name, values, high, demand in (
        ("public_treatment", public, 1, "a chance from 0 to 1"),
        ("subsidy", subsidy, np.finfo(float).max, "a number of dollars, 0 or more"),
    ):
        for period, state in np.argwhere(~((values >= 0) & (values <= high)))[:1]:
            raise ValueError(
                f"A plan's {name} must be {demand}, but is {values[period, state]:g} in period "
                f"{given.period.values[period]}, for trees assessed as {Health._fields[state]}."
            )
    begins = given.period.values
    if begins.dtype.kind not in "iuf" or not (
        np.isfinite(begins).all() and begins[0] >= 0 and (np.diff(begins) > 0).all()
    ):
        raise ValueError(
            "A plan's period must hold the year in which each begins, counted from 0 and in rising "
            f"order, but is {np.array2string(begins, threshold=8)}."
        )
    for year in begins[is_calendar_year(begins)][:1]:
        warn(
            f"The plan has the period {year:g}, which looks like a calendar year. Count from 0, "
            "the start of the run."
        )
    if "period_end" in given.coords:
        ends = np.minimum(np.ravel(given.period_end), np.append(begins[1:], np.inf))
    else:  # the last period is as long as the one before it
        ends = np.append(begins[1:], begins[-1] + (np.diff(begins)[-1] if len(begins) > 1 else 1))
    return Plan.of(begins, ends, public, subsidy)


def _table(variable: Any) -> np.ndarray:
    others = [dim for dim in variable.dims if dim not in ("period", "assessed")]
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
