"""How near the solver comes to what the cores can do."""

from typing import Any
from unittest import mock

import diffrax
import jax
import numba
import numpy as np
from measure import RANGES, STATES, Rows, in_turns

import jaxforest as jf
from jaxforest.backend import Backend, Stages
from jaxforest.solver.stepper import Interval, Progress, advance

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


def operations_in_a_step() -> float:
    """As XLA counts them before it optimises, with a division or an exponential as one."""
    problem = jf.solver.Problem.of(params := jf.Params(), "optimal")
    y = Progress.begin(jf.model.initial_forest(params), books=False)
    term, needed = diffrax.ODETerm(jf.solver.vector_field), jf.model.Owners(2, 1)
    step = jax.jit(lambda *given: advance(term, Stages(), needed, *given))
    given = jax.tree.map(np.float32, (problem, y, Interval(0.0, 0.1, 1.0)))
    cost = step.lower(*given).cost_analysis()
    return cost["flops"] + cost["transcendentals"]


def steps_taken(run: Any) -> float:
    """By all trajectories, those of rejected trials too."""
    counts, original = [], Backend.compile

    def counting(backend: Backend, function: Any, settings: Any, *like: Any) -> Any:
        program, row = original(backend, function, settings, *like), settings[0].settings.lane

        def call(inputs: Any, state: Any, *rest: Any) -> Any:
            found = program(inputs, state, *rest)
            counts.append(float(np.subtract(found[0], state)[row.clock.steps].sum()))
            return found

        return call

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
