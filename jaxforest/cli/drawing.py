"""The picture that `jaxforest plot` was asked for."""

import inspect
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import xarray as xr

from .. import plot
from ..errors import unknown


def draw(result: xr.Dataset, kind: str, variable: Any, axes: dict[str, Any], out: Path) -> None:
    options = {name: value for name, value in axes.items() if value}
    kind = "outcome" if kind == "auto" and options else kind
    takes = inspect.signature(function := getattr(plot, kind)).parameters
    for name in options.keys() - takes.keys():
        raise ValueError(f"--kind {kind} takes no --{name}. Leave one out.")
    if variable and "output" in result.coords:
        if variable not in result.output.values:
            raise unknown("output of this result", variable, result.output.values.ravel())
        result = result.sel(output=variable) if "output" in result.dims else result
    elif variable:
        if variable not in result.data_vars:
            raise unknown("variable of this result", variable, map(str, result.data_vars))
        result = result[[variable]]
    if "variable" in takes and takes["variable"].default not in result:
        options["variable"] = next(iter(result.data_vars))
    plt.switch_backend("agg")
    figure = function(result, **options).flat[0].figure
    figure.savefig(out)
    plt.close(figure)
