"""For trajectories that no regime serves: `AveragedTreatment`, in steps halved until runs agree."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from ..errors import Status
from ..model.dynamics import initial_forest, whole
from ..model.game import Decision, Uptake
from ..model.risk import prepare
from ..model.rules import decide, with_prescribed
from ..model.types import Owners, Real, each, lesser
from .mesh import STEP_LIMIT
from .problem import Problem, fastest_rate, money_scale, vector_field
from .program import RUNNING, Dual, Method, Record, Schedule, Standing, Task, differentiated
from .readout import INSTANTS, MONEY
from .regimes import choose
from .stepper import Interval, Progress, advance

Arrays: TypeAlias = dict[str, np.ndarray]
_TERM: diffrax.ODETerm = diffrax.ODETerm(vector_field)
_DERIVATIVES_AGREE = 2e-3
"""Two runs' derivatives agree within this share of their size. They converge at first order, so the
error that is left is about the last change."""
_FIRST_STEPS = 4
"""The steps of the first run, for each unit of `fastest_rate` and year."""
_SECOND_ORDER = 4
"""The factor by which halving the steps lowers the error."""


def by_halving(
    run: Callable[[np.ndarray, np.ndarray], Arrays],
    task: Task,
    chosen: np.ndarray,
    longest: float,
    tolerance: float,
) -> Iterator[tuple[np.ndarray, Arrays]]:
    """The chosen trajectories and their outputs, as they come to an end.

    `run(chosen, steps)` gives all the outputs of some, with no step longer than each one's own.
    """
    rates = np.take(fastest_rate(task.params), chosen, mode="clip")
    steps = np.minimum(1 / rates, longest) / _FIRST_STEPS
    coarse, last_change = run(chosen, steps), np.full(len(chosen), np.inf)
    while len(chosen):
        fine = run(chosen, steps := steps / 2)
        dollars = np.take(money_scale(task.params, task.years), chosen, mode="clip")
        change = _change(coarse, fine, dollars, tolerance)
        # Two coarse runs can agree by chance, so the two before them must have come close too.
        agrees = (change <= 1) & (last_change <= _SECOND_ORDER)
        fine["status"][:, 0, 0] = np.select(
            [np.isnan(change), agrees, steps < 1 / STEP_LIMIT],
            [Status.not_finite, Status.good, Status.step_limit_reached],
            RUNNING,
        )
        goes_on = fine["status"][:, 0, 0] == RUNNING
        yield chosen[~goes_on], {name: x[~goes_on] for name, x in fine.items()}
        coarse = {name: x[goes_on] for name, x in fine.items()}
        chosen, steps, last_change = chosen[goes_on], steps[goes_on], change[goes_on]


def _change(coarse: Arrays, fine: Arrays, dollars: np.ndarray, tolerance: float) -> np.ndarray:
    """Each trajectory's largest change between two runs, as a share of what is allowed."""
    parts = fine["survival"].shape[-1]  # a value, and perhaps a derivative

    def size(outputs: Arrays) -> np.ndarray:
        sizes = [
            abs(x).reshape(*x.shape[:2], parts, -1).max(axis=(1, 3)).T
            / (dollars if name in MONEY else 1)
            for name, x in outputs.items()
            if name != "status" and name not in INSTANTS
        ]
        return np.max(sizes, axis=0)

    allowed = np.full((parts, len(dollars)), tolerance)
    allowed[1:] += _DERIVATIVES_AGREE * size(fine)[1:]
    return np.max(size({name: fine[name] - coarse[name] for name in fine}) / allowed, axis=0)


class _Context(NamedTuple):
    task: Task
    problem: Problem


class _Lane(NamedTuple):
    status: Real
    time: Real
    started: Real
    period: Real
    y: Progress


class ByFixedSteps(Method[_Context, _Lane, _Lane]):
    """Equal steps, which land on each saved time and each change of policy."""

    def begin(self, task: Task) -> tuple[_Context, _Lane]:
        y, zero = Progress.begin(initial_forest(task.params), self.books), 0 * task.years
        lane = _Lane(status=zero + RUNNING, time=zero, started=zero, period=zero, y=y)
        return _Context(task, Problem(prepare(task.params), task.rules)), lane

    def advance(
        self, changes: Schedule, goal: Real, context: Dual[_Context], lane: Dual[_Lane]
    ) -> Dual[tuple[_Lane, _Lane]]:
        after = differentiated(functools.partial(self._step, changes, goal), context, lane)
        return after.apply(lambda lane: (lane, lane))

    def _step(self, changes: Schedule, goal: Real, context: _Context, lane: _Lane) -> _Lane:
        task, problem = context
        period, start = stop_gradient(lane.period), task.params.policy_start
        edge = changes.next_after(period)
        starts = (lane.started == 0) & (start < goal) & (start <= edge)
        until = jnp.where(starts, start, lesser(goal, edge))
        steps = jnp.ceil(stop_gradient((until - lane.time) / task.fineness))
        time = jnp.where(steps > 1, lane.time + (until - lane.time) / jnp.maximum(steps, 1), until)
        problem = problem._replace(rules=changes.rules(problem.rules, period))
        interval = Interval(lane.time, time - lane.time, lane.started)
        after = _Lane(
            status=jnp.where(time >= task.years, Status.good.value, lane.status),
            time=time,
            started=jnp.where(starts & (steps <= 1), 1.0, lane.started),
            period=jnp.where(time >= edge, period + 1, period),
            y=advance(_TERM, self.gating, problem, lane.y, interval),
        )
        return choose(lane.time < goal, after, lane)  # time 0 is saved before any step

    def standing(self, lane: _Lane) -> Standing:
        return Standing(lane.status, lane.time, lane.y.books)

    def record(
        self, saves: Schedule, slot: jax.Array, time: Real, context: _Context, piece: _Lane
    ) -> Record:
        town, rules, _ = context.problem
        forest, chances, books = piece.y
        if not self.instants:
            return Record(town, forest, books and books.spent, None)
        rules, started = saves.rules(rules, slot), time >= town.params.policy_start
        is_fresh = saves.is_fresh(slot, time, town.params)

        def uptake(decision: Decision, last: Real) -> Uptake:
            """On a threshold only the last step knows the rate of treatment."""
            return decision.uptake(jnp.where(is_fresh, decision.uptake().treated, last))

        decisions = decide(rules, town, whole(forest), started)
        chosen = Owners(*map(functools.partial(each, uptake), decisions, chances))
        treated = with_prescribed(rules, town.params, started, chosen)
        return Record(town, forest, books and books.spent, treated)
