"""Lanes on accelerators: `jax.jit(jax.vmap(...))`, as one program for all the devices.

Its arrays have a first axis with a place for each device, and sizes that follow from a device's
memory, not from the work. Tasks go in blocks that fit them. Only the part in use is sent, and only
the results that were asked for come back.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .devices import Backend
from .lanes import AXIS, Call, Kernel, Run
from .tracing import own_settings
from .waiting import give_up_if_stopped

_SHARE_OF_MEMORY = 1 / 64
"""For each of a call's inputs, results and working values. Threads and processes share a device."""
_WORKING_VALUES = 2000
"""About the numbers that one lane holds at once."""
_MOST_LANES, _TASKS_FOR_A_LANE, _SLOTS_FOR_A_TASK = 2**15, 8, 64
"""What a block holds on a large device: enough lanes to fill it, each with a queue."""


def device_memory(device: jax.Device) -> int:
    """The bytes that JAX may use on a device. One that does not say is taken to be small."""
    return (device.memory_stats() or {}).get("bytes_limit", 2**30)


class Sizes(NamedTuple):
    """What one device holds of a block."""

    backend: Backend
    lanes: int
    tasks: int
    values: int
    """Of the inputs."""
    slots: int
    """Of each result."""

    @classmethod
    def of(cls, call: Call, backend: Backend) -> "Sizes":
        """The same for all calls of a kernel, unless one row or the shared inputs outgrow them."""
        room = min(map(device_memory, backend.devices)) * _SHARE_OF_MEMORY / backend.dtype.itemsize
        lanes = min(_power_of_two(room / _WORKING_VALUES), _MOST_LANES)
        tasks = lanes * _TASKS_FOR_A_LANE
        shared = sum(map(np.size, jax.tree.leaves(call.shared)))
        values = tasks * (1 + len(jax.tree.leaves(call.tasks))) + _power_of_two(max(tasks, shared))
        _, counts, items = zip(*(x.shape for x in call.results.values()), strict=True)
        slots = min(room / sum(items), tasks * _SLOTS_FOR_A_TASK)
        return cls(backend, lanes, tasks, values, _power_of_two(max(slots, *counts)))

    @property
    def sharding(self) -> NamedSharding:
        return NamedSharding(Mesh(self.backend.devices, ("device",)), PartitionSpec("device"))


def staged(kernel: Kernel, sizes: Sizes) -> jax.stages.Traced:
    """The function that runs, traced. Call it within `own_settings`."""

    def on_one_device(values: jax.Array, layout: jax.Array) -> list[jax.Array]:
        blank = [jnp.zeros((sizes.slots, size), dtype) for _, size, dtype in kernel.results]
        over_lanes = jax.vmap(kernel.apply, None, None, axis_name=AXIS, axis_size=sizes.lanes)
        return [x[None] for x in over_lanes(values[0], layout[0], *blank)]

    sharding, (devices, dtype) = sizes.sharding, sizes.backend
    mesh, spec = sharding.mesh, sharding.spec
    everywhere = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False
    )
    layout = 1 + kernel.inputs.num_leaves + len(kernel.results)
    return jax.jit(everywhere).trace(
        jax.ShapeDtypeStruct((len(devices), sizes.values), dtype, sharding=sharding),
        jax.ShapeDtypeStruct((len(devices), layout), jnp.result_type(int), sharding=sharding),
    )


def trace(kernel: Kernel, sizes: Sizes) -> Callable[[], Run]:
    """The first half of a compilation. It gives the second."""
    with own_settings(sizes.backend.dtype):
        lowered = staged(kernel, sizes).lower()
    return lambda: functools.partial(_run, lowered.compile(), sizes)


def _run(program: jax.stages.Compiled, sizes: Sizes, call: Call) -> None:
    devices, longest = len(sizes.backend.devices), max(x.shape[1] for x in call.results.values())
    blocks = math.ceil(len(call.rows) / (devices * min(sizes.tasks, sizes.slots // longest)))
    with own_settings(sizes.backend.dtype):
        for block in np.array_split(np.arange(len(call.rows)), blocks):
            give_up_if_stopped()
            parts = np.array_split(block, devices)
            _fetch(program(*_sent(call, parts, sizes)), call, parts)


def _sent(call: Call, parts: list[np.ndarray], sizes: Sizes) -> tuple[jax.Array, jax.Array]:
    """The inputs for each device's part of the tasks, whose rows there begin at 0."""

    def packed(part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tasks = [x[part] if np.size(x) > 1 else x for x in jax.tree.leaves(call.tasks)]
        return call._replace(tasks=tasks, rows=np.arange(len(part))).packed(sizes.backend.dtype)

    values, layouts = zip(*map(packed, parts), strict=True)
    values = np.stack(
        [np.resize(x, min(_rounded_up(len(values[0])), sizes.values)) for x in values]
    )
    values, layout = jax.device_put((values, np.stack(layouts)), sizes.sharding)
    return _widened(values, sizes.values, sizes.sharding), layout


def _fetch(found: Sequence[jax.Array], call: Call, parts: list[np.ndarray]) -> None:
    wanted = [pair for pair in zip(call.results.values(), found, strict=True) if pair[0].size]
    targets, tables = zip(*wanted, strict=True)
    lengths = tuple(_rounded_up(len(parts[0]) * x.shape[1]) for x in targets)
    for target, table in zip(targets, jax.device_get(_heads(tables, lengths)), strict=True):
        for part, own in zip(parts, table, strict=True):
            target[call.rows[part]] = own[: len(part) * target.shape[1]].reshape(
                -1, *target.shape[1:]
            )


@functools.partial(jax.jit, static_argnums=(1, 2))
def _widened(values: jax.Array, size: int, sharding: NamedSharding) -> jax.Array:
    wide = jnp.pad(values, [(0, 0), (0, size - values.shape[1])])
    return jax.lax.with_sharding_constraint(wide, sharding)


@functools.partial(jax.jit, static_argnums=1)
def _heads(tables: tuple[jax.Array, ...], lengths: tuple[int, ...]) -> list[jax.Array]:
    return [table[:, :length] for table, length in zip(tables, lengths, strict=True)]


def _power_of_two(size: float) -> int:
    return 2 ** math.ceil(math.log2(max(size, 1)))


def _rounded_up(size: int) -> int:
    """By under a quarter, so that the two small programs above meet few sizes."""
    unit = max(_power_of_two(size) // 8, 1024)
    return math.ceil(size / unit) * unit
