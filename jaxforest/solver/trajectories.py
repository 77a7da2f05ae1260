"""Whole trajectories for a block of lanes, each within the tolerance."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from ..backend import Backend, Kernel, run_lanes
from ..errors import Status
from ..model.parameters import DEFAULTS, Params
from ..model.plans import Plan
from ..model.rules import Rule, owners_alike
from ..model.types import Health, Owners, Shares
from .control import Goal
from .march import Program, Task, march, reach
from .mesh import with_plan
from .stepper import Books

_CAPACITIES = 2**8, 2**12, 2**16, 2**20
"""A mesh is padded to one of these lengths, so that other years need no new program."""
_SLOPES = 0, 2, 6, 12, len(DEFAULTS)
"""Likewise for the number of derivatives."""


class Request(NamedTuple):
    """What is wanted of every lane."""

    mesh: np.ndarray
    saved: np.ndarray
    """The times of the mesh at which to keep the state."""
    tolerance: float
    states: tuple[str, ...] = Health._fields
    books: bool = False
    opened: bool = False
    wrt: tuple[int, ...] = ()
    """The indices of the parameters to differentiate by."""


class Solution(NamedTuple):
    """Arrays with axes (lane, saved time, value and then each derivative)."""

    forest: Health[np.ndarray]
    """With a last axis for the two owners."""
    books: Books | None
    opened: Owners[Shares] | None
    status: np.ndarray
    lanes: np.ndarray
    """Which they are."""


def trajectories(
    backend: Backend,
    params: Params,
    rules: Owners[Rule],
    request: Request,
    plan: Plan | None = None,
) -> Iterator[Solution]:
    """Solve lanes whose leaves are NumPy vectors, or scalars that they share; in batches."""
    mesh, wrt = with_plan(request.mesh, plan), request.wrt
    inputs, structure = jax.tree.flatten(
        Task(params, rules, Goal.of(mesh[0, -1], request.tolerance))
    )
    slopes = next(count for count in _SLOPES if count >= len(wrt))
    program = Program(structure, request.books, request.opened, plan is not None, slopes)
    rows, values = len(jax.tree.leaves(program.lane)), len(program.record(program.lane.y))
    weight = max(1 + slopes, 3 if plan else 1)  # a search runs a plan often, for few members
    kernel = Kernel(march, program, rows * (1 + slopes), values * (1 + slopes), weight)

    slots = np.full(length := mesh.shape[1], -1)
    slots[np.searchsorted(mesh[0], request.saved)] = np.arange(len(request.saved))
    padding = next(size for size in _CAPACITIES if size >= length) - length
    shared = (
        np.pad(mesh, [(0, 0), (0, padding)], "edge"),
        np.array([*wrt, *[-1] * ((slopes or 1) - len(wrt))]),
    )
    wanted = [
        part * values + value
        for part, value in np.ndindex(1 + len(wrt), values)
        if value >= 6 or Health._fields[value // 2] in request.states
    ]
    kinds = [rules.private.responds & owners_alike(params), *(x.responds for x in rules)]
    order = np.lexsort(np.broadcast_arrays(*kinds, *inputs)[:3])
    y = program.lane.y
    rest = jax.tree.structure((y.books, y.opened if request.opened else None))
    for lanes, endings, records in run_lanes(kernel, backend, inputs, shared, slots, wanted, order):
        status = (endings - 1).astype(np.int8)
        records[status != Status.good] = np.nan
        records = records.reshape(*records.shape[:2], -1, values)[:, :, : 1 + len(wrt)]
        for place, index in enumerate(wrt, 1):
            records[:, :, place] /= reach(
                np.broadcast_to(inputs[index], len(order))[lanes, None, None]
            )
        books, gates = jax.tree.unflatten(rest, np.moveaxis(records[..., 6:], -1, 0))
        yield Solution(Health(*np.split(records[..., :6], 3, -1)), books, gates, status, lanes)
