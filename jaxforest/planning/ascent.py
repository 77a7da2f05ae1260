"""One climb of the smooth model by SciPy's SLSQP, and the test of whether it reached a top."""

import contextlib
import functools
from typing import Literal, NamedTuple

import numpy as np
import scipy

from .shooting import CONTROLS, SUBSIDY, Outcome, Shooting, Smoothing

Objective = Literal["net_benefit", "survival"]

_MOST_ITERATIONS = 400
"""A limit for a climb that neither reaches a top nor stalls."""
_PATIENCE, _LEAST_PROGRESS = 15, 2e-3
"""A climb has stalled if so many iterations together lower its loss by less than the second
number."""
_PENALTY = 100
"""The loss that a unit of overspending counts for when steps are compared: above any real price."""
_YEARS_OF_TREATMENT = 100
"""For the objective `survival`, a tree is worth so many years of treatment. It only sets a
scale."""
_THRIFT = 1e-4
"""The weight of spending beside survival, so that the cheaper of two equal plans wins."""
_LEAST_RAMP = 0.05
"""The least unit of a subsidy, as a share of the cost. Otherwise its unit is the owners' ramp."""
_RADIUS = 0.01
"""The test of optimality moves each control by up to so many units."""
_KINDS_OF_TREE = 8
"""What one assessment costs is about this part of all: there are six kinds, of unequal number."""
_NEAR_BEST = 10 * _LEAST_PROGRESS
"""A climb that is further above its best loss is on a detour, and has not stalled."""
_SLSQP_TOLERANCE = 1e-6
"""SLSQP's tolerance on the loss: so tight that our test for stalling usually ends a climb first."""
_TINY_COST = 1e-9
"""Dollars. It gives a subsidy a unit even where treatment is free."""


class Scales(NamedTuple):
    """The sizes of things, by which the optimiser sees numbers near 1 under any budget."""

    highest_subsidy: float
    full_cost: float
    """Dollars a year to treat every tree."""
    dollars: np.ndarray
    """For each period, a typical year's spending."""
    reach: np.ndarray
    """For each period, the chance of treatment that its money may well buy for one assessment."""

    @classmethod
    def of(cls, budget: np.ndarray, highest_subsidy: float, full_cost: float) -> "Scales":
        one_assessment = full_cost / _KINDS_OF_TREE
        dollars = np.minimum(budget, one_assessment)
        return cls(highest_subsidy, full_cost, dollars, dollars / one_assessment)

    @property
    def highest(self) -> np.ndarray:
        """The upper bound of each control."""
        return np.repeat([1.0, self.highest_subsidy], 3)

    def subsidy_units(self, ramps: np.ndarray) -> np.ndarray:
        """A subsidy's natural step. Spending goes with its square, so it goes with √budget."""
        return ramps * np.sqrt(self.reach[:, None])


class Verdict(NamedTuple):
    """A judgement on the end of a climb, from a linear model of the problem there."""

    promise: float
    """What a step of one unit would gain at the best rate, as a share of the gain so far."""
    value_of_budget: float


class _Stalled(Exception):
    pass


