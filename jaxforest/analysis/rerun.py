"""The same sweep again, from a result alone."""

import json
import os
from typing import Any

import numpy as np
import xarray as xr

from ..arguments import as_list
from ..calibration import calibrate
from ..design import StoredDesign, restore_ranges, unstacked_index
from ..errors import warn
from ..inputs import COUNTS, INPUTS, lookup, target
from ..model.parameters import DEFAULTS, GAPS
from ..model.scenarios import as_scenario
from ..planning import optimize
from ..storage import open_result, save
from ..sweep import (
    ALL_OUTPUTS,
    every_year,
    listed_scenarios,
    model_axes,
    policy,
    restore_scenarios,
    simulate,
    supplies_functions,
)
from .calls import recorded_call
from .gradients import gradients
from .outcomes import ORDER
from .sensitivity import sensitivity

_FUNCTIONS = {f.__name__: f for f in (policy, simulate, sensitivity, gradients, optimize)}
_SET_BY = {
    "output": ["outputs"],
    "scenario": ["scenarios"],
    "time": ["times"],
    "period": ["period", "years"],
    "parameter": ["wrt", "ranges", "groups"],
    "other_parameter": ["ranges", "groups"],
}
"""The options that give a dimension new labels, so that a selection along it no longer holds."""


def rerun(result_or_path: xr.Dataset | str | os.PathLike[str], **options: Any) -> xr.Dataset:
    """Compute a result again from its own coordinates and attributes. A subset gives that subset.

    Args:
        result_or_path: Any result but those of `compare`, `drivers`, `discover` and `report`.
        options: They replace those of the first call: `out`, `device`, a tighter `tolerance`,
            other `scenarios`. A scenario with a function of your own must come again in
            `scenarios`, and the result's other scenarios then stay.
    """
    old = unstacked_index(open_result(result_or_path))
    name = "This dataset" if isinstance(result_or_path, xr.Dataset) else os.fspath(result_or_path)
    if old.attrs.get("sweep") == "compare":
        raise ValueError(f"{name} is a comparison. Rerun its ensemble, and compare that again.")
    if old.attrs.get("sweep") == "report":
        raise ValueError(f"{name} is a report. Give its plan to report() again.")
    if (question := old.attrs.get("sweep")) in ("drivers", "discover"):
        raise ValueError(f"{name} ran nothing. Rerun its ensemble, and give that to {question}().")
    try:
        kind, arguments = recorded_call(old)
        if kind == "calibrate":
            arguments = _calibration(old, arguments, options)
        else:
            function = _FUNCTIONS[kind]
            design, arguments = _narrowed(old, kind, arguments, options)
    except (KeyError, json.JSONDecodeError, RuntimeError, OSError) as error:
        raise ValueError(
            f"{name} is damaged, or has been cut too far: it lacks {error}."
        ) from error
    finally:
        if not isinstance(result_or_path, xr.Dataset):
            old.close()

    if kind == "calibrate":
        return _part(
            calibrate,
            [],
            arguments | options,
            {} if "n" in options or _is_all(old, arguments["n"]) else {"member": old.member.values},
        )
    designs = [] if "base" in arguments else [design]
    kept = {
        dim: old[dim].values
        for dim in (*ORDER, "period")
        if dim in old.coords
        and dim not in design.coords
        and options.keys().isdisjoint(_SET_BY.get(dim, ()))
        and not _is_whole(old, dim, arguments)
    }
    return _part(function, designs, arguments | options, kept)


def _part(
    function: Any, designs: list[Any], arguments: dict[str, Any], labels: dict[str, Any]
) -> xr.Dataset:
    """The part of a call's result that has these labels."""
    if not labels:
        return function(*designs, **arguments)
    out = arguments.pop("out", None)
    new = function(*designs, **arguments)
    new = new.sel({dim: x for dim, x in labels.items() if dim in new.dims})
    if out is not None:
        save(new, out)
    return new


def _is_all(old: xr.Dataset, n: int) -> bool:
    return "member" not in old.coords or np.array_equal(old.member, np.arange(n))


