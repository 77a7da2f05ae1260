"""Many trajectories, each by the cheapest method that keeps it within the tolerance."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from ..backend import Backend, Call, run_lanes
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
from .program import Method, Schedule, Seed, Task
from .readout import BOOKS, INSTANTS, STATES

_GATINGS = (
    Owners(Gating.none, Gating.none),
    Owners(Gating.none, Gating.ramps),
    Owners(Gating.jumps, Gating.jumps),
)
"""Each has a program, from the cheapest on, and a trajectory takes the first that serves it."""
_TRIES = 1, 1e-2, 1e-4, 1e-6
"""Factors on the tolerance, for a trajectory that stays in doubt."""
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
        series, finals = STATES | (INSTANTS if self.instants else {}), ["survival"]
        if self.books:
            series["town_spending"] = 1
            finals += [name for name in BOOKS if name not in series]
        shapes = {name: (len(self.times), parts * size) for name, size in series.items()}
        shapes |= dict.fromkeys(finals, (1, parts))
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
    seed = None
    if wrt is not None:
        params = _with_ramp(params, wrt)
        seed = Seed(wrt, abs(np.choose(wrt, jax.tree.leaves(params))).clip(1.0))
    task = Task(params, rules, 0.0, request.tolerance, request.years, request.times[-1])
    saves = Schedule.of(np.union1d(request.times, request.years), plan)
    schedules = saves, Schedule.of(plan.edges if plan else np.zeros(1), plan)
    batch = _Batch(backend, request, task, seed, schedules)

    status = into["status"][:, 0, 0]
    status[rows] = Status.step_limit_reached
    waiting = np.flatnonzero(np.broadcast_to(fastest_rate(params) <= STEP_LIMIT, len(rows)))
    for factor in _TRIES:
        batch.by_regimes(waiting, request.tolerance * factor, into, rows)
        waiting = waiting[status[rows[waiting]] > Status.step_limit_reached]
        if not len(waiting):
            break
        # So few would leave a GPU idle, and they may need double precision.
        batch = batch._replace(backend=backend._replace(devices=()))
    if len(waiting) and not (seed or request.instants):
        unserved = waiting[status[rows[waiting]] != Status.undecided]
        for ended, found in by_halving(batch.by_fixed_steps, task, unserved):
            for name, array in into.items():
                array[rows[ended]] = found[name]

    failed = rows[status[rows] != Status.good]
    for name in into.keys() - {"status"}:
        into[name][failed] = np.nan
        if seed:
            into[name][rows, :, into[name].shape[-1] // 2 :] /= seed.change[:, None, None]


class _Batch(NamedTuple):
    """Trajectories that differ only in numbers. A method solves those that are `chosen`."""

    backend: Backend
    request: Request
    task: Task
    seed: Seed | None
    schedules: tuple[Schedule, Schedule]

    def by_regimes(
        self, chosen: np.ndarray, tolerance: float, into: Arrays, rows: np.ndarray
    ) -> None:
        allowed = allowed_error(tolerance, self.request.instants, bool(self.seed))
        allowed = max(allowed, _ROUNDING * np.finfo(self.backend.arithmetic).eps)
        count = len(into["status"])
        results = {
            name: np.empty((count, 0, x.shape[2]), x.dtype) for name, x in self._blank(0).items()
        } | into
        params, rules = self.task.params, self.task.rules
        public, private = (np.take(x.gating(params), chosen, mode="clip") for x in rules)
        cheapest = np.argmax([(public <= x.public) & (private <= x.private) for x in _GATINGS], 0)
        calls = []
        for kind in np.unique(cheapest)[::-1]:  # the program that takes longest to compile first
            part = chosen[cheapest == kind]
            calls.append(self._call(ByRegimes, _GATINGS[kind], part, allowed, results, rows[part]))
        run_lanes(self.backend, *calls)

    def by_fixed_steps(self, chosen: np.ndarray, steps: np.ndarray) -> Arrays:
        results, rows = self._blank(len(chosen)), np.arange(len(chosen))
        call = self._call(ByFixedSteps, _GATINGS[-1], chosen, steps, results, rows)
        run_lanes(self.backend, call)
        return results

    def _blank(self, rows: int) -> Arrays:
        return self.request.blank(rows, self.backend.dtype, 2 if self.seed else 1)

    def _call(
        self,
        kind: type[Method],
        gating: Owners[Gating],
        chosen: np.ndarray,
        fineness: float | np.ndarray,
        results: Arrays,
        rows: np.ndarray,
    ) -> Call:
        method = kind(gating, self.request.books, self.request.instants, bool(self.seed))
        task, seed = jax.tree.map(lambda x: x[chosen] if np.ndim(x) else x, (self.task, self.seed))
        tasks = task._replace(fineness=fineness), seed
        return Call(march, method, tasks, results, rows, self.schedules)


def _with_ramp(params: Params, wrt: np.ndarray) -> Params:
    """A derivative by a or b alone opens a ramp where there is a jump, so open it a little."""
    low, high = params.owner_value_min, params.owner_value_max
    ends = [list(DEFAULTS).index(name) for name in ("owner_value_min", "owner_value_max")]
    gap = np.where(
        np.isin(wrt, ends) & (high - low < _LEAST_RAMP * high), _LEAST_RAMP * high / 2, 0
    )
    return dataclasses.replace(params, owner_value_min=low - gap, owner_value_max=high + gap)  # type: ignore[arg-type]
