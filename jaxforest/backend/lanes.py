"""What a function of one lane is given, in plain JAX.

Lanes step together, and each works through its own share of the tasks: lane n of N takes the tasks
n, n + N, n + 2N and so on. Arrays are traced at a nominal size, and their true sizes are data. So
one program serves any number of tasks.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

AXIS = "lane"
Results: TypeAlias = dict[str, jax.Array]
"""The arrays that lanes fill. A function hands them on, and changes them only by `Work.write`."""
Tree: TypeAlias = Any
"""Any pytree."""


def anywhere(flag: ArrayLike) -> jax.Array:
    """Whether a flag holds in any lane. Any loop or branch around a `write` must test this."""
    return lax.pmax(flag, AXIS)


class Column:
    """An input that stays in memory, and is read one number at a time."""

    def __init__(self, values: jax.Array, layout: jax.Array, number: int) -> None:
        self._place = values, layout, number

    def at(self, index: ArrayLike) -> jax.Array:
        """Past its end a column repeats its last value, so a single value serves every task."""
        return _read(*self._place, index)


class Work:
    """One lane's view of the tasks, and its way to the results."""

    def __init__(self, kernel: "Kernel", values: jax.Array, layout: jax.Array) -> None:
        count = kernel.inputs.num_leaves
        columns = (Column(values, layout, number) for number in range(count))
        self._rows, self._tasks, self.shared = kernel.inputs.unflatten(columns)
        self._count = _element(layout, 1)
        self._slots = {
            name: _element(layout, count + n) for n, (name, _, _) in enumerate(kernel.results, 1)
        }
        self.first = lax.axis_index(AXIS).astype(int)
        """The index of this lane's first task."""
        self.stride = lax.axis_size(AXIS)
        """From the index of one of its tasks to that of the next."""

    def has(self, index: jax.Array) -> jax.Array:
        """Whether there is such a task. A lane that has run out repeats the last, and is mute."""
        return index < self._count

    def task(self, index: jax.Array) -> Tree:
        return jax.tree.map(lambda column: column.at(index), self._tasks)

    def row(self, index: jax.Array) -> jax.Array:
        """Where this task writes."""
        return jnp.where(self.has(index), self._rows.at(index).astype(int), -1)

    def write(
        self,
        results: Results,
        row: jax.Array,
        items: Mapping[str, Tree],
        slot: ArrayLike = 0,
        where: ArrayLike = True,
    ) -> Results:
        """Put the leaves of each item in a slot of the result of its name, if that has the slot."""
        results, where = dict(results), (row >= 0) & where
        for name, item in items.items():
            table, slots = results[name], self._slots[name]
            place = jnp.where(where & (slot < slots), row * slots + slot, len(table))
            results[name] = _put(table, place, jnp.array(jax.tree.leaves(item), table.dtype))
        return results


def each_task(
    work: Work, results: Results, do: Callable[[Tree, jax.Array, Results], Results]
) -> Results:
    """Call `do(task, row, results)` for each of a lane's tasks, where all take equally long."""

    def turn(carry: tuple[jax.Array, Results]) -> tuple[jax.Array, Results]:
        index, results = carry
        return index + work.stride, do(work.task(index), work.row(index), results)

    return lax.while_loop(lambda x: anywhere(work.has(x[0])), turn, (work.first, results))[1]


class Kernel(NamedTuple):
    """A function of one lane, with all else that its program depends on."""

    function: Callable[..., Results]
    settings: Hashable
    inputs: Tree
    """The structure of the rows, the tasks and the shared inputs."""
    results: tuple[tuple[str, int, np.dtype], ...]
    """The name of each, and the size and type of the item in one of its slots."""

    def apply(self, values: jax.Array, layout: jax.Array, *tables: jax.Array) -> list[jax.Array]:
        """The arguments are those of `Call.packed`, and each result with one slot in a row."""
        names = [name for name, _, _ in self.results]
        blank = dict(zip(names, tables, strict=True))
        filled = self.function(self.settings, Work(self, values, layout), blank)
        return [filled[name] for name in names]


class Call(NamedTuple):
    """A function of one lane, and the work that its lanes share."""

    function: Callable[..., Results]
    """`function(settings, work, results)` gives the results, filled through its `Work`."""
    settings: Hashable
    """All that the function depends on. Its repr must say all that it holds."""
    tasks: Tree
    """Each leaf is a vector with a number for each task, or one number for all."""
    results: Mapping[str, np.ndarray]
    """Contiguous arrays with axes (row, slot, number). One with no slots is not wanted."""
    rows: np.ndarray
    """The row that each task fills. The others stay as they are."""
    shared: Tree = None
    """Vectors of any length, which become the `Column`s of `Work.shared`."""

    @property
    def kernel(self) -> Kernel:
        inputs = jax.tree.structure((self.rows, self.tasks, self.shared))
        items = tuple((name, x.shape[2], x.dtype) for name, x in self.results.items())
        return Kernel(self.function, self.settings, inputs, items)

    def packed(self, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """The inputs end to end; and a layout, of their edges and then each result's slots."""
        columns = jax.tree.leaves((self.rows, self.tasks, self.shared))
        edges = np.cumsum([0, *map(np.size, columns)])
        slots = [x.shape[1] for x in self.results.values()]
        return np.concatenate(columns, axis=None, dtype=dtype), np.append(edges, slots)


Run: TypeAlias = Callable[[Call], None]
"""A compiled program."""


def _element(array: jax.Array, index: ArrayLike) -> jax.Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


@jax.jit
def _read(values: jax.Array, layout: jax.Array, number: int, index: ArrayLike) -> jax.Array:
    start, end = _element(layout, number), _element(layout, number + 1)
    return _element(values, jnp.minimum(start + index, end - 1))


@jax.custom_batching.custom_vmap
def _put(table: jax.Array, place: jax.Array, item: jax.Array) -> jax.Array:
    """Set a row of a table, unless it lies outside."""
    axes = lax.ScatterDimensionNumbers((place.ndim,), (0,), (0,))
    return lax.scatter(table, place[..., None], item, axes, mode="drop")


@_put.def_vmap
def _put_for_all(
    lanes: int, _: object, table: jax.Array, place: jax.Array, item: jax.Array
) -> tuple[jax.Array, bool]:
    """All lanes write into one table, where `vmap` would give each a copy."""
    return _put(table, place, jnp.broadcast_to(item, (lanes, table.shape[1]))), False