def _calibration(
    old: xr.Dataset, arguments: dict[str, Any], options: dict[str, Any]
) -> dict[str, Any]:
    surveys = {"year": old["year"].values} | {
        name: old["surveyed"].sel(counted=name).values for name in COUNTS
    }
    surveys["trees"] = old["surveyed"].sum("counted").values
    if "surveyed_owner" in old.variables:
        surveys["owner"] = old["surveyed_owner"].values
    given, records = options.pop("scenario", None), arguments["scenario"]
    scenarios = restore_scenarios(records, list(records), []) if given is None else as_list(given)
    return arguments | {
        "surveys": surveys,
        "scenario": scenarios,
        "priors": restore_ranges(arguments["priors"])[0],
    }


def _is_whole(old: xr.Dataset, dim: str, arguments: dict[str, Any]) -> bool:
    """Whether a dimension of the result is sure to be as the call itself gives it."""
    if dim == "time":
        times = arguments["times"]
        times = every_year(arguments["years"]) if times is None else np.atleast_1d(times)
        return np.array_equal(old.time, times)
    if dim in model_axes():
        return old[dim].variable.equals(model_axes()[dim])
    return dim == "scenario" and dim in old.dims


def _narrowed(
    old: xr.Dataset, kind: str, arguments: dict[str, Any], options: dict[str, Any]
) -> tuple[StoredDesign, dict[str, Any]]:
    """The design and the arguments for what the result holds now, after a selection or a join."""

    def labels(dim: str) -> list[str]:
        return np.ravel(old[dim]).tolist()

    if kind == "optimize":
        outputs, own = [], {"period", "period_end", "assessed", "budget"}
    elif kind in ("policy", "simulate"):
        outputs, own = [str(name) for name in old.data_vars if name in ALL_OUTPUTS], set()
    else:
        outputs, own = labels("output"), {"output", "parameter", "other_parameter"}
    for name in outputs:
        own |= set(ALL_OUTPUTS[name].dims if kind != "policy" or name != "status" else ())
    if kind == "optimize":
        over = [dim for dim in arguments["over"] if dim in old.dims]
        budget = xr.DataArray(old["budget"].variable.to_base_variable().load())
        arguments = arguments | {"budget": budget, "over": over}
    else:
        arguments = arguments | {"outputs": outputs}
    given = options.pop("scenarios", None)
    if "scenario" in own:
        records = arguments["scenarios"]
        supplied = [as_scenario(one) for one in listed_scenarios(given) or []]
        if given is None or supplies_functions(supplied, records, labels("scenario")):
            arguments["scenarios"] = restore_scenarios(records, labels("scenario"), supplied)
        else:
            options["scenarios"] = supplied
    elif given is not None and "outputs" in options and kind != "policy":
        options["scenarios"] = given
    elif given is not None:
        warn(f"This result of {kind} has no scenarios, so scenarios= has no effect.")
    if kind == "gradients":
        arguments["wrt"] = labels("parameter")

    rest = old.drop_dims(own & set(old.dims))
    rest = rest.drop_vars([*own, "output_units", "parameter_units"], errors="ignore")
    coords = rest.set_coords([k for k in rest.data_vars if k in INPUTS]).coords.to_dataset().load()
    order = dict.fromkeys([*(dim for x in old.data_vars.values() for dim in x.dims), *coords.dims])
    design = StoredDesign(coords, tuple(dim for dim in order if dim in coords.dims))
    known = set(coords.variables)
    if kind == "sensitivity":
        arguments["ranges"], arguments["groups"] = restore_ranges(arguments["ranges"])
        arguments["base"] = design
        known |= {target(name) for name in (*arguments["ranges"], *arguments)}
    for parameter in DEFAULTS.keys() - known - set(GAPS):
        raise KeyError(f"one value of {parameter} for each member")
    known |= {lookup(name) for name in options}
    if lost := [x for x in old.attrs.get("optional_inputs", "").split() if x not in known]:
        warn(
            f"This result has lost its {' and '.join(lost)}, so the defaults are used, and the "
            "numbers may differ. Rerun the whole result, or pass the values again as keywords."
        )
    return design, arguments
