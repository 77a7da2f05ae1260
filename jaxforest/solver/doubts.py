"""Whether a trajectory can be trusted, though each of its steps kept within its allowance.

An outbreak, a slow crossing or the end of a slide can magnify a small error many times. So each
trajectory carries an estimate of its error, which moves by the linearised equations.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from ..model.game import Gate
from ..model.types import Flag, Real, Shares, dot
from .exits import along, errors_of, exit_of, exit_rate, normals, same_place, size
from .problem import fastest_rate
from .regimes import ON_RAMP, OPEN, SLIDING, Equations, State, any_of, width_of
from .switches import Start, Switch

_MOST_CARRIED = 5
"""The most that the estimate may be, in tolerances. It is usually five times the true error."""
_STRAYING = 10
"""How many steps' errors the forest may lie on the wrong side of a threshold, as a slide drifts."""
_NEAR = 2
"""A threshold within so many times the estimate may or may not have been reached."""
_STEEP = 100
"""A ramp narrower than so many such distances tips the forest as a jump would."""
_RUNS_AWAY = 10
"""A threshold repels if its other side multiplies such a distance by this, at the pest's pace."""


def in_trees(y: State) -> State:
    return State(y.trees, y.public_trees)


def past_switch(error: State, switch: Switch | None, rates: State) -> State:
    """An error moves a switch in time, and for that long the forest has the wrong `rates`."""
    if switch is None:
        return error
    sooner = dot(jax.tree.leaves(switch.advance), jax.tree.leaves(error.trees)) - switch.miss
    return jax.tree.map(
        lambda x, before, after: x + (after - before) * sooner + before * switch.duration,
        error,
        in_trees(switch.rates),
        in_trees(rates),
    )


def past_step(before: State, after: State, own: State, share: Real) -> State:
    """The error after a `share` of a step, whose `own` error is taken never to cancel any of it."""
    own = in_trees(own)
    sign = jnp.where(dot(jax.tree.leaves(after), jax.tree.leaves(own)) < 0, -1.0, 1.0)
    return jax.tree.map(
        lambda old, new, x: old + share * (new + sign * x - old), before, after, own
    )


def is_too_large(error: State, tolerance: Real) -> Flag:
    largest = functools.reduce(jnp.maximum, map(abs, jax.tree.leaves(error)))
    return largest > _MOST_CARRIED * tolerance


def strays(equations: Equations, start: Start, distance: Shares) -> Flag:
    """Whether a margin is not where its side says, though a step may err by this `distance`."""

    def check(gate: Gate, error: Real, side: Real) -> Flag:
        allowed = _STRAYING * error
        off_threshold = (side >= SLIDING) & (jnp.abs(gate.margin) > allowed + width_of(gate))
        return off_threshold | (exit_of(gate, side) < -allowed)

    gates = equations.gates(start.y.trees, start.regime.started)
    distance = jax.tree.map(lambda x: x + same_place(x), distance)
    return any_of(list(map(check, gates, errors_of(start.gradients, distance), start.regime.sides)))


def grazes(
    equations: Equations, start: Start, rates: State, error: State, later: Sequence[Real]
) -> Flag:
    """Whether the forest lingers within its error of a threshold, and the side matters.

    It does if the other side would carry the forest away, or if a slide runs along the threshold.
    `later` has each exit in the middle of the next step.
    """
    if not any(equations.can_slide):
        return False
    sides, pace = start.regime.sides, fastest_rate(equations.problem.town.params)
    gates = equations.gates(start.y.trees, start.regime.started)
    reach = [_NEAR * abs(x) for x in jax.tree.leaves(error.trees)]
    bend = 4 * pace * size(rates.trees)  # about the most by which a path's rates change in a year

    def slopes(rates: State) -> list[Real]:
        return list(map(exit_rate, gates, along(start.gradients, rates.trees), sides))

    doubts, touches, runs_beside = [], [], []
    parts = gates, sides, slopes(rates), normals(start.y.trees, start.gradients), later
    for gate, side, slope, normal, room in zip(*parts, strict=False):
        doubts.append(doubt := dot(map(abs, jax.tree.leaves(normal)), reach))
        is_near = (side < ON_RAMP) & (exit_of(gate, side) < doubt)
        is_near &= width_of(gate) <= _STEEP * doubt
        touches.append(is_near & (room > 0) & (slope * slope < doubt * size(normal) * bend))
        runs_beside.append(is_near & (jnp.abs(slope) < doubt * pace))

    def repels() -> Flag:
        other = tuple(
            jnp.where(x, OPEN - side, side) for x, side in zip(touches, sides, strict=True)
        )
        motion = equations.without_slides.motion(start.y, start.regime._replace(sides=other))
        found = zip(touches, slopes(motion.rates), doubts, strict=True)
        return any_of([x & (slope < -_RUNS_AWAY * pace * doubt) for x, slope, doubt in found])

    is_sliding = any_of([side >= SLIDING for side in sides])
    is_beside = is_sliding & any_of(runs_beside)
    return jax.lax.cond(any_of(touches) & ~is_sliding, repels, lambda: is_beside)
