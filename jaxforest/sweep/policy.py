"""The static game over a design."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from ..model.parameters import DECLARATIONS, DEFAULTS, PLAY_INPUTS, Params, Play
from ..model.risk import Town, prepare
from ..solver.fusion import Bundle, fused_if
from ..solver.machine import Machine, aligned
from ..solver.refine import Status
from .job import Arrays, Job, Output, choose, model_axes
from .policy_outputs import DEFAULT_OUTPUTS, FORMULAS, evaluate
from .runner import run
from .space import Space, cross
from .workers import hire

_CPU_BLOCK, _GPU_BLOCK = 2**15 + 24, 2**20
"""On the CPU, rows of a power of two would all compete for one place in the cache."""
_INPUTS = (*DEFAULTS, *PLAY_INPUTS)
_STATE = "infested_share", "dying_share"


def policy(
    *designs: xr.Dataset,
    outputs: str | Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    dtype: Any = "float64",
    device: Any = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    on_invalid: Literal["raise", "mask"] = "raise",
    **fixed: float,
) -> xr.Dataset:
    """Who is treated, at what subsidy, in the state given by `infested_share` and `dying_share`.

    The arguments are those of `simulate`. With `on_invalid="mask"` the result has a `status`.

    >>> result = policy(infested_share=0.15, dying_share=0.2)
    >>> result.treated_public.values.tolist()
    [1.0, 1.0, 0.0]
    """
    space = cross(designs, fixed)
    job = PolicyJob(outputs, space, with_status=on_invalid == "mask")
    return run(job, space, hire(dtype, device, workers, client, progress, on_invalid), out)


class PolicyJob(Job):
    members_last = True
    in_place_blocks = 32  # or threads would often clear the same page of new memory

    def __init__(self, outputs: Any, space: Space, *, with_status: bool) -> None:
        asked = choose("output", outputs, [*FORMULAS, "status"], DEFAULT_OUTPUTS)
        self.names = tuple(name for name in asked if name != "status")
        self.outputs = {name: FORMULAS[name].output for name in self.names}
        if with_status or "status" in asked:
            self.outputs["status"] = Output((), "1", "status of the run")
        self.axes = model_axes()
        self.attrs = {"title": "Forest pest policy: the treatment game", "sweep": "policy"}
        needs = {need: name for name in self.names for need in FORMULAS[name].needs}
        for need, name in needs.items():
            if need not in space.values:
                meaning = DECLARATIONS[need].meaning
                raise ValueError(
                    f"The output {name!r} needs {need}, the {meaning}. Give or sweep it."
                )

    def block_size(self, on_cpu: bool) -> int:
        return _CPU_BLOCK if on_cpu else _GPU_BLOCK

    def __call__(self, columns: Arrays, machine: Machine, into: Arrays) -> None:
        is_map = not any(x.ndim for name, x in columns.items() if name not in _STATE)
        places = [into["status"], *self.rows(into)]
        self.fill(places, columns, machine, kernel, np.bool(is_map), is_map=is_map)

    def fill(
        self,
        places: list[np.ndarray],
        columns: Arrays,
        machine: Machine,
        function: Callable[..., Any],
        switch: np.generic,
        *,
        is_map: bool = False,
    ) -> None:
        """Copy each row of `function(names, fuse, switch, table)` to its place.

        The table holds every input as a row of one fixed length, so that one program serves all
        designs. For a map, only the start of a fixed row is read.
        """
        width = self.block_size(machine.is_cpu)
        table = aligned((len(_INPUTS) * width,), machine.dtype)
        swept = []
        for name, row in zip(_INPUTS, table.reshape(-1, width), strict=True):
            column = columns.get(name, np.zeros(()))
            row[: 1 if is_map and name not in _STATE else None] = column.flat[0]
            swept += [(row, column)] * column.ndim
        program = machine.compile(function, self.names, switch, table)
        with machine.precision():
            for start in range(0, len(places[0]), width):
                part, count = slice(start, start + width), min(len(places[0]) - start, width)
                for row, column in swept:
                    row[:count] = column[part]
                for place, row in zip(places, program(switch, table), strict=True):
                    place[part] = np.asarray(row)[:count]

    def rows(self, arrays: Arrays) -> list[np.ndarray]:
        """A view of each component of each output, in the order of `components`."""
        return [
            arrays[name][:, *index] for name in self.names for index in np.ndindex(self.shape(name))
        ]


def as_inputs(table: jax.Array) -> Bundle[list[jax.Array]]:
    """The inputs in the table of a job's `fill`."""
    return Bundle(table, jax.tree.structure([0] * len(_INPUTS)))


def prepared(inputs: list[jax.Array]) -> tuple[Town, Play]:
    """What the formulas take, from the inputs in their declared order."""
    return prepare(Params(*inputs[: len(DEFAULTS)])), Play(*inputs[len(DEFAULTS) :])


def components(names: tuple[str, ...], town: Town, play: Play) -> list[jax.Array]:
    """The components of these outputs, as vectors."""
    like = jnp.asarray(town.params.infested_share)
    return [jnp.full_like(like, x) for x in jax.tree.leaves(evaluate(names, town, play))]


def with_status(rows: list[jax.Array]) -> list[jax.Array]:
    """Put before these rows one that says where they are not all finite."""
    finite = functools.reduce(jnp.logical_and, map(jnp.isfinite, rows))
    return [jnp.where(finite, 0, jnp.int8(Status.not_finite)), *rows]


def kernel(names: tuple[str, ...], fuse: bool, is_map: jax.Array, table: jax.Array) -> Any:
    """The status, then each component. In a map only the state varies, so the rest is scalar."""
    run, width = fused_if(fuse), len(table) // len(_INPUTS)

    def general(inputs: list[jax.Array]) -> list[jax.Array]:
        return with_status(components(names, *prepared(inputs)))

    def first(table: jax.Array) -> tuple[Town, Play]:
        return prepared([jax.lax.slice(table, [i], [i + 1]) for i in range(0, len(table), width)])

    def over_states(inputs: list[jax.Array], fixed: tuple[Town, Play]) -> list[jax.Array]:
        town, play = jax.tree.map(lambda x: jnp.broadcast_to(x, width), fixed)
        state = {name: inputs[_INPUTS.index(name)] for name in _STATE}
        town = town._replace(params=dataclasses.replace(town.params, **state))
        return with_status(components(names, town, play))

    def mapped() -> list[jax.Array]:
        return run(over_states, as_inputs(table), jax.tree.map(jnp.squeeze, run(first, table)))

    return jax.lax.cond(is_map, mapped, lambda: run(general, as_inputs(table)))
