"""Memory for results, taken from earlier ones that nobody holds any longer.

The system clears new memory page by page, and in a virtual machine that can take as long as the
sweep that fills it.
"""

import collections
import contextlib
import math
import weakref
from collections.abc import Mapping

import numpy as np

_SMALLEST, _LARGEST, _MOST = 2**20, 2**26, 6
"""The bytes of an array that is worth keeping, and how many are kept."""
_spares: collections.deque[np.ndarray] = collections.deque(maxlen=_MOST)


def empty_arrays(kinds: Mapping[str, tuple[tuple[int, ...], np.dtype]]) -> dict[str, np.ndarray]:
    """An array of each shape and type. Spare memory that fits none of them is given back."""
    spares = collections.defaultdict(list)
    with contextlib.suppress(IndexError):  # other threads take them too
        while True:
            spare = _spares.pop()
            spares[len(spare)].append(spare)

    def empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        if not _SMALLEST <= (size := math.prod(shape) * dtype.itemsize) <= _LARGEST:
            return np.empty(shape, dtype)
        room = spares[size].pop() if spares[size] else np.empty(size, np.uint8)
        array = np.frombuffer(room.data, dtype)  # every view of it holds on to this one
        weakref.finalize(array, _spares.append, room)
        return array.reshape(shape)

    return {name: empty(*kind) for name, kind in kinds.items()}
