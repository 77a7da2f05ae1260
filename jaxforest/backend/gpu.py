"""Lanes on accelerators: `jax.jit(jax.vmap(...))`, as one program for all the devices.

Its arrays have sizes that follow from a device's memory, and not from the work. Tasks go in blocks
that fit them. Only the part in use is sent, and only the results that were asked for come back.
"""

import functools
import math
import threading
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..machine import free_memory
from .devices import Backend, refuse_if_forked
from .lanes import AXIS, Kernel, packed
from .tracing import own_settings
from .waiting import compiling, give_up_if_stopped

_SHARE_OF_MEMORY = 1 / 32
"""For each of a call's inputs, results and working values. Threads and processes share a device."""
_WORKING_VALUES = 2000
"""About the numbers that one lane holds at once."""
_MOST_LANES, _TASKS_FOR_A_LANE, _SLOTS_FOR_A_TASK = 2**15, 8, 64
"""What a block holds on a large device: enough lanes to fill it, each with a queue."""
_BY_DEVICE = PartitionSpec("device")


def device_memory(device: jax.Device) -> int:
    """The bytes that JAX may use on a device. One that does not say shares the host's."""
    return (device.memory_stats() or {}).get("bytes_limit") or free_memory()


class Program:
    """A kernel for some devices. Each array has a first axis, with one place for each device."""

    def __init__(self, kernel: Kernel, backend: Backend) -> None:
        refuse_if_forked("A GPU")
        self.kernel, self.backend = kernel, backend
        self.sharding = NamedSharding(Mesh(backend.devices, ("device",)), _BY_DEVICE)
        numbers = min(map(device_memory, backend.devices)) * _SHARE_OF_MEMORY
        numbers /= backend.dtype.itemsize
        self.lanes = min(_power_of_two(numbers / _WORKING_VALUES / 2), _MOST_LANES)
        self.tasks = self.lanes * _TASKS_FOR_A_LANE
        in_a_slot = sum(size for _, size, _ in kernel.results)
        self.slots = min(_power_of_two(numbers / in_a_slot / 2), self.tasks * _SLOTS_FOR_A_TASK)
        self.compiled = functools.cache(self._compile)
        self._lock = threading.Lock()

    def __call__(
        self, rows: np.ndarray, tasks: list, shared: list, results: Mapping[str, np.ndarray]
    ) -> None:
        refuse_if_forked("A GPU")
        # Only a task or a shared input that outgrows a whole block needs a larger program.
        longest, extra = max(x.shape[1] for x in results.values()), sum(map(np.size, shared))
        slots = max(self.slots, _power_of_two(longest))
        values = self.tasks * (len(tasks) + 1) + max(self.tasks, _power_of_two(extra))
        most = min(self.tasks, slots // longest) * len(self.backend.devices)
        with own_settings(self.backend.dtype):
            with self._lock:
                program = self.compiled(values, slots)
            for block in np.array_split(np.arange(len(rows)), math.ceil(len(rows) / most)):
                give_up_if_stopped()
                parts = np.array_split(block, len(self.backend.devices))
                found = program(*self._sent(parts, tasks, shared, results, values))
                self._fetch(found, [rows[part] for part in parts], results)

    def lowered(self, values: int, slots: int) -> tuple[jax.stages.Wrapped, list]:
        """The function that runs, for arrays with room for so much; and its arguments' shapes."""

        def on_one_device(values: jax.Array, layout: jax.Array) -> list[jax.Array]:
            blank = [jnp.zeros((slots, size), dtype) for _, size, dtype in self.kernel.results]
            over_lanes = jax.vmap(self.kernel, None, None, AXIS, self.lanes)
            return [x[None] for x in over_lanes(values[0], layout[0], *blank)]

        everywhere = jax.shard_map(
            on_one_device,
            mesh=self.sharding.mesh,
            in_specs=_BY_DEVICE,
            out_specs=_BY_DEVICE,
            check_vma=False,
        )
        layout = 1 + self.kernel.inputs.num_leaves + len(self.kernel.results)
        like = [
            jax.ShapeDtypeStruct((len(self.backend.devices), size), dtype, sharding=self.sharding)
            for size, dtype in ((values, self.backend.dtype), (layout, jnp.result_type(int)))
        ]
        return jax.jit(everywhere), like

    def _compile(self, values: int, slots: int) -> jax.stages.Compiled:
        with compiling():
            function, like = self.lowered(values, slots)
            return function.lower(*like).compile()

    def _sent(
        self,
        parts: list[np.ndarray],
        tasks: list,
        shared: list,
        results: Mapping[str, np.ndarray],
        room: int,
    ) -> tuple[jax.Array, jax.Array]:
        """The inputs for each device's part of the tasks, whose rows there begin at 0."""

        def inputs(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            own = (x[part] if np.size(x) > 1 else x for x in tasks)
            return packed([np.arange(len(part)), *own, *shared], results, self.backend.dtype)

        values, layouts = zip(*map(inputs, parts), strict=True)
        size = min(_rounded_up(len(values[0])), room)
        sent = np.stack([np.resize(x, size) for x in values]), np.stack(layouts)
        on_device, layout = jax.device_put(sent, self.sharding)
        return _widened(on_device, room, self.sharding), layout

    def _fetch(
        self, found: list[jax.Array], rows: list[np.ndarray], results: Mapping[str, np.ndarray]
    ) -> None:
        wanted = [pair for pair in zip(results.values(), found, strict=True) if pair[0].size]
        targets, tables = zip(*wanted, strict=True)
        sizes = tuple(_rounded_up(len(rows[0]) * x.shape[1]) for x in targets)
        for target, table in zip(targets, jax.device_get(_heads(tables, sizes)), strict=True):
            for own, part in zip(rows, table, strict=True):
                target[own] = part[: len(own) * target.shape[1]].reshape(-1, *target.shape[1:])


@functools.partial(jax.jit, static_argnums=(1, 2))
def _widened(values: jax.Array, size: int, sharding: NamedSharding) -> jax.Array:
    wide = jnp.pad(values, [(0, 0), (0, size - values.shape[1])])
    return jax.lax.with_sharding_constraint(wide, sharding)


@functools.partial(jax.jit, static_argnums=1)
def _heads(tables: tuple[jax.Array, ...], sizes: tuple[int, ...]) -> list[jax.Array]:
    return [table[:, :size] for table, size in zip(tables, sizes, strict=True)]


def _power_of_two(size: float) -> int:
    return 2 ** math.ceil(math.log2(max(size, 1)))


def _rounded_up(size: int) -> int:
    """By under a quarter, so that the two small programs above meet few sizes."""
    unit = max(_power_of_two(size) // 8, 1024)
    return math.ceil(size / unit) * unit
