"""The usual method: trial steps within each regime, whose lengths follow from their errors."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from ..errors import Status
from ..model.dynamics import initial_forest
from ..model.risk import prepare
from ..model.types import Flag, Owners, Real, greater, lesser
from .accuracy import Accuracy, step_factor
from .doubts import is_too_large
from .mesh import STEP_LIMIT
from .problem import Problem, fastest_rate
from .program import RUNNING, Dual, Method, Record, Schedule, Standing, Task, differentiated
from .regimes import Equations, Regime, State, choose, side_of
from .roots import Ending
from .rosenbrock import Quartic, derivative, polynomial
from .stepper import Books
from .trial import Position, Trial, arrival, attempt

_LEAST_USE = 0.1
"""A step counts as used for at least this share, so an early switch at most halves the next."""
_LEAST_RETRY, _MOST_RETRY = 0.1, 0.5
"""The limits on a step that is tried again to find a switch, as a share of the last try."""
_SHORT = 0.98
"""The share of the way to a jump that a step goes, once one across it has failed."""
_PEAK_NEWTON_STEPS = 2
"""The peak's height errs only by the square of the error that they leave in its time."""
_SETBACKS, _SETBACKS_FOR_A_PERIOD = 500, 20
"""A switch or a kink costs up to about 20, so a lane with more than this many is chattering."""


class Context(NamedTuple):
    equations: Equations
    accuracy: Accuracy
    tolerance: Real
    rounding: Owners[Real]
    """What each owner's first dying share lacks, when it is taken as the rest of their trees."""


class Lane(NamedTuple):
    status: Real
    at: Position
    step: Real
    period: Real
    """The index of the last change of policy in the schedule."""
    covered: Real
    setbacks: Real
    """How many of its trials were rejected or cut short."""
    trials: Real
    peak: Real | None


class Piece(NamedTuple):
    path: Quartic[State]
    sides: tuple[Real, ...]


class ByRegimes(Method[Context, Lane, Piece]):
    """A trajectory that no regime serves ends with a status, and must be solved another way."""

    def begin(self, task: Task) -> tuple[Context, Lane]:
        params = task.params
        equations = Equations(Problem(prepare(params), task.rules), self.gating, program=object())
        y = equations.state(forest := initial_forest(params), self.books)
        pairs = zip(forest, equations.forest(y), strict=True)
        rounding = Owners(*(given.dying - rest.dying for given, rest in pairs))
        zero = jnp.zeros_like(y.trees.healthy)
        # A derivative by a `policy_start` of 0 needs a step of no length to flow through.
        started = (params.policy_start == 0) & (not self.differentiates)
        lane = Lane(
            status=zero + RUNNING,
            at=Position.initial(equations, y, 0.0, started),
            step=stop_gradient(1 / fastest_rate(params)),
            period=zero,
            covered=zero - 1,
            setbacks=zero,
            trials=zero,
            peak=y.trees.infested if self.books else None,
        )
        accuracy = Accuracy.of(params, task.fineness, task.years, self.differentiates)
        return Context(equations, accuracy, task.tolerance, rounding), lane

    def advance(
        self, changes: Schedule, goal: Real, context: Dual[Context], lane: Dual[Lane]
    ) -> Dual[tuple[Lane, Piece]]:
        tried = differentiated(functools.partial(_attempt, changes), context, lane)
        error = _error(context.value.accuracy, lane.value.at, tried)
        conclude = functools.partial(_conclude, self.differentiates, changes, error)
        return differentiated(conclude, context, lane, tried)

    def standing(self, lane: Lane) -> Standing:
        peak, money = lane.peak, lane.at.y.money
        books = None if peak is None or money is None else Books(peak, *money)
        return Standing(lane.status, lane.covered, books)

    def record(
        self, saves: Schedule, slot: jax.Array, time: Real, context: Context, piece: Piece
    ) -> Record:
        equations, town = context.equations, context.equations.problem.town
        y = piece.path.evaluate(time)._replace(time=None)
        pairs = zip(equations.forest(y), context.rounding, strict=True)
        forest = Owners(*(trees._replace(dying=trees.dying + lack) for trees, lack in pairs))
        spent = y.money and y.money.spent
        if not self.instants:
            return Record(town, forest, spent, None)
        equations = equations.under(saves.rules(equations.problem.rules, slot))
        started, is_fresh = (
            time >= town.params.policy_start,
            saves.is_fresh(slot, time, town.params),
        )
        sides = choose(
            is_fresh, tuple(map(side_of, equations.gates(y.trees, started))), piece.sides
        )
        uptake = equations.motion(y._replace(money=None), Regime(sides, started)).uptake
        return Record(town, forest, spent, uptake)


def _attempt(changes: Schedule, context: Context, lane: Lane) -> Trial:
    """A trial that goes no further than the next change of policy."""
    equations, accuracy, *_ = context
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
    differentiates: bool, changes: Schedule, error: Real, context: Context, lane: Lane, trial: Trial
) -> tuple[Lane, Piece]:
    """Accept or reject a trial."""
    equations, accuracy, tolerance, _ = context
    path = trial.path
    length, instant = stop_gradient((path.t1 - path.t0, accuracy.instant))
    (switch, stop, is_sure), is_brief = trial.ending, length <= instant
    is_good = jnp.logical_and(error <= 1, is_sure)
    accepted = is_good | (is_brief & (error < jnp.inf))
    at, arrives = arrival(equations, lane.at, trial)

    step = length * _step_factor(error, accepted, trial.ending)
    if equations.is_watched:  # what lay beyond a landmark spoiled the step, so stop short of it
        step = jnp.where(~accepted & trial.sighting.is_fresh, _SHORT * length * stop, step)
    # A step that a change of policy cut short says nothing against a longer one.
    step = jnp.maximum(step, jnp.where(accepted & arrives, stop_gradient(lane.step), instant / 2))

    setbacks = lane.setbacks + jnp.where(is_good & (stop >= 1), 0.0, 1.0)
    chatter = setbacks / (_SETBACKS + _SETBACKS_FOR_A_PERIOD * lane.period)
    is_doubtful = trial.is_undecided | (accepted & is_too_large(at.error, tolerance))
    endings = {  # a later one overrules an earlier
        Status.good: accepted & arrives & (at.time >= accuracy.years),
        Status.step_limit_reached: lane.trials > STEP_LIMIT * (lane.at.time + 1),
        Status.undecided: is_doubtful | (trial.sighting.is_crowded & (chatter > 0.5)),
        Status.hidden_jump: trial.has_strayed
        | (chatter > 1)
        | (differentiates & accepted & trial.sighting.jumps),
        Status.not_finite: is_brief & ~accepted,
    }
    status = lane.status
    for ending, has_come in endings.items():
        status = jnp.where(has_come, ending.value, status)
    stayed = lane._replace(status=status, step=step, setbacks=setbacks, trials=lane.trials + 1)
    ends_period = arrives & (at.time >= changes.next_after(stop_gradient(lane.period)))
    moved = stayed._replace(
        at=at,
        period=jnp.where(ends_period, lane.period + 1, lane.period),
        covered=greater(lane.covered, path.t1 - (1 - switch) * length),
        peak=None if lane.peak is None else greater(lane.peak, _peak(path, switch)),
    )
    return choose(accepted, moved, stayed), Piece(path, trial.start.regime.sides)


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
