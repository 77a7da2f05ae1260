"""How near the solver comes to what the cores can do."""

from typing import Any
from unittest import mock

import jax
import numba
import numpy as np
from jaxforest.backend.inlining import inlined
from measure import RANGES, STATES, Rows, in_turns

import jaxforest as jf
from jaxforest.backend import Backend
from jaxforest.model.rules import Gating
from jaxforest.solver.march import new_lane
from jaxforest.solver.program import Program, Task
from jaxforest.solver.trial import attempt

_TURNS, _SUMS = 200_000, 256


@numba.njit(fastmath=True, parallel=True)
def _multiply_and_add(values: np.ndarray) -> None:
    """Sixteen operations for each number loaded, on rows that stay in the nearest cache."""
    for core in numba.prange(len(values)):
        row = values[core]
        for _ in range(_TURNS):
            for index in range(len(row)):
                x = y = row[index]
                for _ in range(8):
                    y = y * x + 0.125
                row[index] = y


def _new_lane() -> Any:
    """For the `optimal` scenario, in a sweep of the states alone."""
    rules = jf.solver.Problem.of(jf.Params(), "optimal").rules
    task = jax.tree.map(jax.numpy.float32, Task(jf.Params(), rules, 1e-4, 50, -1))
    gating = jf.model.Owners(Gating.jumps, Gating.jumps)
    return new_lane(Program(jax.tree.structure(task), gating, False, False, False), task)


def operations_in_a_step() -> int:
    """With a division or an exponential as one, and none counted twice."""
    context, lane = _new_lane()
    traced = jax.make_jaxpr(attempt)(*context, lane.at, lane.step, context.accuracy.years)
    return len(inlined(traced.jaxpr).eqns)


def steps_taken(run: Any) -> float:
    """By all trajectories, rejected ones too."""
    counts, original, lane = [], Backend.compile, _new_lane()[1]
    row = len(jax.tree.leaves(lane[: lane._fields.index("trials")]))

    def counting(backend: Backend, *given: Any, **options: Any) -> Any:
        program = original(backend, *given, **options)

        def call(blank: Any, inputs: Any, state: Any, groups: Any, *rest: Any) -> Any:
            after, records = program(blank, inputs, state, groups, *rest)
            counts.append(float((np.asarray(after) - state)[row].clip(0).sum()))
            return after, records

        return mock.Mock(side_effect=call, input_shardings=program.input_shardings)

    with mock.patch.object(Backend, "compile", counting):
        run()
    return sum(counts)


def limit() -> Rows:
    """The `optimal` scenario, which needs every part of a step."""
    design = jf.sample(RANGES, 16384)
    values = np.full((numba.get_num_threads(), _SUMS), 0.25)

    def sweep() -> None:
        jf.simulate(design, scenarios="optimal", outputs=STATES, device="cpu", progress=False)

    ours, theirs = np.median(in_turns(sweep, lambda: _multiply_and_add(values), rounds=9), axis=1)
    steps, operations = steps_taken(sweep), operations_in_a_step()
    done, peak = steps * operations / ours, values.size * _TURNS * 16 / theirs
    return [
        {
            "steps for a trajectory": steps / 16384,
            "operations in a step": operations,
            "billion operations/s": done / 1e9,
            "the cores' peak": peak / 1e9,
            "share of the peak, %": 100 * done / peak,
        }
    ]
