"""Run any number of trajectories through one compiled program of a fixed width."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .integrate import Layout, integrate
from .machine import Machine

CPU_WIDTH = 88
"""Lanes solved together. XLA hands vectors of more than 512 bytes from thread to thread."""
GPU_WIDTH = 16384
_GROUPS = 11
"""Odd, so that the values of one lane do not all compete for one place in the cache."""
_LAUNCH_VALUES = 2**19
_GPU_VALUES = 2**25


class Program(NamedTuple):
    """What a compiled program depends on."""

    structure: Any
    """Of the pytree `(params, rules)`."""
    layout: Layout
    derivative: bool = False
    """If so, each row is followed by its derivative with respect to one parameter."""

    @property
    def length(self) -> int:
        return self.layout.values * (1 + self.derivative)


def launch_shape(program: Program, machine: Machine) -> tuple[int, int]:
    """The most groups in one call of the program, and the lanes in each."""
    length = program.length
    width = CPU_WIDTH if machine.is_cpu else int(np.clip(_GPU_VALUES // length, 64, GPU_WIDTH))
    return int(np.clip(_LAUNCH_VALUES // (width * length), 1, _GROUPS)), width


def launches(program: Program, machine: Machine, steps: np.ndarray) -> Iterator[slice]:
    """Cut lanes that take about `steps` steps a year into calls of the program."""
    most, width = launch_shape(program, machine)
    start = 0
    while start < len(steps):
        # Fewer groups when they are slow, so that Ctrl-C is heard.
        groups = int(np.clip(1024 // steps[start : start + most * width].max(), 1, most))
        yield slice(start, start := start + groups * width)


def launcher(
    program: Program, machine: Machine, table: np.ndarray, lanes: np.ndarray, mesh: np.ndarray
) -> Callable[[int], np.ndarray]:
    """A function that gives a row for each of these lanes, with their steps so many times finer.

    The table has a column for each lane: the leaves of `(params, rules)`, the step density, the
    first refinement, and for a derivative the index of its parameter.
    """
    most, width = launch_shape(program, machine)
    padded = np.pad(lanes, (0, most * width - len(lanes)), "edge").reshape(most, width)
    batch = machine.put(table.take(padded, axis=1))
    given = batch, machine.put(mesh), np.int32(-(-len(lanes) // width))
    return lambda finer: machine.run(kernel, program, *given, np.int32(finer)).T[: len(lanes)]


def kernel(
    program: Program, fuse: bool, batch: jax.Array, mesh: jax.Array, count: Any, finer: Any
) -> jax.Array:
    """Solve the first `count` groups of a batch with axes (table row, group, lane).

    The result has axes (value, lane). A group costs as much as its slowest lane.
    """
    size, (_, groups, width) = program.structure.num_leaves, batch.shape

    def group(index: Any, rows: jax.Array) -> jax.Array:
        table = list(batch[:, index])
        params, rules = program.structure.unflatten(table[:size])

        def solve(params: Any) -> Any:
            density, refinement = table[size], table[size + 1] * finer
            return integrate(params, rules, mesh, density, refinement, program.layout, fuse)

        if program.derivative:
            structure: Any = jax.tree.structure(params)
            seed = [(table[-1] == i).astype(mesh.dtype) for i in range(structure.num_leaves)]
            parts = jax.jvp(solve, (params,), (structure.unflatten(seed),))
        else:
            parts = solve(params)
        done = 0
        for part in jax.tree.leaves(parts):
            rows = jax.lax.dynamic_update_slice(rows, part, (jnp.int32(done), index * width))
            done += len(part)
        return rows

    blank = jnp.zeros((program.length, groups * width), batch.dtype)
    return jax.lax.fori_loop(jnp.int32(0), count, group, blank)
