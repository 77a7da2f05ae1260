"""Send and fetch any number of values, with programs that do not depend on that number.

Values lie at the start of a flat buffer, of one of a few sizes, and travel in pages.
"""

import math
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .compiler import Backend

_SMALLEST = 2**20
"""The values in the smallest buffer. Each next size is eight times as large."""
_PAGES = 2**6, 2**13
"""How many large, and how many small pages fill a buffer. Only the last small one is padded."""


def capacity(size: float, down: bool = False) -> int:
    """The size of a buffer that holds this many values; or of the largest within it."""
    power = math.log2(max(size / _SMALLEST, 1)) / 3
    return _SMALLEST * 8 ** (math.floor(power) if down else math.ceil(power))


def blank(backend: Backend, size: int) -> jax.Array:
    return backend.call(_filled, capacity(size), np.zeros((), backend.dtype))


def upload_rows(backend: Backend, rows: Sequence[ArrayLike], width: int) -> jax.Array:
    """A table of this width, each row padded with its last value. Equal values are sent once."""
    sent = [x[:1] if (x == x[0]).all() else x for x in map(np.ravel, rows)]
    ends = np.cumsum([0, *map(len, sent)], dtype=np.int32)
    values, buffer = np.concatenate(sent).astype(backend.dtype), blank(backend, ends[-1])
    for length, starts in _pages(len(buffer), len(values)):
        page = np.zeros(length, backend.dtype)
        write = backend.compile(_write, None, buffer, page, ends[0], donated=1)
        for start in starts:
            buffer = write(
                buffer, backend.upload(np.resize(values[start:][:length], length)), start
            )
    return backend.call(_spread, width, buffer, ends)


def download(backend: Backend, buffer: jax.Array, size: int) -> np.ndarray:
    """The first values of a buffer, in one trip."""
    pages = []
    for length, starts in _pages(len(buffer), size):
        read = backend.compile(_read, length, buffer, np.int32(0))
        pages += [read(buffer, start) for start in starts]
    return backend.download(*pages)[:size]


def _pages(room: int, size: int) -> Iterator[tuple[int, np.ndarray]]:
    large, small = (max(room // count, 1) for count in _PAGES)
    split = size - size % large
    yield large, np.arange(0, split, large, dtype=np.int32)
    yield small, np.arange(split, size, small, dtype=np.int32)


def _filled(size: int, value: jax.Array) -> jax.Array:
    return jnp.full(size, value)


def _write(_: None, buffer: jax.Array, page: jax.Array, start: jax.Array) -> jax.Array:
    return jax.lax.dynamic_update_slice(buffer, page, [start])


def _read(length: int, buffer: jax.Array, start: jax.Array) -> jax.Array:
    return jax.lax.dynamic_slice(buffer, [start], [length])


def _spread(width: int, buffer: jax.Array, ends: jax.Array) -> jax.Array:
    return buffer[jnp.minimum(ends[:-1, None] + jnp.arange(width), ends[1:, None] - 1)]
