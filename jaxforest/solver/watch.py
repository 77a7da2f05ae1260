"""A walk along a step, to find what a rule does between the points at which the step asked it.

The built-in gates have margins that a cubic can follow. A user's rule, or a single firm's, may
jump, or treat for only a moment. So the walk bisects wherever the rule's marks change by more than
a bend, and ends the step just past that place.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..model.game import Gate
from ..model.rules import Chance
from ..model.types import Flag, Real, lesser
from .accuracy import Accuracy
from .exits import errors_of, exit_of, same_place, size
from .landmarks import Marks
from .problem import fastest_rate
from .regimes import SLIDING, Equations, State, any_of, choose, held_opening, side_of, width_of
from .rosenbrock import Quartic
from .switches import Start

_STRIDE = 0.25
"""The share of a step between two looks, so that a landmark that is passed twice is seen."""
_COARSEST = 1e-3
"""The share of a step to which a landmark is placed, however little the forest moves."""
_ABOVE_ROUNDING = 500
"""But the two sides of a landmark lie at least so many units in the last place apart."""
_SURPRISE = 0.25
"""A chance this far from what the step took it for ends the step, as a landmark does."""
_CONTINUOUS = 100
"""A margin jumps if it changes so many times more across a landmark than just before it."""
_STRAIGHT = 0.1
"""At a root that can carry a derivative, the margin's slope changes by less than this share."""
_GLANCE, _NOTICEABLE = 1 / 256, 0.05
"""A second change of a chance by this much, so soon after a jump at the pest's pace, is too near
for fixed steps to tell the two apart."""


class Sighting(NamedTuple):
    """What a walk found."""

    stop: Real
    """The θ just past the first landmark, or infinity."""
    oddest: Real
    """The θ at which a chance was furthest from what the step took it for."""
    is_fresh: Flag = False
    """Whether no margin leads to the regime that follows, so that it must be read anew."""
    jumps: Flag = False
    """Whether treatment jumps there, but no margin passes straight through zero."""
    is_crowded: Flag = False
    """Whether it then changes again almost at once."""


class _Look(NamedTuple):
    theta: Real
    marks: Marks


class _Walk(NamedTuple):
    behind: _Look
    """Nothing lies before it."""
    ahead: _Look
    apart: jax.Array
    surprise: Real
    oddest: Real


