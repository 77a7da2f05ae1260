"""Whole trajectories for a block of lanes, each within the tolerance."""

import dataclasses
from collections.abc import Generator, Iterator
from typing import NamedTuple

import jax
import numpy as np

from ..backend import Backend, Kernel, run_lanes
from ..errors import Status
from ..model.parameters import DEFAULTS, Params
from ..model.plans import Plan
from ..model.rules import Gating, Rule
from ..model.types import Health, Owners
from .accuracy import allowed_error
from .halving import by_halving, fixed_steps
from .march import march
from .mesh import STEP_LIMIT
from .problem import fastest_rate
from .program import FINISHED, Program, Schedule, Solution, Task, derivative_scale

_GATINGS = (
    Owners(Gating.none, Gating.none),
    Owners(Gating.none, Gating.ramps),
    Owners(Gating.jumps, Gating.jumps),
)
"""Each has a program, from the cheapest on, and a lane takes the first that serves it."""
_STATE_ROWS = 32
"""Room for a lane of either kernel, and as much again for its derivative."""
_WINDOW, _TRIALS = 52, 40
"""A call holds the default run whole: its saved times, and all but a few lanes' trials."""
_FIXED_STEPS = 256
"""Fixed steps in one call: enough to hide the cost of Python."""
_SECOND_TRY = 0.01
"""A factor on the tolerance. A lane that strays may only have met two thresholds at once."""
_LEAST_RAMP = 1e-3
"""(b − a)/b: wide enough not to count as a jump, and narrow enough for a derivative to 0.5%."""
_ROUNDING = 100
"""The stages' weights are about this large, so a step rounds by so many units in the last place."""
_TRY_AGAIN = -1
"""In place of a `Status`, for a lane that one method did not serve."""


class Request(NamedTuple):
    """What is wanted of every lane."""

    times: np.ndarray
    """The times at which to keep a record. The run ends at the last."""
    tolerance: float
    states: tuple[str, ...] = Health._fields
    books: bool = False
    instants: bool = False


def trajectories(
    backend: Backend,
    params: Params,
    rules: Owners[Rule],
    request: Request,
    plan: Plan | None = None,
    wrt: np.ndarray | None = None,
) -> Iterator[Solution]:
    """Solve lanes whose leaves are NumPy vectors, or scalars that they share; in batches.

    `wrt` has the index of the parameter by which each lane is differentiated.
    """
    if wrt is not None:
        params = _with_ramp(params, wrt)
    task = Task(params, rules, 0.0, request.times[-1], -1 if wrt is None else wrt)
    block = _Block(backend, task, request, plan)
    for solution in block.solutions():
        solution.values[solution.status != Status.good] = np.nan
        if wrt is not None:
            values = [np.take(x, solution.lanes, mode="clip") for x in jax.tree.leaves(params)]
            slopes = solution.values[..., min(jax.tree.leaves(solution.columns.slope)) :]
            slopes /= derivative_scale(np.asarray(np.choose(wrt[solution.lanes], values)))[
                :, None, None
            ]
        yield solution


def _with_ramp(params: Params, wrt: np.ndarray) -> Params:
    """A derivative by a or b alone opens a ramp where there is a jump, so open it a little."""
    low, high = params.owner_value_min, params.owner_value_max
    ends = [list(DEFAULTS).index(name) for name in ("owner_value_min", "owner_value_max")]
    gap = np.where(
        np.isin(wrt, ends) & (high - low < _LEAST_RAMP * high), _LEAST_RAMP * high / 2, 0
    )
    return dataclasses.replace(params, owner_value_min=low - gap, owner_value_max=high + gap)  # type: ignore[arg-type]


