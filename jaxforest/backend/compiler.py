"""Compiled programs for one device and precision, each built once in a process."""

import contextlib
import functools
import gc
import math
import re
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from . import cache
from .building import build
from .resources import release_memory

Array = jax.Array | np.ndarray | np.generic
T = TypeVar("T")
_CACHE_LINE, _HUGE_PAGE = 64, 2**21
"""In bytes. JAX reads an array in place only if it begins on a cache line."""
_MOST_PROGRAMS = 128
"""Kept in memory: far more than one session uses, unless it tries many rules of its own."""
_compiling = threading.Lock()


class Backend(NamedTuple):
    """Where and in what precision a block is computed."""

    device: jax.Device
    dtype: np.dtype

    @property
    def is_cpu(self) -> bool:
        return self.device.platform == "cpu"

    def precision(self) -> contextlib.AbstractContextManager[None]:
        """A context with this precision, for the calling thread alone."""
        return jax.enable_x64(bool(self.dtype == np.float64))

    def compile(
        self, function: Callable[..., object], settings: Hashable, *like: Array, donated: int = 0
    ) -> jax.stages.Compiled:
        """`function(settings, *arguments)` for such arguments; call it in `precision`.

        The repr of `settings` must say all that they hold. The program may overwrite its first
        `donated` arguments.
        """
        shapes = tuple((x.shape, x.dtype) for x in like)
        with self.precision(), _compiling:  # or two threads would both compile the first block
            return _compile(self, Source(function, settings, shapes, donated))

    def call(
        self, function: Callable[..., T], settings: Hashable, *arguments: Array, donated: int = 0
    ) -> T:
        with self.precision():
            return self.compile(function, settings, *arguments, donated=donated)(*arguments)

    def upload(self, array: np.ndarray | np.generic) -> jax.Array:
        return jax.device_put(array, self.device)

    def download(self, *arrays: jax.Array) -> np.ndarray:
        """Wait for arrays, and fetch them end to end."""
        return np.concatenate(jax.device_get(arrays), axis=None)


class Source(NamedTuple):
    """What a program is made from."""

    function: Callable[..., object]
    settings: Hashable
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]
    donated: int


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX can read in place. A large one fills whole huge pages of memory.

    JAX copies any other on one of its own threads, and the call then runs there too.
    """
    size = math.prod(shape) * dtype.itemsize
    page = _HUGE_PAGE if size >= 2 * _HUGE_PAGE else _CACHE_LINE
    room = np.empty(size + 2 * page, np.uint8)
    return room[-room.ctypes.data % page :][:size].view(dtype).reshape(shape)


@contextlib.contextmanager
def paused_gc() -> Iterator[None]:
    """Put off Python's collection of cyclic garbage."""
    if collecting := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@functools.cache
def _inline_cpu() -> jax.Device | None:
    """A CPU device of our own, which computes on the calling thread; None if jaxlib offers none.

    JAX's hands each call to another thread, which then often queues behind a busy worker while
    a core stands idle. The option that stops this would reach the user's own programs.
    """
    try:
        from jaxlib.xla_client import make_cpu_client

        client = make_cpu_client(asynchronous=False, num_devices=1)
        return client.local_devices()[0]  # type: ignore[attr-defined]
    except (ImportError, TypeError):
        return None


@functools.lru_cache(maxsize=_MOST_PROGRAMS)
def _compile(backend: Backend, source: Source) -> jax.stages.Compiled:
    device = (_inline_cpu() if backend.is_cpu else None) or backend.device
    # A function's repr holds its address, which changes from one process to the next.
    description = re.sub(r" at 0x\w+", "", repr((source, backend.dtype)))
    path = cache.path_for(device, source.function.__module__ + description)
    if path and (program := cache.load(path, device)):
        return program
    newer = getattr(jax.sharding, "make_single_device_sharding", None)
    sharding = (newer or jax.sharding.SingleDeviceSharding)(device)
    arguments = [jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in source.shapes]
    with paused_gc():
        function = functools.partial(source.function, source.settings)
        built = build(function, arguments, source.donated, device.platform == "cpu")
    release_memory()
    if path and not built.calls_out:
        cache.keep(path, built.program)
    return built.program
