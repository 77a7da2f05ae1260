"""How much one parameter matters to one outcome, from whatever runs there are.

Both indices follow Plischke, Borgonovo and Smith, "Global sensitivity measures from given data",
European Journal of Operational Research 226 (2013). SALib's `delta.analyze` has them too, but it
changes NumPy's global seed and the warning filters, parts equal values by their order in the file,
and is far slower: docs/performance.md. The tests hold ours to it.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.stats

from .curves import NOISE_DRAWS, NOISE_LEVEL, Curve, resolution

_STANDARD_ERRORS = 1.96
"""The half-width of a 95% interval."""


class Index(NamedTuple):
    value: float
    conf: float
    """The half-width of its 95% interval."""
    noise: float
    """What a parameter with no effect stays below."""


def first_order(curve: Curve, outcome: np.ndarray) -> Index:
    """The share of the variance that the parameter's curve explains: its adjusted R²."""
    members, knots = len(outcome), len(curve.knots)
    deviations = outcome - outcome.mean()
    total, left = deviations**2, (deviations - curve.fitted(deviations)) ** 2
    unexplained = left.mean() / total.mean()
    adjustment = (members - 1) / (members - knots)
    # The standard error of a ratio of two means.
    error = np.std(left - unexplained * total) / total.mean() / math.sqrt(members)
    # That vanishes with the effect, and leaves the standard deviation of chance's own R².
    error = max(error, unexplained * math.sqrt(2 * (knots - 1)) / members)
    return Index(
        max(1 - adjustment * unexplained, 0),
        _STANDARD_ERRORS * adjustment * error,
        1 - adjustment * (1 - _explained_by_chance(members, knots)),
    )


@functools.lru_cache
def _explained_by_chance(members: int, knots: int) -> float:
    """The R² of a regression on noise has a beta distribution."""
    return scipy.stats.beta.ppf(NOISE_LEVEL, (knots - 1) / 2, (members - knots) / 2)


def classes(values: np.ndarray) -> np.ndarray:
    """The class of each value, from 0 up. Classes are alike in size, and equal values share one."""
    lowest, counts = np.unique(values, return_counts=True)  # so far, each value is a class
    if len(lowest) > resolution(len(values)):
        middles = (np.cumsum(counts) - counts / 2) / len(values)
        numbers = (middles * resolution(len(values))).astype(int)
        lowest = lowest[np.diff(numbers, prepend=-1) > 0]
    return np.searchsorted(lowest, values, side="right") - 1


def delta(parameter: np.ndarray, outcome: np.ndarray, seed: int) -> Index:
    """Borgonovo's index: how far knowing the parameter shifts the outcome's distribution.

    It is taken from the table of members by the `classes` of both. Chance alone gives such a table
    a distance from independence. That adds to the true distance as independent errors do, in
    squares, and is taken away likewise.
    """
    shape = parameter.max() + 1, outcome.max() + 1
    table = np.bincount(parameter * shape[1] + outcome, minlength=math.prod(shape)).reshape(shape)
    by_chance = _distances_by_chance(tuple(table.sum(axis=1)), tuple(table.sum(axis=0)), seed)
    distance = max(float(_distance(table)), by_chance.mean)
    margin = _STANDARD_ERRORS * max(_error_of_distance(table), by_chance.deviation)
    distances = np.array([distance, distance - margin, distance + margin, by_chance.highest])
    value, low, high, noise = np.sqrt(distances.clip(min=by_chance.mean) ** 2 - by_chance.mean**2)
    return Index(value, max(high - value, value - low), noise)


def _excess(tables: np.ndarray) -> np.ndarray:
    """The share of members in each cell, less what independent rows and columns would give it."""
    shares = tables / tables.sum(axis=(-2, -1), keepdims=True)
    return shares - shares.sum(axis=-1, keepdims=True) * shares.sum(axis=-2, keepdims=True)


def _distance(tables: np.ndarray) -> np.ndarray:
    """The total variation distance from independence."""
    return abs(_excess(tables)).sum(axis=(-2, -1)) / 2


def _error_of_distance(table: np.ndarray) -> float:
    """Its standard error, from how far one more member in each cell would move it."""
    shares, has_excess = table / table.sum(), _excess(table) > 0
    by_row, by_column = has_excess @ shares.sum(axis=0), shares.sum(axis=1) @ has_excess
    influence = has_excess - by_row[:, None] - by_column
    variance = (shares * (influence - (shares * influence).sum()) ** 2).sum()
    return math.sqrt(variance / table.sum())


class _ByChance(NamedTuple):
    mean: float
    deviation: float
    highest: float
    """The quantile at `NOISE_LEVEL`."""


@functools.lru_cache
def _distances_by_chance(rows: tuple[int, ...], columns: tuple[int, ...], seed: int) -> _ByChance:
    """The distances of tables with these totals, when the members are shuffled at random."""
    rng = np.random.default_rng(seed)
    distances = _distance(
        scipy.stats.random_table.rvs(rows, columns, size=NOISE_DRAWS, random_state=rng)
    )
    return _ByChance(distances.mean(), distances.std(), np.quantile(distances, NOISE_LEVEL))
