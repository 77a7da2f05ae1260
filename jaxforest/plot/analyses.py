"""Pictures of `sensitivity`, `gradients` and `compare`."""

import re
from typing import Any

import numpy as np
import xarray as xr

from ..errors import unknown
from ..sweep import ALL_OUTPUTS
from .dimensions import Part, Source, band_note, further, load, parts, single, spread, variable
from .figures import (
    BLUE,
    COLOURS,
    ORANGE,
    facets,
    legend,
    lines,
    name_rows,
    panels,
    plain_numbers,
    title,
)
from .words import label, meaning, sentence

_INDICES = {"total_order": "Total effect", "first_order": "First-order effect", "mu_star": None}


def sensitivity(result: Source, output: str | None = None, *, ax: Any = None) -> np.ndarray:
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
            panel.set(ylabel=sentence(what, 32))
            continue
        rows, height = np.arange(part.sizes["parameter"]), 0.8 / len(names)
        for index, name in enumerate(names):
            interval = part.get(f"{name}_conf")
            middle = spread(part[name], "parameter")[0]
            panel.barh(
                rows + height * (index + 0.5) - 0.4,
                middle,
                height,
                xerr=None if interval is None else spread(interval, "parameter")[0],
                color=(BLUE, ORANGE)[index],
                label=_INDICES[name],
                error_kw={"linewidth": 0.8},
            )
        name_rows(panel, [one.caption for one in parts(part, "parameter")])
        panel.set(xlabel=sentence(what, 32))
    members = band_note(result[first], band="time" in result.dims)
    legend(axes, ax, ". ".join(filter(None, [members, note])))
    return axes


def gradients(result: Source, output: str | None = None, *, ax: Any = None) -> np.ndarray:
    """The elasticities of one output, in a panel for each scenario; a sample gives a band."""
    data = _one_output(variable(result, "elasticity"), output)
    what = sentence(f"Elasticity of {meaning(data.output.item())}", 32)
    found, axes = _panels(data, data, ax)
    for panel, (_, part, _) in zip(axes, found, strict=True):
        if "time" in part.dims:
            lines(panel, part, "time", "parameter")
            panel.set(ylabel=what)
        else:
            middle, band = spread(part, "parameter")
            whiskers = None if band is None else abs(band - middle.values)
            panel.barh(range(middle.size), middle, xerr=whiskers, color=BLUE)
            panel.axvline(0, color="black", linewidth=0.8)
            name_rows(panel, [one.caption for one in parts(part, "parameter")])
            panel.set(xlabel=what)
    legend(axes, ax, band_note(data))
    return axes


def comparison(result: Source, *, ax: Any = None) -> np.ndarray:
    """Each option's gain over the baseline, its chance of being best, and its regret."""
    result = load(result)
    variable(result, "probability_best")
    options = [dim for dim in result.attrs["across"].split() if dim in result.dims]
    result = result.drop_dims({"parameter"} - set(result.gain.dims), errors="ignore")
    result = single(result, *options, "quantile")
    is_lever = len(options) == 1 and result[options[0]].dtype.kind in "iuf"
    result = result.sortby(options) if is_lever else result
    names: Any = result[options[0]] if is_lever else [x.caption for x in parts(result, *options)]
    flat = result.stack(option=options)
    size = (3.1, 3) if is_lever else (2.7, 1.3 + 0.3 * len(names))
    axes = panels(3, ax, size=size, margin=0 if is_lever else 1.3, sharey=not is_lever)
    ends = flat.gain.sortby("quantile").isel(quantile=[0, -1]).transpose("quantile", ...)
    band = "{:.0%} to {:.0%} of members".format(*ends["quantile"].values)
    if is_lever:
        axes[0].fill_between(names, *ends, color=BLUE, alpha=0.18, linewidth=0, label=band)
    else:
        axes[0].hlines(range(len(names)), *ends, color=BLUE, label=band)
        name_rows(axes[0], names)
    whose = ""
    if result.attrs["outcome"] in ALL_OUTPUTS:
        whose = ", for the whole town" if "trees" in result.attrs else ", per tree"
    for panel, name, what, text in (
        (axes[0], "expected_gain", "gain over the baseline", "Expected"),
        (axes[1], "probability_best", "chance of being best", None),
        (axes[2], "expected_regret", "regret", "Expected"),
        (axes[2], "worst_regret", "regret", "Worst"),
    ):
        marker, colour = ("s", ORANGE) if text == "Worst" else ("o", BLUE)
        values = flat[name]
        what += whose if "USD" in values.attrs.get("units", "") else ""
        if is_lever:
            panel.plot(names, values, marker + "-", color=colour, label=text, markersize=3)
            panel.set(xlabel=label(result[options[0]]), ylabel=label(values, text=what))
        else:
            panel.plot(values, range(len(names)), marker, color=colour, label=text)
            panel.set(xlabel=label(values, 28, what))
            panel.locator_params("x", nbins=4)
        plain_numbers(panel.yaxis if is_lever else panel.xaxis)
    judged = meaning(result.attrs["outcome"])
    if "trees" in result.attrs:
        judged = (
            re.sub(" per tree|share of (all )?", "", judged)
            + f", in a forest of {result.attrs['trees']:,} trees"
        )
    legend(axes, ax, f"Judged by {judged}")
    return axes


def _one_output(result: Any, output: str | None) -> Any:
    outputs = np.ravel(result.output).tolist()
    if output is not None and output not in outputs:
        raise unknown("output of this result", output, outputs)
    if "output" in result.dims:
        result = result.sel(output=output or outputs[0])
    return result if "parameter" in result.dims else result.expand_dims("parameter")


def _panels(result: Any, like: xr.DataArray, ax: Any) -> tuple[list[Part], np.ndarray]:
    across = "scenario" if "scenario" in result.coords else "assessed"
    dims = [*further(like, across, "parameter", "time"), across]
    over_time = "time" in result.dims
    size = (3.1, 2.6) if over_time else (2.8, 1.2 + 0.22 * result.sizes["parameter"])
    return facets(
        result, dims, ax, size=size, margin=0 if over_time else 3, sharex=True, sharey=True
    )
