"""The search for one plan: climbs of a smooth stand-in, judged by the true model.

1. From each start, a *relaxed* climb chooses how many owners should treat. It sees the use of a
   subsidy even where a small one moves nobody.
2. Climbs on the subsidies themselves follow, with the owners' demand ever less rounded.
3. The best of these is finished under a budget that makes up for the stand-in's error.
4. Every plan found is trimmed until it truly keeps the budget, and the best one wins.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ..model.parameters import Params
from .ascent import Ascent, Objective, Scales, Verdict
from .shooting import CONTROLS, PUBLIC, SUBSIDY, Outcome, Shooting, Smoothing
from .timeline import Timeline

_CORNERS = 0.05, 0.01, 0.002
"""The rounding of the owners' demand at each stage."""
_SHARP = Smoothing(1e-9)
_MEMBERS = 64
"""All but the last stage of a search see no more than this many."""
_FIRST_DOLLAR = 1e-3
"""The share of a budget that stands in for none, so that the search can say what money is worth."""
_MOST_FINISHES, _MOST_TRIMS = 8, 60
_SLACK = 1e-6
"""The share by which spending may pass the budget: the solver's error."""
_SAME = 5e-5
"""Objectives that differ by a lesser share are equal, for all that `simulate` can tell."""
_NOISE = 1e-4
"""A control, or its effect on spending, is none if it is a lesser share of its usual size."""
_LEVEL = 0.1
"""The most `Verdict.promise` at a top. A step of 1% then adds less than 0.1% to the gain."""


class Found(NamedTuple):
    controls: np.ndarray
    value_of_budget: float
    converged: bool


