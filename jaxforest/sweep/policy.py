"""The static game over a design."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from ..arguments import choose
from ..backend import Backend, Bundle, aligned, download, upload_rows
from ..calls import call_record
from ..design import Product, cross
from ..engine import Job, RunOptions, run, with_run_options
from ..errors import Status, warn
from ..model.parameters import DECLARATIONS, DEFAULTS, PLAY_INPUTS, SHARES, Params, Play
from ..model.risk import Town, prepare
from ..outputs import Output
from ..storage import Arrays
from .labels import REASONS, model_axes
from .money import doubt_money, varies_treatment_alone
from .policy_outputs import DEFAULT_OUTPUTS, FORMULAS, evaluate_formulas

_DEVICE_WIDTHS = 2**10, 2**15, 2**20
"""On a GPU a block is padded to one of these sizes, so that three programs serve every design."""
_CPU_BLOCK = 2**15 + 24
"""Members in one call on the CPU. It is no power of two, or the rows of its table would all compete
for one place in the cache."""
_INPUTS = (*DEFAULTS, *PLAY_INPUTS)
_SHORT_VECTOR = 8
"""The doubles in a processor's widest register."""


@with_run_options()
def policy(
    *designs: xr.Dataset,
    outputs: str | Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """Who is treated, at what subsidy, in the state given by `infested_share` and `dying_share`.

    The arguments are those of `simulate`. With `on_invalid="mask"` the result has a `status`.

    >>> result = policy(infested_share=0.15, dying_share=0.2)
    >>> result.treated_public.values.tolist()
    [1.0, 1.0, 0.0]
    """
    product = cross(designs, fixed)
    job = PolicyJob(outputs, product, with_status=options.mask)
    job.attrs |= call_record("policy", outputs=list(job.names), **options.recorded)
    if varies_treatment_alone(product.values):
        doubt_money(job.outputs)
    return run(job, product, options, out)


class PolicyJob(Job):
    reasons = REASONS
    members_last = True
    in_place_blocks = 32  # or threads would often clear the same page of new memory

    def __init__(
        self, outputs: str | Iterable[str] | None, product: Product, *, with_status: bool
    ) -> None:
        asked = choose("output", outputs, [*FORMULAS, "status"], DEFAULT_OUTPUTS)
        self.names = tuple(name for name in asked if name != "status")
        self.outputs = {name: FORMULAS[name].output for name in self.names}
        if with_status or "status" in asked:
            self.outputs["status"] = Output((), "1", "status of the run")
        self.axes = model_axes()
        self.attrs = {"title": "Forest pest policy: the treatment game"}
        needs = {need: name for name in self.names for need in FORMULAS[name].needs}
        for need, name in needs.items():
            if need not in product.values:
                meaning = DECLARATIONS[need].meaning
                raise ValueError(
                    f"The output {name!r} needs {need}, the {meaning}. Give or sweep it."
                )
        if not needs and (idle := [name for name in PLAY_INPUTS if name in product.values]):
            users = [name for name, formula in FORMULAS.items() if idle[0] in formula.needs]
            warn(f"{idle[0]} has no effect on these outputs. Ask for one such as {users[0]!r}.")

    def block_size(self, on_cpu: bool) -> int:
        return _CPU_BLOCK if on_cpu else _DEVICE_WIDTHS[-1]

    def __call__(self, columns: Arrays, backend: Backend, into: Arrays) -> None:
        is_map = not any(x.ndim for name, x in columns.items() if name not in SHARES)
        places = [into["status"], *self.rows(into)]
        kernel = policy_kernel if backend.is_cpu else _without_branch
        self.fill(places, columns, backend, kernel, np.bool(is_map), is_map=is_map)

    def fill(
        self,
        places: list[np.ndarray],
        columns: Arrays,
        backend: Backend,
        function: Callable[..., list[jax.Array]],
        switch: np.generic,
        *,
        is_map: bool = False,
    ) -> None:
        """Copy each row of `function(names, switch, table)` to its place.

        The table holds every input as a row of one fixed length, so that one program serves all
        designs. A *map* sweeps only the state of the forest, and of each other row only the first
        value is read. `switch` is one more argument, and may change at each call.
        """
        if not backend.is_cpu:
            width = next(size for size in _DEVICE_WIDTHS if size >= len(places[0]))
            with backend.precision():
                inputs = upload_rows(backend, [columns.get(name, 0) for name in _INPUTS], width)
                rows = backend.call(function, self.names, switch, inputs)
                for place, found in zip(places, rows, strict=True):
                    place[:] = download(backend, found, len(place))
            return
        width = _CPU_BLOCK
        table = aligned((len(_INPUTS) * width,), backend.dtype)
        swept = []
        for name, row in zip(_INPUTS, table.reshape(-1, width), strict=True):
            column = columns.get(name, np.zeros(()))
            length = 1 if is_map and name not in SHARES else width
            row[:length] = column.flat[0]
            if column.ndim:
                swept.append((row, column))
        program = backend.compile(function, self.names, switch, table)
        with backend.precision():
            for start in range(0, len(places[0]), width):
                part, count = slice(start, start + width), min(len(places[0]) - start, width)
                for row, column in swept:
                    row[:count] = column[part]
                # XLA cannot write into a NumPy array, so each row is copied.
                for place, row in zip(places, program(switch, table), strict=True):
                    place[part] = np.asarray(row)[:count]

    def rows(self, arrays: Arrays) -> list[np.ndarray]:
        """A view of each component of each output, in the order of `components`."""
        return [
            arrays[name][:, *index] for name in self.names for index in np.ndindex(self.shape(name))
        ]


def as_inputs(table: jax.Array) -> list[jax.Array]:
    """The inputs in the table of a job's `fill`."""
    return Bundle[list[jax.Array]](table.ravel(), jax.tree.structure([0] * len(_INPUTS))).open()


def prepared(inputs: list[jax.Array]) -> tuple[Town, Play]:
    """What the formulas take, from the inputs in their declared order."""
    return prepare(Params(*inputs[: len(DEFAULTS)])), Play(*inputs[len(DEFAULTS) :])


def components(names: tuple[str, ...], town: Town, play: Play) -> list[jax.Array]:
    """The components of these outputs, as vectors."""
    like = jnp.asarray(town.params.infested_share)
    return [jnp.full_like(like, x) for x in jax.tree.leaves(evaluate_formulas(names, town, play))]


def with_status(rows: list[jax.Array]) -> list[jax.Array]:
    """Put before these rows one that says where they are not all finite."""
    finite = functools.reduce(jnp.logical_and, map(jnp.isfinite, rows))
    return [jnp.where(finite, 0, jnp.int8(Status.not_finite)), *rows]


def policy_kernel(names: tuple[str, ...], is_map: jax.Array, table: jax.Array) -> list[jax.Array]:
    """The status, then each component. In a map only the state varies, so the rest is scalar."""
    width = len(table) // len(_INPUTS)

    def mapped() -> list[jax.Array]:
        # As short vectors, so that they are rounded just as they would be in a table.
        fixed = prepared(
            [jnp.full(_SHORT_VECTOR, table[start]) for start in range(0, len(table), width)]
        )
        town, play = jax.tree.map(lambda x: jnp.broadcast_to(x[0], width), fixed)
        state = {name: as_inputs(table)[_INPUTS.index(name)] for name in SHARES}
        town = town._replace(params=dataclasses.replace(town.params, **state))
        return with_status(components(names, town, play))

    return jax.lax.cond(is_map, mapped, lambda: _without_branch(names, is_map, table))


def _without_branch(names: tuple[str, ...], is_map: jax.Array, table: jax.Array) -> list[jax.Array]:
    """`policy_kernel` with no short cut for maps. On a GPU, a branch would wait for the host."""
    town, play = prepared(as_inputs(table))
    # Without this, XLA would merge their last operations into the next, and round unlike a map.
    untreated, treated = jax.lax.optimization_barrier((town.untreated, town.treated))
    return with_status(components(names, town._replace(untreated=untreated, treated=treated), play))
