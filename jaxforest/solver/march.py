"""The program that a sweep runs: many trial steps of each lane, and then its saved times."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from ..backend import Bundle, Pace, bundle
from ..model.accounts import Totals
from ..model.dynamics import initial_forest
from ..model.risk import prepare
from ..model.types import Flag, Real, greater, lesser
from .accuracy import Accuracy, step_factor
from .mesh import STEP_LIMIT
from .problem import Problem, fastest_rate
from .program import (
    FINISHED,
    NOT_SERVED,
    Dual,
    Program,
    Schedule,
    Task,
    differentiated,
    seeded,
    unzipped,
)
from .readout import Piece, Saved, read_out
from .regimes import Equations, Money, State, choose
from .roots import Ending
from .rosenbrock import Quartic, derivative, polynomial
from .trial import Position, Trial, arrival, attempt

_LEAST_USE = 0.1
"""A step counts as used for at least this share, so an early switch at most halves the next."""
_LEAST_RETRY, _MOST_RETRY = 0.1, 0.5
"""The limits on a step that is tried again to find a switch, as a share of the last try."""
_PEAK_NEWTON_STEPS = 2
"""The peak's height errs only by the square of the error that they leave in its time."""
_SETBACKS, _SETBACKS_FOR_A_PERIOD = 500, 20
"""A switch or a kink costs up to about 20, so a lane with more than this many is chattering."""


class Lane(NamedTuple):
    """The first two fields are those that `run_lanes` reads."""

    outcome: Real
    saved: Saved
    at: Position
    step: Real
    period: Real
    """The index of the last change of policy in the schedule."""
    covered: Real
    """The time up to which its path is known."""
    setbacks: Real
    """How many of its trials were rejected or cut short."""
    trials: Real
    peak: Real | None


class Context(NamedTuple):
    """What stays the same in a lane's trials."""

    equations: Equations
    accuracy: Accuracy


def new_lane(program: Program, task: Task) -> tuple[Context, Lane]:
    params = task.params
    equations = Equations(Problem(prepare(params), task.rules), program.gating)
    forest = initial_forest(params)
    y = equations.state(forest)
    zero = jnp.zeros_like(y.trees.healthy)
    if program.books:
        y = y._replace(time=zero, money=Money(Totals(zero, zero, zero, zero), zero))
    # A derivative by a `policy_start` of 0 needs a step of no length to flow through.
    started = (params.policy_start == 0) & (not program.differentiates)
    lane = Lane(
        outcome=zero,
        saved=Saved(zero, jax.tree.map(jnp.zeros_like, Saved.dying_of(forest))),
        at=Position.initial(equations, y, 0.0, started),
        step=stop_gradient(1 / fastest_rate(params)),
        period=zero,
        covered=zero - 1,
        setbacks=zero,
        trials=zero,
        peak=y.trees.infested if program.books else None,
    )
    accuracy = Accuracy.of(params, task.fineness, task.years, program.differentiates)
    return Context(equations, accuracy), lane


