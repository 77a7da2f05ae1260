"""The first root of a regime's exits within a step, found with no branch and one more evaluation.

θ goes from 0 to 1 over the step. Each exit is modelled by a cubic in θ, through its values at 0,
½ and 1, and its slope at 0. What is done for each exit has `jax.jit`, so that it is traced once.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..model.types import Flag, Real, lesser
from .rosenbrock import derivative, polynomial

_BISECTIONS, _NEWTON_STEPS = 4, 2
"""To find a root of the cubics. They leave an error of about 16⁻⁴, below the cubics' own."""
_LARGEST_CORRECTION = 0.03
"""A cubic whose root is further out than this is too poor a model to rule out an earlier one."""
_NEAR_MISS = 0.5
"""An exit that turns back with less than this share of its fall to spare may have touched zero:
a margin with a kink dips further than any cubic through it."""
_SHORT_OF_A_KINK = 0.7
"""An exit may have fallen faster than it set out, so a step goes only this share of the way."""
_AIM, _CLOSE = 0.2, 0.4
"""As shares of the overshoot that is allowed: how far past a root to stop, and the largest
correction that stays within the overshoot even if it should have been three times as large."""


class Ending(NamedTuple):
    switch: Real
    """The θ at which the step's regime ends, or 1."""
    stop: Real
    """Where the next step takes over: just past the switch, or short of it if it is in doubt."""
    is_sure: Flag
    """False if the exits bend too much to be followed over so long a step."""


def first_root(
    first: Sequence[Real],
    slopes: Sequence[Real],
    middle: Sequence[Real],
    last: Sequence[Real],
    look: Callable[[Real], Sequence[Real]],
    overshoot: Real,
) -> Ending:
    """Where a step's regime ends.

    Args:
        first: Each exit at θ = 0.
        slopes: Their slopes there. The last exit may lack one, as a slide's does.
        middle: Each exit at θ = ½.
        last: Each exit at θ = 1.
        look: It gives the true exits at any θ.
        overshoot: How far past a root the step may stop.
    """
    # An exit that begins a little below zero, as after a slide, is measured from there.
    floors = [lesser(value, 0.0) for value in first]
    cubics = list(map(_cubic, floors, first, [*slopes, None], middle, last))
    # Up to here no cubic crosses zero twice, so the least of them changes sign at most once.
    limit = _least([*map(_first_dip, cubics), *map(_first_kink, cubics[: len(slopes)])])

    guess = _root_of_cubics(cubics, limit)

    values = list(map(jnp.subtract, look(guess), floors))
    steps = [_newton(x, guess, value) for x, value in zip(cubics, values, strict=True)]
    of_gates = _least([*steps[: len(slopes)], limit - guess])
    correction = _least([of_gates, *steps[len(slopes) :]])
    # After a large correction the step stops short, and leaves the next one a root so early that
    # its cubic is all but exact.
    is_close = jnp.abs(correction) <= _CLOSE * overshoot
    stop = guess + correction + jnp.where(is_close, _AIM * overshoot, -jnp.abs(correction))
    stop = jnp.clip(stop, 0.0, 1.0)
    # A wild value late in the step makes a cubic steep, and so any correction small. So an exit
    # that is already negative is also judged by how it set out.
    falls = [
        x[0] + guess * jnp.abs(slope) for x, slope in zip(cubics, [*slopes, 0.0], strict=False)
    ]
    spare = _least(x * guess + _LARGEST_CORRECTION * y for x, y in zip(values, falls, strict=True))
    is_sure = (jnp.abs(correction) <= _LARGEST_CORRECTION) & (spare >= 0)
    return Ending(lesser(guess + of_gates, stop), stop, is_sure)


def _root_of_cubics(cubics: list[list[Real]], limit: Real) -> Real:
    """The first root of any of them, or the `limit` if none comes before it."""
    guess = bracket = limit
    for _ in range(_BISECTIONS):
        bracket = bracket / 2
        has_crossed = _least(polynomial(cubic, guess - bracket) for cubic in cubics) < 0
        guess = jnp.where(has_crossed, guess - bracket, guess)
    early, late = guess - bracket, guess
    for _ in range(_NEWTON_STEPS):
        step = _least(_newton(cubic, guess, polynomial(cubic, guess)) for cubic in cubics)
        guess = jnp.clip(guess + step, early, late)
    return guess


def _least(values: Iterable[Real]) -> Real:
    return functools.reduce(jnp.minimum, values)


@jax.jit
def _cubic(floor: Real, first: Real, slope: Real | None, middle: Real, last: Real) -> list[Real]:
    """Its coefficients, or those of the parabola if there is no slope."""
    half, full = middle - first, last - first
    if slope is None:
        slope = 4 * half - full
    return [first - floor, slope, 8 * half - full - 3 * slope, 2 * (full + slope) - 8 * half]


@jax.jit
def _first_dip(cubic: list[Real]) -> Real:
    """The θ of a minimum that is below zero, or too near it to tell; or else 1."""
    first, linear, square, cube = cubic
    discriminant = square * square - 3 * cube * linear
    root = jnp.sqrt(jnp.abs(discriminant))
    # Each form of the quadratic formula is free of cancellation for one sign.
    theta = jnp.where(square > 0, -linear, root - square) / jnp.where(
        square > 0, root + square, 3 * cube
    )
    lowest = polynomial(cubic, theta)
    dips = (discriminant > 0) & (theta > 0) & (theta < 1) & (lowest < _NEAR_MISS * (first - lowest))
    return jnp.where(dips, theta, 1.0)


@jax.jit
def _first_kink(cubic: list[Real]) -> Real:
    """Short of where an exit was heading for zero, though its next value is positive; or else 1.

    A kink, such as where a subsidy begins, may have turned it back only after it crossed.
    """
    first, slope, _, cube = cubic
    middle, last = polynomial(cubic, 0.5), sum(cubic)
    by_tangent, by_parabola = first + slope / 2, last - cube / 2
    is_early = (by_tangent < 0) & (first > 0)
    before, after = jnp.where(is_early, first, middle), jnp.where(is_early, by_tangent, by_parabola)
    theta = jnp.where(is_early, 0.0, 0.5) + before / (2 * (before - after))
    turns = (middle > 0) & (is_early | ((after < 0) & (last > 0)))
    return jnp.where(turns, _SHORT_OF_A_KINK * theta, 1.0)


@jax.jit
def _newton(cubic: list[Real], theta: Real, value: Real) -> Real:
    """The way to the root of a falling exit. If it is not falling, a whole step either way."""
    fall = -polynomial(derivative(cubic), theta)
    return jnp.where(fall > 0, value / fall, jnp.where(value < 0, -1.0, 1.0))