class Ascent:
    """The problem as SLSQP sees it: to minimise `loss(x)` while `room(x)` stays 0 or more.

    `x` is the controls in their `units`, as one vector. `budget` has the axes (stretch, limit),
    and one column may serve all limits.
    """

    def __init__(
        self,
        model: Shooting,
        smoothing: Smoothing,
        objective: Objective,
        budget: np.ndarray,
        scales: Scales,
        start: np.ndarray,
    ) -> None:
        self.model = model
        self.smoothing = smoothing
        self.objective = objective
        self.budget = budget
        self.is_limited = np.isfinite(budget[:, 0])
        self.units = np.repeat(scales.reach[:, None], CONTROLS, axis=1)
        highest = np.ones(CONTROLS)
        if not smoothing.relaxed:
            highest, cost = scales.highest, scales.highest_subsidy + _TINY_COST
            ramps = model.subsidies(start, smoothing).ramp.clip(_LEAST_RAMP * cost, cost)
            self.units[:, SUBSIDY] = scales.subsidy_units(ramps)
        self.highest_controls = highest
        self.highest = (highest / self.units).ravel()
        self.start = (start / self.units).ravel().clip(0, self.highest)
        self.dollars = scales.dollars[model.timeline.periods][self.is_limited, None]
        self.money = scales.dollars.max() * np.diff(model.timeline.period_edges).mean()
        """The dollars in a unit of loss."""
        is_survival = objective == "survival"
        self.worth = _YEARS_OF_TREATMENT * scales.full_cost if is_survival else 1.0
        self.thrift = _THRIFT if is_survival else 0.0
        self._slopes = functools.lru_cache(1)(self._slopes_at)

    def controls(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(self.units.shape) * self.units

    def loss(self, x: np.ndarray) -> float:
        return float(self._loss_of(self.model.outcome(self.controls(x), self.smoothing)))

    def room(self, x: np.ndarray) -> np.ndarray:
        spending = self.model.outcome(self.controls(x), self.smoothing).budgeted
        return ((self.budget - spending)[self.is_limited] / self.dollars).ravel()

    def loss_slopes(self, x: np.ndarray) -> np.ndarray:
        return (self._loss_of(self._slopes(x.tobytes())) * self.units).ravel()

    def room_slopes(self, x: np.ndarray) -> np.ndarray:
        spending = self._slopes(x.tobytes()).budgeted[self.is_limited] * self.units
        return -(spending / self.dollars[..., None, None]).reshape(-1, x.size)

    def _slopes_at(self, x: bytes) -> Outcome:
        return self.model.slopes(self.controls(np.frombuffer(x)), self.smoothing)

    def _loss_of(self, outcome: Outcome) -> np.ndarray:
        """The loss is linear in the outcome, so this gives its slopes from the outcome's too."""
        gain = self.worth * getattr(outcome, self.objective)
        return (self.thrift * outcome.spending.sum(axis=0) - gain) / self.money

    def climb(self) -> np.ndarray:
        """The best controls that SLSQP visits before it stops or stalls."""
        visited: list[np.ndarray] = []
        merits: list[float] = []

        def watch(x: np.ndarray) -> None:
            visited.append(x.copy())
            merits.append(self.loss(x) + _PENALTY * np.maximum(-self.room(x), 0).sum())
            best, earlier = min(merits), min(merits[:-_PATIENCE], default=np.inf)
            is_near_best = merits[-1] - best < _NEAR_BEST
            if earlier - best < _LEAST_PROGRESS and is_near_best:
                raise _Stalled

        limits = {"type": "ineq", "fun": self.room, "jac": self.room_slopes}
        with contextlib.suppress(_Stalled):
            scipy.optimize.minimize(
                self.loss,
                self.start,
                jac=self.loss_slopes,
                method="SLSQP",
                bounds=scipy.optimize.Bounds(0, self.highest),
                constraints=[limits] if self.is_limited.any() else [],
                callback=watch,
                options={"maxiter": _MOST_ITERATIONS, "ftol": _SLSQP_TOLERANCE},
            )
        best = visited[np.argmin(merits)] if visited else self.start
        return self.controls(best).clip(0, self.highest_controls)

    def verdict(self, controls: np.ndarray) -> Verdict:
        """How steeply the objective can still rise within the budget, and the budget's price.

        A linear program finds the best small step. At a top it gains nothing, and its dual values
        are the Lagrange multipliers (Conn, Gould and Toint, Trust-Region Methods, section 12.1).
        """
        x = (controls / self.units).ravel()
        gain = max(self.loss(0 * x) - self.loss(x), 1.0)
        step = scipy.optimize.linprog(
            self.loss_slopes(x),
            A_ub=-self.room_slopes(x),
            b_ub=np.maximum(self.room(x), 0) / _RADIUS,
            bounds=(np.array([-x, self.highest - x]).T / _RADIUS).clip(-1, 1),
        )
        if not step.success:
            return Verdict(np.inf, np.nan)
        limits = step.ineqlin.marginals.size // max(self.dollars.size, 1)
        prices = abs(step.ineqlin.marginals) * self.money / self.dollars.repeat(limits) / self.worth
        return Verdict(-step.fun / gain, float(prices.sum()))
