"""The same sweep again, from a result alone."""

import json
import os
from typing import Any

import numpy as np
import xarray as xr

from ..model.parameters import DECLARATIONS, DEFAULTS
from ..sweep import scenarios
from ..sweep.job import model_axes
from ..sweep.names import DIFFERENCES
from ..sweep.policy import policy
from ..sweep.policy_outputs import FORMULAS
from ..sweep.simulate import OUTPUTS, every_year, simulate
from ..sweep.space import unstacked_index
from ..sweep.storage import open_result, save
from .gradients import gradients
from .outcomes import ORDER
from .sensitivity import sensitivity


def rerun(result_or_path: xr.Dataset | str | os.PathLike[str], **options: Any) -> xr.Dataset:
    """Compute a result again from its own coordinates and attributes. A subset gives that subset.

    Args:
        result_or_path: From `policy`, `simulate`, `sensitivity` or `gradients`.
        options: Passed on, such as `out`, `device`, `client` or a tighter `tolerance`. A scenario
            with a function of your own must come again in `scenarios`.
    """
    old = unstacked_index(open_result(result_or_path))
    name = "This dataset" if isinstance(result_or_path, xr.Dataset) else os.fspath(result_or_path)
    if old.attrs.get("sweep") == "compare":
        raise ValueError(f"{name} is a comparison. Rerun its ensemble, and compare that again.")
    try:
        function, design, settings = _recipe(old, options.pop("scenarios", None))
    except (KeyError, json.JSONDecodeError, RuntimeError, OSError) as error:
        raise ValueError(
            f"{name} is damaged, or has been cut too far: it lacks {error}."
        ) from error
    finally:
        if not isinstance(result_or_path, xr.Dataset):
            old.close()

    out = options.pop("out", None)
    differences = {
        k: old[k].variable for k in DIFFERENCES if k in old.coords and function is not sensitivity
    }
    own = {dim: old[dim].values for dim in ORDER if dim in old.coords and dim not in design.coords}
    whole = all(_is_whole(old, dim) for dim in own)
    if function is sensitivity:
        new = sensitivity(**settings | options, base=design)
    elif whole and not differences and out is not None:
        return function(design, **settings | options, out=out)
    else:
        # A swept Δ is only a label now: the parameter that it set is swept beside it.
        aside = {k: f"swept {index}" for index, k in enumerate(differences)}
        new = function(design.rename(aside), **settings | options).rename(
            {v: k for k, v in aside.items()}
        )
    new = new.sel(
        {
            dim: labels
            for dim, labels in own.items()
            if dim in new.dims and dim not in options and f"{dim}s" not in options
        }
    )
    if out is not None:
        save(new, out)
    return new


def _is_whole(old: xr.Dataset, dim: str) -> bool:
    """Whether a dimension of the result is as the sweep itself would give it."""
    if dim == "time":
        times = old.attrs.get("times", every_year(old.attrs["years"]))
        return np.array_equal(old.time, np.atleast_1d(times))
    return dim in old.dims and (
        dim not in model_axes() or old[dim].variable.equals(model_axes()[dim])
    )


def _recipe(old: xr.Dataset, given: Any) -> tuple[Any, xr.Dataset, dict[str, Any]]:
    """The function, the design and the settings that made a result."""
    attrs, sweep = old.attrs, old.attrs["sweep"]
    function = {
        "policy": policy,
        "simulate": simulate,
        "sensitivity": sensitivity,
        "gradients": gradients,
    }[sweep]
    known: Any = {"policy": FORMULAS, "simulate": OUTPUTS}.get(sweep)
    outputs: list[Any] = (
        np.ravel(old["output"]).tolist()
        if known is None
        else [n for n in old.data_vars if n in known]
    )
    own = {"output", "parameter", "other_parameter"} if known is None else set()
    for output in outputs:
        own |= set((OUTPUTS[output] if output in OUTPUTS else FORMULAS[output].output).dims)
    design = old.drop_dims(own & set(old.dims)).drop_vars(
        [*own, "output_units", "parameter_units"], errors="ignore"
    )
    design = (
        design.set_coords([k for k in design.data_vars if k in DECLARATIONS])
        .coords.to_dataset()
        .load()
    )
    settings: dict[str, Any] = {"outputs": outputs}
    if sweep != "gradients":
        settings["dtype"] = attrs["dtype"]
    if "scenario" in own:
        names = np.ravel(old["scenario"]).tolist()
        settings |= {
            "scenarios": scenarios.restore(attrs["scenarios"], names, given),
            "times": attrs.get("times"),
        }
        settings |= {"years": float(attrs["years"]), "tolerance": float(attrs["tolerance"])}
    if sweep == "sensitivity":
        from ..sweep import ranges

        settings["ranges"], settings["groups"] = ranges.restore(attrs["ranges"])
        return function, design, settings | json.loads(attrs["settings"])
    for parameter in DEFAULTS.keys() - set(design.coords):
        raise KeyError(f"one value of {parameter} for each member")
    if sweep == "gradients":
        settings["wrt"] = np.ravel(old["parameter"]).tolist()
    return function, design, settings | {"on_invalid": attrs["on_invalid"]}
