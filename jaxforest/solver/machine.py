"""Compiled programs for one device and precision, each built once in a process."""

import functools
import threading
from collections.abc import Callable, Hashable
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

    def run(self, function: Callable[..., Any], settings: Hashable, *arguments: Any) -> np.ndarray:
        """`function(settings, fuse, *arguments)`, compiled for these settings and shapes."""
        shapes = tuple((x.shape, x.dtype) for x in arguments)
        with self.precision():
            with _compiling:  # or two threads would both compile the first block
                program = _compile(self, function, settings, shapes)
            return np.asarray(program(*arguments))


@functools.lru_cache(maxsize=64)
def _compile(machine: Machine, function: Callable[..., Any], settings: Any, shapes: Any) -> Any:
    sharding = jax.device_put(np.int8(0), machine.device).sharding
    arguments = [jax.ShapeDtypeStruct(shape, dtype, sharding=sharding) for shape, dtype in shapes]
    lowered = jax.jit(functools.partial(function, settings, machine.fuses)).lower(*arguments)
    if machine.fuses:
        return lowered.compile(fusion.HAND_FUSION_OPTIONS)
    return lowered.compile(fusion.CPU_OPTIONS if machine.is_cpu else None)
