"""Local sensitivity: derivatives and elasticities, by forward-mode automatic differentiation."""

import abc
import functools
import os
from collections.abc import Iterable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from ..model.parameters import DEFAULTS, Params
from ..solver.fusion import fused_if
from ..solver.machine import Machine
from ..solver.refine import money_scale, refine
from ..sweep import policy as static
from ..sweep.job import Arrays, Job, Output, as_list, axis
from ..sweep.names import INPUTS, canonical, target
from ..sweep.runner import run
from ..sweep.simulate import OUTPUTS, YEARS, SimulateJob, deliver
from ..sweep.space import cross
from ..sweep.storage import save, writable_path
from ..sweep.workers import hire
from .outcomes import DEFAULT_OUTCOMES, chosen_outcomes, side_by_side, whole_forest

AGREEMENT = 0.005
"""A derivative is accepted when halving the step changes it by less than this share."""


def gradients(
    *designs: xr.Dataset,
    outputs: str | Iterable[str] = DEFAULT_OUTCOMES,
    wrt: str | Iterable[str] | None = None,
    scenarios: Any = None,
    years: float = YEARS,
    times: Any = None,
    tolerance: float = 1e-4,
    out: str | os.PathLike[str] | None = None,
    device: Any = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    on_invalid: Literal["raise", "mask"] = "raise",
    **fixed: float,
) -> xr.Dataset:
    """The `derivative` and `elasticity` of outcomes, and their `value`, over a design.

    A derivative includes the shift of the times at which treatment switches. At a kink, such as
    `policy_start=0`, it is the one-sided derivative. Where an outcome is 0, its elasticity is NaN.

    Args:
        designs: As for `simulate`.
        outputs: Variables of `policy`, or the default variables of `simulate`. Shares are summed
            over owners.
        wrt: The parameters to differentiate by, each with the others held; by default all.
        out: A file to save the result in.

    The other arguments are those of `simulate`. The precision is always float64.
    """
    space, outputs = cross(designs, fixed), chosen_outcomes(outputs)
    names = _checked_wrt(wrt)
    crew = hire("float64", device, workers, client, progress, on_invalid)
    if out is not None:
        writable_path(out)
    space.reserve(["output", "output_units", "value", "derivative", "elasticity"])
    jobs: list[Job] = []
    if chosen := [name for name in outputs if name not in OUTPUTS]:
        jobs.append(_PolicyGradients(static.PolicyJob(chosen, space, with_status=True), names))
    if chosen := [name for name in outputs if name in OUTPUTS]:
        job = SimulateJob(space, scenarios, years, times, chosen, tolerance, crew.dtype)
        jobs.append(_SimulateGradients(job, names))

    parts = {}
    attrs: dict[Any, Any] = {}
    for runs in (run(job, space, crew).reset_coords(drop=True) for job in jobs):
        attrs |= runs.attrs
        for name in set(outputs) & set(runs.data_vars):
            both = whole_forest(runs[name])
            value = both.isel(part=0, drop=True)
            parts[name] = xr.Dataset({
                "derivative": both.isel(part=1, drop=True),
                "value": value.reduce(np.fmax.reduce, "parameter"),
                "status": runs.status,
            })  # fmt: skip
    result = side_by_side({name: parts[name] for name in outputs}).assign_coords(space.coords)
    at = xr.concat(
        [xr.DataArray(space.values[name]) for name in names],
        result.parameter.variable,
        coords="minimal",
    )
    result["elasticity"] = result.derivative * at.variable / result.value.where(result.value != 0)
    result.coords["parameter_units"] = axis(
        "parameter", (INPUTS[n].units for n in names), "units of the parameter"
    )
    result.derivative.attrs = {"long_name": "derivative", "units": "output_units / parameter_units"}
    result.elasticity.attrs = {"long_name": "elasticity", "units": "1"}
    result.value.attrs = {"long_name": "value of the outcome", "units": "output_units"}
    result.attrs = attrs | {"title": "Forest pest policy: gradients", "sweep": "gradients"}
    if out is not None:
        save(result, out)
    return result


def _checked_wrt(wrt: Any) -> list[str]:
    names = canonical(DEFAULTS if wrt is None else as_list(wrt), "wrt: ")
    if not names:
        raise ValueError("wrt is empty. Name a parameter, or leave it out for all of them.")
    for name in names:
        if name not in DEFAULTS:
            instead = f" Use {target(name)}, which it sets." if target(name) != name else ""
            raise ValueError(f"wrt takes the model's parameters, and {name} is not one.{instead}")
    return names


