"""The call that made a result, from its record, or from the attributes of a file without one."""

import json
from typing import Any

import xarray as xr


def recorded_call(result: xr.Dataset) -> tuple[str, dict[str, Any]]:
    """The name of the function, and its arguments other than the design."""
    if "call" not in result.attrs:
        return _from_attributes(result)
    call = json.loads(result.attrs["call"])
    return call["function"], call["arguments"]


def _from_attributes(result: xr.Dataset) -> tuple[str, dict[str, Any]]:
    attrs, function = result.attrs, result.attrs["sweep"]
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
