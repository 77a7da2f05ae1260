"""The one way in: run functions over lanes, with each program built once in a process."""

import concurrent.futures
import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Iterator
from typing import TypeAlias

from . import cpu, gpu
from .devices import Backend, refuse_if_forked
from .lanes import Call, Kernel
from .waiting import compiling, give_up_if_stopped

_Run: TypeAlias = Callable[[Call], None]
_MOST_PROGRAMS = 128
"""Kept in memory: far more than a study uses, unless it tries many rules of its own."""
_LOOK_EVERY = 0.05
"""Seconds between two looks for Ctrl-C, while a program is compiled."""
_finding = threading.Lock()


def run_lanes(backend: Backend, *calls: Call) -> None:
    """Make these calls in turn. While one's program is compiled, the next one's is traced."""
    if backend.devices:
        refuse_if_forked("A GPU")
    calls = tuple(call for call in calls if len(call.rows))
    with _finding:
        programs = [
            _program(x.kernel, gpu.Sizes.of(x, backend) if backend.devices else None) for x in calls
        ]
    if not all(program.run for program in programs):
        with compiling():
            for program in programs:
                program.begin()
            for program in programs:
                program.wait()
    for program, call in zip(programs, calls, strict=True):
        program.run(call)  # type: ignore[misc]
        give_up_if_stopped()


class _Program:
    """It has a lock of its own, so that only the threads that need it wait for it."""

    def __init__(self, kernel: Kernel, sizes: gpu.Sizes | None) -> None:
        self.run: _Run | None = None if sizes else cpu.from_disk(kernel)
        self._trace = (
            functools.partial(gpu.trace, kernel, sizes)
            if sizes
            else functools.partial(cpu.trace, kernel)
        )
        self._lock = threading.Lock()
        self._compiled: concurrent.futures.Future[_Run] | None = None

    def begin(self) -> None:
        """Trace it, and leave the rest to another thread, since that needs no GIL."""
        with self._lock:
            give_up_if_stopped()
            if self.run or (
                self._compiled and not (self._compiled.done() and self._compiled.exception())
            ):
                return
            with _paused_gc():
                finish = self._trace()
            self._compiled = (thread := concurrent.futures.ThreadPoolExecutor(1)).submit(finish)
            thread.shutdown(wait=False)

    def wait(self) -> None:
        while not self.run and self._compiled:
            give_up_if_stopped()
            with contextlib.suppress(TimeoutError):
                self.run = self._compiled.result(_LOOK_EVERY)


_program = functools.lru_cache(_MOST_PROGRAMS)(_Program)


@contextlib.contextmanager
def _paused_gc() -> Iterator[None]:
    """Tracing makes so many objects that looking for garbage would add a third to its time."""
    if is_collecting := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if is_collecting:
            gc.enable()
