"""Compiled programs for one device and precision, each built once in a process."""

import contextlib
import functools
import gc
import math
import sys
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..startup import FUSE_BY_HAND
from . import fusion
from .stages import Stages

_compiling = threading.Lock()


class Backend(NamedTuple):
    """Where and in what precision a block is computed."""

    device: Any
    dtype: np.dtype

    @property
    def is_cpu(self) -> bool:
        return self.device.platform == "cpu"

    def precision(self) -> Any:
        """A context with this precision, for the calling thread alone."""
        return jax.enable_x64(bool(self.dtype == np.float64))

    def compile(self, function: Callable[..., Any], settings: Hashable, *like: Any) -> Any:
        """`function(settings, stages, *arguments)` for such arguments; call it in `precision`."""
        with self.precision(), _compiling:  # or two threads would both compile the first block
            return _compile(self, function, settings, tuple((x.shape, x.dtype) for x in like))

    def run(self, function: Callable[..., Any], settings: Hashable, *arguments: Any) -> np.ndarray:
        """Compile a function that returns one array, and call it."""
        with self.precision():
            return np.asarray(self.compile(function, settings, *arguments)(*arguments))

    def upload(self, array: np.ndarray) -> jax.Array:
        return jax.device_put(array, self.device)

    def upload_rows(self, rows: Sequence[Any], width: int) -> Any:
        """A table of this width. A row of one value is sent as one, and none is sent padded."""
        sent = [np.ravel(x).astype(self.dtype) for x in rows]
        if self.is_cpu:
            return np.stack([np.pad(x, (0, width - len(x)), "edge") for x in sent])
        return _widened([self.upload(x[:1] if (x == x[0]).all() else x) for x in sent], width)

    def download(self, array: jax.Array, count: int | None = None) -> np.ndarray:
        """Wait for an array, and fetch it, or the first `count` along its first axis."""
        if count is None:
            return np.asarray(array)
        return np.asarray(array)[:count] if self.is_cpu else np.asarray(array[:count])


@functools.partial(jax.jit, static_argnums=1)
def _widened(rows: list[jax.Array], width: int) -> jax.Array:
    return jnp.stack([jnp.pad(x, (0, width - len(x)), "edge") for x in rows])


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX can read in place. A large one fills whole huge pages of memory.

    JAX copies any other on one of its own threads, and the call then runs there too.
    """
    size = math.prod(shape) * dtype.itemsize
    page = 2**21 if size >= 2**22 else 64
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
def _compile(backend: Backend, function: Callable[..., Any], settings: Any, shapes: Any) -> Any:
    device = _inline_cpu() if backend.is_cpu else None
    sharding = jax.device_put(np.int8(0), device or backend.device).sharding
    arguments = [jax.ShapeDtypeStruct(shape, dtype, sharding=sharding) for shape, dtype in shapes]

    def build(fuse: bool, options: Any) -> Any:
        program = jax.jit(functools.partial(function, settings, Stages(fuse, backend.is_cpu)))
        with paused_gc(), _cache_however_quick():
            return program.lower(*arguments).compile(options)

    if backend.is_cpu and FUSE_BY_HAND:
        # XLA refuses a fusion with an unused operand, which JAX leaves in a few small programs.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return build(True, fusion.HAND_FUSION_OPTIONS)
    return build(False, fusion.CPU_OPTIONS if backend.is_cpu else None)
