"""Help for reverse differentiation through a loop of solver steps."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")


def compiled_apart(
    fence: jax.Array | bool | None, function: Callable[..., T], *arguments: object
) -> T:
    """`function(*arguments)`, in a branch on the `fence`: a traced flag that is always true.

    On a CPU, XLA would otherwise copy much of a step into each of a thousand loops.
    """
    if fence is None or jax.default_backend() != "cpu":
        return function(*arguments)
    stage = jax.checkpoint(lambda: function(*arguments), prevent_cse=False)
    shapes = jax.eval_shape(stage)
    return jax.lax.cond(_anywhere(fence), stage, lambda: jax.tree.map(jnp.zeros_like, shapes))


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

    def back(change: jax.Array, *arrays: jax.Array) -> Any:
        return jax.vjp(backward, *arrays)[1](change)

    function = jax.custom_jvp(forward)

    @function.defjvp
    def _(arrays: Any, changes: Any) -> tuple[jax.Array, jax.Array]:
        value = function(*arrays)
        return value, _linear.bind(
            *arrays, *changes, along=along, back=back, like=jax.typeof(value)
        )

    return function


def _apply(*arrays: jax.Array, along: Any, **_: Any) -> jax.Array:
    return along(*arrays)


def _transpose(change: Any, *arrays: Any, back: Any, **_: Any) -> list[Any]:
    half = len(arrays) // 2
    found = back(ad.instantiate_zeros(change), *arrays[:half])
    return [None] * half + [
        x if ad.is_undefined_primal(old) else None
        for x, old in zip(found, arrays[half:], strict=True)
    ]


def _batch(arrays: Any, axes: Any, along: Any, back: Any, like: Any) -> tuple[jax.Array, int]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    wide = (batching.bdim_at_front(x, axis, size) for x, axis in zip(arrays, axes, strict=True))
    like = jax.core.ShapedArray((size, *like.shape), like.dtype)
    return _linear.bind(*wide, along=jax.vmap(along), back=jax.vmap(back), like=like), 0


def _differentiate(arrays: Any, changes: Any, along: Any, **_: Any) -> Any:
    return jax.jvp(along, tuple(arrays), tuple(map(ad.instantiate_zeros, changes)))


_linear = Primitive("jaxforest_linear")
_linear.def_impl(_apply)
_linear.def_abstract_eval(lambda *_, like, **__: like)
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=False))
ad.primitive_transposes[_linear] = _transpose
ad.primitive_jvps[_linear] = _differentiate
batching.primitive_batchers[_linear] = _batch
