"""Lanes that stay on a GPU until they end. The host only reads how many are left.

No program here depends on the exact number of lanes or of records.
"""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .compiler import Backend
from .kernels import NEW, OUTCOME, RECORDED, Ended, Kernel, Pace
from .resources import device_memory
from .transfers import blank, capacity, download, upload_rows

WIDTHS = 256, 2048, 16384
"""The lanes in one launch. Few sizes mean few programs to compile."""
_POOL = 8
"""A pool has room for the lanes of so many launches."""
STEPS, LAUNCHES = 4, 8
"""Steps in one launch, and launches between two looks from the host. Each launch takes the lanes
that are furthest behind."""
_SHARE_OF_MEMORY = 1 / 8
"""The share of a device's memory for a pool's records, and again for its launches. Two threads
share a device, and a program holds its arguments and its results at once."""
_WORKING_VALUES = 500
"""About the numbers that one lane's step holds at once, beside its log and its records."""


def run_on_device(
    kernel: Kernel,
    backend: Backend,
    inputs: Sequence[ArrayLike],
    shared: list[np.ndarray],
    slots: int,
    wanted: Sequence[int],
) -> Iterator[Ended]:
    """Run the lanes in pools, each as large as the device's memory allows."""
    budget = device_memory(backend.device) * _SHARE_OF_MEMORY / backend.dtype.itemsize
    in_launch = LAUNCHES * (
        kernel.window * kernel.values + STEPS * 2 * kernel.rows + _WORKING_VALUES
    )
    widths = [x for x in WIDTHS if x * in_launch <= budget] or [WIDTHS[0]]
    most = max(min(capacity(budget, down=True) // (1 + slots * len(wanted)), _POOL * widths[-1]), 1)
    places = np.full(kernel.values, -1, np.int32)
    places[list(wanted)] = range(len(wanted))
    layout = [backend.upload(x) for x in (np.int32(slots), places)]
    on_device = list(map(backend.upload, shared))

    total = max(map(np.size, inputs))
    for lanes in np.split(np.arange(total), range(most, total, most)):
        count, length = len(lanes), 1 + slots * len(wanted)
        room = _POOL * next(x for x in widths if _POOL * x >= count)
        table = upload_rows(backend, [np.take(x, lanes, mode="clip") for x in inputs], room)
        state = backend.call(_new_state, (kernel.rows, room), table, np.int32(count))
        records, left = blank(backend, count * length), count
        while left:
            # A lane needs about six launches, so these are the widest that will stay full.
            width = max([widths[0], *(x for x in widths if 2 * x <= left)])
            for _ in range(LAUNCHES):
                chosen, *given = backend.call(_furthest_behind, width, table, state)
                found = backend.call(launch, kernel, *given, *on_device)
                state, records, going = backend.call(
                    _store, None, state, records, chosen, *found, *layout, donated=2
                )
            left = backend.download(going).item()
        fetched = download(backend, records, count * length).reshape(count, length)
        values = np.zeros((count, slots, kernel.values), backend.dtype)
        values[..., wanted] = fetched[:, 1:].reshape(count, slots, -1)
        yield Ended(lanes, fetched[:, 0], values)


def _new_state(shape: tuple[int, int], table: jax.Array, count: jax.Array) -> jax.Array:
    """Lanes past the `count` have ended before they begin."""
    is_spare = jnp.arange(shape[1]) >= count
    return (
        jnp.zeros(shape, table.dtype)
        .at[OUTCOME]
        .set(is_spare)
        .at[RECORDED]
        .set(jnp.where(is_spare, 0, NEW))
    )


def _furthest_behind(width: int, table: jax.Array, state: jax.Array) -> tuple[jax.Array, ...]:
    chosen = jnp.argsort(jnp.where(state[OUTCOME] == 0, state[RECORDED], jnp.inf))[:width]
    return chosen, table[:, chosen], state[:, chosen]


def launch(kernel: Kernel, *arguments: jax.Array) -> tuple[jax.Array, jax.Array]:
    state, records = kernel.function(kernel.settings, Pace(STEPS, kernel.window, None), *arguments)
    return state, records.ravel()


def _store(
    _: None,
    state: jax.Array,
    records: jax.Array,
    chosen: jax.Array,
    after: jax.Array,
    found: jax.Array,
    slots: jax.Array,
    places: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Keep what a launch found: for each lane its outcome, and then the wanted values by slot."""
    found = found.reshape(len(chosen), -1, len(places))
    kept, ran = jnp.sum(places >= 0), state[OUTCOME, chosen] == 0
    first = jnp.where(ran, chosen * (1 + slots * kept), len(records))
    slot = (
        jnp.int32(state[RECORDED, chosen]).clip(0)[:, None, None]
        + jnp.arange(found.shape[1])[:, None]
    )
    targets = jnp.where(
        (slot < slots) & (places >= 0),
        first[:, None, None] + 1 + slot * kept + places,
        len(records),
    )
    records = records.at[first].set(after[OUTCOME], mode="drop").at[targets].set(found, mode="drop")
    state = state.at[:, chosen].set(jnp.where(ran, after, state[:, chosen]), unique_indices=True)
    return state, records, jnp.sum(state[OUTCOME] == 0)