def walk(
    equations: Equations, accuracy: Accuracy, start: Start, path: Quartic[State], end: Real
) -> Sighting:
    """Follow the watched rules from the start of a step to the θ at its `end`."""
    regime = start.regime
    sides = equations.watched(regime.sides)

    def gates_at(y: State) -> list[Gate]:
        return equations.watched(equations.gates(y.trees, regime.started))

    known = [gates_at(y) for y in (path.coefficients[0], path.at(0.5), path.embedded)]
    floors = [lesser(x, 0.0) for x in map(exit_of, known[0], sides)]  # as after a slide
    chances = [list(map(_held_chance, gates, sides)) for gates in known]
    movement = size(path.coefficients[1].trees) + size(path.coefficients[2].trees)
    finest = jnp.clip(accuracy.resolution / movement, same_place(end), _COARSEST)
    finest = jnp.clip(_ABOVE_ROUNDING * jnp.finfo(finest.dtype).eps / movement, finest, _STRIDE)

    def look(theta: Real) -> tuple[_Look, Real]:
        gates, marks = equations.marked_gates(path.at(theta).trees, regime.started)
        surprise = jnp.zeros_like(theta)
        for gate, side, floor, first, middle, last in zip(
            gates, sides, floors, *chances, strict=True
        ):
            bow = 2 * theta * (1 - theta) * (2 * middle - first - last)
            expected = first + theta * (last - first) + bow
            surprise = jnp.maximum(surprise, jnp.abs(_held_chance(gate, side) - expected))
            if not isinstance(gate, Chance):
                has_left = (side_of(gate) != side) & (exit_of(gate, side) <= floor)
                has_left &= equations.has_users_rule or gate.width == 0  # else cubics serve
                marks.jumps.append(has_left & (side < SLIDING) & (theta > 0))
        marks.jumps.append(surprise > _SURPRISE)
        return _Look(theta, marks), surprise

    def goes_on(now: _Walk) -> Flag:
        is_narrow = now.ahead.theta - now.behind.theta <= finest
        return jnp.where(now.apart <= accuracy.bends, now.ahead.theta < end, ~is_narrow) & (
            movement < jnp.inf
        )

    def onward(now: _Walk) -> _Walk:
        is_clear = now.apart <= accuracy.bends
        behind = choose(is_clear, now.ahead, now.behind)
        further = lesser(behind.theta + _STRIDE, end)
        new, surprise = look(jnp.where(is_clear, further, (behind.theta + now.ahead.theta) / 2))
        is_ahead = is_clear | (behind.marks.apart(new.marks) > accuracy.bends)
        behind, ahead = choose(is_ahead, (behind, new), (new, now.ahead))
        odd = choose(surprise > now.surprise, (surprise, new.theta), (now.surprise, now.oddest))
        return _Walk(behind, ahead, behind.marks.apart(ahead.marks), *odd)

    first, _ = look(zero := jnp.zeros_like(end))
    last = jax.lax.while_loop(
        goes_on, onward, _Walk(first, first, first.marks.apart(first.marks), zero, zero)
    )

    def at_the_landmark() -> Sighting:
        early, late = last.behind.theta, last.ahead.theta + finest
        before, after = path.at(early), path.at(late)
        glance = _GLANCE / fastest_rate(accuracy.params) * path.per_length / (late - early)
        beyond = jax.tree.map(lambda a, b: b + glance * (b - a), before, after)
        points = path.at(2 * early - late), before, after, path.at(2 * late - early), beyond
        distance = jax.tree.map(lambda _: accuracy.resolution, before.trees)
        errors = equations.watched(errors_of(start.gradients, distance))
        looks = zip(sides, errors, *map(gates_at, points), strict=True)
        noticed = jnp.sqrt(accuracy.resolution)
        flags = zip(
            *(_judged(noticed, side, error, gates) for side, error, *gates in looks), strict=True
        )
        return Sighting(late, last.oddest, *map(any_of, flags))

    nothing = Sighting(zero + jnp.inf, last.oddest, *[jnp.bool(False)] * 3)
    return jax.lax.cond(last.apart > accuracy.bends, at_the_landmark, lambda: nothing)


def _held_chance(gate: Gate, side: Real) -> Real:
    return gate.chance_at(jnp.where(side >= SLIDING, 0.5, held_opening(gate, side)))


@jax.jit
def _judged(noticed: Real, side: Real, error: Real, gates: list[Gate]) -> tuple[Flag, Flag, Flag]:
    """The flags of a `Sighting`, from one gate at two points on either side of it, and beyond."""
    _, before, after, _, beyond = gates
    early, across, late = (
        jnp.abs(new.margin - old.margin) + jnp.abs(width_of(new) - width_of(old))
        for old, new in itertools.pairwise(gates[:-1])
    )
    is_continuous = across <= _CONTINUOUS * (early + jnp.where(side >= SLIDING, error, 0.0))
    is_held = (side >= SLIDING) & is_continuous
    old, new, far = (
        x.chance_at(jnp.where(is_held, 0.5, x.opening)) for x in (before, after, beyond)
    )
    changes = jnp.abs(new - old) > noticed
    flips = (side_of(before) != side_of(after)) & ~is_held & (not isinstance(after, Chance))
    is_root = flips & is_continuous & (after.margin != 0)
    is_straight = jnp.abs(early - across) + jnp.abs(late - across) <= _STRAIGHT * across
    is_crowded = changes & ~is_root & (jnp.abs(far - new) > _NOTICEABLE)
    return (changes | flips) & ~is_root, changes & ~(is_root & is_straight), is_crowded
