"""A plan: public treatment and subsidies that are fixed beforehand, period by period."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

DAY = 1 / 365
"""Times that differ by less than this part of a year are the same but for rounding."""
_DECIMALS = 9
"""A time is rounded to so many. A difference of two calendar years has errors beyond them."""


class Plan(NamedTuple):
    """Each period has three chances of public treatment and three subsidies, by assessment."""

    begins: tuple[float, ...]
    ends: tuple[float, ...]
    public_treatment: tuple[tuple[float, ...], ...]
    subsidy: tuple[tuple[float, ...], ...]
    start_year: float | None = None
    """The calendar year from which `begins` and `ends` count, if that is known."""

    @classmethod
    def of(
        cls,
        begins: ArrayLike,
        ends: ArrayLike,
        public_treatment: ArrayLike,
        subsidy: ArrayLike,
        start_year: float | None = None,
    ) -> "Plan":
        """From arrays or lists."""

        def row(values: ArrayLike) -> tuple[float, ...]:
            return tuple(np.asarray(values, float).tolist())

        public, offers = (tuple(map(row, np.asarray(x))) for x in (public_treatment, subsidy))
        return cls(row(begins), row(ends), public, offers, start_year)

    @property
    def edges(self) -> np.ndarray:
        """Time 0, and each later time at which a period begins or ends."""
        return np.union1d(0.0, np.maximum([self.begins, self.ends], 0))

    @property
    def acts(self) -> np.ndarray:
        """For each period, whether the town treats or offers anything."""
        return np.hstack([self.public_treatment, self.subsidy]).max(axis=1) > 0

    def at(self, times: np.ndarray) -> np.ndarray:
        """What is done from each of these times on. Outside the periods, that is nothing.

        There are three rows of public chances, and then three of subsidies.
        """
        period = np.searchsorted(self.begins, times, "right") - 1
        applies = (period >= 0) & (times < np.take(self.ends, period))
        return np.hstack([self.public_treatment, self.subsidy])[period].T * applies

    def placed(self, start_year: float | None) -> "Plan":
        """The same plan, counted from a run's `start_year`, if both have a calendar."""
        if start_year is None or self.start_year in (None, start_year):
            return self
        times = np.array([self.begins, self.ends]) + np.subtract(self.start_year, start_year)
        begins, ends = times.round(_DECIMALS)
        return self.of(begins, ends, self.public_treatment, self.subsidy, start_year)

    def idle_until(self, time: float) -> "Plan":
        """The same plan, but the town does nothing before this time. It may split a period."""
        if not (self.acts & np.less(self.begins, time)).any():
            return self
        edges = np.union1d([self.begins, self.ends], min(time, self.ends[-1]))
        done = self.at(edges[:-1]) * (edges[:-1] >= time)
        return self._with_periods(edges, done)

    def then(self, later: "Plan") -> "Plan":
        """This plan until a later one begins, and from then on that one."""
        later = later.placed(self.start_year)
        own = np.array([*self.begins, *self.ends])
        edges = np.union1d(own[own < later.begins[0]], [later.begins, later.ends])
        times = edges[:-1]
        return self._with_periods(
            edges, np.where(times < later.begins[0], self.at(times), later.at(times))
        )

    def _with_periods(self, edges: np.ndarray, done: np.ndarray) -> "Plan":
        public, subsidy = np.split(done, 2)
        return self.of(edges[:-1], edges[1:], public.T, subsidy.T, self.start_year)
