"""Each lane's choice of its own steps: where the next one ends, and whether it stands."""

from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import stop_gradient

from ..errors import Status
from ..model.rules import Rule, SingleFirm, UsersRule
from ..model.types import Real
from .mesh import STEP_LIMIT
from .problem import Problem, fastest_rate
from .stepper import Progress

FIRST_STEP = 0.4
"""In years: the longest after a change of policy."""


class Goal(NamedTuple):
    """How far, and how closely, to solve."""

    years: Real
    tolerance: Real
    caution: Real
    """The share of the longest stable step that a lane with gates may take."""
    allowed: Real
    """The error of one step. Most err far less, and the answer is then improved."""

    @classmethod
    def of(cls, years: float, tolerance: float) -> "Goal":
        # No estimate sees a ramp that opens and shuts within a step, and the harm is cubic in it.
        caution = min((tolerance / 1e-4) ** (1 / 3), 1.0)
        # Errors add up over the steps, and a tight or a long run takes more of them.
        allowed = 0.3 * tolerance * (max(caution, 0.46) * min(50 / years, 1.0)) ** 0.5
        return cls(years, tolerance, caution, allowed)


class Clock(NamedTuple):
    """Where a lane stands."""

    ending: Real
    """0 while it runs, and then 1 more than its `Status`."""
    time: Real
    stop: Real
    """The index of the next time of the mesh."""
    step: Real
    started: Real
    steps: Real
    """How many it has taken, those of rejected trials too."""


class Lane(NamedTuple):
    clock: Clock
    y: Progress


class Trial(NamedTuple):
    """A step, and the two parts in which it is taken again."""

    middle: Real
    end: Real
    stops: Real
    """How many times of the mesh it lands on: with two, `middle` is the first."""
    starts: Real
    """Whether it ends where the policy begins."""


def hides_jumps(rules: Iterable[Rule]) -> bool:
    """Whether treatment may jump where no margin says so."""
    return any(isinstance(rule, UsersRule | SingleFirm) for rule in rules)


def propose(problem: Problem, goal: Goal, clock: Clock, near: Real, far: Real) -> Trial:
    """The next step, given the next two times of the mesh. It never spans a change of policy."""
    params = problem.town.params
    start, waits = params.policy_start, clock.started == 0
    has_gates = problem.rules.public.responds | problem.rules.private.responds
    caution = goal.caution**2 / 2 if hides_jumps(problem.rules) else goal.caution
    longest = jnp.where(has_gates, caution, 1.0) * 4 / jnp.maximum(fastest_rate(params), 2.0)
    step = stop_gradient(jnp.minimum(clock.step, longest))
    is_start = waits & (start < near)
    edge = jnp.where(is_start, start, near)
    gap, span = edge - clock.time, far - clock.time
    # A step may stretch a little to land on a time of the mesh, or on two: one at its middle.
    pieces = jnp.ceil(stop_gradient(gap) / step * 0.9)
    both = (0.85 * span <= step) & (abs(2 * gap - span) < 0.4 * span) & ~(waits & (start < far))
    arrives = pieces <= 1
    end = jnp.where(both, far, jnp.where(arrives, edge, clock.time + gap / jnp.maximum(pieces, 1)))
    one = jnp.ones_like(end)
    return Trial(
        middle=jnp.where(both, near, (clock.time + end) / 2),
        end=end,
        stops=jnp.where(both, 2 * one, jnp.where(arrives & ~is_start, one, 0.0)),
        starts=jnp.where(arrives & is_start, one, 0.0),
    )


def conclude(
    scheduled: bool, problem: Problem, goal: Goal, clock: Clock, trial: Trial, error: Real
) -> tuple[Clock, Real]:
    """Accept or reject a step. Also give the number of stops that it reached, or -1."""
    time, clock = clock.time, stop_gradient(clock)  # of all this, only the time has a derivative
    length = stop_gradient(trial.end) - clock.time
    shortest = 64 * jnp.finfo(jnp.result_type(length)).eps * (1 + clock.time)
    finite, running = jnp.isfinite(error), clock.ending == 0
    accepted = running & finite & ((error <= 1) | (length <= shortest))

    # Error goes with the cube of the step, and at a switch with its square. A rejected step must
    # shrink by more than `propose` may stretch it.
    root = jnp.sqrt(1 / jnp.where(finite, error + 1e-10, 1e3))
    eighth = jnp.sqrt(jnp.sqrt(root))
    factor = jnp.clip(0.8 * jnp.where(accepted, root / eighth, root), 0.2, 2.5)
    step = jnp.where(
        accepted & (factor > 1), jnp.maximum(clock.step, length * factor), length * factor
    )
    renews = accepted & ((trial.starts > 0) | (trial.stops > 0) if scheduled else trial.starts > 0)
    step = jnp.where(renews, jnp.minimum(step, FIRST_STEP), step)

    time, steps = jnp.where(accepted, trial.end, time), clock.steps + 3
    reached = jnp.where(accepted, trial.stops, -1.0)
    too_many = (steps > STEP_LIMIT * (time + 4) + 3 * clock.stop) | (
        fastest_rate(problem.town.params) > STEP_LIMIT
    )
    ending = clock.ending
    for status, holds in (
        (Status.not_finite, ~finite & (length <= shortest)),
        (Status.good, (reached > 0) & (time >= goal.years)),
        (Status.step_limit_reached, too_many),
    ):
        ending = jnp.where(running & holds, 1.0 + status, ending)
    started = jnp.where(accepted, jnp.maximum(clock.started, trial.starts), clock.started)
    stop = clock.stop + jnp.maximum(reached, 0)
    return Clock(
        ending,
        time,
        stop,
        jnp.maximum(step, shortest / 2),
        started,
        jnp.where(running, steps, clock.steps),
    ), reached
