"""The periods of a plan, and the years in which it must keep its budget."""

import math
from typing import NamedTuple

import numpy as np

from ..arguments import real_number
from ..solver.mesh import MAX_YEARS
from ..values import calendar_hint, is_calendar_year

_MOST_PERIODS = 200
"""The search's work grows with the cube of their number."""
_SHORTEST = 1e-3
"""Years in a plan or in a period: about nine hours."""
_SLIVER = 1e-6
"""Years. A stretch that is shorter would be only rounding."""


def stretch_edges(period_edges: np.ndarray) -> np.ndarray:
    """Periods from time 0 on, cut at each whole year that would not leave a sliver."""
    whole_years = np.arange(period_edges[-1])
    is_new = abs(whole_years[:, None] - period_edges).min(axis=1) > _SLIVER
    return np.union1d(period_edges, whole_years[is_new])


class Timeline(NamedTuple):
    """The controls hold for a *period*. The budget holds in each *stretch*: a year, or the part of
    one that lies in one period.
    """

    period_edges: np.ndarray
    stretch_edges: np.ndarray

    @classmethod
    def of(cls, years: float, period: float) -> "Timeline":
        years = real_number("years", years, _SHORTEST, MAX_YEARS)
        period = real_number("period", period, _SHORTEST, MAX_YEARS)
        count = math.ceil(years / period * (1 - 1e-9))  # or rounding could add a period
        if count > _MOST_PERIODS:
            is_slip = is_calendar_year(years)
            hint = calendar_hint("years", years) if is_slip else "Make the periods longer."
            raise ValueError(
                f"years={years:g} and period={period:g} give {count:,} periods, and the limit is "
                f"{_MOST_PERIODS}. {hint}"
            )
        edges = np.append(np.round(period * np.arange(count), 12), years)
        return cls(edges, stretch_edges(edges))

    @property
    def lengths(self) -> np.ndarray:
        """The years in each stretch."""
        return np.diff(self.stretch_edges)

    @property
    def periods(self) -> np.ndarray:
        """The period of each stretch."""
        return np.searchsorted(self.period_edges, self.stretch_edges[:-1], "right") - 1

    @property
    def years(self) -> np.ndarray:
        """The year of each stretch, counted from 0."""
        return (self.stretch_edges[:-1] + self.lengths / 2).astype(int)

    def period_means(self, values: np.ndarray) -> np.ndarray:
        """The mean over time in each period, of values with stretches along their first axis."""
        firsts = np.searchsorted(self.stretch_edges, self.period_edges[:-1])
        totals = np.add.reduceat(values.T * self.lengths, firsts, axis=-1)
        return (totals / np.diff(self.period_edges)).T
