"""The epidemic under each scenario, over a design."""

import json
import os
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr
from jax.tree_util import PyTreeDef
from numpy.typing import ArrayLike

from ..arguments import as_list, choose, real_number
from ..backend import Backend
from ..calls import call_record
from ..defaults import TOLERANCE, YEARS, DefaultYears
from ..design import Product, cross
from ..engine import Job, RunOptions, axis, run, with_run_options
from ..errors import warn
from ..inputs import START_YEAR
from ..model.parameters import DEFAULTS, PLAY_INPUTS, as_params
from ..model.plans import Plan
from ..model.scenarios import PAPER_SCENARIOS
from ..outputs import OUTPUTS, USUAL
from ..solver.mesh import MAX_YEARS, STEP_LIMIT, checked_times
from ..solver.readout import BOOKS, INSTANTS
from ..solver.trajectories import Request, trajectories
from ..storage import Arrays
from ..values import calendar_hint, is_calendar_year
from .labels import REASONS, model_axes
from .money import doubt_money, varies_treatment_alone
from .scenarios import Scenarios, checked_scenarios, describe_scenarios
from .timing import doubt_timing, placements

TIGHTEST = {"float64": 1e-8, "float32": 1e-4}
"""The least tolerance in each precision. Below it, rounding would break the promise."""
_LOOSEST = 0.1
_SHORTEST_RUN = 1e-6
"""Years: half a minute, so that a run of no length is refused."""
_BLOCK_ON_CPU, _BLOCK_ON_GPU = 2048, 16384
"""The most members in a block."""
_FILLS_A_DEVICE = 2**15
"""Trajectories. A CPU solves fewer in under a second, and a GPU first compiles for much longer."""
_VALUES_PER_MEMBER = 2048
"""About what a member of the default run records. If it has more, a block has fewer members."""
_STATE_VALUES, _INSTANT_VALUES = 6, 30
"""About what one saved time holds: the compartments, and with them treatment and the accounts."""
_LONG_RUN = 1000
"""A first saved time beyond so many years may be a calendar year. A run that is truly so long saves
other times on its way there."""
_WITHIN_A_RUN = {
    "time",
    "times",
    "t",
    "year",
    "years",
    "date",
    "period",
    "owner",
    "assessed",
    "state",
}
"""Dimensions along which a design would seem to vary within one run."""


class Dynamics(NamedTuple):
    """The arguments that say which trajectories to run, as the user gave them."""

    scenarios: Scenarios | None = None
    years: float = YEARS
    times: ArrayLike | None = None
    tolerance: float = TOLERANCE

    def given(self) -> list[str]:
        """The names of those that are not at their defaults."""
        defaults = self._field_defaults.values()
        return [
            name
            for name, value, default in zip(self._fields, self, defaults, strict=True)
            if value is not None and (default is None or value != default)
        ]

    def sizes(self) -> dict[str, int]:
        """How many scenarios and saved times there will be."""
        times = (
            every_year(real_number("years", self.years, _SHORTEST_RUN, MAX_YEARS))
            if self.times is None
            else self.times
        )
        scenarios = PAPER_SCENARIOS if self.scenarios is None else as_list(self.scenarios)
        return {"scenario": len(scenarios), "time": np.size(times)}


