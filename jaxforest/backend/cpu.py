"""Lanes on this machine's processor: one in each place of a vector, writing into the results.

A call lets go of the GIL, so the threads that make calls share the cores.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np

from . import cache
from .compiler import Executable, Machine, translate
from .lanes import Call, Kernel, Run

_NOMINAL = 2**40
"""The length at which arrays are traced. Only their true parts are touched."""


def from_disk(kernel: Kernel) -> Run | None:
    code = cache.load(cache.path_for(kernel, Machine.here()))
    return functools.partial(_run, Executable(code)) if code else None


def trace(kernel: Kernel) -> Callable[[], Run]:
    """The first half of a compilation. It gives the second."""
    like = [jax.ShapeDtypeStruct([_NOMINAL], dtype) for dtype in (float, np.int64)]
    like += [jax.ShapeDtypeStruct([_NOMINAL, size], dtype) for _, size, dtype in kernel.results]
    text, callbacks = translate(kernel.apply, like)
    # The path is sought anew: tracing may have imported source that has changed.
    path = None if callbacks else cache.path_for(kernel, Machine.here())

    def finish() -> Run:
        cache.keep(path, code := Machine.here().compiled(text))
        return functools.partial(_run, Executable(code, callbacks))

    return finish


def _run(executable: Executable, call: Call) -> None:
    last = call.rows.max()
    for name, array in call.results.items():  # compiled code checks none of this
        if not array.flags.carray or array.dtype == bool or last >= len(array):
            raise ValueError(f"Lanes cannot write their rows into the result {name!r}.")
    executable(*call.packed(np.dtype(float)), *call.results.values())
