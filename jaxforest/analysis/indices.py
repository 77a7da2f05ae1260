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
import scipy.fft
import scipy.sparse
import scipy.stats

from .curves import NOISE_DRAWS, NOISE_LEVEL, Curve, resolution
from .draws import Draws

_STANDARD_ERRORS = 1.96
"""The half-width of a 95% interval."""
_SMOOTH_MARGIN, _MOST_PATTERN = 1.1, 4
"""Sobol' points tie some parameters to others in fine stripes, which are no effect. So a distance
must also pass the noise by this margin in a smoothed table; or else pass it by the last factor."""
_WAVES = 5, 3
"""The cosines that a smoothed table keeps along the parameter, and along the outcome. Three show a
shift and a change of spread."""


class Index(NamedTuple):
    value: float
    conf: float
    """The half-width of its 95% interval."""
    noise: float
    """What a parameter with no effect stays below."""


class Parameter:
    """One that is to be set against many outcomes."""

    def __init__(self, draws: Draws, is_grid: bool, seed: int) -> None:
        self.draws, self.is_grid, self.seed = draws, is_grid, seed
        self.curve = None if draws.is_axis else Curve(draws, seed)
        self.classes = classes(draws.values, draws.different)

    def indices(self, outcome: np.ndarray, its_classes: np.ndarray, error: float) -> list[Index]:
        """`first_order` and `delta`, for an outcome that is known within an `error`."""
        if self.curve:
            return [first_order(self.curve, outcome), delta(self, its_classes)]
        # Along an axis both are exact, but for the choice of any sample that it is crossed with.
        draws, deviations = self.draws, outcome - outcome.mean()
        typical = draws.sums(outcome) / np.bincount(draws.units)
        if abs(outcome - typical[draws.units]).max() <= error / 2:
            return [Index(0, 0, 0)] * 2
        fitted = draws.means(deviations)[np.unique(draws.values, return_inverse=True)[1]]
        share, share_error = _explained(draws, deviations, fitted)
        table, margin = _table(self.classes, its_classes), 0 if self.is_grid else _STANDARD_ERRORS
        distance_error = _error_of_distance(self, its_classes, table)
        return [
            Index(share, margin * share_error, 0),
            Index(float(_distance(_excess(table))), margin * distance_error, 0),
        ]


def first_order(curve: Curve, outcome: np.ndarray) -> Index:
    """The share of the variance that the parameter's curve explains, less what chance would."""
    deviations = outcome - outcome.mean()
    share, error = _explained(curve.draws, deviations, curve.fitted(deviations))
    by_chance = (curve.by_chance(deviations[:, None])[0] ** 2).sum(axis=1) / (
        deviations @ deviations
    )
    chance = min(by_chance.mean(), NOISE_LEVEL)
    # The error vanishes with the effect, and leaves the standard deviation of chance's own share.
    error = max(error, (1 - share) * by_chance.std())
    value, noise = (
        (x - chance) / (1 - chance) for x in (share, np.quantile(by_chance, NOISE_LEVEL))
    )
    return Index(max(value, 0), _STANDARD_ERRORS * error / (1 - chance), min(noise, 1))


def _explained(draws: Draws, deviations: np.ndarray, fitted: np.ndarray) -> tuple[float, float]:
    """R², and its standard error: that of a ratio of two means over the units."""
    total, left = deviations**2, (deviations - fitted) ** 2
    unexplained = left.sum() / total.sum()
    return 1 - unexplained, float(
        np.linalg.norm(draws.sums(left - unexplained * total)) / total.sum()
    )


def classes(values: np.ndarray, units: int) -> np.ndarray:
    """The class of each value, from 0 up. Classes are alike in size, and equal values share one."""
    lowest, counts = np.unique(values, return_counts=True)  # so far, each value is a class
    if len(lowest) > resolution(units):
        middles = (np.cumsum(counts) - counts / 2) / len(values)
        numbers = (middles * resolution(units)).astype(int)
        lowest = lowest[np.diff(numbers, prepend=-1) > 0]
    return np.searchsorted(lowest, values, side="right") - 1


