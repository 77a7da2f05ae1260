"""Compiled programs for one device and precision, each built once in a process."""

import contextlib
import functools
import gc
import math
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from . import fusion

_compiling = threading.Lock()


class Machine(NamedTuple):
    """Where and in what precision a block is computed."""

    device: Any
    dtype: np.dtype

    @property
    def is_cpu(self) -> bool:
        return self.device.platform == "cpu"

    @property
    def fuses(self) -> bool:
        """Whether programs for this machine may call `fusion.fused`."""
        return self.is_cpu and fusion.BY_HAND

    def precision(self) -> Any:
        """A context with this precision, for the calling thread alone."""
        return jax.enable_x64(bool(self.dtype == np.float64))

    def compile(self, function: Callable[..., Any], settings: Hashable, *like: Any) -> Any:
        """`function(settings, fuse, *arguments)` for such arguments. Call it under `precision`."""
        with self.precision(), _compiling:  # or two threads would both compile the first block
            return _compile(self, function, settings, tuple((x.shape, x.dtype) for x in like))

    def run(self, function: Callable[..., Any], settings: Hashable, *arguments: Any) -> np.ndarray:
        """Compile a function that returns one array, and call it."""
        with self.precision():
            return np.asarray(self.compile(function, settings, *arguments)(*arguments))


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX can read in place. A large one fills whole huge pages of memory.

    JAX copies any other on one of its own threads, and the call then runs there too.
    """
    size = math.prod(shape) * dtype.itemsize
    page = 2**21 if size >= 2**22 else 64
    room = np.empty(size + 2 * page, np.uint8)
    return room[-room.ctypes.data % page :][:size].view(dtype).reshape(shape)


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Put off Python's collection of cyclic garbage."""
    if collecting := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def _cache_however_quick() -> Any:
    """A context for this thread. JAX's disk cache skips what compiles in under a second."""
    config = sys.modules.get("jax._src.config")
    return getattr(config, "persistent_cache_min_compile_time_secs", contextlib.nullcontext)(0.0)


@functools.cache
def _inline_cpu() -> Any:
    """A CPU device of our own, which computes on the calling thread; None if jaxlib offers none.

    JAX's hands each call to another thread, which then often queues behind a busy worker while
    a core stands idle. The option that stops this would reach the user's own programs.
    """
    try:
        from jaxlib.xla_client import make_cpu_client

        client: Any = make_cpu_client(asynchronous=False, num_devices=1)
        return client.local_devices()[0]
    except (ImportError, TypeError):
        return None


@functools.lru_cache(maxsize=64)
def _compile(machine: Machine, function: Callable[..., Any], settings: Any, shapes: Any) -> Any:
    device = _inline_cpu() if machine.is_cpu else None
    sharding = jax.device_put(np.int8(0), device or machine.device).sharding
    arguments = [jax.ShapeDtypeStruct(shape, dtype, sharding=sharding) for shape, dtype in shapes]

    def build(fuse: bool, options: Any) -> Any:
        program = jax.jit(functools.partial(function, settings, fuse))
        with without_collection(), _cache_however_quick():
            return program.lower(*arguments).compile(options)

    if machine.fuses:
        # XLA refuses a fusion with an unused operand, which JAX leaves in a few small programs.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return build(True, fusion.HAND_FUSION_OPTIONS)
    return build(False, fusion.CPU_OPTIONS if machine.is_cpu else None)
