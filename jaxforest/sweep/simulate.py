"""The epidemic under each scenario, over a design."""

import numbers
import os
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from ..model.accounts import Totals
from ..model.parameters import DEFAULTS, PLAY_INPUTS, Params
from ..model.scenarios import Scenario
from ..model.types import Health
from ..solver.integrate import MAX_YEARS, STEP_LIMIT, Layout, checked_times, make_mesh
from ..solver.lanes import Program
from ..solver.machine import Machine
from ..solver.readout import read_out
from ..solver.refine import refine
from .job import Arrays, Job, Output, axis, choose, model_axes
from .runner import run
from .scenarios import checked_scenarios, describe
from .space import Space, cross
from .workers import hire

_ONCE, _SERIES = ("scenario",), ("scenario", "time", "owner")
_ANNUAL = {
    "annual_benefit": ("benefit", "annual benefit of surviving trees"),
    "annual_town_spending": ("town_spending", "town's annual spending on treatment"),
    "annual_owner_spending": ("owner_spending", "owners' annual spending on treatment"),
    "annual_loss_cost": ("loss_cost", "town's annual cost of lost trees"),
    "annual_net_value": ("net_value", "town's annual net value"),
}
_DEFAULT = {
    **{name: Output(_SERIES, "1", f"share of all trees {name}") for name in Health._fields},
    "survival": Output(_ONCE, "1", "share of trees surviving at the last time"),
    "peak_infested": Output(_ONCE, "1", "highest share of trees infested"),
    "public_spending": Output(_ONCE, "USD", "present value of public treatment per tree"),
    "subsidy_spending": Output(_ONCE, "USD", "present value of subsidies per tree"),
    "owner_spending": Output(_ONCE, "USD", "present value of owners' spending per tree"),
    "net_benefit": Output(_ONCE, "USD", "present value of net benefit per tree"),
    "status": Output(_ONCE, "1", "status of the run"),
}
_OVER_TIME = {
    "treatment_probability": Output((*_SERIES, "assessed"), "1", "chance of treatment"),
    "subsidy_paid": Output(("scenario", "time", "assessed"), "USD", "subsidy for one treatment"),
    **{name: Output(_SERIES, "USD year-1", text) for name, (_, text) in _ANNUAL.items()},
}
OUTPUTS = _DEFAULT | _OVER_TIME
TIGHTEST = {"float64": 1e-7, "float32": 1e-4}


class _DefaultYears(int):
    """The default of `years`, which gives way to `times`."""


YEARS = _DefaultYears(50)


def simulate(
    *designs: xr.Dataset,
    scenarios: str | Scenario | Iterable[str | Scenario] | None = None,
    years: float = YEARS,
    times: Any = None,
    outputs: str | Iterable[str] | None = None,
    tolerance: float = 1e-4,
    out: str | os.PathLike[str] | None = None,
    dtype: Any = "float64",
    device: Any = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    on_invalid: Literal["raise", "mask"] = "raise",
    **fixed: float,
) -> xr.Dataset:
    """Run the epidemic for every member of the crossed designs, under every scenario.

    Args:
        designs: Datasets of parameters. With none, the case study runs.
        scenarios: Built-in names or `Scenario` objects; by default the paper's six.
        years: The length of the run. If only `times` is given, it ends at the last of them.
        times: When to save the state; by default every year.
        outputs: The variables to compute. `status` always comes too.
        tolerance: 99% of trajectories stay this close to the true ones, and all within ten
            times as much. For present values it is a share of Vₘ/τ* × years.
        out: A NetCDF file to stream into. The result is then lazy, and a run that was cut short
            resumes when the call is repeated.
        dtype: `"float64"` or `"float32"`.
        device: `"cpu"`, `"gpu"`, `"gpu:1"`, or JAX devices; by default JAX's own choice.
        workers: Threads; by default one for each core.
        client: A `dask.distributed.Client` to run the blocks on.
        progress: Whether to show a bar; by default on long work in a terminal or notebook.
        on_invalid: `"mask"` gives invalid members NaN and a `status`, instead of an error.
        fixed: Parameters held at one value, by name or by the paper's symbol.

    >>> round(float(simulate().survival.sel(scenario="optimal")), 3)
    0.814
    """
    space = cross(designs, fixed)
    crew = hire(dtype, device, workers, client, progress, on_invalid)
    job = SimulateJob(space, scenarios, years, times, outputs, tolerance, crew.dtype)
    return run(job, space, crew, out)


