"""The program that a sweep runs: a few controlled steps of each lane, and what they reached."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from ..backend import Bundle, Stages, bundle
from ..model.accounts import Totals
from ..model.dynamics import initial_forest
from ..model.parameters import Params
from ..model.risk import prepare
from ..model.rules import Rule, following
from ..model.types import Health, Owners, Real
from .control import FIRST_STEP, Clock, Goal, Lane, Trial, conclude, hides_jumps, propose
from .estimate import error_of, extrapolate, slope_error, switch_error, unseen_jump
from .problem import Problem, vector_field
from .stepper import Books, Interval, Progress, advance, needs

TRIALS = 8
"""In one call. Each is three steps of the method."""
_TERM: Any = diffrax.ODETerm(vector_field)


class Task(NamedTuple):
    """What a lane solves."""

    params: Params
    rules: Owners[Rule]
    goal: Goal


class Program(NamedTuple):
    """What a compiled program depends on."""

    task: Any
    """The structure of the `Task`."""
    books: bool = False
    opened: bool = False
    """Whether records hold the chances that the gates gave."""
    scheduled: bool = False
    """Whether the mesh holds a plan."""
    slopes: int = 0
    """By how many parameters it differentiates."""

    @property
    def lane(self) -> Lane:
        """The row of each quantity in the state. Derivatives follow the last, one after another."""
        rows = itertools.count()

        def trees() -> Any:
            return Owners(*(Health(*itertools.islice(rows, 3)) for _ in range(2)))

        clock, forest, gates = Clock(*itertools.islice(rows, len(Clock._fields))), trees(), trees()
        doubt = next(rows)
        books = (
            Books(next(rows), Totals(*itertools.islice(rows, 4)), next(rows))
            if self.books
            else None
        )
        return Lane(clock, Progress(forest, gates, doubt, books))

    def record(self, y: Progress) -> list[Any]:
        """What is kept at a stop: the forest with owners side by side, the books, the gates."""
        forest = [x for pair in zip(*y.forest, strict=True) for x in pair]
        return forest + jax.tree.leaves((y.books, y.opened if self.opened else None))


def march(
    program: Program,
    stages: Stages,
    inputs: jax.Array,
    state: jax.Array,
    mesh: jax.Array,
    wrt: jax.Array,
) -> Any:
    """A kernel for `run_lanes`. `mesh` has the times in its first row, and any plan below."""
    run, width, structure = stages.run, inputs.shape[1], jax.tree.structure(program.lane)
    rows = len(jax.tree.leaves(program.lane))

    def set_out(inputs: jax.Array, state: jax.Array) -> Any:
        given: Any = map(Bundle, (inputs.ravel(), state.ravel()), (program.task, structure))
        problem, goal, lane = run(functools.partial(_set_out, program), *given)
        return (bundle(problem), bundle(lane)), goal

    def with_slopes(function: Callable[..., Any], values: Any, slopes: Any) -> Any:
        """A function's result, its derivatives by each parameter, and its second result."""
        if not program.slopes:
            found, other = function(*values)
            return found, None, other
        along = functools.partial(jax.jvp, function, values, has_aux=True)
        return jax.vmap(along, out_axes=(None, 0, None))(slopes)

    seeds = None
    if program.slopes:
        chosen = wrt[:, None, None] == jnp.arange(len(inputs))[:, None]
        seeds = jnp.where(chosen, reach(inputs), 0.0), state[rows:].reshape(-1, rows, width)
    (problem, lane), slopes, goal = with_slopes(set_out, (inputs, state[:rows]), seeds)
    problem_slopes, lane_slopes = slopes or (None, None)
    needed = needs(problem.open())

    def attempt(problem: Bundle[Problem], lane: Bundle[Lane]) -> Any:
        ahead = jnp.int32(lane.open().clock.stop)
        # Under a plan every stop is a change of policy, so the far one is out of reach.
        near, far = (mesh[0].take(ahead + n, mode="clip") for n in (0, not program.scheduled))
        if program.scheduled:
            plan = mesh[1:].take(ahead - 1, axis=1, mode="clip")
            problem = bundle(problem.open()._replace(rules=following(problem.open().rules, *plan)))
        trial, intervals = run(_intervals, problem, goal, lane, near, far)
        after_clock = lane.array[len(Clock._fields) * width :]
        start: Bundle[Progress] = Bundle(after_clock, jax.tree.structure(program.lane.y))

        def step(last: Bundle[Progress], part: Any) -> Any:
            goes_on, interval = part
            y = jax.tree.map(lambda a, b: jnp.where(goes_on, a, b), last, start)
            return (y := bundle(advance(_TERM, stages, needed, problem, y, interval))), y

        parts = (
            jnp.array([False, False, True]),
            jax.tree.map(lambda *x: jnp.stack(x), *map(bundle, intervals)),
        )
        found = jax.lax.scan(
            step, start, parts, unroll=stages.fuse and not (program.slopes or program.scheduled)
        )[1]
        answers = [jax.tree.map(lambda x, n=n: x[n], found) for n in range(3)]
        better, change = run(extrapolate, lane, trial, *answers)
        return (trial, answers[1], better, change), None

    def settle(problem: Any, lane: Any, tried: Any, error: Any) -> Any:
        lane, stops, records = run(
            functools.partial(_settle, program), problem, goal, lane, *tried, error
        )
        return (bundle(lane), jnp.stack([jnp.stack(x, -1) for x in records])), jnp.stack(stops)

    def trial(carry: Any, _: None) -> Any:
        lane, lane_slopes = carry
        tried, slopes, _ = with_slopes(attempt, (problem, lane), (problem_slopes, lane_slopes))
        error, weights = run(error_of, problem, goal, lane, *tried)
        if hides_jumps(problem.open().rules):
            clock, y = lane.open()
            error += unseen_jump(
                problem.open(), goal, clock, tried[0], weights, y, tried[1].open(), tried[2]
            )
        if program.slopes:
            errors = jax.vmap(functools.partial(run, slope_error, goal, weights))(*slopes[2:])
            error = jnp.maximum(error, run(switch_error, problem, goal, lane, *tried[:3]))
            error = jnp.maximum(error, errors.max(0)) + 0 * errors.sum(0)
        (lane, records), slopes, stops = with_slopes(
            lambda lane, tried: settle(problem, lane, tried, error),
            (lane, tried[:3]),
            (lane_slopes, slopes and slopes[:3]),
        )
        return (lane, slopes and slopes[0]), (stops, _beside(records, slopes and slopes[1]))

    def first_record(lane: Bundle[Lane]) -> jax.Array:
        return jnp.stack(program.record(lane.open().y), -1)[None]

    first = _beside(first_record(lane), lane_slopes and jax.vmap(first_record)(lane_slopes))
    is_new = (state[program.lane.clock.stop] == 0) & (state[0] == 0)
    ends, (stops, records) = jax.lax.scan(trial, (lane, lane_slopes), length=TRIALS)
    return (
        jnp.concatenate([x.reshape(-1, width) for x in jax.tree.leaves(ends)]),
        jnp.concatenate([jnp.where(is_new, 0, -1)[None], stops.reshape(-1, width)]).astype(
            jnp.int32
        ),
        jnp.concatenate([first, records.reshape(-1, *first.shape[1:])]),
    )