def march(
    program: Program,
    pace: Pace,
    inputs: jax.Array,
    state: jax.Array,
    saves: jax.Array,
    changes: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """A kernel for `run_lanes`. `saves` and `changes` are tables of a `Schedule`."""
    contexts, new = unzipped(
        differentiated(functools.partial(new_lane, program), seeded(program, inputs))
    )
    constants = bundle(contexts)
    lanes = pace.resume(bundle(new), state)
    horizon = Schedule.of(saves).time(lanes.open().value.saved.given + pace.window - 1)
    trial = functools.partial(_trial, program, changes, constants, horizon)
    after, log, count = pace.each_step(trial, lanes)
    context, lane = constants.open(), after.open()
    saved, records = read_out(
        program,
        pace,
        context.apply(lambda x: x.equations),
        Schedule.of(saves),
        log,
        count,
        lanes.open().value.saved,
    )
    lane = lane._replace(value=lane.value._replace(saved=saved))
    return pace.suspend(bundle(lane), state), records


def _trial(
    program: Program,
    changes: jax.Array,
    contexts: Bundle[Dual[Context]],
    horizon: Real,
    _: jax.Array,
    lanes: Bundle[Dual[Lane]],
) -> tuple[Bundle[Dual[Lane]], jax.Array, Bundle[Dual[Piece]]]:
    """One round of the loop: the lanes after it, which of them go on, and an entry for the log.

    `horizon` is the last saved time that this call can give back.
    """
    context, lane = contexts.open(), lanes.open()
    tried = differentiated(functools.partial(_attempt, Schedule.of(changes)), context, lane)
    error = _error(context.value.accuracy, lane.value.at, tried)
    conclude = functools.partial(_conclude, program, Schedule.of(changes), error)
    after, piece = unzipped(differentiated(conclude, context, lane, tried))
    # A step that passes the horizon is taken again in the next call.
    moves = jnp.logical_and(lane.value.outcome == 0, piece.value.end <= horizon)
    after = choose(moves, after, lane)
    rows = jax.tree.map(lambda x: x.reshape(-1, len(moves)), bundle(piece))
    return bundle(after), moves & (after.value.outcome == 0), rows


def _attempt(changes: Schedule, context: Context, lane: Lane) -> Trial:
    """A trial that goes no further than the next change of policy."""
    equations, accuracy = context
    period = stop_gradient(lane.period)
    until = lesser(accuracy.years, changes.next_after(period))
    until = jnp.where(lane.at.started > 0, until, lesser(accuracy.params.policy_start, until))
    equations = equations.under(changes.rules(equations.problem.rules, period))
    return attempt(equations, accuracy, lane.at, stop_gradient(lane.step), until)


def _error(accuracy: Accuracy, at: Position, tried: Dual[Trial]) -> Real:
    """The larger of a trial's error and its derivative's, as a share of what is allowed."""
    scale = accuracy.scale(at.y, at.time)
    error = accuracy.error(scale, tried.value.errors)
    if tried.slope is None:
        return error
    slope = tried.slope.path.embedded
    return jnp.maximum(error, accuracy.derivative_error(scale, tried.slope.errors, slope))


def _conclude(
    program: Program, changes: Schedule, error: Real, context: Context, lane: Lane, trial: Trial
) -> tuple[Lane, Piece]:
    """Accept or reject a trial."""
    equations, accuracy = context
    path = trial.path
    length, instant = stop_gradient((path.t1 - path.t0, accuracy.instant))
    is_good, is_brief = jnp.logical_and(error <= 1, trial.ending.is_sure), length <= instant
    # A margin or a chance that jumps spoils every step across it, but a brief one does no harm.
    is_forced = ~is_good & is_brief & (error < jnp.inf)
    accepted = is_good | is_forced
    switch, stop = (jnp.where(is_forced, 1.0, x) for x in (trial.ending.switch, trial.ending.stop))
    at, arrives = arrival(equations, lane.at, trial._replace(ending=Ending(switch, stop, True)))

    step = length * _step_factor(error, accepted, trial.ending._replace(stop=stop))
    # A step that a change of policy cut short says nothing against a longer one.
    step = jnp.maximum(step, jnp.where(accepted & arrives, stop_gradient(lane.step), instant / 2))

    setbacks = lane.setbacks + jnp.where(is_good & (stop >= 1), 0.0, 1.0)
    chatters = setbacks > _SETBACKS + _SETBACKS_FOR_A_PERIOD * lane.period
    chatters |= lane.trials > STEP_LIMIT * (lane.at.time + 1)
    finishes = accepted & arrives & (at.time >= accuracy.years)
    fails = trial.has_strayed | chatters | (is_brief & ~accepted)
    outcome = jnp.where(fails, NOT_SERVED, jnp.where(finishes, FINISHED, jnp.zeros_like(step)))
    stayed = lane._replace(outcome=outcome, step=step, setbacks=setbacks, trials=lane.trials + 1)
    ends_period = arrives & (at.time >= changes.next_after(stop_gradient(lane.period)))
    moved = stayed._replace(
        at=at._replace(fresh=jnp.where(is_forced, 1.0, at.fresh)),
        period=jnp.where(ends_period, lane.period + 1, lane.period),
        covered=greater(lane.covered, path.t1 - (1 - switch) * length),
        peak=None if lane.peak is None else greater(lane.peak, _peak(path, switch)),
    )
    lane = choose(accepted, moved, stayed)
    sides = trial.start.regime.sides if program.instants else ()
    return lane, Piece.of(lane.covered, path, lane.peak, sides)


def _step_factor(error: Real, accepted: Flag, ending: Ending) -> Real:
    """The error's own factor, or less where the step met a switch."""
    # Little is known of what follows a stop, so only the part before it counts for growth.
    after_stop = step_factor(0.0) * jnp.maximum(ending.stop, _LEAST_USE)
    # Where the exits could not be followed, the doubtful place goes to the middle of the next try.
    retry = jnp.clip(2 * ending.stop, _LEAST_RETRY, _MOST_RETRY)
    most = jnp.where(ending.is_sure, jnp.where(accepted, after_stop, jnp.inf), retry)
    return jnp.minimum(step_factor(error), most)


def _peak(path: Quartic[State], switch: Real) -> Real:
    """The highest share infested before the switch. The next step, if any, starts at that."""
    infested = [y.trees.infested for y in path.coefficients]
    slope = stop_gradient(derivative(infested))
    first, last = slope[0], polynomial(slope, switch)
    turns = (first > 0) & (last < 0)
    theta = switch * first / jnp.where(turns, first - last, 1.0)
    for _ in range(_PEAK_NEWTON_STEPS):
        theta = jnp.clip(
            theta - polynomial(slope, theta) / polynomial(derivative(slope), theta), 0, switch
        )
    theta = jnp.where(turns, theta, jnp.where(switch >= 1, 1.0, 0.0))
    return greater(infested[0], polynomial(infested, theta))