class Search:
    """For members with these parameters, under a yearly `budget` for each period.

    `judge` gives the true outcome of some controls.
    """

    def __init__(
        self,
        params: Params,
        timeline: Timeline,
        budget: np.ndarray,
        objective: Objective,
        judge: Callable[[np.ndarray], Outcome],
    ) -> None:
        self.params, self.timeline, self.budget = params, timeline, budget
        self.objective = objective
        self._judged = functools.cache(lambda key: judge(np.frombuffer(key).reshape(-1, CONTROLS)))
        full_costs = np.asarray(params.treatment_cost / params.treatment_years)
        full_cost = float(full_costs.mean()) or 1.0  # if treatment is free, any scale will do
        token = _FIRST_DOLLAR * min(full_cost, budget.max() or full_cost)
        aim = np.where(budget > 0, budget, token)
        self.scales = Scales.of(aim, float(np.min(params.treatment_cost)), full_cost)
        self.aim = np.where(aim < full_costs.max(), aim, np.inf)[timeline.periods]
        """What the climbs may spend in each stretch. More than all trees cost is no limit."""
        # Rounding lets a few owners treat for any subsidy, and a small budget would go on them.
        finer = self.scales.reach.max() ** CPOW
        self.stages = [Smoothing(corners * finer) for corners in _CORNERS]
        # A small budget is best spent in the brief time when owners first begin to treat.
        self.refinement = np.clip(RF / finer, 1, 16)
        self.model = Shooting(params, timeline, self.refinement)

    def judge(self, controls: np.ndarray) -> Outcome:
        return self._judged(controls.tobytes())

    def value(self, controls: np.ndarray) -> float:
        return float(getattr(self.judge(controls), self.objective))

    def run(self, seed: int, others: list[np.ndarray], tick: Callable[[], object]) -> Found:
        """Climb from several starts, and finish the best. It is no worse than any of `others`."""
        tried = self._explore(np.random.default_rng(seed), others, tick)
        finished, verdict = self._finish(blend := self._blended([self._tidy(x) for x in tried]), tick)
        # In this order, so that a tie goes to doing nothing.
        plans = [self._tidy(x) for x in (0 * tried[0], *finished, *others, blend)]
        best = max(plans, key=self.value)
        plain = self._tidy(self._without_idle_subsidies(best))
        DEBUG.append(
            (
                verdict,
                [round(self.value(x) - self.value(plans[0]), 5) for x in plans[1:]],
                self.value(finished[-1]) - self.value(plans[0]),
            )
        )
        return Found(
            plain if self._are_equal(plain, best) else best,
            verdict.value_of_budget,
            converged=verdict.promise < _LEVEL,
        )

    def _ascent(
        self, model: Shooting, smoothing: Smoothing, start: np.ndarray, aim: np.ndarray
    ) -> Ascent:
        return Ascent(model, smoothing, self.objective, aim, self.scales, start)

    def _explore(
        self, rng: np.random.Generator, others: list[np.ndarray], tick: Callable[[], object]
    ) -> list[np.ndarray]:
        """Rough plans: from treating nearly all, from treating a random few, and from `others`."""
        model, members = self.model, np.size(self.params.spread_rate)
        some = rng.permutation(members)[:_MEMBERS]
        if members > _MEMBERS:
            model = Shooting(jax.tree.map(lambda x: x[some], self.params), self.timeline, self.refinement)
        tried = [self._sharpened(model, start, self.stages[0].corners, tick) for start in others]
        for corners in sorted({self.stages[0].corners, np.sqrt(self.stages[0].corners*_CORNERS[0]), _CORNERS[0]}):
            relaxed = Smoothing(corners, relaxed=1.0)
            for chances in (np.full(CONTROLS, 0.9), rng.uniform(0, 0.4, CONTROLS)):
                start = np.outer(self.scales.reach, chances)
                controls = self._ascent(model, relaxed, start, self.aim).climb()
                controls[:, SUBSIDY] = model.subsidies(controls, relaxed).offered
                tried.append(self._sharpened(model, controls, corners, tick))
        return tried

    def _sharpened(
        self, model: Shooting, start: np.ndarray, corners: float, tick: Callable[[], object]
    ) -> np.ndarray:
        controls, last = np.minimum(start, self.scales.highest), self.stages[-2].corners
        count = 1 + int(np.ceil(np.log(corners / last) / np.log(5) - 1e-9))
        for rounding in np.geomspace(corners, last, count):
            controls = self._ascent(model, Smoothing(rounding), controls, self.aim).climb()
            tick()
        return controls

    def _blended(self, plans: list[np.ndarray]) -> np.ndarray:
        """The best of these plans, with any period from another that improves it."""
        best = max(plans, key=self.value)
        if self.scales.reach.max() == 1: return best
        for period in range(len(best)):
            for other in plans:
                blend = best.copy()
                blend[period] = other[period]
                if (self.judge(blend).spending < 1.02 * self.aim).all():
                    best = max(best, blend, key=self.value)
        return best

    def _finish(
        self, controls: np.ndarray, tick: Callable[[], object]
    ) -> tuple[list[np.ndarray], Verdict]:
        """Climb again and again, each time with the stand-in's error in spending off its budget.

        If true spending still passes the budget after two climbs, a margin comes off too.
        """
        smoothing, margin, finished = self.stages[-1], 0.0, []
        for attempt in range(_MOST_FINISHES):
            spending = self.judge(controls).spending
            if attempt > 1:
                margin += np.clip(np.max(spending / self.aim - 1), 5e-5 * attempt, 0.01)
            error = spending - self.model.outcome(controls, smoothing).spending
            aim = np.maximum(self.aim * (1 - margin) - error, self.aim / 2)
            ascent = self._ascent(self.model, smoothing, controls, aim)
            finished.append(controls := ascent.climb())
            verdict = ascent.verdict(controls)
            tick()
            if (
                attempt
                and verdict.promise < _LEVEL
                and self._are_equal(self._tidy(controls), controls)
            ):
                break
        return finished, verdict

    def _are_equal(self, one: np.ndarray, other: np.ndarray) -> bool:
        share = _SAME * self.scales.reach.max()
        return bool(np.isclose(self.value(one), self.value(other), rtol=share, atol=0))

    def _without_idle_subsidies(self, controls: np.ndarray) -> np.ndarray:
        """Withdraw each subsidy that changes next to nothing, in any year's spending."""
        spending = self.model.outcome(controls, _SHARP).spending
        negligible = _NOISE * np.minimum(self.scales.full_cost, self.aim)
        for period, state in np.argwhere(controls[:, SUBSIDY] > 0):
            without = controls.copy()
            without[:, SUBSIDY][period, state] = 0
            if (abs(spending - self.model.outcome(without, _SHARP).spending) < negligible).all():
                controls = without
        return controls

    def _tidy(self, controls: np.ndarray) -> np.ndarray:
        """The plan without the optimiser's noise, and within the budget."""
        highest, reach = self.scales.highest, self.scales.reach[:, None]
        controls = np.where(controls > (1 - _SLACK) * highest, highest, controls)
        controls[controls < _NOISE * highest * reach] = 0
        controls[self.budget == 0] = 0
        # A control that reaches no tree changes nothing in its own period's spending.
        slopes = self.timeline.period_means(abs(self.model.slopes(controls, _SHARP).spending))
        own_period = np.einsum("ppc->pc", slopes)
        controls[own_period * highest <= 1e-9 * self.scales.full_cost] = 0
        return self._trimmed(controls)

    def _trimmed(self, controls: np.ndarray) -> np.ndarray:
        """Cut the controls of each period that overspends in any year, until none does.

        A cut raises later spending, so each period's cuts start gently, and grow.
        """
        controls, periods = controls.copy(), self.timeline.periods
        ramps = self.model.subsidies(controls, self.stages[-1]).ramp
        ramps = ramps * self.scales.reach[:, None] ** 0.5
        boldness = np.ones(len(controls))
        for _ in range(_MOST_TRIMS):
            peaks = np.zeros(len(controls))
            np.maximum.at(peaks, periods, self.judge(controls).spending)
            is_over = peaks > self.budget * (1 + _SLACK)
            if not is_over.any():
                break
            cuts = np.zeros((len(controls), 1))
            excess = 1 - self.budget[is_over] / peaks[is_over] + 10 * _SLACK
            cuts[is_over, 0] = excess * boldness[is_over]
            controls[:, PUBLIC] *= np.maximum(1 - cuts, 0)
            controls[:, SUBSIDY] = np.maximum(controls[:, SUBSIDY] - cuts * ramps / 4, 0)
            boldness[is_over] *= 1.5
        return controls


CPOW = 0.5
DEBUG = []
RF=0.1
