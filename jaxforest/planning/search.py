"""The search for one plan: climbs of a smooth stand-in for the model, judged by the true model.

The share of owners who treat is a ramp in the subsidy, flat at 0 and at 1. An optimiser sees no
slope on the flats, so the stand-in rounds the ramp's two *corners*.

1. From each start, a *relaxed* climb chooses how many owners should treat. It sees the use of a
   subsidy even where a small one moves nobody.
2. Climbs on the subsidies themselves follow, with ever sharper corners.
3. The best of these is finished under a budget that makes up for the stand-in's error.
4. Every plan found is trimmed until it truly keeps the budget, and the best one wins.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ..model.parameters import Params
from .ascent import Ascent, Objective, Scales, Verdict
from .shooting import CONTROLS, PUBLIC, SUBSIDY, Outcome, Shooting, Smoothing
from .timeline import Timeline

_CORNERS = 0.05, 0.01, 0.002
"""How far the corners are rounded at each stage, as a share of the ramp."""
_SHARPENING = 5
"""The most by which the rounding shrinks from one climb to the next."""
_SHARP = Smoothing(1e-9)
"""The stand-in with next to no rounding."""
_MOST_REFINEMENT = 16
"""The largest factor on the stand-in's number of steps. It bounds the time that a tiny budget
takes."""
_MEMBERS = 64
"""All but the last stage of a search see a sample of at most so many members."""
_FIRST_DOLLAR = 1e-3
"""The share of a budget that stands in for none, so that the search can say what money is worth."""
_NEARLY_ALL, _A_FEW = 0.9, 0.4
"""The chance of treatment at one start, and the most at the random one."""
_MOST_FINISHES, _MOST_TRIMS = 8, 60
"""Limits on two loops, each of which ends by itself once the plan keeps its budget."""
_MOST_ROUNDINGS = 3
"""A search for a small budget starts from up to so many different roundings."""
_FINE = 0.1
"""Below this `Search.fineness`, the stand-in takes more steps."""
_CUT_GROWTH = 1.5
"""The factor on a period's next cut, each time that the last was not enough."""
_SUBSIDY_CUT = 1 / 4
"""The part of its ramp by which a subsidy is cut, for each unit of overspending."""
_LEAST_MARGIN, _MOST_MARGIN = 5e-5, 0.01
"""The share of the budget that one more finish holds back."""
_MENDABLE = 1.02
"""A rough plan may spend so many budgets, since the finish mends that."""
_SLACK = 1e-6
"""The share by which spending may pass the budget: the solver's error."""
_SAME = 5e-5
"""Objectives that differ by a lesser share are equal, for all that `simulate` can tell."""
_NOISE = 1e-4
"""A control, or its effect on spending, is none if it is a lesser share of its usual size."""
_NO_EFFECT = 1e-9
"""A share of all trees, or of the cost of treating them, that only rounding gives."""
_LEVEL = 0.1
"""A plan is at a top if its `Verdict.promise` is below this. A step of 1% then adds less than 0.1%
to the gain."""
_KEPT_GAIN = 0.9
"""The least share of the stand-in's gain that a plan must truly have to have converged."""


class Found(NamedTuple):
    controls: np.ndarray
    value_of_budget: float
    converged: bool


