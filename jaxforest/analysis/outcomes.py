"""The outcomes that an analysis studies, and how they share one array."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import cast

import numpy as np
import xarray as xr

from ..arguments import choose
from ..engine import axis
from ..errors import unknown, warn
from ..model.parameters import DEFAULTS, GAPS, REQUIRED, as_params
from ..outputs import OUTPUTS
from ..solver.problem import money_scale
from ..sweep import ALL_OUTPUTS, Dynamics, model_axes

DEFAULT_OUTCOMES = "survival", "net_benefit"
ORDER = "output", "scenario", "time", "owner", "assessed", "state", "parameter", "other_parameter"
_ROUNDINGS = 1000
"""Units in the last place by which a long calculation may be out."""
_MOST_RELATIVE_ERROR = 0.01
"""A small outcome has a small error: at most this share of it, whatever the tolerance."""


def chosen_outcomes(outputs: str | Iterable[str]) -> list[str]:
    """Names of variables of `simulate` or of `policy`."""
    known = [name for name in ALL_OUTPUTS if name != "status"]
    return choose("output", outputs, known, DEFAULT_OUTCOMES)


def stored_outcome(result: xr.Dataset, name: str) -> xr.DataArray:
    """A variable of a finished result. One that lies in a file is not yet read."""
    if not isinstance(name, Hashable) or name not in result.data_vars or name == "status":
        raise unknown("outcome", name, (str(n) for n in result.data_vars if n != "status"))
    return result[name]


def less_is_better(outcome: str) -> bool:
    """Whether an outcome is a cost or a harm. Of one that is neither that nor a good, it warns."""
    better = ALL_OUTPUTS[outcome].better if outcome in ALL_OUTPUTS else None
    if better is None:
        warn(f"More of {outcome} is taken as better. Say which is, with minimise=True or False.")
    return better == "less"


def whole_forest(outcome: xr.DataArray) -> xr.DataArray:
    """An output, or its derivatives, summed over the owners if it adds up."""
    is_summed = "owner" in outcome.dims and ALL_OUTPUTS[str(outcome.name)].adds_up
    return outcome.sum("owner", skipna=False, keep_attrs=True) if is_summed else outcome


def solver_error(outcome: xr.DataArray, settings: Mapping[str, float]) -> xr.DataArray | float:
    """How far the solver may be out in an outcome. `settings` are the attributes of its runs."""
    if outcome.name not in OUTPUTS or "tolerance" not in settings:
        return 0.0
    allowed = settings["tolerance"]
    years = {"USD": settings["years"], "USD year-1": 1}.get(outcome.attrs.get("units", "1"))
    is_money = OUTPUTS[str(outcome.name)].adds_up
    if years and is_money and REQUIRED.issubset(outcome.coords):
        params = as_params(0.0 if name in GAPS else outcome[name].variable for name in DEFAULTS)
        allowed = allowed * cast(float, money_scale(params, years))
    return (_MOST_RELATIVE_ERROR * abs(outcome)).clip(max=allowed)


def numerical_error(outcome: xr.DataArray, settings: Mapping[str, float]) -> xr.DataArray:
    """The solver's error, or else that of rounding. Differences below it mean nothing."""
    precision = np.finfo(outcome.dtype if outcome.dtype.kind == "f" else float).eps
    rounding = _ROUNDINGS * precision * abs(outcome).clip(min=1)
    return rounding.clip(min=solver_error(outcome, settings))


def constant_reasons(varies: np.ndarray, dims: Sequence[Hashable]) -> xr.Variable:
    """The variable `reason`, which says why an outcome has no indices."""
    reason = np.where(varies, "", "constant: it varies by no more than the numerical error")
    attrs = {"long_name": "why the indices are NaN", "units": "1"}
    return xr.Variable(dims, reason.astype(object), attrs)


def is_always_constant(reason: xr.DataArray) -> xr.DataArray:
    """Where an outcome has no index at any time. At time 0, say, a constant is expected."""
    constant = reason != ""
    return constant.all("time") if "time" in constant.dims else constant


def joined_sizes(outputs: list[str], dynamics: Dynamics) -> dict[Hashable, int]:
    """The sizes that `side_by_side` will give these outcomes, known before any work."""
    chosen = [ALL_OUTPUTS[name] for name in outputs]
    dims = {dim for x in chosen for dim in x.dims if dim != "owner" or not x.adds_up}
    sizes = {dim: x.size for dim, x in model_axes().items()}
    sizes |= dynamics.sizes() if "scenario" in dims else {}
    return {"output": len(outputs)} | {dim: sizes[dim] for dim in dims}


def side_by_side(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Join along `output`. An outcome that lacks one of the dimensions is repeated along it."""

    def join(name: Hashable) -> xr.DataArray:
        return xr.concat(xr.broadcast(*(part[name] for part in parts.values())), "output")

    joined = xr.Dataset({name: join(name) for name in next(iter(parts.values()))})
    outputs = [ALL_OUTPUTS[name] for name in parts]
    joined = joined.assign_coords(
        output=axis("output", parts, "outcome"),
        output_units=axis("output", (output.units for output in outputs), "units of the outcome"),
    )
    return joined.transpose(..., *ORDER, missing_dims="ignore")
