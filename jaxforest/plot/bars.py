"""A bar for each parameter, above its noise: `drivers`, and the value of learning."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .dimensions import MOST_PANELS, Panels, Part, Source, load, parts, variable
from .figures import bar_places, facets, legend, name_rows, plain_numbers, title
from .lines import BLACK, BLUE, ORANGE
from .selection import Selection
from .words import judged_by, label, meaning, sentence, whose_dollars

INDICES = {"first_order": "First-order index", "delta": "Borgonovo's δ"}
_NOISE = "Noise: the reach of chance"


def drivers(result: Source, *, ax: Panels = None) -> np.ndarray:
    """Each parameter's indices as bars over their noise, in a panel for each scenario."""
    result = load(result)
    names = [name for name in INDICES if name in result] or ["first_order"]
    found, axes = _ranked_panels(result, names, ax)
    outcome = f" of {meaning(result.attrs['outcome'])}" if "outcome" in result.attrs else ""
    for panel, part in zip(axes, found, strict=True):
        if part.data[names[0]].isnull().all():
            title(panel, f"{part.caption} (constant)")
        _bars(panel, part.data, {name: INDICES[name] for name in names})
        panel.set(xlabel=sentence(f"Index{outcome}", 32))
    _start_at_zero(axes)
    legend(axes, ax, "Whiskers are 95% intervals" if f"{names[0]}_conf" in result else "")
    return axes


def learning(result: Source, *, ax: Panels = None) -> np.ndarray:
    """From a comparison: what knowing each parameter is worth, beside knowing them all."""
    result = load(result)
    if "reason" in result.attrs and result.get("value_of_learning", xr.DataArray()).isnull().all():
        raise ValueError(result.attrs["reason"])
    found, axes = _ranked_panels(result, ["value_of_learning"], ax)
    what = "gain from knowing it"
    if "USD" in result.value_of_learning.attrs.get("units", ""):
        what += whose_dollars(result)
    for panel, part in zip(axes, found, strict=True):
        _bars(panel, part.data, {"value_of_learning": "Knowing one parameter"})
        if "value_of_information" in part.data:
            everything = part.data.value_of_information.item()
            panel.axvline(everything, color=BLACK, linestyle="--", label="Knowing them all")
        panel.set(xlabel=label(result.value_of_learning, 32, what))
        plain_numbers(panel.xaxis)
    _start_at_zero(axes)
    legend(axes, ax, judged_by(result) if "outcome" in result.attrs else "")
    return axes


def automatic(selection: Selection) -> np.ndarray | None:
    data = selection.data
    ranked = [name for name in (*INDICES, "value_of_learning") if name in data]
    # With an `output` it is from `sensitivity`, and with a `gain` it is a whole comparison.
    if not ranked or "parameter" not in data.coords or {"output", "gain"} & set(data.variables):
        return None
    selection.pick(["time"])
    data = selection.fit(selection.others(ranked[0], "parameter"), MOST_PANELS)
    return (drivers if ranked[0] in INDICES else learning)(data)


def _ranked_panels(
    result: xr.Dataset, names: list[str], ax: Panels
) -> tuple[list[Part[xr.Dataset]], np.ndarray]:
    """A panel for each place along the other dimensions, with the strongest parameter first."""
    if "parameter" not in variable(result, names[0]).dims:
        result = result.expand_dims("parameter")
    # A comparison's options get no panels: what is learnt serves the choice among them.
    result = result.drop_dims(set(result.dims) - set(result[names[0]].dims))
    others = [dim for dim in result[names[0]].dims if dim != "parameter"]
    strength = result[names[0]].fillna(0).mean(others)
    result = result.isel(parameter=np.argsort(-strength.values, kind="stable"))
    dims = [*(dim for dim in others if dim != "scenario"), "scenario"]
    height = 1.2 + 0.13 * (1 + len(names)) * result.sizes["parameter"]
    return facets(result, dims, ax, size=(2.8, height), margin=3, sharex=True, sharey=True)


def _start_at_zero(axes: np.ndarray) -> None:
    """Call it once all panels are drawn, since a limit stops shared axes from growing."""
    for panel in axes:
        panel.set_xlim(left=0)


def _bars(panel: Axes, data: xr.Dataset, labels: dict[str, str]) -> None:
    """A row for each parameter. The noise greys out as much of each bar as it could explain."""
    every, height = bar_places(data.sizes["parameter"], len(labels))
    for (name, text), places, colour in zip(labels.items(), every, (BLUE, ORANGE), strict=False):
        panel.barh(
            places,
            data[name],
            height,
            xerr=data.get(f"{name}_conf"),
            color=colour,
            label=text,
            error_kw={"linewidth": 0.8},
        )
        if f"{name}_noise" in data:
            panel.barh(places, data[f"{name}_noise"], height, color="0.8", alpha=0.85, label=_NOISE)
    name_rows(panel, [one.caption for one in parts(data, "parameter")])
