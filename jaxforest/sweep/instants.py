"""Treatment, subsidies and the annual accounts at the saved times of a solution."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import Backend, Stages
from ..model.parameters import Params
from ..model.plans import Plan
from ..model.rules import Rule, following
from ..model.types import Health, Owners
from ..solver.readout import read_out
from ..solver.trajectories import Solution
from ..storage import Arrays
from .outputs import ANNUAL


def at_instants(
    backend: Backend,
    params: Params,
    rules: Owners[Rule],
    plan: Plan | None,
    solution: Solution,
    times: np.ndarray,
) -> Arrays:
    """These outputs for each lane, with axes (lane, time, ...)."""
    lanes, width = len(solution.status), 2**14 if backend.is_cpu else 2**16
    constants = jax.tree.map(
        lambda x: np.take(x, solution.lanes, mode="clip")[:, None], (params, rules)
    )
    fresh = np.isin(times, [plan.begins, plan.ends] if plan else [])
    if plan:
        constants = constants[0], following(constants[1], *plan.at(times))
    forest = Owners(*(Health(*(x[..., owner] for x in solution.forest)) for owner in (0, 1)))
    path = jax.tree.map(lambda x: x[:, : len(times), 0], (forest, solution.opened))
    rows, structure = jax.tree.flatten((*constants, *path, times, fresh))

    pieces = []
    for start in range(0, lanes * len(times), width):
        lane, time = np.divmod(np.arange(start, min(start + width, lanes * len(times))), len(times))
        piece = [np.broadcast_to(x, (lanes, len(times)))[lane, time] for x in rows]
        with backend.precision():
            table = backend.upload_rows(piece, width)
            found = backend.compile(readout_kernel, structure, table)(table)
            pieces.append(backend.download(found, len(lane)))
    values = np.concatenate(pieces).reshape(lanes, len(times), -1)
    values[solution.status != 0] = np.nan
    treated, subsidy, *annual = np.split(values, [6, 9, *range(11, values.shape[-1], 2)], -1)
    return {
        "treatment_probability": treated.reshape(*treated.shape[:-1], 2, 3),
        "subsidy_paid": subsidy,
        **dict(zip(ANNUAL, annual, strict=True)),
    }


def readout_kernel(structure: Any, stages: Stages, table: jax.Array) -> jax.Array:
    *given, fresh = structure.unflatten(table)
    treated, subsidy, books = read_out(*given, fresh=fresh > 0)  # type: ignore[misc]
    annual = [getattr(book, field) for field, _ in ANNUAL.values() for book in books]
    return jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves((treated, subsidy)), *annual), -1)
