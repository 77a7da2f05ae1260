"""Lanes on this machine's processor: one in each place of a vector, writing into the results."""

from collections.abc import Mapping

import jax
import numpy as np

from . import cache
from .compiler import Executable, Machine, compile_lanes
from .lanes import Kernel, packed
from .waiting import compiling

_DOUBLE = np.dtype(float)
_NOMINAL = 2**40
"""The length at which arrays are traced. Only their true parts are touched."""


class Program:
    """A kernel as machine code. A call lets go of the GIL, so threads share the cores."""

    def __init__(self, kernel: Kernel) -> None:
        path = cache.path_for(kernel, Machine.here())
        if path and (code := cache.load(path)):
            self.executable = Executable(code)
            return
        shapes = [((_NOMINAL,), float), ((_NOMINAL,), np.int64)]
        shapes += [((_NOMINAL, size), dtype) for _, size, dtype in kernel.results]
        with compiling():
            self.executable = compile_lanes(kernel, [jax.ShapeDtypeStruct(*x) for x in shapes])
        if path and not self.executable.callbacks:
            cache.keep(path, self.executable.code)

    def __call__(
        self, rows: np.ndarray, tasks: list, shared: list, results: Mapping[str, np.ndarray]
    ) -> None:
        for name, array in results.items():  # compiled code checks none of this
            if not (array.flags.c_contiguous and array.flags.writeable and rows.max() < len(array)):
                raise ValueError(f"Lanes cannot write all their rows into the result {name!r}.")
        self.executable(*packed([rows, *tasks, *shared], results, _DOUBLE), *results.values())
