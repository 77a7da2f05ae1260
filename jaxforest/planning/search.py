"""The search for one plan: SciPy's SLSQP on a smooth stand-in, judged by the true model."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from ..model.parameters import Params
from .shooting import Shooting, Smoothing

_CORNERS = 0.05, 0.01, 0.002
_MOST_ITERATIONS = 400
_MEMBERS = 64
"""All but the last stage of a search see no more than this many."""
_SLACK = 1e-6


class Outcome(NamedTuple):
    """What `simulate` gives for a plan, as means over the members."""

    objective: float
    spending: np.ndarray


class Found(NamedTuple):
    controls: np.ndarray
    """For each period, three chances of public treatment and three subsidies."""
    value_of_budget: float
    converged: bool


class _Stalled(Exception):
    pass


class Search:
    """For members with these parameters, under a yearly `budget` for each period."""

    def __init__(
        self,
        params: Params,
        edges: np.ndarray,
        budget: np.ndarray,
        objective: int,
        judge: Callable[[np.ndarray], Outcome],
    ) -> None:
        self.params, self.edges, self.budget = params, edges, budget
        self.objective = objective
        self._judged = functools.cache(lambda key: judge(np.frombuffer(key).reshape(-1, 6)))
        self.cost = float(np.min(params.treatment_cost))
        self.dollars = max(float(np.mean(params.treatment_cost / params.treatment_years)), 1e-3)
        """What it would cost a year to treat every tree."""
        self.limited = np.isfinite(budget)
        # A search with no money at all could not say what the first dollar is worth.
        self.aim = np.maximum(budget, 1e-3 * self.dollars)

    def judge(self, controls: np.ndarray) -> Outcome:
        return self._judged(controls.tobytes())

    def run(self, seed: int, others: list[np.ndarray], tick: Callable[[], Any]) -> Found:
        """Climb from several starts, and finish the best. It is no worse than any of `others`."""
        members, periods = np.size(self.params.spread_rate), len(self.budget)
        rng = np.random.default_rng(seed)
        some = rng.permutation(members)[:_MEMBERS]
        rough = Shooting(jax.tree.map(lambda x: x[some], self.params), self.edges)
        whole = rough if members <= _MEMBERS else Shooting(self.params, self.edges)

        def relaxed(start: np.ndarray) -> np.ndarray:
            smoothing = Smoothing(_CORNERS[0], 1.0)
            controls = self._climb(rough, start, smoothing, self.aim).controls
            return np.hstack(
                [controls[:, :3], rough(controls, smoothing).offered.clip(0, self.cost)]
            )

        starts = [
            relaxed(x)
            for x in (np.full((periods, 6), 0.9), np.tile(rng.uniform(0, 0.4, 6), (periods, 1)))
        ]
        tried = []
        for controls in [*starts, *others]:
            for corners in _CORNERS[:2]:
                controls = self._climb(rough, controls, Smoothing(corners, 0.0), self.aim).controls
                tick()
            tried.append(controls)
        last, smoothing = (Smoothing(corners, 0.0) for corners in _CORNERS[1:])

        def promise(controls: np.ndarray) -> tuple[bool, float]:
            affordable = (rough(controls, last).spending < 1.01 * self.aim).all()
            return bool(affordable), whole(controls, last).objectives[self.objective]

        controls = max(tried, key=promise)

        candidates, margin = [], 0.0
        for attempt in range(8):  # the stand-in's error in spending is taken off its budget
            spending = self.judge(controls).spending
            excess = np.max(spending / self.aim - 1)
            if attempt > 1 and (
                excess < _SLACK or self._same(self.tidy(controls, whole), controls)
            ):
                break
            margin += np.clip(excess, 5e-5 * attempt, 0.01) * (attempt > 1)
            aim = self.aim * (1 - margin) - (spending - whole(controls, smoothing).spending)
            found = self._climb(whole, controls, smoothing, np.maximum(aim, self.aim / 2))
            candidates.append(controls := found.controls)
            tick()
        # In this order, so that a tie goes to doing nothing.
        plans = [self.tidy(x, whole) for x in (0 * controls, *candidates, *others, *tried)]
        best = max(plans, key=lambda plan: self.judge(plan).objective)
        plain = self.tidy(self._without_idle(best, whole), whole)
        return found._replace(controls=plain if self._same(plain, best) else best)

    def _same(self, one: np.ndarray, other: np.ndarray) -> bool:
        """Whether two plans are as good as each other, for all that `simulate` can tell."""
        return bool(np.isclose(self.judge(one).objective, self.judge(other).objective, 5e-5, 0))

    def _without_idle(self, controls: np.ndarray, model: Shooting) -> np.ndarray:
        """Withdraw each subsidy that changes next to nothing, in any period's spending."""
        sharp = Smoothing(1e-9, 0.0)
        spending = model(controls, sharp).spending
        for period, state in np.argwhere(controls[:, 3:] > 0):
            without = controls.copy()
            without[period, 3 + state] = 0
            change = abs(spending - model(without, sharp).spending)
            if (change < 1e-4 * np.minimum(self.dollars, self.aim)).all():
                controls = without
        return controls

    def tidy(self, controls: np.ndarray, model: Shooting) -> np.ndarray:
        """Without noise, and trimmed until the true spending keeps the budget."""
        top = np.repeat([1.0, self.cost], 3)
        controls = np.where(
            controls < 1e-4 * top, 0, np.where(controls > (1 - 1e-6) * top, top, controls)
        )
        controls[self.budget == 0] = 0
        # A control that reaches no tree changes nothing in its period's spending.
        slopes = model.slopes(controls, Smoothing(1e-9, 0.0))[1].reshape(-1, *controls.shape)
        controls[abs(np.einsum("ppc->pc", slopes)) * top <= 1e-9 * self.dollars] = 0
        ramps = model(controls, Smoothing(_CORNERS[2], 0.0)).ramp
        cuts = np.zeros((len(controls), 1))
        for _ in range(60):
            spending = self.judge(controls).spending
            over = spending > self.budget * (1 + _SLACK)
            if not over.any():
                break
            # A cut raises later spending, so each period's own cuts start gently.
            excess = np.where(over, 1 - self.budget / np.where(over, spending, 1) + 1e-5, 0)
            share = excess[:, None] * 1.5**cuts
            controls[:, :3] *= np.maximum(1 - share, 0)
            controls[:, 3:] -= np.minimum(share * ramps / 4, controls[:, 3:])
            cuts += over[:, None]
        return controls

    def _climb(
        self, model: Shooting, start: np.ndarray, smoothing: Smoothing, budget: np.ndarray
    ) -> Found:
        top = np.tile(np.repeat([1.0, 1.0 if smoothing.relaxed else self.cost], 3), (len(start), 1))
        unit = np.ones_like(top)
        if not smoothing.relaxed:  # a subsidy is measured in the owners' ramps
            unit[:, 3:] = model(start, smoothing).ramp.clip(
                0.05 * self.cost + 1e-9, self.cost + 1e-9
            )
        # Survival is put in dollars, and of two plans that are as good for it the cheaper wins.
        worth, thrift = (100 * self.dollars, 1e-4) if self.objective else (1.0, 0.0)
        scale = self.dollars * np.diff(self.edges).mean() / 8
        rows, per = self.limited, self.dollars / 8

        def controls(x: np.ndarray) -> np.ndarray:
            return x.reshape(unit.shape) * unit

        def loss(x: np.ndarray) -> float:
            found = model(controls(x), smoothing)
            return (
                thrift * found.spending.sum() - worth * found.objectives[self.objective]
            ) / scale

        def room(x: np.ndarray) -> np.ndarray:
            return (budget - model(controls(x), smoothing).spending)[rows] / per

        @functools.lru_cache(1)
        def slopes(key: bytes) -> tuple[np.ndarray, np.ndarray]:
            objectives, spending = model.slopes(controls(np.frombuffer(key)), smoothing)
            gradient = (thrift * spending.sum(0) - worth * objectives[self.objective]) / scale
            return gradient * unit.ravel(), -spending[rows] * unit.ravel() / per

        history: list[tuple[float, np.ndarray]] = []

        def watch(x: np.ndarray) -> None:
            history.append((loss(x) + 100 * np.maximum(-room(x), 0).sum(), x.copy()))
            best = np.minimum.accumulate([merit for merit, _ in history])
            if len(best) > 15 and best[-16] - best[-1] < 2e-3 and history[-1][0] - best[-1] < 2e-2:
                raise _Stalled

        highest, last = (top / unit).ravel(), (start.clip(0, top) / unit).ravel()
        limits = {"type": "ineq", "fun": room, "jac": lambda x: slopes(x.tobytes())[1]}
        try:
            solved = scipy.optimize.minimize(
                loss,
                last,
                jac=lambda x: slopes(x.tobytes())[0],
                method="SLSQP",
                bounds=scipy.optimize.Bounds(0, highest),
                constraints=[limits] * bool(rows.any()),
                callback=watch,
                options={"maxiter": _MOST_ITERATIONS, "ftol": 1e-6},
            )
            converged = bool(solved.success)
        except _Stalled:
            converged = True
        last = min(history, key=lambda one: one[0], default=(0, last))[1].clip(0, highest)
        prices = _multipliers(*slopes(last.tobytes()), room(last) < 1e-3, last, highest)
        return Found(controls(last), prices.sum() * scale / per / worth, converged)


def _multipliers(
    gradient: np.ndarray,
    jacobian: np.ndarray,
    binds: np.ndarray,
    x: np.ndarray,
    highest: np.ndarray,
) -> np.ndarray:
    """The prices of the budgets that bind: with the bounds, they balance the gradient."""
    if not binds.any():
        return np.zeros(0)
    bounds = np.eye(len(x))
    normals = np.vstack([jacobian[binds], bounds[x < 1e-6], -bounds[x > highest - 1e-6]])
    return scipy.optimize.nnls(normals.T, gradient, maxiter=50 * len(x))[0][: binds.sum()]