def delta(parameter: Parameter, outcome: np.ndarray) -> Index:
    """Borgonovo's index: how far knowing the parameter shifts the outcome's distribution.

    It is taken from the table of members by the `classes` of both. Chance alone gives such a table
    a distance from independence. That adds to the true distance as independent errors do, in
    squares, and is taken away likewise.
    """
    table = _table(parameter.classes, outcome)
    totals = tuple(table.sum(axis=1)), tuple(table.sum(axis=0))
    by_chance = _distances_by_chance(*totals, _repetition(parameter.draws, outcome), parameter.seed)
    distance, highest = max(float(_distance(_excess(table))), by_chance.mean), by_chance.highest
    if _distance(_smoothed(_excess(table))) <= _SMOOTH_MARGIN * by_chance.highest_smoothed:
        highest = np.clip(distance, highest, _MOST_PATTERN * highest)
    error = max(_error_of_distance(parameter, outcome, table), by_chance.deviation)
    margin = _STANDARD_ERRORS * error
    distances = np.array([distance, distance - margin, distance + margin, highest])
    value, low, high, noise = np.sqrt(distances.clip(min=by_chance.mean) ** 2 - by_chance.mean**2)
    return Index(value, max(high - value, value - low), noise)


def _table(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    shape = rows.max() + 1, columns.max() + 1
    return np.bincount(rows * shape[1] + columns, minlength=math.prod(shape)).reshape(shape)


def _excess(tables: np.ndarray) -> np.ndarray:
    """The share of members in each cell, less what independent rows and columns would give it."""
    shares = tables / tables.sum(axis=(-2, -1), keepdims=True)
    return shares - shares.sum(axis=-1, keepdims=True) * shares.sum(axis=-2, keepdims=True)


def _distance(excess: np.ndarray) -> np.ndarray:
    """The total variation distance from independence."""
    return abs(excess).sum(axis=(-2, -1)) / 2


def _smoothed(excess: np.ndarray) -> np.ndarray:
    rows, columns = map(_smoothing, excess.shape[-2:], _WAVES)
    return rows @ excess @ columns


@functools.lru_cache
def _smoothing(size: int, kept: int) -> np.ndarray:
    waves = scipy.fft.dct(np.eye(size), norm="ortho", axis=0)[:kept]
    return waves.T @ waves


def _error_of_distance(parameter: Parameter, outcome: np.ndarray, table: np.ndarray) -> float:
    """Its standard error, from how far each unit moves it."""
    shares, has_excess = table / table.sum(), _excess(table) > 0
    by_row, by_column = has_excess @ shares.sum(axis=0), shares.sum(axis=1) @ has_excess
    influence = has_excess - by_row[:, None] - by_column
    influence -= (shares * influence).sum()
    by_unit = parameter.draws.sums(influence[parameter.classes, outcome])
    return float(np.linalg.norm(by_unit) / table.sum())


def _repetition(draws: Draws, outcome: np.ndarray) -> tuple[float, ...]:
    """The matrix that turns the chance excess of independent members into that of these units."""
    if draws.units.max() + 1 == len(outcome):
        return ()
    totals = np.bincount(outcome)
    counts = scipy.sparse.csr_array((np.ones(len(outcome)), (draws.units, outcome)))
    centring = np.eye(len(totals)) - totals / totals.sum()
    scatter = centring.T @ (counts.T @ counts).toarray() @ centring
    variances, axes = np.linalg.eigh(scatter / np.sqrt(np.outer(totals, totals)))
    root = axes * np.sqrt(variances.clip(min=0)) @ axes.T
    return tuple((root * np.sqrt(totals / totals[:, None])).ravel())


class _ByChance(NamedTuple):
    mean: float
    deviation: float
    highest: float
    """The quantile at `NOISE_LEVEL`."""
    highest_smoothed: float


@functools.lru_cache
def _distances_by_chance(
    rows: tuple[int, ...], columns: tuple[int, ...], repetition: tuple[float, ...], seed: int
) -> _ByChance:
    """The distances of tables with these totals, when the units are shuffled at random."""
    rng = np.random.default_rng(seed)
    excess = _excess(
        scipy.stats.random_table.rvs(rows, columns, size=NOISE_DRAWS, random_state=rng)
    )
    if repetition:
        excess = excess @ np.reshape(repetition, (len(columns), -1))
    distances = _distance(excess)
    highest = np.quantile([distances, _distance(_smoothed(excess))], NOISE_LEVEL, axis=1)
    return _ByChance(distances.mean(), distances.std(), *highest)
