"""The one way in: run a function over lanes, with each program built once in a process."""

import functools
import threading
from collections.abc import Callable, Hashable, Mapping
from typing import TypeAlias

import jax
import numpy as np

from . import cpu, gpu
from .devices import Backend
from .lanes import Kernel, Results, Tree
from .waiting import give_up_if_stopped

Program: TypeAlias = Callable[[np.ndarray, list, list, Mapping[str, np.ndarray]], None]
"""It takes the rows, the columns of the tasks and of the shared inputs, and the results."""
_MOST_PROGRAMS = 128
"""Kept in memory: far more than a study uses, unless it tries many rules of its own."""
_finding = threading.Lock()


def run_lanes(
    function: Callable[..., Results],
    settings: Hashable,
    backend: Backend,
    tasks: Tree,
    results: Mapping[str, np.ndarray],
    rows: np.ndarray,
    shared: Tree = None,
) -> None:
    """Run `function(settings, work, results) -> results`, which is plain JAX for one lane.

    Args:
        function: It reads its tasks from a `Work`, and writes through that.
        settings: All that the function depends on. Its repr must say all that it holds.
        backend: Where.
        tasks: Each leaf is a vector with a number for each task, or one number for all.
        results: Contiguous arrays with axes (row, slot, item). One with no slots is not written.
        rows: The row that each task fills. The others stay as they are.
        shared: Vectors of any length, which become the `Column`s of `Work.shared`.
    """
    if not len(rows):
        return
    items = tuple((name, x.shape[2], x.dtype) for name, x in results.items())
    kernel = Kernel(function, settings, jax.tree.structure((rows, tasks, shared)), items)
    with _finding:
        kept = _kept(kernel, backend if backend.devices else Backend())
    kept.program()(rows, jax.tree.leaves(tasks), jax.tree.leaves(shared), results)
    give_up_if_stopped()


class _Kept:
    """A program with a lock of its own, so that only the threads that need it wait for it."""

    def __init__(self, kernel: Kernel, backend: Backend) -> None:
        self._build = functools.cache(
            lambda: gpu.Program(kernel, backend) if backend.devices else cpu.Program(kernel)
        )
        self._lock = threading.Lock()

    def program(self) -> Program:
        with self._lock:
            give_up_if_stopped()
            return self._build()


_kept = functools.lru_cache(_MOST_PROGRAMS)(_Kept)
