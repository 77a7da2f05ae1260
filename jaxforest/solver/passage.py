"""One gate over one step of unit length, when its margin moves at `drift + pull · opening`."""

import jax.numpy as jnp

from ..model.game import Gate
from ..model.types import Real

_PADE_TOP, _PADE_FIRST, _PADE_SECOND = 7 / 15, 0.8, 0.1
"""The coefficients of the rational function that stands in for a logarithm, which is slow."""


def passage(gate: Gate, drift: Real, pull: Real, early_drift: Real) -> tuple[Real, Real]:
    """The gate's mean opening over the step, and that at the end.

    The margin first travels to the threshold. There it settles at the opening that holds it
    still, which at a jump is a slide, or else it crosses and leaves on the other side.

    `drift` is the mean over the step, and `early_drift` is what it was before other gates moved.
    The latter times the arrival, so that gates with one threshold all arrive together.
    """
    start = gate.opening
    speed, early_speed = drift + pull * start, early_drift + pull * start
    free_opening = jnp.where(speed > 0, 1 - start, -start)
    edge = 0.0 if gate.width is None else jnp.clip(gate.margin, 0.0, gate.width)
    distance = edge - gate.margin
    floor = _floor(speed)
    arrives = (free_opening != 0) & (jnp.abs(distance) + floor < jnp.abs(speed))
    approach = jnp.where((early_speed - distance) * speed > floor**2, early_speed, speed)
    time_left = jnp.where(arrives, 1 - distance / jnp.where(arrives, approach, 1.0), 0.0)
    travel = jnp.where(arrives, speed - distance, 0.0)
    damping = -pull * time_left

    if gate.width is None:
        slides = jnp.abs(travel) < damping
        change = jnp.where(
            slides, travel / jnp.where(slides, damping, 1.0), jnp.where(arrives, free_opening, 0.0)
        )
        return start + time_left * change, start + change

    # A θ-method that goes from the midpoint rule on a gentle ramp to backward Euler on a steep one.
    theta = 1 - gate.width / (2 * gate.width + jnp.maximum(damping, floor))
    resistance = gate.width + theta * damping
    stays = jnp.abs(travel) < jnp.abs(free_opening) * resistance
    # One quotient serves both cases: the change on the ramp, or twice the delay in crossing it.
    # The delay is a logarithm, here by its Padé approximant.
    bend = -damping * free_opening
    quotient = ratio(
        jnp.where(
            stays, travel, gate.width * free_opening * time_left * (travel + _PADE_TOP * bend)
        ),
        jnp.where(
            stays, resistance, travel * (travel + _PADE_FIRST * bend) + _PADE_SECOND * bend * bend
        ),
    )
    crossing = jnp.clip(quotient, 0.0, 2 * time_left)
    mean = jnp.where(stays, time_left * theta * quotient, free_opening * (time_left - crossing / 2))
    final = start + jnp.where(stays, quotient, jnp.where(arrives, free_opening, 0.0))
    return start + mean, final


def ratio(top: Real, bottom: Real) -> Real:
    """top / bottom, kept finite, with its derivative, where the bottom vanishes."""
    return top / jnp.where(jnp.abs(bottom) > _floor(bottom), bottom, 1.0)


def _floor(like: Real) -> float:
    """A number too small to matter, whose square is still above 0 in this precision."""
    return 1e-100 if jnp.result_type(like) == jnp.float64 else 1e-15
