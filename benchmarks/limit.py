"""What one trial step costs, beside what the cores can do."""

from unittest import mock

import numba
import numpy as np
import xarray as xr
from measure import RANGES, STATES, Rows, in_turns

import jaxforest as jf
from jaxforest.backend import running
from jaxforest.solver import march
from jaxforest.solver.adaptive import ByRegimes, Lane
from jaxforest.solver.program import Standing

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


def trials(design: xr.Dataset, scenario: str) -> float:
    """The mean for a trajectory, rejected ones too. They are written in the place of `survival`."""
    standing = ByRegimes.standing

    def with_trials(method: ByRegimes, lane: Lane) -> Standing:
        return standing(method, lane)._replace(books=lane.trials)

    with (
        mock.patch.object(running, "_program", running._Program),
        mock.patch.object(ByRegimes, "standing", with_trials),
        mock.patch.object(march, "at_the_end", lambda standing, _: {"survival": standing.books}),
    ):
        return jf.simulate(design, scenarios=scenario, outputs="survival").survival.mean().item()


def limit() -> Rows:
    """One scenario for each of the three programs."""
    design, rows = jf.sample(RANGES, 16384), []
    values = np.full((numba.get_num_threads(), _SUMS), 0.25)
    for scenario in ("no_treatment", "subsidy_only", "optimal"):
        times = in_turns(
            lambda x=scenario: jf.simulate(design, scenarios=x, outputs=STATES, progress=False),
            lambda: _multiply_and_add(values),
        )
        (ours, theirs), steps = np.median(times, axis=1), trials(design, scenario)
        seconds, peak = ours / (steps * design.sizes["member"]), values.size * _TURNS * 16 / theirs
        rows.append(
            {
                "scenario": scenario,
                "steps for a trajectory": steps,
                "nanoseconds for a step": seconds * 1e9,
                "operations at the cores' peak": seconds * peak,
            }
        )
    return rows
