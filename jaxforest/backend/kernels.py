"""A *kernel* advances lanes that each take their own number of steps:

    kernel(settings, pace, inputs, state, *shared) -> state, records

`inputs` and `state` have axes (row, lane). `records` has axes (lane, slot, value), and goes on
from the last record that each lane gave. Slots that a lane has not reached may hold anything.
"""

from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .bundles import Bundle

T = TypeVar("T")
Entry = TypeVar("Entry")
Body = Callable[[jax.Array, T], tuple[T, jax.Array, Entry]]
"""From an index and a carry: the next carry, which lanes want more, and an entry for a log."""

OUTCOME, RECORDED = 0, 1
"""Rows of the state: 0 for as long as the lane runs, and how many records it has given."""
NEW = -1
"""In the row `RECORDED`, this marks a lane that has not begun."""


class Kernel(NamedTuple):
    function: Callable[..., tuple[jax.Array, jax.Array]]
    settings: Hashable
    rows: int
    """The most rows that its state has."""
    values: int
    """The numbers in one record."""
    window: int
    """The slots that one call fills."""
    steps: int
    """The most steps that one call takes on a CPU."""


class Ended(NamedTuple):
    lanes: np.ndarray
    outcomes: np.ndarray
    records: np.ndarray
    """With axes (lane, slot, value)."""


class Pace(NamedTuple):
    """How a kernel's loops run: all that it knows of the device."""

    steps: int
    window: int
    stragglers: jax.Array | None
    """A CPU stops stepping once only this many lanes run. Other devices, which would have to ask
    the host each time, have None and go round a fixed number of times."""

    def resume(self, new: Bundle[T], state: jax.Array) -> Bundle[T]:
        """The lanes as they were left, or as they are when `new`."""
        first = new.array.reshape(-1, state.shape[1])
        rows = jnp.where(state[RECORDED] == NEW, first, state[: len(first)])
        return Bundle(rows.ravel(), new.structure)

    def suspend(self, lanes: Bundle[T], like: jax.Array) -> jax.Array:
        return jnp.pad(lanes.array, (0, like.size - lanes.array.size)).reshape(like.shape)

    def each_step(self, body: Body[T, Entry], first: T) -> tuple[T, Entry, jax.Array]:
        """The last carry, the log with axes (row, entry, lane), and the number of entries."""
        return _loop(body, first, self.steps, self.stragglers, axis=1)

    def repeat(self, body: Body[T, Entry], first: T, most: int) -> tuple[T, Entry, jax.Array]:
        """The same, but for as long as any lane wants more, and with entries on the first axis."""
        return _loop(body, first, most, None if self.stragglers is None else 0, axis=0)


class _Loop(NamedTuple, Generic[T, Entry]):
    rounds: jax.Array
    goes_on: jax.Array
    carry: T
    log: Entry


def _loop(
    body: Body[T, Entry], first: T, most: int, stragglers: jax.Array | int | None, axis: int
) -> tuple[T, Entry, jax.Array]:
    """Go round at most so often, and log each round's entry along this axis."""
    traced = jax.jit(body)
    _, _, entry = traced.eval_shape(jnp.int32(0), first)
    log = jax.tree.map(lambda x: jnp.zeros(np.insert(x.shape, axis, most), x.dtype), entry)

    def once(loop: _Loop[T, Entry]) -> _Loop[T, Entry]:
        carry, wanting, entry = traced(loop.rounds, loop.carry)
        log = jax.tree.map(
            lambda x, new: jax.lax.dynamic_update_index_in_dim(x, new, loop.rounds, axis),
            loop.log,
            entry,
        )
        goes_on = (loop.rounds + 1 < most) & (
            wanting.sum() > (stragglers if stragglers is not None else 0)
        )
        return _Loop(loop.rounds + 1, goes_on, carry, log)

    last = jax.lax.while_loop(
        lambda loop: loop.rounds < most if stragglers is None else loop.goes_on,
        once,
        _Loop(jnp.int32(0), jnp.bool(True), first, log),
    )
    return last.carry, last.log, last.rounds
