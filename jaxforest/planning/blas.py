"""BLAS on one thread, for as long as any search needs that."""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits


class _SharedLimit:
    """The limit holds for the whole process, so the first user sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit = contextlib.ExitStack()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit.enter_context(threadpool_limits(1, "blas"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.close()


one_blas_thread = _SharedLimit()
