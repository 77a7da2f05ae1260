"""Keep a kernel busy until every lane has ended. On a CPU, the host deals the lanes out."""

import math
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
"""Groups of that width in one call: enough to hide the cost of Python."""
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


class _Records:
    """The records of the lanes that are running, each in a row that the next lane takes over.

    New memory is slow to fill, so rows are reused.
    """

    def __init__(self, rows: int, slots: int, kernel: Kernel, dtype: np.dtype) -> None:
        self.slots = slots
        self.window = min(kernel.window, slots)
        self.values = np.empty((rows, slots + self.window, kernel.values), dtype)
        self.windows = as_strided(
            self.values,
            (rows, slots + 1, self.window, kernel.values),
            self.values.strides[:2] + self.values.strides[1:],
        )
        """A view in which [row, slot] is the window of records that begins at that slot."""
        self.rows = np.arange(rows)
        """The row of each running lane, and then the free rows."""

    def add(self, first_slots: np.ndarray, found: np.ndarray) -> None:
        """Keep a window for each running lane."""
        count = len(first_slots)
        self.windows[self.rows[:count], first_slots] = found[:count, : self.window]

    def release(self, ended: np.ndarray, going: np.ndarray) -> np.ndarray:
        """The records of the lanes that have ended. The others move to the front."""
        finished = self.values[self.rows[ended], : self.slots]
        self.rows[: len(going) + len(ended)] = self.rows[np.append(going, ended)]
        return finished


def _run_on_host(
    kernel: Kernel,
    backend: Backend,
    inputs: Sequence[ArrayLike],
    shared: list[np.ndarray],
    slots: int,
) -> Iterator[Ended]:
    """After each call, waiting lanes take the places of those that have ended."""
    table = np.array(np.broadcast_arrays(*inputs), backend.dtype)
    places = _WIDTH * _GROUPS
    given = aligned((len(table), places), backend.dtype)
    state = aligned((kernel.rows, places), backend.dtype)
    like = np.empty((places, kernel.window, kernel.values), backend.dtype)
    program = backend.compile(
        _in_groups, kernel, like, given, state, np.int32(0), *shared, donated=1
    )
    # The program writes into this one buffer again and again.
    found = jax.device_put(like, program.input_shardings[0][0], may_alias=False).block_until_ready()
    waiting = np.arange(table.shape[1])
    running = waiting[:0]
    records = _Records(min(len(waiting), places), slots, kernel, backend.dtype)

    while len(running) or len(waiting):
        # 1. Fill the free places with new lanes. Any that stay free repeat the last lane.
        free = places - len(running)
        state[:, len(running) :] = 0
        state[RECORDED, len(running) :] = NEW
        running, waiting = np.append(running, waiting[:free]), waiting[free:]
        count = len(running)
        table.take(running.take(np.arange(places), mode="clip"), axis=1, out=given, mode="clip")
        state[:, count:] = state[:, count - 1 : count]

        # 2. Advance them all.
        after, found = program(found, given, state, np.int32(math.ceil(count / _WIDTH)), *shared)
        after = np.asarray(after)
        records.add(state[RECORDED, :count].astype(int).clip(0), np.from_dlpack(found))

        # 3. Give back those that have ended, and move the rest to the front.
        has_ended = after[OUTCOME, :count] != 0
        ended, going = np.flatnonzero(has_ended), np.flatnonzero(~has_ended)
        if len(ended):
            yield Ended(running[ended], after[OUTCOME, ended], records.release(ended, going))
        running = running[going]
        state[:, : len(going)] = after[:, going]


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
        all_states, all_records = found
        first = group * _WIDTH
        tables = (jax.lax.dynamic_slice_in_dim(x, first, _WIDTH, 1) for x in (inputs, state))
        after, records = kernel.function(kernel.settings, pace, *tables, *shared)
        update = jax.lax.dynamic_update_slice_in_dim
        return update(all_states, after, first, 1), update(all_records, records, first, 0)

    return jax.lax.fori_loop(jnp.int32(0), groups, run, (jnp.zeros_like(state), blank))
