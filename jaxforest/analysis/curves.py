"""The mean of an outcome as a function of one parameter, from members that differ in many."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.interpolate import BSpline

from .draws import Draws

NOISE_LEVEL = 0.99
"""The *noise* is the value that a parameter with no effect stays below with this chance. At 99%,
even a dozen such parameters seldom give a false alarm."""
NOISE_DRAWS = 1000
"""Simulations that estimate the noise. Ten of them lie beyond its level."""
_MEMBERS_AT_ONCE = 2**15
"""A sparse product visits members out of order: fast only while they fit a processor's cache."""
_LOPSIDED, _FEWEST_TO_SPLIT = 0.25, 6
"""A piece with at least so many values is split if half of them lie in this share of its width."""
_FAR_OUT = 16
"""The units furthest from the mean, which the noise places one by one. The rest add up to a
normal."""


def resolution(members: int) -> int:
    """Into how many parts to cut a range. The cube root balances a histogram's bias and noise."""
    return round(members ** (1 / 3))


class Curve:
    """A broken line that is fitted by least squares.

    A parameter with few values, as in a table of cases, gets a knot at each. The curve then passes
    through the plain means.
    """

    def __init__(self, draws: Draws, seed: int) -> None:
        self.draws, values = draws, draws.values
        self.knots = _knots(draws)
        self._basis = self._basis_at(values)
        # With B the basis, BᵀB = RᵀR. Each knot is a member's own value, so R has an inverse.
        starts = range(0, len(values), _MEMBERS_AT_ONCE)
        parts = (self._basis[start : start + _MEMBERS_AT_ONCE] for start in starts)
        self._root = scipy.linalg.cholesky(sum((part.T @ part).toarray() for part in parts))
        self._level = self._root.sum(axis=1) / math.sqrt(len(values))  # a constant's direction
        self._rng = np.random.default_rng(seed)
        places = np.sort(values)[
            (self._rng.random((_FAR_OUT, NOISE_DRAWS)) * len(values)).astype(int)
        ]
        self._places = self._without_level(self.terms_at(places.ravel())).reshape(*places.shape, -1)
        self._normals = np.zeros((0, NOISE_DRAWS, len(self.knots)))

    def fitted(self, outcomes: np.ndarray) -> np.ndarray:
        """The curve at each member. Members lie along the first axis."""
        return self._basis @ scipy.linalg.cho_solve((self._root, False), self._basis.T @ outcomes)

    def terms_at(self, values: np.ndarray) -> np.ndarray:
        """The columns of BR⁻¹, which are orthonormal over the members, at these values."""
        return self._basis_at(values) @ scipy.linalg.inv(self._root)

    def by_chance(self, deviations: np.ndarray) -> np.ndarray:
        """Curves such as these outcomes would give, were the parameter's values dealt out anew.

        Each outcome is a column, about its mean. The result weights the `terms_at`, and has the
        axes (outcome, draw, term).
        """
        sums = np.column_stack([self.draws.sums(column) for column in deviations.T])
        far = np.argpartition(-abs(sums).max(axis=1), min(_FAR_OUT, len(sums)) - 1)[:_FAR_OUT]
        found = np.tensordot(sums[far], self._places[: len(far)], (0, 0))
        sums[far] = 0
        # With R from a QR decomposition, RᵀR is the outcomes' covariance.
        root = np.linalg.qr(sums / math.sqrt(len(deviations)), mode="r")
        if len(root) > len(self._normals):
            shape = len(root), *self._normals.shape[1:]
            self._normals = self._without_level(self._rng.standard_normal(shape))
        return found + np.tensordot(root, self._normals[: len(root)], (0, 0))

    def _without_level(self, weights: np.ndarray) -> np.ndarray:
        return weights - (weights @ self._level)[..., None] * self._level

    def _basis_at(self, values: np.ndarray) -> scipy.sparse.csr_array:
        return BSpline.design_matrix(values, np.pad(self.knots, 1, mode="edge"), k=1)


def _knots(draws: Draws) -> np.ndarray:
    """As many different values lie on each piece, but a common value or a long tail gets more."""
    values, counts = np.unique(draws.values, return_counts=True)
    if len(values) <= math.isqrt(draws.different):
        return values
    pieces = resolution(draws.different)
    even = np.linspace(0, len(values) - 1, pieces + 1).round().astype(int)

    def splits(first: int, last: int) -> Iterator[int]:
        middle = (first + last) // 2
        sides = values[middle] - values[first], values[last] - values[middle]
        if last - first >= _FEWEST_TO_SPLIT and min(sides) < _LOPSIDED * sum(sides):
            yield from (middle, *splits(first, middle), *splits(middle, last))

    tails = [x for ends in itertools.pairwise(even) for x in splits(*ends)]
    # The outcome at a value that many draws have, such as 0, may be far from that beside it.
    common = np.flatnonzero(counts > len(draws.values) / pieces)
    chosen = np.concatenate([even, tails, common - 1, common, common + 1]).astype(int)
    return values[np.unique(chosen.clip(0, len(values) - 1))]
