"""Pictures of `sensitivity` and `gradients`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..errors import unknown
from .dimensions import (
    Data,
    Panels,
    Part,
    Source,
    band_note,
    further,
    load,
    parts,
    spread,
    variable,
)
from .figures import (
    bar_places,
    facets,
    legend,
    name_rows,
    title,
    write_beside,
)
from .lines import BLUE, COLOURS, ORANGE, lines
from .selection import Selection
from .words import meaning, sentence

_INDICES = {"total_order": "Total effect", "first_order": "First-order effect", "mu_star": None}


def sensitivity(result: Source, output: str | None = None, *, ax: Panels = None) -> np.ndarray:
    """The indices of one output (by default the first), in a panel for each scenario.

    Bars have their 95% intervals. For an outcome over time, lines show the total index (or μ*).
    """
    result = load(result)
    names = [name for name in _INDICES if name in result]
    first = variable(result, (names or ["total_order"])[0]).name
    result = _one_output(result.drop_dims("other_parameter", errors="ignore"), output)
    strength = result[first].fillna(0).mean(set(result[first].dims) - {"parameter"})
    result = result.isel(parameter=np.argsort(-strength.values))
    kind = "Mean absolute effect on" if first == "mu_star" else "Sobol' index of"
    what, note = f"{kind} {meaning(result.output.item())}", "Whiskers are 95% intervals"
    if "time" in result.dims:
        shown, count = len(COLOURS), result.sizes["parameter"]
        note = f"The {shown} strongest of {count} parameters" if count > shown else ""
        result = result.isel(parameter=slice(shown))
    found, axes = _panels(result, result[first], ax)
    for panel, (text, part, _) in zip(axes, found, strict=True):
        if part[first].isnull().all():
            title(panel, f"{text} (constant)")
        if "time" in part.dims:
            lines(panel, part[first], "time", "parameter")
            write_beside(panel.yaxis, sentence(what, 32))
        else:
            _bars(panel, part, names)
            panel.set(xlabel=sentence(what, 32))
    members = band_note(result[first], band="time" in result.dims)
    legend(axes, ax, ". ".join(filter(None, [members, note])))
    return axes


def gradients(result: Source, output: str | None = None, *, ax: Panels = None) -> np.ndarray:
    """The elasticities of one output, in a panel for each scenario; a sample gives a band."""
    data = _one_output(variable(result, "elasticity"), output)
    what = sentence(f"Elasticity of {meaning(data.output.item())}", 32)
    found, axes = _panels(data, data, ax)
    for panel, (_, part, _) in zip(axes, found, strict=True):
        if "time" in part.dims:
            lines(panel, part, "time", "parameter")
            write_beside(panel.yaxis, what)
        else:
            middle, band = spread(part, "parameter")
            whiskers = None if band is None else abs(band - middle.values)
            panel.barh(range(middle.size), middle, xerr=whiskers, color=BLUE)
            panel.axvline(0, color="black", linewidth=0.8)
            name_rows(panel, [one.caption for one in parts(part, "parameter")])
            panel.set(xlabel=what)
    legend(axes, ax, band_note(data))
    return axes


def automatic(selection: Selection) -> np.ndarray | None:
    data = selection.data
    known = [name for name in (*_INDICES, "elasticity") if name in data]
    if not known or not {"output", "parameter"} <= set(data.coords):
        return None
    across = "scenario" if "scenario" in data.dims else "assessed"
    selection.pick(["output"])
    extra = further(data[known[0]], across, "output", "parameter", "time")
    return (gradients if "elasticity" in known else sensitivity)(
        selection.fit(extra, selection.room)
    )


def _bars(panel: Axes, indices: xr.Dataset, names: list[str]) -> None:
    """A row for each parameter, with a bar for each of these indices."""
    places, height = bar_places(indices.sizes["parameter"], len(names))
    for name, own, colour in zip(names, places, (BLUE, ORANGE), strict=False):
        interval = indices.get(f"{name}_conf")
        panel.barh(
            own,
            spread(indices[name], "parameter").median,
            height,
            xerr=None if interval is None else spread(interval, "parameter").median,
            color=colour,
            label=_INDICES[name],
            error_kw={"linewidth": 0.8},
        )
    name_rows(panel, [one.caption for one in parts(indices, "parameter")])


def _one_output(result: Data, output: str | None) -> Data:
    outputs = np.ravel(result.output).tolist()
    if output is not None and output not in outputs:
        raise unknown("output of this result", output, outputs)
    if "output" in result.dims:
        result = result.sel(output=output or outputs[0])
    return result if "parameter" in result.dims else result.expand_dims("parameter")


def _panels(result: Data, like: xr.DataArray, ax: Panels) -> tuple[list[Part[Data]], np.ndarray]:
    across: str = "scenario" if "scenario" in result.coords else "assessed"
    dims = [*further(like, across, "parameter", "time"), across]
    over_time = "time" in result.dims
    size = (3.1, 2.6) if over_time else (2.8, 1.2 + 0.22 * result.sizes["parameter"])
    return facets(
        result, dims, ax, size=size, margin=0 if over_time else 3, sharex=True, sharey=True
    )
