"""Keep a kernel busy until every lane has ended. On a CPU, the host deals the lanes out."""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from .compiler import Backend, aligned
from .kernels import NEW, OUTCOME, RECORDED, Ended, Kernel, Pace
from .pool import run_on_device

_WIDTH = 72
"""Lanes that step together. At a power of two, their rows would compete for the cache."""
_GROUPS = 12
"""Of that width, in one call: enough to hide the cost of Python."""
_STRAGGLERS = _WIDTH // 5
"""A group does not wait for so few. They join the next call."""


def run_lanes(
    kernel: Kernel,
    backend: Backend,
    inputs: Sequence[ArrayLike],
    shared: Sequence[np.ndarray],
    slots: int,
    wanted: Sequence[int],
) -> Iterator[Ended]:
    """Run every lane to its end, and give them back in batches.

    Args:
        kernel: What advances them.
        backend: Where.
        inputs: Each row: a vector, or a scalar that all lanes share. At least one is a vector.
        shared: Further arguments of the kernel.
        slots: How many records a lane gives.
        wanted: The values of a record that are needed. The rest may come back as 0.
    """
    shared = [x.astype(backend.dtype) for x in shared]
    with backend.precision():
        if backend.is_cpu:
            yield from _run_on_host(kernel, backend, inputs, shared, slots)
        else:
            yield from run_on_device(kernel, backend, inputs, shared, slots, wanted)


def _run_on_host(
    kernel: Kernel,
    backend: Backend,
    inputs: Sequence[ArrayLike],
    shared: list[np.ndarray],
    slots: int,
) -> Iterator[Ended]:
    """After each call, waiting lanes take the places of those that have ended."""
    table, room = np.array(np.broadcast_arrays(*inputs), backend.dtype), _WIDTH * _GROUPS
    given, state = (aligned((rows, room), backend.dtype) for rows in (len(table), kernel.rows))
    like = np.empty((room, kernel.window, kernel.values), backend.dtype)
    program = backend.compile(
        _in_groups, kernel, like, given, state, np.int32(0), *shared, donated=1
    )
    found = jax.device_put(like, program.input_shardings[0][0], may_alias=False).block_until_ready()
    # Each running lane has a seat for its records. Seats are reused, as new memory is slow to fill.
    window, waiting = min(kernel.window, slots), np.arange(table.shape[1])
    records = np.empty((min(len(waiting), room), slots + window, kernel.values), backend.dtype)
    windows = as_strided(
        records,
        (len(records), slots + 1, window, kernel.values),
        records.strides[:2] + records.strides[1:],
    )
    lanes, seats = waiting[:0], np.arange(len(records))

    while len(lanes) or len(waiting):
        state[:, len(lanes) :], state[RECORDED, len(lanes) :] = 0, NEW
        lanes, waiting = (
            np.append(lanes, waiting[: room - len(lanes)]),
            waiting[room - len(lanes) :],
        )
        count = len(lanes)
        table.take(lanes.take(np.arange(room), mode="clip"), axis=1, out=given, mode="clip")
        state[:, count:] = state[:, count - 1 : count]  # spare places repeat the last lane
        after, found = program(found, given, state, np.int32(-(-count // _WIDTH)), *shared)
        after = np.asarray(after)
        windows[seats[:count], state[RECORDED, :count].astype(int).clip(0)] = np.from_dlpack(found)[
            :count, :window
        ]

        has_ended = after[OUTCOME, :count] != 0
        ended, going = np.flatnonzero(has_ended), np.flatnonzero(~has_ended)
        if len(ended):
            yield Ended(lanes[ended], after[OUTCOME, ended], records[seats[ended], :slots])
        lanes, state[:, : len(going)] = lanes[going], after[:, going]
        seats[:count] = seats[np.append(going, ended)]


def _in_groups(
    kernel: Kernel,
    blank: jax.Array,
    inputs: jax.Array,
    state: jax.Array,
    groups: jax.Array,
    *shared: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Run the kernel on so many groups of lanes, one after another."""
    pace = Pace(kernel.steps, kernel.window, jnp.where(groups > 1, _STRAGGLERS, 0))

    def run(group: jax.Array, found: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        first = group * _WIDTH
        tables = (jax.lax.dynamic_slice_in_dim(x, first, _WIDTH, 1) for x in (inputs, state))
        after, records = kernel.function(kernel.settings, pace, *tables, *shared)
        update = jax.lax.dynamic_update_slice_in_dim
        return update(found[0], after, first, 1), update(found[1], records, first, 0)

    return jax.lax.fori_loop(jnp.int32(0), groups, run, (jnp.zeros_like(state), blank))
