"""A regime's *exits*, which are positive for as long as it lasts, and their slopes.

What is done for each gate has `jax.jit`, so that it is traced once.
"""

import functools
from typing import TypeAlias

import jax
import jax.numpy as jnp

from ..model.game import Gate
from ..model.rules import Chance
from ..model.types import Real, Shares, dot
from .regimes import ON_RAMP, OPEN, SHUT, Equations, Regime, State, held_opening, width_of

Gradients: TypeAlias = list[list[Gate]]
"""The derivatives of the gates by each share of the whole forest."""


def exits(equations: Equations, regime: Regime, y: State) -> list[Real]:
    """The exit of each gate, and then that of a slide, if there can be one."""
    motion = equations.motion(y, regime)
    # The opening u has a pole where the pull vanishes, and this multiple of u(1 − u) has none.
    slide = motion.holding * (1 - motion.holding) * motion.pull * motion.pull
    of_gates = list(map(exit_of, motion.gates, regime.sides))
    return [*of_gates, slide] if any(equations.can_slide) else of_gates


@jax.jit
def exit_of(gate: Gate, side: Real) -> Real:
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
def exit_rate(gate: Gate, change: Gate, side: Real) -> Real:
    return jax.jvp(functools.partial(exit_of, side=side), [gate], [change])[1]


def along(gradients: Gradients, direction: Shares) -> list[Gate]:
    """The change in each gate when the forest moves in a direction."""
    return jax.tree.map(lambda *gradient: dot(gradient, jax.tree.leaves(direction)), *gradients)


def errors_of(gradients: Gradients, distance: Shares) -> list[Real]:
    """The most by which each gate's thresholds move when the forest moves by a `distance`."""
    return [x.margin + width_of(x) for x in along(jax.tree.map(abs, gradients), distance)]


def normals(trees: Shares, gradients: Gradients) -> list[Shares]:
    """The gradient of each margin, laid out as these `trees` are."""
    like = jax.tree.structure(trees)
    return [
        jax.tree.unflatten(like, [x.margin for x in own]) for own in zip(*gradients, strict=True)
    ]


def size(vector: object) -> Real:
    return functools.reduce(jnp.add, map(abs, jax.tree.leaves(vector)))


def same_place(like: Real) -> float:
    """Thresholds this close, in shares of trees, differ by rounding alone: 1e-11 in float64."""
    return float(jnp.finfo(jnp.result_type(like)).eps) ** 0.7
