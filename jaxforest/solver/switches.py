"""The regime in which a step sets out, and the check that it agrees with the margins.

A regime has *exits*: quantities that are positive for as long as it lasts. What is done for each
gate has `jax.jit`, so that it is traced once.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..model.game import Gate
from ..model.rules import Chance
from ..model.types import Flag, Real, Shares, dot, greater, lesser
from .regimes import (
    ON_RAMP,
    OPEN,
    SHUT,
    SLIDING,
    Equations,
    Motion,
    Regime,
    State,
    any_of,
    held_opening,
    side_of,
    width_of,
)
from .rosenbrock import partials

_STRAYING = 10
"""How many steps' errors the forest may lie on the wrong side of a threshold, as a slide drifts."""
_RAMP_CROSSINGS = 1.5
"""A step onto a ramp is at most so many times as long as crossing it takes. Longer ones fail."""


class Start(NamedTuple):
    """The point from which a step sets out."""

    y: State
    regime: Regime
    rewound: Real
    """The time by which it lies before the end of the last step."""
    longest: Real
    """The longest that the step may be, if a gate has just entered its ramp."""
    gradients: list[list[Gate]]
    """The derivatives of the gates by each share of the whole forest."""
    is_undecided: Flag = False
    """Whether the policy begins so near a jump that an error would choose its side."""


class Leeway(NamedTuple):
    """How far from exact a lane may stand."""

    distance: Shares
    """The error that one step may make in each share."""
    instant: Real
    """Switches within this time of each other count as one."""
    rewind: Real
    """No switch that was passed lies further back in time."""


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
    sides, is_undecided = [], []
    errors = _errors(gradients, leeway.distance)
    for gate, error, side in zip(gates, errors, regime.sides, strict=True):
        is_near = begins & (jnp.abs(gate.margin) + width_of(gate) < error)
        sides.append(jnp.where(fresh & ~(is_near & (side == SLIDING)), side_of(gate), side))
        is_undecided.append(is_near & (side != SLIDING))

    # 1. One step of Newton's method leads back to the first threshold that was passed. Under
    # differentiation, this step carries the shift in the time of the switch.
    arrival, changes = moving(equations, sides)
    ages = list(map(_time_since_crossing, gates, changes, sides))
    rewound = lesser(functools.reduce(greater, ages), leeway.rewind)

    # 2. That gate leaves its ramp, enters it, or jumps. So does any that shares the threshold.
    jumps, enters, longest = [], [], jnp.full_like(rewound, jnp.inf)
    for n, (gate, change, age) in enumerate(zip(gates, changes, ages, strict=True)):
        on_ramp = sides[n] == ON_RAMP
        crosses = ~on_ramp & (age > 0) & (age >= rewound - leeway.instant)
        is_sharp = width_of(gate) <= jnp.abs(change.margin) * leeway.instant
        jumps.append(crosses & is_sharp)
        enters.append(crosses & ~is_sharp)
        crossing = _RAMP_CROSSINGS * width_of(gate) / jnp.abs(change.margin)
        longest = jnp.where(enters[n], crossing, longest)
        sides[n] = jnp.where(on_ramp, side_of(gate), jnp.where(jumps[n], OPEN - sides[n], sides[n]))

    # 3. Slides end and begin.
    if any(equations.can_slide):
        sides = _with_slides(equations, moving, sides, jumps)

    sides = [
        jnp.where(entering, ON_RAMP, side) for entering, side in zip(enters, sides, strict=True)
    ]
    y = jax.tree.map(lambda x, rate: x - rewound * rate, y, arrival.rates)
    regime = regime._replace(sides=tuple(sides))
    return Start(y, regime, rewound, longest, gradients, any_of(is_undecided))


def _moving(
    y: State,
    started: Flag,
    gradients: list[list[Gate]],
    equations: Equations,
    sides: Sequence[Real],
) -> tuple[Motion, list[Gate]]:
    """The motion at a state under these sides, and the rate at which each gate then changes."""
    motion = equations.motion(y, Regime(tuple(sides), started))
    return motion, _along(gradients, motion.rates.trees)


