"""The call that would give a result as it is now, after any selection or join."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..arguments import as_list
from ..calls import Json
from ..design import StoredDesign, restore_ranges
from ..errors import warn
from ..inputs import COUNTS, INPUTS, lookup, target
from ..model.parameters import REQUIRED
from ..model.scenarios import as_scenario
from ..sweep import (
    ALL_OUTPUTS,
    every_year,
    listed_scenarios,
    model_axes,
    restore_scenarios,
    supplies_functions,
)
from .outcomes import ORDER

_SET_BY = {
    "output": ["outputs"],
    "scenario": ["scenarios"],
    "time": ["times"],
    "period": ["period", "years"],
    "parameter": ["wrt", "ranges", "groups"],
    "other_parameter": ["ranges", "groups"],
}
"""The options that give a dimension new labels, so that a selection along it no longer holds."""


class Call(NamedTuple):
    function: str
    designs: list[StoredDesign]
    arguments: Json
    labels: dict[str, np.ndarray]
    """What to select from its result, along dimensions that no argument can narrow."""


def call_for(old: xr.Dataset, options: Mapping[str, object]) -> Call:
    """The call, with the user's `options` in place of its own. A KeyError names what is lost."""
    function, arguments = _recorded_call(old)
    if function == "calibrate":
        return _calibration(old, arguments, dict(options))
    return _sweep(old, function, arguments, dict(options))


def _recorded_call(result: xr.Dataset) -> tuple[str, Json]:
    """The function's name and arguments. The oldest files have no record but their attributes."""
    attrs = result.attrs
    if "call" in attrs:
        call = json.loads(attrs["call"])
        return call["function"], call["arguments"]
    function = attrs["sweep"]
    arguments = {"dtype": attrs["dtype"], "on_invalid": attrs["on_invalid"]}
    if "scenarios" in attrs:
        arguments |= {"scenarios": json.loads(attrs["scenarios"]), "times": attrs.get("times")}
        arguments |= {name: float(attrs[name]) for name in ("years", "tolerance")}
    if function == "gradients":
        del arguments["dtype"]
    if function == "sensitivity":
        del arguments["on_invalid"]
        arguments |= json.loads(attrs["settings"]) | {"ranges": json.loads(attrs["ranges"])}
    return function, arguments


def _calibration(old: xr.Dataset, arguments: Json, options: Json) -> Call:
    surveys = {"year": old["year"].values}
    surveys |= {name: old["surveyed"].sel(counted=name).values for name in COUNTS}
    surveys["trees"] = old["surveyed"].sum("counted").values
    if "surveyed_owner" in old.variables:
        surveys["owner"] = old["surveyed_owner"].values
    given, records = options.pop("scenario", None), arguments["scenario"]
    scenarios = restore_scenarios(records, list(records), []) if given is None else as_list(given)
    priors, _ = restore_ranges(arguments["priors"])
    is_subset = "member" in old.coords and not np.array_equal(old.member, np.arange(arguments["n"]))
    labels = {"member": old.member.values} if is_subset and "n" not in options else {}
    arguments |= {"surveys": surveys, "scenario": scenarios, "priors": priors}
    return Call("calibrate", [], arguments | options, labels)


def _sweep(old: xr.Dataset, function: str, arguments: Json, options: Json) -> Call:
    """The call of any function that takes designs, or for `sensitivity` a `base`."""
    if function == "optimize":
        own = {"period", "period_end", "assessed", "budget"}
        arguments["over"] = [dim for dim in arguments["over"] if dim in old.dims]
        arguments["budget"] = xr.DataArray(old["budget"].variable.to_base_variable().load())
    else:
        arguments["outputs"], own = _outputs(old, function)
    given = options.pop("scenarios", None)
    if "scenario" in own:
        records, names = arguments["scenarios"], _labels(old, "scenario")
        supplied = [as_scenario(one) for one in listed_scenarios(given) or []]
        if given is None or supplies_functions(supplied, records, names):
            arguments["scenarios"] = restore_scenarios(records, names, supplied)
        else:
            options["scenarios"] = supplied
    elif given is not None and "outputs" in options and function != "policy":
        options["scenarios"] = given
    elif given is not None:
        warn(f"This result of {function} has no scenarios, so scenarios= has no effect.")
    if function == "gradients":
        arguments["wrt"] = _labels(old, "parameter")

    design = _design(old, own)
    known = {str(name) for name in design.coords.variables}
    if function == "sensitivity":
        arguments["ranges"], arguments["groups"] = restore_ranges(arguments["ranges"])
        arguments["base"] = design
        known |= {target(name) for name in (*arguments["ranges"], *arguments)}
    _check_inputs(old, known, options)
    labels = {
        dim: old[dim].values
        for dim in (*ORDER, "period")
        if dim in old.coords
        and dim not in design.coords
        and options.keys().isdisjoint(_SET_BY.get(dim, ()))
        and not _is_whole(old, dim, arguments)
    }
    return Call(
        function, [] if function == "sensitivity" else [design], arguments | options, labels
    )


def _labels(old: xr.Dataset, dim: str) -> list[str]:
    return np.ravel(old[dim]).tolist()


def _outputs(old: xr.Dataset, function: str) -> tuple[list[str], set[str]]:
    """The outputs that a result still holds, and the dimensions that they add to its design's."""
    if function in ("policy", "simulate"):
        outputs, dims = [str(name) for name in old.data_vars if name in ALL_OUTPUTS], set()
    else:
        outputs, dims = _labels(old, "output"), {"output", "parameter", "other_parameter"}
    for name in outputs:
        if (function, name) != ("policy", "status"):  # the game's status has no scenario
            dims |= set(ALL_OUTPUTS[name].dims)
    return outputs, dims


def _design(old: xr.Dataset, own: set[str]) -> StoredDesign:
    """What is left of a result's coordinates without those that are the function's `own`."""
    rest = old.drop_dims(own & set(old.dims))
    rest = rest.drop_vars([*own, "output_units", "parameter_units"], errors="ignore")
    coords = rest.set_coords([k for k in rest.data_vars if k in INPUTS]).coords.to_dataset().load()
    order = dict.fromkeys([*(dim for x in old.data_vars.values() for dim in x.dims), *coords.dims])
    return StoredDesign(coords, tuple(dim for dim in order if dim in coords.dims))


def _check_inputs(old: xr.Dataset, known: set[str], options: Json) -> None:
    """Refuse a result that has lost a parameter, and warn if it has lost an optional input."""
    if missing := sorted(REQUIRED - known):
        raise KeyError(f"one value of {missing[0]} for each member")
    given = known | {lookup(name) for name in options}
    if lost := [x for x in old.attrs.get("optional_inputs", "").split() if x not in given]:
        warn(
            f"This result has lost its {' and '.join(lost)}, so the defaults are used, and the "
            "numbers may differ. Rerun the whole result, or pass the values again as keywords."
        )


def _is_whole(old: xr.Dataset, dim: str, arguments: Json) -> bool:
    """Whether a dimension of the result is sure to be as the call itself gives it."""
    if dim == "time":
        times = arguments["times"]
        times = every_year(arguments["years"]) if times is None else np.atleast_1d(times)
        return np.array_equal(old.time, times)
    if dim in model_axes():
        return old[dim].variable.equals(model_axes()[dim])
    return dim == "scenario" and dim in old.dims
