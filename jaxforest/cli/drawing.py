"""The picture that `jaxforest plot` was asked for."""

import inspect
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

from .. import plot
from ..errors import unknown


def draw(
    result: xr.Dataset, kind: str, variable: str | None, axes: dict[str, str | None], out: Path
) -> None:
    """`axes` has the flags --x, --y and --hue."""
    options = {name: value for name, value in axes.items() if value}
    if kind == "auto" and options:
        kind = "outcome"
    if kind not in (kinds := _kinds()):
        raise unknown("--kind", kind, kinds)
    function = getattr(plot, kind)
    takes = inspect.signature(function).parameters
    if extra := [name for name in options if name not in takes]:
        raise ValueError(f"--kind {kind} takes no --{extra[0]}. Leave one out.")
    if variable:
        result = _narrowed(result, variable)
    if "variable" in takes and takes["variable"].default not in result:
        options["variable"] = str(next(iter(result.data_vars)))
    plt.switch_backend("agg")
    figure = function(result, **options).flat[0].figure
    figure.savefig(out)
    plt.close(figure)


def _kinds() -> list[str]:
    """The plots that need nothing but a result."""
    return [name for name in plot.__all__ if len(_required(getattr(plot, name))) == 1]


def _required(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [x.name for x in parameters if x.default is x.empty and x.kind != x.VAR_KEYWORD]


def _narrowed(result: xr.Dataset, variable: str) -> xr.Dataset:
    """One variable of a result; or one output, of an analysis that has several."""
    if "output" in result.coords:
        if variable not in result.output.values:
            raise unknown("output of this result", variable, result.output.values.ravel())
        return result.sel(output=variable) if "output" in result.dims else result
    if variable not in result.data_vars:
        raise unknown("variable of this result", variable, map(str, result.data_vars))
    return result[[variable]]
