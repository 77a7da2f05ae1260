"""The times at which every trajectory stops, and the limits on a run."""

import reprlib

import numpy as np
from numpy.typing import ArrayLike

from ..model.plans import Plan

STEP_LIMIT = 16384
"""The most steps a year that one trajectory may take."""
MAX_YEARS, MAX_TIMES = 10_000, 50_000
"""Far beyond any study of a forest, so that a slip is refused before it fills the memory."""


def checked_times(given: ArrayLike) -> np.ndarray:
    """Times to save at, as floats, or an error that says what is wrong with them."""
    times = np.atleast_1d(np.asarray(given))
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not 0 < times.size <= MAX_TIMES:
        raise ValueError(
            f"times must be a list of 1 to {MAX_TIMES:,} numbers, in years, but is "
            f"{reprlib.repr(given)}, of size {times.size:,}."
        )
    times = times.astype(str).astype(float)  # a float32 0.1 becomes the 0.1 that was typed
    wrong = ~((times >= 0) & (times <= MAX_YEARS) & (np.diff(times, prepend=-1) > 0))
    if wrong.any():
        index = int(wrong.argmax())
        raise ValueError(
            f"times must increase, and lie between 0 and {MAX_YEARS:,} years, but "
            f"times[{index}] is {times[index]:g}."
        )
    if times[-1] == 0:
        raise ValueError("times must reach past 0. For the state at time 0 alone, use policy().")
    return times


def make_mesh(times: ArrayLike) -> np.ndarray:
    """Time 0, the given times, and as many between them as leave no gap of over a year."""
    knots = np.union1d(0.0, times)
    pieces = np.ceil(np.diff(knots) * (1 - 1e-9)).astype(int)
    gaps = [
        np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(knots, knots[1:], pieces, strict=False)
    ]
    return np.concatenate([*gaps, knots[-1:]])


def with_plan(mesh: np.ndarray, plan: Plan | None) -> np.ndarray:
    """The mesh as a first row. A plan adds its own times, and rows for what it does from each."""
    if plan is None:
        return mesh[None]
    mesh = np.union1d(mesh, plan.edges[plan.edges < mesh[-1]])
    return np.vstack([mesh, plan.at(mesh)])
