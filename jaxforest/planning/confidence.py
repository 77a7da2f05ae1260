"""Whose spending must keep the budget: the members' mean, or that of a share of them."""

import math

import numpy as np

from ..arguments import real_number
from ..errors import warn
from .timeline import Timeline

HELD_BACK = 1e-4
"""The share of the budget that a plan with a confidence leaves unspent. One member lies right at
the limit, and another solver's error must not carry it over."""
_WATCHED = 4
"""How many members get a limit of their own: the costliest of those that must keep the budget.
At the best plan several often tie, and with a limit on one alone the climb stalls at that kink."""


def as_confidence(given: float | None, members: int, budgets: np.ndarray) -> float | None:
    """The argument, checked for a plan that serves so many members."""
    if given is None:
        return None
    confidence = real_number("confidence", given, 1e-9, 1, " (0.9 for 90% of the members)")
    if not np.isfinite(budgets).any():
        warn(f"confidence={confidence:g} has no effect without a budget.")
    elif members == 1:
        warn(
            f"confidence={confidence:g} has no effect: each plan serves one town, with no doubt "
            "in it. Give a calibration or a sample(), or name the members with over=."
        )
    elif confidence < 0.5:
        warn(
            f"With confidence={confidence:g}, most of the members may overspend. For a "
            f"{confidence:.0%} chance of overspending, give confidence={1 - confidence:g}."
        )
    return confidence


def limit_weights(spending: np.ndarray, timeline: Timeline, confidence: float | None) -> np.ndarray:
    """The sums of spending that the budget limits, as weights with axes (stretch, limit, member).

    `spending` is in dollars a year, with axes (stretch, member). With no confidence there is one
    limit, on its mean. Else the thriftiest members must keep the budget. They are chosen for a
    whole year, so that the same ones keep it in all of that year's stretches.
    """
    stretches, members = spending.shape
    if confidence is None:
        return np.full((stretches, 1, members), 1 / members)
    kept = max(math.ceil(round(confidence * members, 9)), 1)  # 0.55 × 100 must not give 56
    peaks = np.zeros((timeline.years[-1] + 1, members))
    np.maximum.at(peaks, timeline.years, spending)
    thriftiest = peaks.argsort(axis=1)[timeline.years, :kept]
    order = np.take_along_axis(spending, thriftiest, axis=1).argsort(axis=1)
    watched = np.take_along_axis(thriftiest, order[:, ::-1][:, :_WATCHED], axis=1)
    return (watched[..., None] == np.arange(members)).astype(float)


def budgeted(spending: np.ndarray, timeline: Timeline, confidence: float | None) -> np.ndarray:
    """The sums of spending that the budget limits, with axes (stretch, limit)."""
    return np.einsum("slm,sm->sl", limit_weights(spending, timeline, confidence), spending)