class Search:
    """The search for members with these parameters, under a yearly `budget` for each period.

    `judge` gives the true outcome of some controls.
    """

    def __init__(
        self,
        params: Params,
        timeline: Timeline,
        budget: np.ndarray,
        confidence: float | None,
        objective: Objective,
        judge: Callable[[np.ndarray], Outcome],
    ) -> None:
        self.params = params
        self.timeline = timeline
        self.budget = budget
        self.confidence = confidence
        self.objective = objective
        self._judged = functools.cache(lambda key: judge(np.frombuffer(key).reshape(-1, CONTROLS)))
        full_costs = np.asarray(params.treatment_cost / params.treatment_years)
        full_cost = float(full_costs.mean()) or 1.0  # if treatment is free, any scale will do
        token = _FIRST_DOLLAR * min(full_cost, budget.max() or full_cost)
        aim = np.where(budget > 0, budget, token)
        self.scales = Scales.of(aim, float(np.min(params.treatment_cost)), full_cost)
        self.aim = np.where(aim < full_costs.max(), aim, np.inf)[timeline.periods, None]
        """What the climbs may spend in each stretch. More than all trees cost is no limit."""
        self.fineness = float(np.sqrt(self.scales.reach.max()))
        """Below 1 for a small budget. Rounding lets owners treat for any subsidy, and their number
        goes with its square, so it must shrink with the root of the money."""
        self.stages = [Smoothing(corners * self.fineness) for corners in _CORNERS]
        self.model = self._stand_in(params)

    def judge(self, controls: np.ndarray) -> Outcome:
        return self._judged(controls.tobytes())

    def value(self, controls: np.ndarray) -> float:
        return float(getattr(self.judge(controls), self.objective))

    def run(self, seed: int, others: list[np.ndarray], tick: Callable[[], object]) -> Found:
        """Climb from several starts, and finish the best. It is no worse than any of `others`."""
        tried = self._explore(np.random.default_rng(seed), others, tick)
        rough = self._blended([self._tidy(controls) for controls in tried])
        finished, verdict = self._finish(rough, tick)
        # In this order, so that a tie goes to doing nothing.
        best = max(map(self._tidy, [0 * rough, *finished, *others, rough]), key=self.value)
        plain = self._tidy(self._without_idle_subsidies(best))
        return Found(
            plain if self._are_equal(plain, best) else best,
            verdict.value_of_budget,
            converged=verdict.promise < _LEVEL and self._keeps_gain(best, finished[-1]),
        )

    def _stand_in(self, params: Params) -> Shooting:
        """The smooth model. A small budget is spent in a brief time, and so needs more steps."""
        refinement = np.clip(_FINE / self.fineness, 1, _MOST_REFINEMENT)
        return Shooting(params, self.timeline, refinement, self.confidence)

    def _ascent(
        self, model: Shooting, smoothing: Smoothing, start: np.ndarray, aim: np.ndarray
    ) -> Ascent:
        return Ascent(model, smoothing, self.objective, aim, self.scales, start)

    def _explore(
        self, rng: np.random.Generator, others: list[np.ndarray], tick: Callable[[], object]
    ) -> list[np.ndarray]:
        """Rough plans: from `others`, from treating nearly all, and from treating a random few.

        A small budget has more tops, and each rounding leads to another, so it tries several.
        """
        model, members = self.model, np.size(self.params.spread_rate)
        some = rng.permutation(members)[:_MEMBERS]
        if members > _MEMBERS:
            model = self._stand_in(jax.tree.map(lambda x: x[some], self.params))
        finest = float(self.stages[0].corners)
        tried = [self._sharpened(model, start, finest, tick) for start in others]
        roundings = 1 + round(-math.log(self.fineness, _SHARPENING - 1))
        for corners in np.geomspace(finest, _CORNERS[0], min(roundings, _MOST_ROUNDINGS)):
            relaxed = Smoothing(corners, relaxed=1.0)
            for chances in (np.full(CONTROLS, _NEARLY_ALL), rng.uniform(0, _A_FEW, CONTROLS)):
                start = np.outer(self.scales.reach, chances)
                controls = self._ascent(model, relaxed, start, self.aim).climb()
                controls[:, SUBSIDY] = model.subsidies(controls, relaxed).offered
                tried.append(self._sharpened(model, controls, corners, tick))
        return tried

    def _sharpened(
        self, model: Shooting, start: np.ndarray, corners: float, tick: Callable[[], object]
    ) -> np.ndarray:
        """Climb with these `corners`, and then with sharper ones, to the last stage but one."""
        controls, last = np.minimum(start, self.scales.highest), float(self.stages[-2].corners)
        climbs = 1 + math.ceil(math.log(corners / last, _SHARPENING) - 1e-9)
        for rounding in np.geomspace(corners, last, climbs):
            controls = self._ascent(model, Smoothing(rounding), controls, self.aim).climb()
            tick()
        return controls

    def _blended(self, plans: list[np.ndarray]) -> np.ndarray:
        """The best of these plans, with any period from another that improves it.

        A small budget hardly changes the forest, so each period has a top of its own.
        """
        best = max(plans, key=self.value)
        for period, other in itertools.product(np.flatnonzero(self.scales.reach < 1), plans):
            blend = best.copy()
            blend[period] = other[period]
            if (self.judge(blend).budgeted < _MENDABLE * self.aim).all():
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
            spending = self.judge(controls).budgeted
            if attempt > 1:
                margin += np.clip(
                    np.max(spending / self.aim - 1), _LEAST_MARGIN * attempt, _MOST_MARGIN
                )
            error = spending - self.model.outcome(controls, smoothing).budgeted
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

    def _keeps_gain(self, plan: np.ndarray, top: np.ndarray) -> bool:
        """Whether a plan truly gains, over doing nothing, about what the stand-in's top does."""
        top, nothing = top * (self.budget > 0)[:, None], 0 * top
        at_top, at_nothing = (
            getattr(self.model.outcome(controls, self.stages[-1]), self.objective)
            for controls in (top, nothing)
        )
        lacking = _KEPT_GAIN * (at_top - at_nothing) - (self.value(plan) - self.value(nothing))
        return bool(lacking <= self._resolution(plan))

    def _resolution(self, controls: np.ndarray) -> float:
        """The least difference in the objective that counts."""
        return _SAME * self.scales.reach.max() * abs(self.value(controls))

    def _are_equal(self, one: np.ndarray, other: np.ndarray) -> bool:
        return abs(self.value(one) - self.value(other)) <= self._resolution(other)

    def _without_idle_subsidies(self, controls: np.ndarray) -> np.ndarray:
        """Withdraw each subsidy that changes next to nothing, in any year's spending."""
        spending = self.model.outcome(controls, _SHARP).spending
        negligible = _NOISE * np.minimum(self.scales.full_cost, self.aim.ravel())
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
        # A control that reaches no tree changes neither its own period's spending, nor survival.
        slopes = self.model.slopes(controls, _SHARP)
        own_period = np.einsum("ppc->pc", self.timeline.period_means(abs(slopes.spending)))
        effect = own_period / self.scales.full_cost + abs(slopes.survival)
        controls[effect * highest <= _NO_EFFECT] = 0
        return self._trimmed(controls)

    def _trimmed(self, controls: np.ndarray) -> np.ndarray:
        """Cut the controls of each period that overspends in any year, until none does.

        A cut raises later spending, so each period's cuts start gently, and grow.
        """
        controls, periods = controls.copy(), self.timeline.periods
        ramps = self.scales.subsidy_units(self.model.subsidies(controls, self.stages[-1]).ramp)
        growth = np.ones(len(controls))
        for _ in range(_MOST_TRIMS):
            peaks = np.zeros(len(controls))
            np.maximum.at(peaks, periods, self.judge(controls).highest)
            is_over = peaks > self.budget * (1 + _SLACK)
            if not is_over.any():
                break
            cuts = np.zeros((len(controls), 1))
            excess = 1 - self.budget[is_over] / peaks[is_over] + 10 * _SLACK
            cuts[is_over, 0] = excess * growth[is_over]
            controls[:, PUBLIC] *= np.maximum(1 - cuts, 0)
            controls[:, SUBSIDY] = np.maximum(controls[:, SUBSIDY] - cuts * ramps * _SUBSIDY_CUT, 0)
            growth[is_over] *= _CUT_GROWTH
        return controls