class SimulateJob(Job):
    def __init__(
        self,
        space: Space,
        scenarios: Any,
        years: Any,
        times: Any,
        outputs: Any,
        tolerance: Any,
        dtype: np.dtype,
    ) -> None:
        for name in set(PLAY_INPUTS) & set(space.values):
            raise ValueError(f"{name} is an input of policy() alone. Leave it out here.")
        self.scenarios = checked_scenarios(scenarios, space)
        self.outputs = {
            name: OUTPUTS[name] for name in choose("output", outputs, OUTPUTS, _DEFAULT)
        }
        self.outputs["status"] = OUTPUTS["status"]
        self.times, self.years = _horizon(years, times)
        self.tolerance = _number("tolerance", tolerance, TIGHTEST[dtype.name], 0.1, f" in {dtype}")
        self.mesh = make_mesh(np.append(self.times, self.years))
        self.saved: Any = np.searchsorted(self.mesh, self.times)
        if len(self.saved) == len(self.mesh):
            self.saved = slice(None)
        self.layout = Layout(
            len(self.mesh),
            money=not self.outputs.keys().isdisjoint(Totals._fields),
            treated=not self.outputs.keys().isdisjoint(_OVER_TIME),
        )
        self.axes = model_axes() | {
            "scenario": axis("scenario", [s.name for s in self.scenarios], "policy scenario"),
            "time": axis("time", self.times, "time", "year"),
        }
        self.attrs = {
            "title": "Forest pest policy: trajectories",
            "sweep": "simulate",
            "solver": "step-averaged treatment, Runge-Kutta 4, step halving",
            "tolerance": self.tolerance,
            "step_limit": STEP_LIMIT,
            "years": self.years,
            **({} if times is None else {"times": self.times}),
            "scenarios": describe(self.scenarios),
        }

    def block_size(self, on_cpu: bool) -> int:
        most = 2048 if on_cpu else 16384
        values = len(self.scenarios) * self.layout.values * (1 + 2 * self.layout.treated)
        return int(np.clip(most * 2048 // values, 1, most))

    def __call__(self, columns: Arrays, machine: Machine, into: Arrays) -> None:
        for chosen, lanes, program in self.groups(columns, len(into["status"])):
            rows, status = refine(program, machine, lanes, self.mesh, self.tolerance)
            arrays = self.unpack(rows) | {"status": status}
            if self.layout.treated:
                arrays |= self._over_time(program, machine, lanes, rows, status)
            deliver(arrays, chosen, into)

    def groups(self, columns: Arrays, members: int) -> Iterator[tuple[list[int], Any, Program]]:
        """The scenarios that share a program, and their lanes: member by member, each in turn."""
        kinds: dict[Any, list[int]] = {}
        for index, scenario in enumerate(self.scenarios):
            kinds.setdefault(jax.tree.structure(scenario.rules), []).append(index)
        for chosen in kinds.values():
            inputs: Any = (np.broadcast_to(columns[n], members) for n in DEFAULTS)
            params = Params(*(x.repeat(len(chosen)) for x in inputs))
            each_rules = [self.scenarios[index].rules for index in chosen]
            lanes = params, jax.tree.map(lambda *switch: np.tile(switch, members), *each_rules)
            yield chosen, lanes, Program(jax.tree.structure(lanes), self.layout)

    def unpack(self, rows: np.ndarray) -> Arrays:
        """The outputs that the solver integrates. They are linear in the rows."""
        forest = self.layout.series(rows)[:, :, self.saved]
        arrays = dict(zip(Health._fields, forest.swapaxes(0, 1), strict=True))
        arrays["survival"] = forest[:, :2, -1].sum(axis=(1, 2))
        arrays["peak_infested"] = self.layout.peak(rows)
        return arrays | (self.layout.totals(rows)._asdict() if self.layout.money else {})

    def _over_time(
        self, program: Program, machine: Machine, lanes: Any, rows: np.ndarray, status: np.ndarray
    ) -> Arrays:
        table = np.column_stack([*jax.tree.leaves(lanes), rows]).astype(machine.dtype)
        width = max((2**14 if machine.is_cpu else 2**20) // self.layout.times, 1)
        padded = np.pad(table, [(0, -len(table) % width), (0, 0)], "edge")
        mesh = self.mesh.astype(machine.dtype)
        pieces = [
            machine.run(readout_kernel, program, x, mesh)
            for x in np.split(padded, len(padded) // width)
        ]
        values = np.concatenate(pieces)[: len(table), self.saved]
        values[status != 0] = np.nan
        treated, subsidy, *annual = np.split(values, [6, 9, *range(11, values.shape[-1], 2)], -1)
        return {
            "treatment_probability": treated.reshape(*treated.shape[:-1], 2, 3),
            "subsidy_paid": subsidy,
            **dict(zip(_ANNUAL, annual, strict=True)),
        }


def deliver(lanes: Arrays, scenarios: list[int], into: Arrays) -> None:
    """Copy the lanes of one of a job's `groups` into arrays with axes (member, scenario, ...)."""
    for name, array in into.items():
        array[:, scenarios] = lanes[name].reshape(len(array), len(scenarios), *array.shape[2:])


def readout_kernel(program: Program, fuse: bool, table: jax.Array, mesh: jax.Array) -> jax.Array:
    """Treatment, subsidies and the annual accounts, along the last axis."""
    size = program.structure.num_leaves
    params, rules = program.structure.unflatten(table[:, i, None] for i in range(size))
    rows = table[:, size:]
    treated, subsidy, books = read_out(
        params, rules, program.layout.owners(rows), program.layout.owners(rows, 1), mesh
    )
    annual = [getattr(book, field) for field, _ in _ANNUAL.values() for book in books]
    return jnp.stack(jnp.broadcast_arrays(*jax.tree.leaves((treated, subsidy)), *annual), -1)


def every_year(years: float) -> np.ndarray:
    """The times that are saved by default: each whole year, and the end."""
    return np.append(np.arange(years, dtype=float), years)


def _horizon(years: Any, times: Any) -> tuple[np.ndarray, float]:
    """The times to save at, and the length of the run."""
    length = _number("years", years, 1e-6, MAX_YEARS)
    if times is None:
        return every_year(length), length
    times = checked_times(times)
    if isinstance(years, _DefaultYears):
        return times, float(times[-1])
    if times[-1] > length * (1 + 1e-12):
        raise ValueError(f"times reach {times[-1]:g}, past years={length:g}. Leave out years.")
    return times, max(length, float(times[-1]))


def _number(name: str, value: Any, low: float, high: float, context: str = "") -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low <= float(value) <= high
    ):
        raise ValueError(
            f"{name} must be a number from {low:g} to {high:,g}{context}, but is {value!r}."
        )
    return float(value)
