"""The regime in which a step sets out, after any switch that the last step passed."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from ..model.game import Gate
from ..model.types import Flag, Real, Shares, greater, inverse, lesser
from .exits import Gradients, along, errors_of, exit_of, exit_rate, normals, same_place, size
from .regimes import (
    ON_RAMP,
    OPEN,
    SHUT,
    SLIDING,
    SLIDING_BACK,
    Equations,
    Motion,
    Regime,
    State,
    any_of,
    choose,
    side_of,
    width_of,
)
from .rosenbrock import partials

_RAMP_CROSSINGS = 1.5
"""A step onto a ramp is at most so many times as long as crossing it takes. Longer ones fail."""


class Switch(NamedTuple):
    """What a switch does to an error in the forest. Where there was none, it does nothing."""

    rates: State
    """Those just before it."""
    advance: Shares
    """By how much sooner a jump comes, for a unit more of each share of the whole forest."""
    miss: Real
    """The time by which the way back to the threshold missed it."""
    duration: Real
    """The time that the forest takes to cross a ramp that is taken for a jump."""


class Start(NamedTuple):
    """The point from which a step sets out."""

    y: State
    regime: Regime
    rewound: Real
    """The time by which it lies before the end of the last step."""
    longest: Real
    """The longest that the step may be, if a gate has just entered its ramp."""
    gradients: Gradients
    switch: Switch | None = None
    is_undecided: Flag = False
    """Whether the sides rest on a guess: the policy begins so near a jump that an error would
    choose its side, or thresholds that are not quite the same were taken for one."""


class Leeway(NamedTuple):
    """How far from exact a lane may stand."""

    distance: Shares
    """The error that one step may make in each share."""
    instant: Real
    """Switches within this time of each other count as one."""
    rewind: Real
    """No switch that was passed lies further back in time."""


class _Passing(NamedTuple):
    """One gate, at the end of a step."""

    side: Real
    rate: Real
    """That of its exit."""
    age: Real
    """How long ago its exit passed zero, if it has and is still falling; or else 0."""
    duration: Real
    """The time that it takes to cross its ramp."""

    @staticmethod
    @jax.jit
    def of(gate: Gate, change: Gate, side: Real) -> "_Passing":
        room, rate = exit_of(gate, side), exit_rate(gate, change, side)
        has_left = (room < 0) & (rate < 0)
        age = jnp.where(has_left, room / jnp.where(has_left, rate, 1.0), 0.0)
        duration = 0.0 if gate.width is None else gate.width / jnp.abs(change.margin)
        return _Passing(side, rate, age, duration)


def settle(
    equations: Equations, y: State, regime: Regime, fresh: Flag, begins: Flag, leeway: Leeway
) -> Start:
    """Go back to any switch that the last step passed, and find the regime that follows it.

    Where the policy is `fresh`, the margins alone give the sides. But where it `begins`, a slide
    that is still on its threshold goes on.
    """
    if not regime.sides:
        return Start(y, regime, 0.0, jnp.inf, [])
    gates = equations.gates(y.trees, regime.started)
    gradients = partials(lambda trees: equations.gates(trees, regime.started), y.trees)
    moving = functools.partial(_moving, y, regime.started, gradients)
    sides: list[jax.Array] = []
    guesses: list[Flag] = []
    errors = errors_of(gradients, leeway.distance)
    for gate, error, side in zip(gates, errors, regime.sides, strict=True):
        is_near = begins & (jnp.abs(gate.margin) + width_of(gate) < error)
        sides.append(jnp.where(fresh & ~(is_near & (side >= SLIDING)), side_of(gate), side))
        guesses.append(is_near & (side < SLIDING))

    # 1. One step of Newton's method leads back to the first threshold that was passed. Under
    # differentiation, this step carries the shift in the time of the switch.
    arrival, changes = moving(equations, sides)
    passings = list(map(_Passing.of, gates, changes, sides))
    rewound = lesser(functools.reduce(greater, (x.age for x in passings)), leeway.rewind)
    passed = [(x.age > 0) & (x.age >= rewound - leeway.instant) for x in passings]
    if equations.is_watched:  # stay a hair past it, so that rounding flips no landmark
        hair = same_place(rewound) / (size(arrival.rates.trees) + same_place(rewound))
        rewound -= stop_gradient(jnp.minimum(rewound, hair))
    y = jax.tree.map(lambda x, rate: x - rewound * rate, y, arrival.rates)

    # 2. That gate leaves its ramp, enters it, or jumps. So does any that shares the threshold.
    jumps, enters, longest = [], [], jnp.full_like(rewound, jnp.inf)
    for n, (gate, (side, _, _, duration)) in enumerate(zip(gates, passings, strict=True)):
        crosses = passed[n] & (side != ON_RAMP)
        is_sharp = jnp.logical_not(duration > leeway.instant)
        jumps.append(crosses & is_sharp)
        enters.append(crosses & ~is_sharp)
        longest = jnp.where(enters[n], _RAMP_CROSSINGS * duration, longest)
        sides[n] = jnp.where(side == ON_RAMP, side_of(gate), jnp.where(jumps[n], OPEN - side, side))

    # 3. Slides end and begin.
    if any(equations.can_slide):
        sides, is_doubled = _with_slides(equations, moving, sides, jumps)
        guesses.append(is_doubled)

    sides = [jnp.where(x, ON_RAMP, side) for x, side in zip(enters, sides, strict=True)]
    rooms = list(map(exit_of, equations.gates(y.trees, regime.started), (x.side for x in passings)))
    found = stop_gradient((arrival.rates, passings, rooms, normals(y.trees, gradients)))
    switch, are_apart = _switch(passed, jumps, *found)
    regime = regime._replace(sides=tuple(sides))
    return Start(y, regime, rewound, longest, gradients, switch, any_of([*guesses, are_apart]))


def _switch(
    passed: list[Flag],
    jumps: list[Flag],
    rates: State,
    passings: list[_Passing],
    rooms: list[jax.Array],
    normals: list[Shares],
) -> tuple[Switch, Flag]:
    """The switch, and whether gates that jumped together lie apart by more than rounding."""
    zero = jnp.zeros_like(rates.trees.healthy)
    found = _Passing(zero, zero + 1, zero, zero), zero, jax.tree.map(jnp.zeros_like, rates.trees)
    has_jumped = any_of(jumps)
    for n, own in enumerate(zip(passings, rooms, normals, strict=True)):
        found = choose(jnp.where(has_jumped, jumps[n], passed[n]), own, found)
    one, room, normal = found
    are_apart = [
        jumped
        & (
            (jnp.abs(x.age - one.age) + jnp.abs(x.duration - one.duration)) * jnp.abs(x.rate)
            > same_place(zero) * size(slope)
        )
        for jumped, x, slope in zip(jumps, passings, normals, strict=True)
    ]
    per_rate = inverse(one.rate)
    sooner = jnp.where(has_jumped, jnp.where(one.side == SHUT, -per_rate, per_rate), 0.0)
    advance = jax.tree.map(lambda x: x * sooner, normal)
    duration = jnp.where(has_jumped, one.duration, 0.0)
    return Switch(rates, advance, room * per_rate, duration), any_of(are_apart)


def _moving(
    y: State, started: Flag, gradients: Gradients, equations: Equations, sides: Sequence[Real]
) -> tuple[Motion, list[Gate]]:
    """The motion at a state under these sides, and the rate at which each gate then changes."""
    motion = equations.motion(y, Regime(tuple(sides), started))
    return motion, along(gradients, motion.rates.trees)


def _with_slides(
    equations: Equations,
    moving: Callable[[Equations, Sequence[Real]], tuple[Motion, list[Gate]]],
    sides: Sequence[Real],
    jumps: Sequence[Flag],
) -> tuple[list[jax.Array], Flag]:
    """The sides once slides have ended and begun, and whether a new one joins one that goes on.

    `jumps` marks the gates that just crossed.
    """
    # A slide ends if no opening from 0 to 1 can hold it any longer.
    holding = moving(equations, sides)[0].holding
    goes_on, holding = ~((holding < 0) | (holding > 1)), jnp.clip(holding, 0, 1)
    openings = [jnp.where(x >= SLIDING, equations.share_of(holding, x), x) for x in sides]
    settled = [jnp.where(goes_on, *x) for x in zip(sides, openings, strict=True)]
    # A gate that has jumped slides if its margin would turn straight back.
    _, changes = moving(equations.without_slides, openings)
    begin = []
    for n, change in enumerate(changes):
        is_open = settled[n] == OPEN
        turns = jnp.where(is_open, change.margin < 0, change.margin > 0)
        begin.append(equations.can_slide[n] & jumps[n] & turns)
        side = jnp.where(is_open, SLIDING, SLIDING_BACK) if equations.has_users_rule else SLIDING
        settled[n] = jnp.where(begin[n], side, settled[n])
    return settled, jnp.logical_and(any_of(begin), goes_on & any_of([x >= SLIDING for x in sides]))