def _with_slides(
    equations: Equations,
    moving: Callable[[Equations, Sequence[Real]], tuple[Motion, list[Gate]]],
    sides: Sequence[Real],
    jumps: Sequence[Flag],
) -> list[jax.Array]:
    """The sides, once slides have ended and begun. `jumps` marks the gates that just crossed."""
    # A slide ends if no opening from 0 to 1 can hold it any longer.
    motion, _ = moving(equations, sides)
    after = jnp.where(motion.holding < 0, SHUT, jnp.where(motion.holding > 1, OPEN, SLIDING))
    openings = [jnp.where(x == SLIDING, jnp.clip(motion.holding, 0, 1), x) for x in sides]
    settled = [jnp.where(side == SLIDING, after, side) for side in sides]
    # A gate that has jumped slides if its margin would turn straight back.
    _, changes = moving(equations.without_slides, openings)
    for n, change in enumerate(changes):
        turns = jnp.where(settled[n] == OPEN, change.margin < 0, change.margin > 0)
        settled[n] = jnp.where(equations.can_slide[n] & jumps[n] & turns, SLIDING, settled[n])
    return settled


def strays(equations: Equations, start: Start, distance: Shares) -> Flag:
    """Whether a margin is not where its side says, though a step may err by this `distance`."""

    def check(gate: Gate, error: Real, side: Real) -> Flag:
        allowed = _STRAYING * error
        off_threshold = (side == SLIDING) & (jnp.abs(gate.margin) > allowed + width_of(gate))
        return off_threshold | (_exit(gate, side) < -allowed)

    gates = equations.gates(start.y.trees, start.regime.started)
    errors = _errors(start.gradients, distance)
    return any_of([start.is_undecided, *map(check, gates, errors, start.regime.sides)])


def _errors(gradients: list[list[Gate]], distance: Shares) -> list[Real]:
    """The most by which each gate's thresholds move when the forest moves by a `distance`."""
    return [x.margin + width_of(x) for x in _along(jax.tree.map(abs, gradients), distance)]


def exit_slopes(equations: Equations, start: Start, direction: Shares) -> list[Real]:
    """The slope of each gate's exit in a direction. A slide's would need second derivatives."""
    gates = equations.gates(start.y.trees, start.regime.started)
    return list(map(_exit_rate, gates, _along(start.gradients, direction), start.regime.sides))


def _along(gradients: list[list[Gate]], direction: Shares) -> list[Gate]:
    """The change in each gate when the forest moves in a direction."""
    return jax.tree.map(lambda *gradient: dot(gradient, jax.tree.leaves(direction)), *gradients)


def exits(equations: Equations, regime: Regime, y: State) -> list[Real]:
    """The exit of each gate, and then that of a slide, if there can be one."""
    motion = equations.motion(y, regime)
    # The opening u has a pole where the pull vanishes, and this multiple of u(1 − u) has none.
    slide = motion.holding * (1 - motion.holding) * motion.pull * motion.pull
    of_gates = list(map(_exit, motion.gates, regime.sides))
    return [*of_gates, slide] if any(equations.can_slide) else of_gates


@jax.jit
def _exit(gate: Gate, side: Real) -> Real:
    """How far the margin is from leaving its side; or 0, if the side has no such end."""
    if isinstance(gate, Chance):
        return jnp.zeros_like(side)
    room = jnp.where(
        side == SHUT, -gate.margin, jnp.where(side == OPEN, gate.margin - width_of(gate), 0.0)
    )
    if gate.width is None:
        return room
    return jnp.where(side == ON_RAMP, gate.margin * (1 - held_opening(gate, side)), room)


@jax.jit
def _exit_rate(gate: Gate, change: Gate, side: Real) -> Real:
    return jax.jvp(functools.partial(_exit, side=side), [gate], [change])[1]


@jax.jit
def _time_since_crossing(gate: Gate, change: Gate, side: Real) -> Real:
    """How long ago the gate's exit passed zero, if it has and is still falling; or else 0."""
    room, rate = _exit(gate, side), _exit_rate(gate, change, side)
    has_left = (room < 0) & (rate < 0)
    return jnp.where(has_left, room / jnp.where(has_left, rate, 1.0), 0.0)
