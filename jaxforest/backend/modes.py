"""One function that both forward and reverse differentiation can pass through.

A loop whose length depends on data can be written for either mode, but not for both.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


def in_either_mode(
    forward: Callable[..., jax.Array], backward: Callable[..., jax.Array]
) -> Callable[..., jax.Array]:
    """A function of arrays, given in two forms: one that `jvp` can take, and one that `vjp` can."""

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
