"""Containers with named fields. Every formula works element by element on what they hold."""

from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Real: TypeAlias = Float[Array, "..."] | float
Flag: TypeAlias = Bool[Array, "..."] | bool
T = TypeVar("T", covariant=True)


class Health(NamedTuple, Generic[T]):
    """One value for each state of a tree, true or assessed."""

    healthy: T
    infested: T
    dying: T


class Owners(NamedTuple, Generic[T]):
    """One value for each kind of owner."""

    public: T
    private: T


Shares: TypeAlias = Health[Real]
Forest: TypeAlias = Owners[Shares]
"""The six compartments, as shares of all trees."""


def each(function: Callable[..., T], *arguments: Iterable[object]) -> Health[T]:
    """Apply a function state by state."""
    return Health(*map(function, *arguments))


@jax.custom_jvp
def inverse(x: Real) -> Real:
    """1/x, whose derivative needs no second division."""
    return 1 / x


inverse.defjvps(lambda change, value, _: -value * value * change)


def dot(weights: Iterable[Real], values: Iterable[Real]) -> Real:
    """Sum of products, which leaves out the terms that are zero by definition."""
    first, *rest = (
        weight * value
        for weight, value in zip(weights, values, strict=True)
        if not (isinstance(value, int) and value == 0)
    )
    return sum(rest, first)


def lesser(first: Real, second: Real) -> Real:
    """The minimum. At a tie its derivative is that of one side, where JAX's averages the two."""
    return jnp.where(second < first, second, first)


def greater(first: Real, second: Real) -> Real:
    """The maximum, with a one-sided derivative at a tie."""
    return jnp.where(second > first, second, first)
