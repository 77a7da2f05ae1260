"""Operations that are written here in JAX, in terms of simpler ones."""

import functools
import math
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""They add up to ln 2. The first has so few bits that any whole multiple of it is exact."""
_ROUNDER = 1.5 * 2**52 + 1022
"""Adding this rounds a number n, and leaves the exponent of 2ⁿ⁻¹ in the last bits of the sum."""
_EXP_RANGE = -708.5, 710.0
"""Beyond these, eˣ is 0 or infinite."""
_TERMS = 13
"""Of the series for eʳ − 1, which is then exact to rounding for |r| ≤ ln 2 / 2."""


def _reduced(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """2ⁿ⁻¹ and eʳ − 1, where x = n ln 2 + r. Unlike 2ⁿ, the first cannot overflow."""
    x = lax.clamp(_EXP_RANGE[0], x.astype(float), _EXP_RANGE[1])
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LOG_2_HIGH - n * _LOG_2_LOW
    # The odd and the even terms are two short chains, which a processor works on at once.
    square = r * r
    series: list[ArrayLike] = [1 / math.factorial(k) for k in range(_TERMS, 1, -1)]
    odd, even = series[:2]
    for next_odd, next_even in zip(series[2::2], series[3::2], strict=True):
        odd, even = odd * square + next_odd, even * square + next_even
    half = lax.bitcast_convert_type(lax.bitcast_convert_type(rounded, int) << 52, float)
    return half, r + square * (even + r * odd)


def _exp(x: jax.Array, **_: object) -> jax.Array:
    half, rest = _reduced(x)
    return (half * (2 * rest + 2)).astype(x.dtype)


def _expm1(x: jax.Array, **_: object) -> jax.Array:
    half, rest = _reduced(x)
    return (2 * (half * rest + (half - 0.5))).astype(x.dtype)


def _tanh(x: jax.Array, **_: object) -> jax.Array:
    fall = jnp.expm1(-2 * abs(x))
    return jnp.where(x < 0, fall, -fall) / (2 + fall)


def _integer_pow(x: jax.Array, y: int) -> jax.Array:
    if y < 2:
        return x if y == 1 else 1 / _integer_pow(x, -y) if y else jnp.ones_like(x)
    return _integer_pow(x * x, y // 2) * (x if y % 2 else 1)


def _polynomial(x: jax.Array, *coefficients: jax.Array, **_: object) -> jax.Array:
    return functools.reduce(lambda total, c: total * x + c, coefficients[::-1], jnp.zeros_like(x))


def _sign(x: jax.Array) -> jax.Array:
    return jnp.where(x > 0, 1, jnp.where(x < 0, -jnp.ones_like(x), x))


def _in_total_order(compare: Callable[..., jax.Array], *pair: jax.Array) -> jax.Array:
    """As sorting compares: by sign and bits, so that NaN comes last."""
    if not jnp.issubdtype(pair[0].dtype, jnp.floating):
        return compare(*pair)
    bits = [lax.bitcast_convert_type(x.astype(float), int) for x in pair]
    return compare(*(jnp.where(x < 0, x ^ jnp.iinfo(int).max, x) for x in bits))


def _first_extreme(
    extreme: Callable[..., jax.Array], x: jax.Array, axes: tuple[int], index_dtype: jnp.dtype
) -> jax.Array:
    is_it = (x == extreme(x, axes, keepdims=True)) | (x != x)
    places = lax.broadcasted_iota(index_dtype, x.shape, *axes)
    return jnp.where(is_it, places, x.size).min(axes)


EXPANSIONS: dict[str, Callable[..., jax.Array]] = {
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "logistic": lambda x, **_: 1 / (1 + jnp.exp(-x)),
    "exp2": lambda x, **_: jnp.exp(x * math.log(2)),
    "rsqrt": lambda x, **_: 1 / jnp.sqrt(x),
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "integer_pow": _integer_pow,
    "polynomial": _polynomial,
    "sign": _sign,
    "is_finite": lambda x: abs(x) < jnp.inf,
    "clamp": lambda low, x, high: lax.min(lax.max(x, low), high),
    "lt_to": functools.partial(_in_total_order, operator.lt),
    "le_to": functools.partial(_in_total_order, operator.le),
    "argmax": functools.partial(_first_extreme, jnp.max),
    "argmin": functools.partial(_first_extreme, jnp.min),
}
