"""For lanes that no regime serves: `AveragedTreatment`, with steps halved until runs agree."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from ..backend import Bundle, Pace, bundle
from ..errors import Status
from ..model.dynamics import initial_forest, whole
from ..model.game import Decision, Uptake
from ..model.risk import prepare
from ..model.rules import decide, with_prescribed
from ..model.types import Owners, Real, each, lesser
from .mesh import STEP_LIMIT
from .problem import Problem, fastest_rate, money_scale, vector_field
from .program import (
    FINISHED,
    Dual,
    Program,
    Record,
    Schedule,
    Solution,
    Task,
    differentiated,
    seeded,
    unzipped,
)
from .readout import by_state, instant
from .regimes import Money, choose
from .stepper import Interval, Progress, advance

_TERM: diffrax.ODETerm = diffrax.ODETerm(vector_field)
_DERIVATIVES_AGREE = 2e-3
"""Two runs' derivatives agree within this share of their size. They converge at first order, so the
error that is left is about the last change."""
_FIRST_STEPS = 4
"""The steps of the first run, for each unit of `fastest_rate` and year."""
_SECOND_ORDER = 4
"""The factor by which halving the steps lowers the error."""
_GOES_ON = -1
"""In place of a status, for a lane that needs shorter steps yet."""


def by_halving(
    run: Callable[[np.ndarray, np.ndarray], Solution],
    task: Task,
    lanes: np.ndarray,
    longest: float,
    tolerance: float,
) -> Iterator[Solution]:
    """`run(lanes, steps)` solves some lanes, with no step longer than each one's own."""
    steps = (
        np.minimum(1 / np.take(fastest_rate(task.params), lanes, mode="clip"), longest)
        / _FIRST_STEPS
    )
    coarse, last_change = run(lanes, steps), np.full(len(lanes), np.inf)
    while len(coarse.lanes):
        fine = run(coarse.lanes, steps := steps / 2)
        change = _change(task, coarse, fine, tolerance)
        # Two coarse runs can agree by chance, so the two before them must have come close too.
        agrees = (change <= 1) & (last_change <= _SECOND_ORDER)
        status = np.select(
            [np.isnan(change), agrees, steps < 1 / STEP_LIMIT],
            [Status.not_finite, Status.good, Status.step_limit_reached],
            _GOES_ON,
        )
        if (ended := status != _GOES_ON).any():
            yield fine._replace(status=status.astype(np.int8)).part(ended)
        coarse, steps, last_change = fine.part(~ended), steps[~ended], change[~ended]


def _change(task: Task, coarse: Solution, fine: Solution, tolerance: float) -> np.ndarray:
    """Each lane's largest change between two runs, as a share of what is allowed."""
    dollars = np.take(money_scale(task.params, task.years), fine.lanes, mode="clip")[:, None]

    def size(record: Record) -> np.ndarray:
        parts = [
            *jax.tree.leaves((record.forest, record.peak)),
            *(x / dollars for x in jax.tree.leaves(record.money)),
        ]
        return abs(np.array(parts)).max(axis=(0, 2))

    gap = jax.tree.map(np.subtract, fine.records, coarse.records)
    change = size(gap.value) / tolerance
    if fine.records.slope is not None:
        allowed = _DERIVATIVES_AGREE * size(fine.records.slope) + tolerance
        change = np.maximum(change, size(gap.slope) / allowed)
    return change


class _Lane(NamedTuple):
    """The first two fields are those that `run_lanes` reads."""

    outcome: Real
    saved: Real
    time: Real
    started: Real
    period: Real
    y: Progress


class _Context(NamedTuple):
    """What stays the same in a lane's steps."""

    task: Task
    problem: Problem


def fixed_steps(
    program: Program,
    pace: Pace,
    inputs: jax.Array,
    state: jax.Array,
    saves: jax.Array,
    changes: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """A kernel for `run_lanes`, which goes as far as the next saved time."""
    contexts, new = unzipped(
        differentiated(functools.partial(_new_lane, program), seeded(program, inputs))
    )
    constants = bundle(contexts)
    first = pace.resume(bundle(new), state)
    index = first.open().value.saved
    goal = Schedule.of(saves).time(index)

    def step(
        _: jax.Array, lanes: Bundle[Dual[_Lane]]
    ) -> tuple[Bundle[Dual[_Lane]], jax.Array, None]:
        lane = differentiated(
            functools.partial(_step, program, Schedule.of(changes), goal),
            constants.open(),
            lanes.open(),
        )
        return bundle(lane), (lane.value.time < goal) & jnp.isfinite(goal), None

    last, _, _ = pace.each_step(step, first)
    lane = last.open()
    record = differentiated(
        functools.partial(_record, program, Schedule.of(saves), index), constants.open(), lane
    )
    arrives, years = lane.value.time >= goal, constants.open().value.task.years
    outcome = jnp.where(arrives & (goal >= years), FINISHED, lane.value.outcome)
    lane = lane._replace(value=lane.value._replace(outcome=outcome, saved=index + arrives))
    records = bundle(record).array.reshape(1, -1, state.shape[1])
    return pace.suspend(bundle(lane), state), records.transpose(2, 0, 1)


def _new_lane(program: Program, task: Task) -> tuple[_Context, _Lane]:
    y = Progress.begin(initial_forest(task.params), program.books)
    zero = jnp.zeros_like(task.years)
    lane = _Lane(outcome=zero, saved=zero, time=zero, started=zero, period=zero, y=y)
    return _Context(task, Problem(prepare(task.params), task.rules)), lane


def _step(program: Program, changes: Schedule, goal: Real, context: _Context, lane: _Lane) -> _Lane:
    """One of the equal steps that lead to the `goal`, or to a change of policy before it."""
    task, problem = context
    period, start = stop_gradient(lane.period), task.params.policy_start
    edge = changes.next_after(period)
    starts = (lane.started == 0) & (start < goal) & (start <= edge)
    until = jnp.where(starts, start, lesser(goal, edge))
    steps = jnp.ceil(stop_gradient((until - lane.time) / task.fineness))
    time = jnp.where(steps > 1, lane.time + (until - lane.time) / jnp.maximum(steps, 1), until)
    problem = problem._replace(rules=changes.rules(problem.rules, period))
    after = lane._replace(
        time=time,
        started=jnp.where(starts & (steps <= 1), 1.0, lane.started),
        period=jnp.where(time >= edge, period + 1, period),
        y=advance(
            _TERM,
            program.gating,
            problem,
            lane.y,
            Interval(lane.time, time - lane.time, lane.started),
        ),
    )
    return choose((lane.time < goal) & (lane.outcome == 0), after, lane)


def _record(
    program: Program, saves: Schedule, index: Real, context: _Context, lane: _Lane
) -> Record:
    town, rules, _ = context.problem
    forest, chances, books = lane.y
    record = Record(by_state(forest))
    if books is not None:
        record = record._replace(money=Money(books.totals, books.spent), peak=books.peak)
    if not program.instants:
        return record
    rules, started = saves.rules(rules, index), lane.time >= town.params.policy_start
    fresh = saves.is_fresh(index, town.params)

    def uptake(decision: Decision, last: Real) -> Uptake:
        """On a threshold only the last step knows the rate of treatment."""
        return decision.uptake(jnp.where(fresh, decision.uptake().treated, last))

    decisions = decide(rules, town, whole(forest), started)
    chosen = Owners(*map(functools.partial(each, uptake), decisions, chances))
    return record._replace(
        instant=instant(town, forest, with_prescribed(rules, town.params, started, chosen))
    )
