"""Whole trajectories for a block of lanes, each within the tolerance."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from ..backend import Backend, Kernel, run_lanes
from ..errors import Status
from ..model.parameters import Params
from ..model.plans import Plan
from ..model.rules import Gating, Rule
from ..model.types import Health, Owners
from .halving import by_halving, fixed_steps
from .march import NOT_SERVED, march
from .mesh import STEP_LIMIT
from .problem import fastest_rate
from .program import Dual, Program, Record, Schedule, Solution, Task, reach
from .roots import knob

_STEP_ERROR = knob("X1", 1)
"""The error allowed in a step, as a share of the tolerance."""
_FOR_INSTANTS = knob("X2", 1e-3)
"""A ramp turns a small error in the forest into a large one in treatment, so this much less."""
_GATINGS = (
    Owners(Gating.none, Gating.none),
    Owners(Gating.none, Gating.ramps),
    Owners(Gating.jumps, Gating.jumps),
)
"""Each has a program, and a lane takes the first that serves it."""
_STATE_ROWS = 32
_WINDOW, _TRIALS = 52, int(knob("STEPS", 40))
"""A call holds the default run whole: its saved times, and all but a few lanes' trials."""
_FIXED_STEPS = 256


class Request(NamedTuple):
    """What is wanted of every lane."""

    times: np.ndarray
    """At which to keep a record. The run ends at the last."""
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
    allowed = request.tolerance * (_FOR_INSTANTS if request.instants else 1)
    allowed *= _STEP_ERROR * min(allowed / 1e-4, 1) ** 0.2
    allowed = max(allowed, least := 100 * np.finfo(backend.dtype).eps)  # the stages' rounding errors
    task = Task(params, rules, allowed, request.times[-1], -1 if wrt is None else wrt)
    inputs, structure = jax.tree.flatten(task)
    count = max(map(np.size, inputs))
    tables = Schedule.table(request.times, plan), Schedule.table(plan.edges if plan else [0.0], plan)
    program = Program(structure, _GATINGS[-1], request.books, request.instants, wrt is not None)
    columns = program.columns
    unwanted = [getattr(x.forest, name) for x in columns if x for name in Health._fields if name not in request.states]
    values = len(jax.tree.leaves(columns))
    wanted = sorted(set(range(values)) - set(jax.tree.leaves(unwanted)))
    rows = _STATE_ROWS * (1 + program.differentiates)

    def run(kernel: Kernel, lanes: np.ndarray, task: Task) -> Iterator[Solution]:
        inputs = [x[lanes] if np.ndim(x) else np.broadcast_to(x, len(lanes)) for x in jax.tree.leaves(task)]
        for ended in run_lanes(kernel, backend, inputs, tables, len(request.times), wanted):
            yield Solution(lanes[ended.lanes], (ended.outcomes - 1).astype(np.int8), ended.records, columns)

    def run_fixed(lanes: np.ndarray, steps: np.ndarray) -> Solution:
        fineness = np.zeros(count)
        fineness[lanes] = steps
        kernel = Kernel(fixed_steps, program, rows, values, 1, _FIXED_STEPS)
        return Solution.joined(list(run(kernel, lanes, task._replace(fineness=fineness))))

    def solutions() -> Iterator[Solution]:
        needs = [rule.gating(params) for rule in rules]
        serves = [(needs[0] <= x.public) & (needs[1] <= x.private) for x in _GATINGS]
        kinds = np.select(np.broadcast_arrays(fastest_rate(params) > STEP_LIMIT, *serves), range(-1, len(serves)))
        kinds, left = np.broadcast_to(kinds, count), [np.zeros(0, int)]
        for kind in np.unique(kinds):
            lanes = np.flatnonzero(kinds == kind)
            if kind < 0:
                blank = np.empty((len(lanes), len(request.times), values))
                yield Solution(lanes, np.full(len(lanes), Status.step_limit_reached, np.int8), blank, columns)
                continue
            kernel = Kernel(march, program._replace(gating=_GATINGS[kind]), rows, values, _WINDOW, _TRIALS)
            for fineness in (allowed, max(allowed / 100, least)):
                again = [lanes[:0]]
                for solution in run(kernel, lanes, task._replace(fineness=fineness)) if len(lanes) else ():
                    again.append(solution.lanes[solution.status == NOT_SERVED - 1])
                    yield solution
                lanes = np.concatenate(again)
                import os
                if os.environ.get("SHOW") and len(lanes): print("again", len(lanes), "of", count, lanes[:6])
            left.append(lanes)
        if len(lanes := np.sort(np.concatenate(left))):
            import os
            if os.environ.get("SHOW"): print("fallback", len(lanes), "of", count, lanes[:6])
            longest = np.diff(request.times, prepend=0).max()
            yield from by_halving(run_fixed, task, lanes, longest, request.tolerance)

    for solution in solutions():
        solution.values[solution.status != Status.good] = np.nan
        if wrt is not None:
            chosen = [np.take(x, solution.lanes, mode="clip") for x in jax.tree.leaves(params)]
            solution.values[..., values // 2 :] /= reach(np.choose(wrt[solution.lanes], chosen))[:, None, None]
        yield solution
