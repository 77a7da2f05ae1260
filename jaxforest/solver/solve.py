"""The solver as a pure JAX function, for use inside `jit`, `vmap` and `grad`."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from numpy.typing import ArrayLike

from ..errors import whole_number
from ..model.accounts import Totals
from ..model.parameters import Params
from ..model.scenarios import Scenario, as_scenario
from ..model.types import Forest, Real
from .integrate import STEP_LIMIT, Lanes, Layout, checked_times, fastest_rate, integrate, make_mesh


class Trajectory(NamedTuple):
    """A solution. The six compartments of `forest` have time as their last axis."""

    forest: Forest
    peak_infested: Real
    present_values: Totals


def solve(
    params: Params, scenario: str | Scenario, times: ArrayLike, *, refinement: int = 32
) -> Trajectory:
    """Integrate one scenario with a fixed step, in JAX's current precision.

    Unlike `simulate`, this checks neither its parameters nor its error, and is not tuned for
    speed. To judge the error, compare with twice the `refinement`.

    Args:
        params: Scalars, or arrays that broadcast together to the leading axes of the result.
        scenario: A built-in name or a `Scenario`.
        times: When to save, in years. They must be concrete, not traced.
        refinement: Steps a year for each unit of β + γ + αεᵢ. A member that would pass the
            step limit gives NaN.
    """
    times = checked_times(times)
    mesh = make_mesh(times)
    shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(params)))
    steps = float(whole_number("refinement", refinement, 1))
    params, rest = jax.tree.map(
        lambda x: jnp.broadcast_to(jnp.asarray(x, float), shape).ravel(),
        (params, (as_scenario(scenario).rules, steps)),
    )
    rows = _lanes(jnp.asarray(mesh), params, rest)
    rows, layout = rows.reshape(*shape, -1), Layout(len(mesh), money=True)
    forest = jax.tree.map(lambda x: x[..., np.searchsorted(mesh, times)], layout.owners(rows))
    return Trajectory(forest, layout.peak(rows), layout.totals(rows))


def _lanewise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function(mesh, *lanes)`, and let `vmap` give it more lanes, not another axis.

    With another axis, XLA takes minutes and gigabytes to compile the derivative.
    """
    wrapped = jax.custom_batching.custom_vmap(jax.jit(function))

    @wrapped.def_vmap
    def widen(size: int, batched: Any, mesh: jax.Array, *lanes: Any) -> Any:
        flat = jax.tree.map(
            lambda x, is_batched: x.ravel() if is_batched else jnp.tile(x, size),
            lanes,
            tuple(batched[1:]),
        )
        rows = jax.tree.map(lambda x: x.reshape(size, -1, x.shape[-1]), wrapped(mesh, *flat))
        return rows, jax.tree.map(lambda _: True, rows)

    return wrapped


def _forward(mesh: jax.Array, params: Params, rest: Any) -> jax.Array:
    rules, refinement = rest
    density = jnp.maximum(jax.lax.stop_gradient(fastest_rate(params, rules)), 1.0)
    within = density * refinement <= STEP_LIMIT
    lanes = Lanes(params, rules, jnp.where(within, density, 0.0), refinement)
    parts = integrate(lanes, mesh, Layout(len(mesh), money=True))
    return jnp.concatenate(parts).T * jnp.where(within, 1.0, jnp.nan)[:, None]


@_lanewise
def _along(mesh: jax.Array, params: Params, rest: Any, direction: Params) -> Any:
    return jax.jvp(lambda params: _forward(mesh, params, rest), [params], [direction])


_values = _lanewise(_forward)
_lanes = jax.custom_jvp(lambda *arguments: _values(*arguments))


@functools.partial(_lanes.defjvp, symbolic_zeros=True)
def _lanes_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    """Form each lane's Jacobian in forward mode, then apply it.

    A loop of varying length cannot be run backwards, but this product can, so `grad` works.
    """
    leaves = jax.tree.leaves(primals[1])
    structure: Any = jax.tree.structure(primals[1])
    changes = structure.flatten_up_to(tangents[1])
    moved = [i for i, change in enumerate(changes) if not isinstance(change, SymbolicZero)]

    def column(seed: jax.Array) -> Any:
        seeds = (jnp.full_like(leaf, seed == index) for index, leaf in enumerate(leaves))
        return _along(*primals, structure.unflatten(seeds))

    rows, jacobian = jax.vmap(column)(jnp.array(moved))
    return rows[0], jnp.einsum("pl,plv->lv", jnp.stack([changes[i] for i in moved]), jacobian)
