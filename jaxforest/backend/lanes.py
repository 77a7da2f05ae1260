"""Keep a program of fixed width busy with lanes that each take their own number of steps.

A *kernel* advances some lanes by a fixed number of steps:

    kernel(settings, stages, inputs, state, *shared) -> state, stops, records

`inputs` and `state` have axes (row, lane). A lane begins with a state of zeros, and has ended once
its first row is not zero. `stops` has axes (entry, lane), and says at which stop each of the
`records` (entry, lane, value) was taken, or is -1.
"""

import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..startup import FUSE_BY_HAND
from .compiler import Backend, aligned
from .stages import Stages

_CPU_LANES = 1200
"""In one call, in groups. A width avoids a power of two, at which rows compete for the cache."""
_NARROW = 40
CPU_WIDTH = 200 if FUSE_BY_HAND else _NARROW
"""A loop that is started separately should be long. XLA's own are better short, for the cache."""
DEVICE_WIDTHS = 256, 2048, 16384
ROUNDS = 4
"""How often a device runs the kernel, each time on the lanes furthest behind, between two looks."""


class Kernel(NamedTuple):
    function: Callable[..., Any]
    settings: Hashable
    rows: int
    """Of the state. The second says how far a lane has come."""
    values: int
    """In a record."""
    weight: int = 1
    """How many plain lanes one of its own counts for. Heavy lanes go in narrow groups."""


class Ended(NamedTuple):
    lanes: np.ndarray
    endings: np.ndarray
    """The first row of their last state."""
    records: np.ndarray
    """With axes (lane, slot, value)."""


def run_lanes(
    kernel: Kernel,
    backend: Backend,
    inputs: Sequence[Any],
    shared: Sequence[np.ndarray],
    slots: np.ndarray,
    wanted: Sequence[int],
    order: np.ndarray,
) -> Iterator[Ended]:
    """Run every lane to its end, and give them back in batches.

    Args:
        kernel: What advances them.
        backend: Where.
        inputs: Each row: a vector, or a scalar that all lanes share. At least one is a vector.
        shared: Further arguments of the kernel.
        slots: For each stop, where its record is kept, or -1.
        wanted: The values of a record that are needed. The rest may come back as 0.
        order: The lanes with like beside like, so that a CPU can skip work that none needs.
    """
    shared = [x.astype(backend.dtype) for x in shared]
    slots = np.append(slots, -1).astype(np.int32)
    with backend.precision():
        if backend.is_cpu:
            yield from _on_host(kernel, backend, inputs, shared, slots, order)
        else:
            yield from _on_device(kernel, backend, inputs, shared, slots, wanted)


