"""The memory of a result is used again, but only once nothing looks at it."""

import numpy as np

from jaxforest.engine.memory import empty_arrays

KINDS = {"a": ((2**10, 2**8), np.dtype(float))}


def test_memory_is_used_again_only_when_its_last_view_has_gone():
    view = empty_arrays(KINDS)["a"][3:].T[::2]
    first = view.ctypes.data - 3 * 2**8 * 8
    other = empty_arrays(KINDS)["a"]
    assert not np.shares_memory(view, other) and other.flags.writeable
    del view
    assert empty_arrays(KINDS)["a"].ctypes.data == first
