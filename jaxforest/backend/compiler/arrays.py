"""Operations on small arrays, which are unrolled: NumPy moves and combines their vectors."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from . import arithmetic
from .vectors import Code

LARGEST = 128
"""The elements of the largest array that is unrolled."""
MOST_PRODUCTS = 2048
"""In one product of matrices. More would take longer to compile than JAX takes to run them."""
_COMBINED_BY = {"sum": "add", "prod": "mul", "max": "max", "min": "min"}


def each(function: Callable[..., object], *arrays: object) -> np.ndarray:
    """Apply a function element by element, to arrays that broadcast together."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def constants(code: Code, values: np.ndarray) -> np.ndarray:
    vectors = [code.constant(x, values.dtype) for x in values.flat]
    return np.array(vectors, object).reshape(values.shape)


def _broadcast(
    x: np.ndarray, shape: Sequence[int], broadcast_dimensions: Sequence[int], **_: object
) -> np.ndarray:
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    in_order = x.transpose(np.argsort(broadcast_dimensions))
    return np.broadcast_to(np.expand_dims(in_order, new), shape)


def _slice(
    x: np.ndarray,
    start_indices: Sequence[int],
    limit_indices: Sequence[int],
    strides: Sequence[int] | None,
) -> np.ndarray:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _pad(x: np.ndarray, filling: np.ndarray, padding_config: Sequence[Sequence[int]]) -> np.ndarray:
    for axis, (before, after, between) in enumerate(padding_config):
        places = before + np.arange(x.shape[axis]) * (between + 1)
        sources = [
            np.append(np.flatnonzero(places == n), -1)[0] for n in range(places[-1] + 1 + after)
        ]
        x = np.insert(x, x.shape[axis], filling, axis).take(sources, axis)
    return x


MOVES: dict[str, Callable[..., object]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "pad": _pad,
    "reshape": lambda x, new_sizes, dimensions, **_: (
        x if dimensions is None else x.transpose(dimensions)
    ).reshape(new_sizes),
    "squeeze": lambda x, dimensions: x.squeeze(dimensions),
    "transpose": lambda x, permutation: x.transpose(permutation),
    "rev": lambda x, dimensions: np.flip(x, dimensions),
    "tile": lambda x, reps: np.tile(x, reps),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "unstack": lambda x, axis: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
}
"""These only rearrange, and so write no code."""


def _combiner(name: str, code: Code) -> np.ufunc:
    return np.frompyfunc(functools.partial(arithmetic.RULES[name], code), 2, 1)


def _reduce(name: str, code: Code, x: np.ndarray, axes: Sequence[int], **_: object) -> np.ndarray:
    for axis in sorted(axes, reverse=True):
        x = _combiner(name, code).reduce(x, axis)
    return x


def _accumulate(name: str, code: Code, x: np.ndarray, axis: int, reverse: bool) -> np.ndarray:
    flipped = axis if reverse else ()
    return np.flip(_combiner(name, code).accumulate(np.flip(x, flipped), axis), flipped)


def _dot(
    code: Code,
    a: np.ndarray,
    b: np.ndarray,
    dimension_numbers: tuple,
    preferred_element_type: np.dtype | None,
    **_: object,
) -> np.ndarray:
    """Both are laid out as (batch, own axes, summed), and the products summed along the last."""
    sides, own = [], []
    for x, summed, batch in zip((a, b), *dimension_numbers, strict=True):
        free = [axis for axis in range(x.ndim) if axis not in (*summed, *batch)]
        shape = [x.shape[axis] for axis in batch]
        own.append([x.shape[axis] for axis in free])
        x = x.transpose(*batch, *free, *summed).reshape(*shape, math.prod(own[-1]), -1)
        dtype = preferred_element_type or a.flat[0].dtype
        sides.append(each(functools.partial(arithmetic.convert, code, new_dtype=dtype), x))
    if a.size * math.prod(own[1]) > MOST_PRODUCTS or a.flat[0].dtype == bool:
        raise NotImplementedError
    products = _combiner("mul", code)(sides[0][..., None, :], sides[1][..., None, :, :])
    return _combiner("add", code).reduce(products, -1).reshape((*shape, *own[0], *own[1]))


def _iota(code: Code, dtype: np.dtype, shape: Sequence[int], dimension: int, **_: object) -> object:
    return constants(code, np.indices(shape)[dimension].astype(dtype))


RULES: dict[str, Callable[..., object]] = {
    **{f"reduce_{kind}": functools.partial(_reduce, x) for kind, x in _COMBINED_BY.items()},
    **{f"cum{kind}": functools.partial(_accumulate, x) for kind, x in _COMBINED_BY.items()},
    **{f"reduce_{name}": functools.partial(_reduce, name) for name in ("and", "or")},
    "dot_general": _dot,
    "iota": _iota,
}