class _Block:
    """Lanes that are solved together, each by the cheapest method that serves it."""

    def __init__(self, backend: Backend, task: Task, request: Request, plan: Plan | None) -> None:
        self.backend = backend
        self.task = task
        self.request = request
        leaves, structure = jax.tree.flatten(task)
        self.count = max(map(np.size, leaves))
        changes = np.zeros(1) if plan is None else plan.edges
        self.schedules = Schedule.table(request.times, plan), Schedule.table(changes, plan)
        self.program = Program(
            structure, _GATINGS[-1], request.books, request.instants, np.ndim(task.wrt) > 0
        )
        self.columns = self.program.columns
        self.values = len(jax.tree.leaves(self.columns))
        self.rows = _STATE_ROWS * (1 + self.program.differentiates)

    def solutions(self) -> Iterator[Solution]:
        """A lane that one attempt does not serve comes again, and its last solution holds."""
        params, request = self.task.params, self.request
        waiting = np.broadcast_to(fastest_rate(params) <= STEP_LIMIT, self.count)
        if len(hopeless := np.flatnonzero(~waiting)):
            status = np.full(len(hopeless), Status.step_limit_reached, np.int8)
            yield Solution(
                hopeless,
                status,
                np.empty((len(hopeless), len(request.times), self.values)),
                self.columns,
            )

        left = []
        needs = Owners(*(rule.gating(params) for rule in self.task.rules))
        # Lanes that step together wait for each other, so those with like outbreaks go together.
        order = np.broadcast_to(params.spread_rate, self.count).argsort(kind="stable")
        for gating in _GATINGS:
            serves = waiting & (needs.public <= gating.public) & (needs.private <= gating.private)
            lanes, waiting = order[serves[order]], waiting & ~serves
            left.append((yield from self._by_regimes(gating, lanes)))
        if len(lanes := np.sort(np.concatenate(left))):
            longest = np.diff(request.times, prepend=0).max()
            yield from by_halving(
                self.with_fixed_steps, self.task, lanes, longest, request.tolerance
            )

    def _by_regimes(
        self, gating: Owners[Gating], lanes: np.ndarray
    ) -> Generator[Solution, None, np.ndarray]:
        """Solve lanes with the usual method. It returns those that this does not serve."""
        request, program = self.request, self.program._replace(gating=gating)
        kernel = Kernel(march, program, self.rows, self.values, _WINDOW, _TRIALS)
        for tolerance in (request.tolerance, request.tolerance * _SECOND_TRY):
            allowed = allowed_error(tolerance, request.instants, program.differentiates)
            allowed = max(allowed, _ROUNDING * np.finfo(self.backend.dtype).eps)
            unserved = [lanes[:0]]
            for solution in self.run(kernel, lanes, allowed):
                unserved.append(solution.lanes[solution.status == _TRY_AGAIN])
                yield solution
            lanes = np.concatenate(unserved)
        return lanes

    def with_fixed_steps(self, lanes: np.ndarray, steps: np.ndarray) -> Solution:
        kernel = Kernel(fixed_steps, self.program, self.rows, self.values, 1, _FIXED_STEPS)
        return Solution.joined(list(self.run(kernel, lanes, steps)))

    def run(
        self, kernel: Kernel, lanes: np.ndarray, fineness: np.ndarray | float
    ) -> Iterator[Solution]:
        if not len(lanes):
            return
        task = jax.tree.map(lambda x: x[lanes] if np.ndim(x) else x, self.task)
        inputs = jax.tree.leaves(task._replace(fineness=np.broadcast_to(fineness, len(lanes))))
        unwanted = set(Health._fields) - set(self.request.states)
        skipped = [getattr(x.forest, name) for x in self.columns if x for name in unwanted]
        wanted = np.delete(np.arange(self.values), jax.tree.leaves(skipped)).tolist()
        for ended in run_lanes(
            kernel, self.backend, inputs, self.schedules, len(self.request.times), wanted
        ):
            yield Solution(
                lanes[ended.lanes],
                np.where(ended.outcomes == FINISHED, Status.good, _TRY_AGAIN).astype(np.int8),
                ended.records,
                self.columns,
            )