@with_run_options()
def simulate(
    *designs: xr.Dataset,
    scenarios: Scenarios | None = None,
    years: float = YEARS,
    times: ArrayLike | None = None,
    outputs: str | Iterable[str] | None = None,
    tolerance: float = TOLERANCE,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """Run the epidemic for every member of the crossed designs, under every scenario.

    Args:
        designs: Datasets of parameters. With none, the case study runs.
        scenarios: Built-in names, `Scenario` objects or plans; by default the paper's six.
        years: The length of the run. If only `times` is given, it ends at the last of them.
        times: When to save the state; by default every year.
        outputs: The variables to compute. `status` always comes too.
        tolerance: 99% of trajectories stay this close to the true ones, and all within ten
            times as much. For present values it is a share of Vₘ/τ* × years.
        out: A NetCDF file to stream into. The result is then lazy, and a run that was cut short
            resumes when the call is repeated. A `.csv` or `.xlsx` file gets tables instead.
        fixed: Parameters held at one value, by name or by the paper's symbol; and `start_year`,
            the calendar year of time 0.

    >>> round(float(simulate().survival.sel(scenario="optimal")), 3)
    0.814
    """
    product = cross(designs, fixed)
    job = SimulateJob(product, Dynamics(scenarios, years, times, tolerance), outputs, options.dtype)
    job.attrs |= call_record(
        "simulate", outputs=list(job.outputs), **job.arguments, **options.recorded
    )
    doubt_timing(job.scenarios, product, job.years)
    if varies_treatment_alone(product.values):
        doubt_money(job.outputs)
    return run(job, product, options, out)


class SimulateJob(Job):
    reasons = REASONS

    def __init__(
        self,
        product: Product,
        dynamics: Dynamics,
        outputs: str | Iterable[str] | None,
        dtype: np.dtype,
    ) -> None:
        scenarios, years, times, tolerance = dynamics
        if misplaced := [name for name in PLAY_INPUTS if name in product.values]:
            hint = " To simulate a subsidy, give flat_subsidy." if "subsidy" in misplaced[0] else ""
            raise ValueError(
                f"{misplaced[0]} is an input of policy() alone. Leave it out here.{hint}"
            )
        _refuse_paths(product)
        self.scenarios = checked_scenarios(scenarios, product)
        self.outputs = {name: OUTPUTS[name] for name in choose("output", outputs, OUTPUTS, USUAL)}
        self.outputs["status"] = OUTPUTS["status"]
        self.times, self.years = _horizon(years, times)
        self.tolerance = real_number(
            "tolerance", tolerance, TIGHTEST[dtype.name], _LOOSEST, f" in {dtype}"
        )
        asked = self.outputs.keys()
        over_time = any("time" in x.dims for x in self.outputs.values())
        self.request = Request(
            self.times if over_time else self.times[-1:],
            self.years,
            self.tolerance,
            books=not asked.isdisjoint(BOOKS),
            instants=not asked.isdisjoint(INSTANTS),
        )
        self.fills_a_device = _FILLS_A_DEVICE / len(self.scenarios)
        self.axes = model_axes() | {
            "scenario": axis("scenario", [s.name for s in self.scenarios], "policy scenario"),
            "time": axis("time", self.times, "time", "year"),
        }
        self.arguments = {
            "scenarios": describe_scenarios(self.scenarios),
            "years": self.years,
            "times": None if times is None else self.times,
            "tolerance": self.tolerance,
        }
        self.attrs = {
            "title": "Forest pest policy: trajectories",
            "solver": "Rodas5P within each regime; else Heun's method with halved steps",
            "tolerance": self.tolerance,
            "step_limit": STEP_LIMIT,
            "years": self.years,
            **({} if times is None else {"times": self.times}),
            "scenarios": json.dumps(self.arguments["scenarios"]),
        }

    def chunks(self, name: str) -> tuple[int, ...]:
        """A chunk of a time series has one scenario, which is how notebooks select them."""
        return (1, *self.shape(name)[1:]) if "time" in self.outputs[name].dims else self.shape(name)

    def block_size(self, on_cpu: bool) -> int:
        most = _BLOCK_ON_CPU if on_cpu else _BLOCK_ON_GPU
        at_each_time = _STATE_VALUES + (_INSTANT_VALUES if self.request.instants else 0)
        values = len(self.scenarios) * len(self.request.times) * at_each_time
        return int(np.clip(most * _VALUES_PER_MEMBER // values, 1, most))

    def __call__(self, columns: Arrays, backend: Backend, into: Arrays) -> None:
        like = self.request.blank(0, backend.dtype)
        rows = {name: x.reshape(-1, *like[name].shape[1:]) for name, x in into.items()}
        self.solve(columns, backend, rows)

    def solve(
        self, columns: Arrays, backend: Backend, into: Arrays, wrt: tuple[int, ...] = ()
    ) -> None:
        """Fill arrays that have a row for each member, scenario and parameter in `wrt`."""
        copies, count = len(wrt) or 1, len(self.scenarios)
        for chosen, plan, served in self._side_by_side(
            columns, len(into["status"]) // (count * copies)
        ):
            member, index, copy = np.indices((len(served), len(chosen), copies)).reshape(3, -1)
            member = served[member]
            params = as_params(
                x[member] if x.ndim else x for x in map(columns.__getitem__, DEFAULTS)
            )
            rules = jax.tree.map(
                lambda *x, index=index: x[0] if len(set(x)) == 1 else np.take(x, index),
                *(self.scenarios[i].rules for i in chosen),
            )
            rows = (member * count + np.take(chosen, index)) * copies + copy
            by = np.take(wrt, copy) if wrt else None
            trajectories(backend, params, rules, plan, self.request, into, rows, by)

    def _side_by_side(
        self, columns: Arrays, members: int
    ) -> Iterator[tuple[list[int], Plan | None, np.ndarray]]:
        """The scenarios that can run side by side, their plan, and the members that it serves."""
        kinds: dict[tuple[PyTreeDef, Plan | None], list[int]] = {}
        for index, scenario in enumerate(self.scenarios):
            kinds.setdefault((jax.tree.structure(scenario.rules), scenario.plan), []).append(index)
        for (_, plan), chosen in kinds.items():
            for placed, served in placements(plan, columns, members):
                yield chosen, placed, served


def _refuse_paths(product: Product) -> None:
    """Each member is a whole forest, with values that hold for its whole run."""
    for name, values in product.values.items():
        for dim in values.dims:
            if name != START_YEAR and str(dim).lower() in _WITHIN_A_RUN:
                raise ValueError(
                    f"{name} varies along {dim}, but a run holds each parameter at one value, for "
                    f"all times and trees. To run each value as a forest of its own, call "
                    f".rename({dim}='case') on the design. For treatment that changes with time, "
                    "use a plan."
                )


def every_year(years: float) -> np.ndarray:
    """The times that are saved by default: each whole year, and the end."""
    return np.append(np.arange(years, dtype=float), years)


def _horizon(years: float, times: ArrayLike | None) -> tuple[np.ndarray, float]:
    """The times to save at, and the length of the run."""
    length = real_number("years", years, _SHORTEST_RUN, MAX_YEARS)
    if is_calendar_year(length) and times is None:
        warn(calendar_hint("years", length))
    if times is None:
        return every_year(length), length
    times = checked_times(times)
    late = times[times > _LONG_RUN]
    slip = calendar_hint("times", late[0]) if late.size and is_calendar_year(late[0]) else ""
    if slip and (isinstance(years, DefaultYears) or times[-1] <= length):
        warn(slip)
    if isinstance(years, DefaultYears):
        return times, float(times[-1])
    if times[-1] > length * (1 + 1e-12):
        raise ValueError(
            f"times reach {times[-1]:g}, past years={length:g}. {slip or 'Leave out years.'}"
        )
    return times, max(length, float(times[-1]))