def _on_host(
    kernel: Kernel, backend: Backend, inputs: Any, shared: Any, slots: np.ndarray, order: Any
) -> Iterator[Ended]:
    """Groups that fit in the cache. After each call, waiting lanes take the place of ended ones."""
    count, kept = max(map(np.size, inputs)), slots.max() + 1
    width = CPU_WIDTH if kernel.weight < 3 else _NARROW
    room = width * max(_CPU_LANES // (kernel.weight * width), 2)
    table = np.array(np.broadcast_arrays(*inputs), backend.dtype)
    given, state = (aligned((rows, room), backend.dtype) for rows in (len(table), kernel.rows))
    program = backend.compile(_in_groups, (kernel, width), given, state, np.int32(0), *shared)
    # Lanes take turns in a few seats for their records, since new memory is slow to fill.
    records = np.empty((min(count, 2 * room), kept, kernel.values), backend.dtype)
    seats, free, endings = np.empty(count, int), np.arange(len(records)), np.empty(count)
    whole = np.dtype(
        (np.void, records[0, 0].nbytes)
    )  # a record as one item, which is quicker to move
    is_kept, owners = slots[:-1].min() >= 0, None

    lanes, ended, waiting, carried = order[:0], order[:0], 0, state[:, :0]
    while len(lanes := np.append(lanes, order[waiting:][: room - len(lanes)])):
        new = lanes[carried.shape[1] :]
        seats[new], free, waiting = free[: len(new)], free[len(new) :], waiting + len(new)
        state[:, : carried.shape[1]], state[:, carried.shape[1] :] = carried, 0
        state[0, len(lanes) :] = 1
        table.take(lanes.take(np.arange(room), mode="clip"), axis=1, out=given, mode="clip")
        busy = np.int32(-(-len(lanes) // width))
        after, stops, taken = map(np.asarray, program(given, state, busy, *shared))

        if owners is None:
            owners = np.broadcast_to(np.arange(room).reshape(-1, 1, width), stops.shape).ravel()
        places = stops[:busy].ravel() if is_kept else slots.take(stops[:busy].ravel())
        entries = np.flatnonzero(places >= 0)
        targets = (seats.take(lanes) * kept).take(owners.take(entries)) + places.take(entries)
        records.view(whole).ravel()[targets] = taken.view(whole).take(entries)
        endings[lanes] = after[0, : len(lanes)]
        going = np.flatnonzero(after[0, : len(lanes)] == 0)
        ended = np.append(ended, np.delete(lanes, going))
        lanes, carried = lanes.take(going), after.take(going, axis=1)
        if len(ended) > room // 2 or not len(lanes):
            yield Ended(ended, endings[ended], records.take(seats[ended], axis=0))
            free, ended = np.append(seats[ended], free), order[:0]


def _in_groups(
    settings: Any, stages: Stages, inputs: jax.Array, state: jax.Array, count: Any, *shared: Any
) -> Any:
    """Run the kernel on the first `count` groups of lanes, one after another."""
    kernel, width = settings

    @jax.jit
    def group(index: Any) -> Any:
        tables = (jax.lax.dynamic_slice_in_dim(x, index * width, width, 1) for x in (inputs, state))
        return kernel.function(kernel.settings, stages, *tables, *shared)

    def add(index: Any, found: Any) -> Any:
        after, *log = group(index)
        after = jax.lax.dynamic_update_slice_in_dim(found[0], after, index * width, 1)
        return after, *(x.at[index].set(new) for x, new in zip(found[1:], log, strict=True))

    shapes = group.eval_shape(count)[1:]
    blank = (jnp.zeros((state.shape[1] // width, *x.shape), x.dtype) for x in shapes)
    return jax.lax.fori_loop(jnp.int32(0), count, add, (jnp.zeros_like(state), *blank))


def _on_device(
    kernel: Kernel, backend: Backend, inputs: Any, shared: Any, slots: np.ndarray, wanted: Any
) -> Iterator[Ended]:
    """Everything stays on the device. The host only reads how many lanes are left."""
    count = max(map(np.size, inputs))
    room = next(
        (x for x in DEVICE_WIDTHS if x >= count), -(-count // DEVICE_WIDTHS[-1]) * DEVICE_WIDTHS[-1]
    )
    with jax.default_device(backend.device):
        table = backend.upload_rows(inputs, room)
        state = jnp.zeros((kernel.rows, room), backend.dtype).at[0].set(jnp.arange(room) >= count)
        records = jnp.zeros((room, slots.max() + 1, kernel.values), backend.dtype)
        capacity = shared[0].shape[-1]
        shared = [
            backend.upload(x)
            for x in (np.pad(slots, (0, capacity + 1 - len(slots)), "edge"), *shared)
        ]
        left = count
        while left:
            # The widest that is nearly full. The narrowest takes the last few lanes.
            width = max(
                [DEVICE_WIDTHS[0], *(x for x in DEVICE_WIDTHS if x <= min(1.1 * left, room))]
            )
            arguments = table, state, *shared
            program = backend.compile(launch, (kernel, width), *arguments)
            state, places, taken, going = program(*arguments)
            records = _file(records, places, taken)
            left = int(backend.download(going))
        found = np.zeros((count, *records.shape[1:]), backend.dtype)
        found[..., wanted] = backend.download(records[:count][..., np.array(wanted)])
        yield Ended(np.arange(count), backend.download(state[0, :count]), found)


def launch(
    settings: Any,
    stages: Stages,
    inputs: jax.Array,
    state: jax.Array,
    slots: jax.Array,
    *shared: Any,
) -> Any:
    """A fixed number of steps with no branch. The last result counts the lanes left."""
    kernel, width = settings

    def once(state: jax.Array, _: None) -> Any:
        lanes = jnp.argsort(jnp.where(state[0] == 0, state[1], jnp.inf))[:width]
        after, stops, records = kernel.function(
            kernel.settings, stages, inputs[:, lanes], state[:, lanes], *shared
        )
        places = jnp.stack(jnp.broadcast_arrays(lanes, slots[stops]))
        return state.at[:, lanes].set(after, unique_indices=True), (
            places,
            records,
        )

    state, (places, records) = jax.lax.scan(once, state, length=ROUNDS)
    return state, places, records, jnp.sum(state[0] == 0)


@functools.partial(jax.jit, donate_argnums=0)
def _file(records: jax.Array, places: jax.Array, taken: jax.Array) -> jax.Array:
    slots = jnp.where(places[:, 1] < 0, records.shape[1], places[:, 1])
    return records.at[places[:, 0], slots].set(taken, mode="drop")