def reach(value: Any) -> Any:
    """Derivatives are taken for a change of this size: a doubling, or 1 if that is more."""
    return abs(value).clip(1.0)


def _beside(records: jax.Array, slopes: jax.Array | None) -> jax.Array:
    return records if slopes is None else jnp.concatenate([records, *slopes], -1)


def _set_out(program: Program, task: Task, lane: Lane) -> tuple[Problem, Goal, Lane]:
    """The problem, and the lane as it was, or at time 0 if it is new."""
    zero = jnp.zeros_like(lane.clock.time)
    # With derivatives, a start at time 0 takes a step of no length, for its own to flow through.
    started = zero if program.slopes else jnp.where(task.params.policy_start == 0, 1.0, zero)
    clock = Clock(lane.clock.ending, zero, zero + 1, zero + FIRST_STEP, started, zero)
    new = Lane(clock, Progress.begin(initial_forest(task.params), program.books))
    lane = jax.tree.map(lambda a, b: jnp.where(lane.clock.stop == 0, a, b), new, lane)
    return Problem(prepare(task.params), task.rules), task.goal, lane


def _intervals(
    problem: Problem, goal: Goal, lane: Lane, near: Real, far: Real
) -> tuple[Trial, list[Interval]]:
    trial, time = propose(problem, goal, lane.clock, near, far), lane.clock.time
    spans = (time, trial.end), (time, trial.middle), (trial.middle, trial.end)
    return trial, [Interval(a, b - a, lane.clock.started) for a, b in spans]


def _settle(
    program: Program,
    problem: Problem,
    goal: Goal,
    lane: Lane,
    trial: Trial,
    first: Progress,
    better: Progress,
    error: Real,
) -> Any:
    clock, reached = conclude(program.scheduled, problem, goal, lane.clock, trial, error)
    y = jax.tree.map(lambda new, old: jnp.where(reached >= 0, new, old), better, lane.y)
    stops = (
        jnp.where(reached == 2, clock.stop - 2, -1.0),
        jnp.where(reached > 0, clock.stop - 1, -1.0),
    )
    return Lane(clock, y), stops, (program.record(first), program.record(y))
