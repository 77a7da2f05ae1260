"""Run any number of trajectories through one compiled program of a fixed width."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .fusion import Bundle
from .integrate import Lanes, Layout, integrate
from .machine import Machine, aligned

# On the CPU both numbers avoid a power of two, at which rows compete for one place in the cache.
CPU_WIDTH, GPU_WIDTH = 88, 16384
"""Lanes solved together, as a group."""
_GROUPS = 11
_LAUNCH_VALUES, _GPU_VALUES = 2**19, 2**25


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


class Launcher:
    """Solves chosen lanes of a block. `wrt` is the index of the parameter for a derivative."""

    def __init__(
        self, program: Program, machine: Machine, lanes: Lanes, mesh: np.ndarray, wrt: int
    ) -> None:
        self.program, self.machine = program, machine
        self.table = np.array(jax.tree.leaves(lanes), machine.dtype)
        self.given = mesh.astype(machine.dtype), np.int32(wrt)
        widest = int(np.clip(_GPU_VALUES // program.length, 64, GPU_WIDTH))
        self.width = CPU_WIDTH if machine.is_cpu else widest
        self.groups = int(np.clip(_LAUNCH_VALUES // (self.width * program.length), 1, _GROUPS))

    def cut(self, steps: np.ndarray) -> Iterator[slice]:
        """Share out lanes that take about `steps` steps a year among calls of the program."""
        start = 0
        while start < len(steps):
            # Fewer groups when they are slow, so that Ctrl-C is heard.
            slowest = steps[start : start + self.groups * self.width].max()
            stop = start + self.width * int(np.clip(1024 // slowest, 1, self.groups))
            yield slice(start, stop)
            start = stop

    def load(self, chosen: np.ndarray) -> Callable[[int], np.ndarray]:
        """A function that gives a row for each chosen lane, with so many times its first steps."""
        padded = chosen.take(np.arange(self.groups * self.width), mode="clip")
        batch = aligned((len(self.table), self.groups, self.width), self.machine.dtype)
        self.table.take(padded.reshape(self.groups, -1), axis=1, out=batch, mode="clip")
        first, count = batch[-1].copy(), np.int32(-(-len(chosen) // self.width))

        def solve(refinement: int) -> np.ndarray:
            batch[-1] = first * refinement
            rows = self.machine.run(kernel, self.program, batch, count, *self.given)
            return rows.T[: len(chosen)]

        return solve


def kernel(
    program: Program, fuse: bool, batch: jax.Array, count: Any, mesh: jax.Array, wrt: Any
) -> jax.Array:
    """Solve the first `count` groups of a batch with axes (leaf of `Lanes`, group, lane).

    The result has axes (value, lane). A group costs as much as its slowest lane.
    """
    leaves, groups, width = batch.shape
    params, rules = program.structure.unflatten(range(leaves - 2))
    structure = jax.tree.structure(Lanes(params, rules, 0, 0))

    def solve(table: jax.Array) -> list[jax.Array]:
        return integrate(Bundle(table.ravel(), structure), mesh, program.layout, fuse)

    def group(index: Any, rows: jax.Array) -> jax.Array:
        table, done = batch[:, index], 0
        seed = jnp.broadcast_to(jnp.arange(leaves)[:, None] == wrt, table.shape).astype(table.dtype)
        parts = jax.jvp(solve, [table], [seed]) if program.derivative else solve(table)
        for part in jax.tree.leaves(parts):
            rows = jax.lax.dynamic_update_slice(rows, part, (jnp.int32(done), index * width))
            done += len(part)
        return rows

    blank = jnp.zeros((program.length, groups * width), batch.dtype)
    return jax.lax.fori_loop(jnp.int32(0), count, group, blank)
