"""The one way in: run functions over lanes, with each program built once in a process."""

import concurrent.futures
import contextlib
import functools
import gc
import threading
from collections.abc import Iterator

from . import cpu, gpu
from .devices import Backend, note_process, refuse_if_forked
from .lanes import Call, Kernel, Run
from .waiting import compiling, give_up_if_stopped

_MOST_PROGRAMS = 128
"""Kept in memory: far more than a study uses, unless it tries many rules of its own."""
_LOOK_EVERY = 0.05
"""Seconds between two looks for Ctrl-C, while a program is compiled."""
_finding = threading.Lock()


def run_lanes(backend: Backend, *calls: Call) -> None:
    """Make these calls in turn. While one's program is compiled, the next one's is traced."""
    note_process()
    if backend.devices:
        refuse_if_forked("A GPU")
    calls = tuple(call for call in calls if len(call.rows))
    sizes = [gpu.Sizes.of(call, backend) if backend.devices else None for call in calls]
    with _finding:
        programs = list(map(_program, (call.kernel for call in calls), sizes))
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
        self.kernel, self.sizes = kernel, sizes
        self.run: Run | None = None if sizes else cpu.from_disk(kernel)
        self._lock = threading.Lock()
        self._job: concurrent.futures.Future[Run] | None = None

    def begin(self) -> None:
        """Trace it, and leave the rest to another thread, since that needs no GIL."""
        with self._lock, _paused_gc():
            give_up_if_stopped()
            has_failed = self._job and self._job.done() and self._job.exception()
            if has_failed or not (self.run or self._job):
                kernel, sizes = self.kernel, self.sizes
                finish = gpu.trace(kernel, sizes) if sizes else cpu.trace(kernel)
                self._job = (thread := concurrent.futures.ThreadPoolExecutor(1)).submit(finish)
                thread.shutdown(wait=False)

    def wait(self) -> None:
        while self._job and not self.run:
            give_up_if_stopped()
            with contextlib.suppress(TimeoutError):
                self.run = self._job.result(_LOOK_EVERY)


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
