"""Many trajectories, each by the cheapest method that keeps it within the tolerance."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from ..backend import Backend, run_lanes
from ..errors import Status
from ..model.parameters import DEFAULTS, Params
from ..model.plans import Plan
from ..model.rules import Gating, Rule
from ..model.types import Owners
from .accuracy import allowed_error
from .adaptive import ByRegimes
from .halving import Arrays, ByFixedSteps, by_halving
from .march import march
from .mesh import STEP_LIMIT
from .problem import fastest_rate
from .program import Method, Schedule, Task
from .readout import BOOKS, INSTANTS, STATES

_GATINGS = (
    Owners(Gating.none, Gating.none),
    Owners(Gating.none, Gating.ramps),
    Owners(Gating.jumps, Gating.jumps),
)
"""Each has a program, from the cheapest on, and a trajectory takes the first that serves it."""
_SECOND_TRY = 0.01
"""A factor on the tolerance. A trajectory that strays may only have met two thresholds at once."""
_LEAST_RAMP = 1e-3
"""(b − a)/b: wide enough not to count as a jump, and narrow enough for a derivative to 0.5%."""
_ROUNDING = 100
"""The stages' weights are about this large, so a step rounds by so many units in the last place."""


class Request(NamedTuple):
    """What is wanted of every trajectory."""

    times: np.ndarray
    years: float
    tolerance: float
    books: bool
    instants: bool

    def blank(self, rows: int, dtype: np.dtype, parts: int = 1) -> Arrays:
        """An array for each output that a run can give, with axes (row, time, number).

        With two `parts`, an output's numbers are its values and then their derivatives.
        """
        series = STATES | (INSTANTS if self.instants else {})
        series |= dict.fromkeys(BOOKS[:1] * self.books, 1)
        shapes = {name: (len(self.times), parts * size) for name, size in series.items()}
        shapes |= dict.fromkeys(["survival", *BOOKS[1:] * self.books], (1, parts))
        arrays = {name: np.empty((rows, *shape), dtype) for name, shape in shapes.items()}
        return arrays | {"status": np.empty((rows, 1, 1), np.int8)}


def trajectories(
    backend: Backend,
    params: Params,
    rules: Owners[Rule],
    plan: Plan | None,
    request: Request,
    into: Arrays,
    rows: np.ndarray,
    wrt: np.ndarray | None = None,
) -> None:
    """Fill these rows of some arrays like the request's `blank` ones, with `status` among them.

    The leaves of `params` and `rules` are vectors with a number for each row, or scalars. `wrt` has
    the index of the parameter by which each is differentiated.
    """
    parts, change = 1, np.ones(1)
    if wrt is not None:
        # A derivative is taken for a doubling, or for a change of 1 if that is more.
        params = _with_ramp(params, wrt)
        parts, change = 2, abs(np.choose(wrt, jax.tree.leaves(params))).clip(1.0)
    task = Task(params, rules, 0.0, request.years, request.times[-1])
    saves = Schedule.of(np.union1d(request.times, request.years), plan)
    shared = saves, Schedule.of(plan.edges if plan else np.zeros(1), plan)
    kind = request.books, request.instants, wrt is not None
    unwanted = {k: x[:, :0] for k, x in request.blank(len(into["status"]), backend.dtype, parts).items()}

    def run(method: Method, chosen: np.ndarray, fineness: object, results: Arrays, rows: np.ndarray) -> None:
        own, *seed = jax.tree.map(lambda x: x[chosen] if np.size(x) > 1 else x, (task, 0 if wrt is None else wrt, change))
        run_lanes(march, method, backend, (own._replace(fineness=fineness), *seed), results, rows, shared)

    def with_fixed_steps(chosen: np.ndarray, steps: np.ndarray) -> Arrays:
        results = request.blank(len(chosen), backend.dtype, parts)
        run(ByFixedSteps(_GATINGS[-1], *kind), chosen, steps, results, np.arange(len(chosen)))
        return results

    status = into["status"][:, 0, 0]
    status[rows] = Status.step_limit_reached
    is_waiting = is_hopeful = np.broadcast_to(fastest_rate(params) <= STEP_LIMIT, len(rows))
    needs = Owners(*(rule.gating(params) for rule in rules))
    for gating in _GATINGS:
        is_served = is_waiting & (needs.public <= gating.public) & (needs.private <= gating.private)
        chosen, is_waiting = np.flatnonzero(is_served), is_waiting & ~is_served
        for tolerance in (request.tolerance, request.tolerance * _SECOND_TRY):
            if len(chosen := chosen[status[rows[chosen]] != Status.good]):
                allowed = allowed_error(tolerance, request.instants, wrt is not None)
                allowed = max(allowed, _ROUNDING * np.finfo(backend.arithmetic).eps)
                run(ByRegimes(gating, *kind), chosen, allowed, unwanted | into, rows[chosen])

    if len(left := np.flatnonzero(is_hopeful & (status[rows] != Status.good))):
        longest = np.diff([0, *request.times, request.years]).max()
        for ended, found in by_halving(with_fixed_steps, task, left, longest, request.tolerance):
            for name, array in into.items():
                array[rows[ended]] = found[name]
    for name in into.keys() - {"status"}:
        into[name][rows[status[rows] != Status.good]] = np.nan
        if wrt is not None:
            into[name][rows, :, into[name].shape[-1] // 2 :] /= change[:, None, None]


def _with_ramp(params: Params, wrt: np.ndarray) -> Params:
    """A derivative by a or b alone opens a ramp where there is a jump, so open it a little."""
    low, high = params.owner_value_min, params.owner_value_max
    ends = [list(DEFAULTS).index(name) for name in ("owner_value_min", "owner_value_max")]
    gap = np.where(
        np.isin(wrt, ends) & (high - low < _LEAST_RAMP * high), _LEAST_RAMP * high / 2, 0
    )
    return dataclasses.replace(params, owner_value_min=low - gap, owner_value_max=high + gap)  # type: ignore[arg-type]
