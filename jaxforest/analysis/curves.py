"""The mean of an outcome as a function of one parameter, from members that differ in many."""

import math

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.interpolate import BSpline

NOISE_LEVEL = 0.99
"""The *noise* is the value that a parameter with no effect stays below with this chance. At 99%,
even a dozen such parameters seldom give a false alarm."""
NOISE_DRAWS = 400
"""Simulations that estimate the noise. Four of them lie beyond its level."""
_MEMBERS_AT_ONCE = 2**15
"""A sparse product visits members out of order: fast only while they fit a processor's cache."""


def resolution(members: int) -> int:
    """Into how many parts to cut a range. The cube root balances a histogram's bias and noise."""
    return round(members ** (1 / 3))


class Curve:
    """A broken line that is fitted by least squares, with as many members on each piece.

    A parameter with few values, as in a table of cases, gets a knot at each. The curve then passes
    through the plain means.
    """

    def __init__(self, parameter: np.ndarray) -> None:
        knots = np.unique(parameter)
        if len(knots) > math.isqrt(len(parameter)):
            levels = np.linspace(0, 1, resolution(len(parameter)) + 1)
            knots = np.unique(np.quantile(parameter, levels, method="nearest"))
        self.knots = knots
        self._basis = self._basis_at(parameter)
        # With B the basis, BᵀB = RᵀR. Each knot is a member's own value, so R has an inverse.
        starts = range(0, len(parameter), _MEMBERS_AT_ONCE)
        parts = (self._basis[start : start + _MEMBERS_AT_ONCE] for start in starts)
        self._root = scipy.linalg.cholesky(sum((part.T @ part).toarray() for part in parts))

    def fitted(self, outcomes: np.ndarray) -> np.ndarray:
        """The curve at each member. Members lie along the first axis."""
        return self._basis @ scipy.linalg.cho_solve((self._root, False), self._basis.T @ outcomes)

    def fitted_to_noise(self, at: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Curves such as are fitted to pure noise of variance 1, at these values of the parameter.

        `normal` holds standard normal draws, with a row for each knot and a column for each curve.
        """
        return self._basis_at(at) @ scipy.linalg.solve_triangular(self._root, normal)

    def _basis_at(self, values: np.ndarray) -> scipy.sparse.csr_array:
        return BSpline.design_matrix(values, np.pad(self.knots, 1, mode="edge"), k=1)