class _Gradients(Job):
    """A job's outputs, each with two more axes: the parameter, and value or derivative."""

    def __init__(self, job: Any, wrt: list[str]) -> None:
        self.job, self.attrs = job, job.attrs
        self.wrt = [list(DEFAULTS).index(name) for name in wrt]
        self.axes = job.axes | {
            "parameter": axis("parameter", wrt, "parameter"),
            "part": axis("part", (0, 1), ""),
        }
        self.outputs: dict[str, Output] = {
            name: output._replace(dims=(*output.dims, "parameter", *["part"] * (name != "status")))
            for name, output in job.outputs.items()
        }

    def __call__(self, columns: Arrays, machine: Machine, into: Arrays) -> None:
        for place, index in enumerate(self.wrt):
            own = {n: x[..., place] if n == "status" else x[..., place, :] for n, x in into.items()}
            self.one(columns, machine, index, own)

    @abc.abstractmethod
    def one(self, columns: Arrays, machine: Machine, index: int, into: Arrays) -> None:
        """Fill the arrays for one parameter."""

    def block_size(self, on_cpu: bool) -> int:
        return self.job.block_size(on_cpu)


class _PolicyGradients(_Gradients):
    def one(self, columns: Arrays, machine: Machine, index: int, into: Arrays) -> None:
        places = [into["status"]]
        for part in range(2):
            places += self.job.rows({name: into[name][..., part] for name in self.job.names})
        self.job.fill(places, columns, machine, _policy_kernel, np.int32(index))


def _policy_kernel(names: tuple[str, ...], fuse: bool, index: jax.Array, table: jax.Array) -> Any:
    def values(inputs: list[jax.Array]) -> list[jax.Array]:
        return static.components(names, *static.prepared(inputs))

    def both(inputs: list[jax.Array], index: jax.Array) -> list[jax.Array]:
        seed = [
            (jnp.full_like(x, index, index.dtype) == i).astype(x.dtype)
            for i, x in enumerate(inputs)
        ]
        return static.with_status(jax.tree.leaves(jax.jvp(values, [inputs], [seed])))

    return fused_if(fuse)(both, static.as_inputs(table), index)


class _SimulateGradients(_Gradients):
    def __init__(self, job: SimulateJob, wrt: list[str]) -> None:
        if job.layout.treated:
            raise ValueError(
                "Treatment and the annual accounts jump in time, so they have no derivative. "
                "Ask for the present values, such as public_spending."
            )
        super().__init__(job, wrt)

    def block_size(self, on_cpu: bool) -> int:
        return max(self.job.block_size(on_cpu) // 4, 1)

    def one(self, columns: Arrays, machine: Machine, index: int, into: Arrays) -> None:
        job = self.job
        for chosen, lanes, program in job.groups(columns, len(into["status"])):
            program = program._replace(derivative=True)
            misfit = functools.partial(self._misfit, lanes[0], index)
            rows, status = refine(program, machine, lanes, job.mesh, job.tolerance, index, misfit)
            values, slopes = (job.unpack(half) for half in np.split(rows, 2, axis=1))
            arrays = {name: np.stack([values[name], slopes[name]], -1) for name in values}
            deliver(arrays | {"status": status}, chosen, into)

    def _misfit(
        self,
        params: Params,
        index: int,
        active: Any,
        refinement: int,
        *pair: np.ndarray,
    ) -> np.ndarray:
        """The change in the derivatives asked for, relative to what is allowed."""
        old, new = (self.job.unpack(rows[:, self.job.layout.values :]) for rows in pair)
        # One that cancels to nearly zero never settles in relative terms. As steps get finer,
        # settle for an error that would not show in the outcome if the parameter were doubled.
        reach = np.maximum(jax.tree.leaves(params)[index][active], 1.0)
        floor = self.job.tolerance * min(refinement / 128, 1) ** 3 / reach
        worst = np.zeros(len(active))
        for name in self.job.outputs.keys() - {"status"}:
            scale = (
                money_scale(params, self.job.years)[active] if OUTPUTS[name].units == "USD" else 1
            )
            size, change = (
                np.abs(x).reshape(len(x), -1).max(axis=1)
                for x in (new[name], new[name] - old[name])
            )
            worst = np.maximum(worst, change / (AGREEMENT * size + floor * scale))
        return worst
