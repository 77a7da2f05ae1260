"""Help for a loop of solver steps in a user's own JAX code, which XLA compiles."""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")
Arrays: TypeAlias = Sequence[jax.Array]
_Along: TypeAlias = Callable[..., jax.Array]
"""From a function's arguments and their changes, the change in its value."""
_Back: TypeAlias = Callable[..., Arrays]
"""From a weight on its value and its arguments, the weights on those arguments."""


def compiled_apart(
    fence: jax.Array | bool | None, function: Callable[..., T], *arguments: object
) -> T:
    """`function(*arguments)`, compiled as a unit of its own.

    On a CPU, XLA would otherwise copy much of a step into each of a thousand loops. It moves no
    work across a branch, so the call goes into one. Its condition is the `fence`: a traced flag
    that is always true, which XLA cannot know.
    """
    if fence is None:
        return function(*arguments)
    stage = jax.checkpoint(lambda: function(*arguments), prevent_cse=False)
    shapes = jax.eval_shape(stage)
    # On other devices the flag is a constant, so XLA drops the branch.
    is_due = jax.lax.platform_dependent(_anywhere(fence), cpu=lambda x: x, default=jnp.ones_like)
    return jax.lax.cond(is_due, stage, lambda: jax.tree.map(jnp.zeros_like, shapes))


@jax.custom_batching.custom_vmap
def _anywhere(flag: jax.Array) -> jax.Array:
    """One flag for a whole `vmap`, which would otherwise turn the branch into a selection."""
    return jnp.any(flag)


_anywhere.def_vmap(lambda size, batched, flag: (_anywhere(flag), False))


def in_either_mode(
    forward: Callable[..., jax.Array], backward: Callable[..., jax.Array]
) -> Callable[..., jax.Array]:
    """A function of arrays, given in two forms: one that `jvp` can take, and one that `vjp` can.

    A loop whose length depends on data can be written for either mode, but not for both.
    """

    def along(*arrays: jax.Array) -> jax.Array:
        half = len(arrays) // 2
        return jax.jvp(forward, arrays[:half], arrays[half:])[1]

    def back(change: jax.Array, *arrays: jax.Array) -> Arrays:
        return jax.vjp(backward, *arrays)[1](change)

    function = jax.custom_jvp(forward)

    @function.defjvp
    def _(arrays: Arrays, changes: Arrays) -> tuple[jax.Array, jax.Array]:
        value = function(*arrays)
        return value, _linear.bind(
            *arrays, *changes, along=along, back=back, like=jax.typeof(value)
        )

    return function


# The derivative is a primitive of its own, `_linear`, whose operands are the function's arguments
# and then their changes. JAX evaluates it with `along`, and transposes it with `back`.
def _apply(*arrays: jax.Array, along: _Along, **_: object) -> jax.Array:
    return along(*arrays)


def _transpose(
    change: jax.Array, *arrays: jax.Array, back: _Back, **_: object
) -> list[jax.Array | None]:
    half = len(arrays) // 2
    found = back(ad.instantiate_zeros(change), *arrays[:half])
    return [None] * half + [
        x if ad.is_undefined_primal(old) else None
        for x, old in zip(found, arrays[half:], strict=True)
    ]


def _batch(
    arrays: Arrays,
    axes: Sequence[int | None],
    along: _Along,
    back: _Back,
    like: jax.core.ShapedArray,
) -> tuple[jax.Array, int]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    wide = (batching.bdim_at_front(x, axis, size) for x, axis in zip(arrays, axes, strict=True))
    like = jax.core.ShapedArray((size, *like.shape), like.dtype)
    return _linear.bind(*wide, along=jax.vmap(along), back=jax.vmap(back), like=like), 0


def _differentiate(
    arrays: Arrays, changes: Arrays, along: _Along, **_: object
) -> tuple[jax.Array, jax.Array]:
    return jax.jvp(along, tuple(arrays), tuple(map(ad.instantiate_zeros, changes)))


_linear = Primitive("jaxforest_linear")
_linear.def_impl(_apply)
_linear.def_abstract_eval(lambda *_, like, **__: like)
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=False))
ad.primitive_transposes[_linear] = _transpose
ad.primitive_jvps[_linear] = _differentiate
batching.primitive_batchers[_linear] = _batch
