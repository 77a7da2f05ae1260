"""The boxes of `discover`: what each gives up for its density, and one of them over the members."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from .dimensions import Panels, Source, load, parts, variable
from .figures import LEGEND_LINE, legend, panels, title
from .lines import BLACK, BLUE, GREY, ORANGE
from .selection import Selection
from .words import in_words, label, sentence, units


def discovery(result: Source, *, ax: Panels = None) -> np.ndarray:
    """Coverage against density, and the `chosen` box over the members.

    The box is drawn in the two parameters that it limits most. Members that its other limits
    exclude are pale. To draw another, pass `result.assign(chosen=number)`.
    """
    result = load(result)
    number = variable(result, "chosen").item()
    has_members = "position" in result.coords and result.position.ndim == 2
    if not has_members or ("box" in result.dims and number not in result.box):
        raise ValueError(
            f"This plot needs the members, the parameters and the chosen box ({number}). Give it "
            "the whole result of discover."
        )
    box = result.sel(box=number) if "box" in result.dims else result
    axes = curve, scatter = panels(2, ax, size=(4.2, 3.9))
    curve.plot(result.coverage, result.density, "o-", color=BLACK, markersize=2.5, linewidth=0.8)
    look = {"color": BLACK, "fillstyle": "none", "markersize": 10}
    curve.plot(box.coverage, box.density, "s", label="The box", **look)
    curve.set(
        xlabel="Coverage: share of the members with\nthe condition that are in the box",
        ylabel="Density: share of the box's\nmembers with the condition",
        xlim=(0, 1.04),
        ylim=(0, 1.04),
    )
    title(curve, f"Coverage {box.coverage.item():.0%}, density {box.density.item():.0%}", 40)
    _box_over_members(scatter, box)
    shown, total = box.sizes["member"], result.attrs.get("members", 0)
    title(scatter, f"{shown:,} of {total:,} members" if total > shown else f"{shown:,} members", 40)
    limits = limits_in_words(box)
    if ax is None:
        scatter.figure.set_figheight(scatter.figure.get_figheight() + LEGEND_LINE * len(limits))
    legend(axes, ax, "\n".join(limits))
    return axes


def automatic(selection: Selection) -> np.ndarray | None:
    data = selection.data
    return discovery(data) if "coverage" in data and "holds" in data.coords else None


def limits_in_words(box: xr.Dataset) -> list[str]:
    """A line for each parameter that one box limits."""
    lines = []
    for part in parts(box, "parameter"):
        one = part.data
        decimals = max(2 - math.floor(math.log10(one.highest - one.lowest)), 0)
        limits = []
        if one.low > one.lowest:
            limits.append(f"at least {one.low.item():,.{decimals}f}")
        if one.high < one.highest:
            limits.append(f"at most {one.high.item():,.{decimals}f}")
        if limits:
            unit = units(_as_parameter(one))
            line = f"{part.caption}: {' and '.join(limits)}"
            lines.append(line if unit == "1" else f"{line} {unit}")
    return lines or ["No parameter is limited"]


def _as_parameter(one: xr.Dataset) -> xr.DataArray:
    """The members' values of one parameter, under its own name and units."""
    attrs = {"units": one.parameter_units.item()}
    return xr.DataArray(one.position.values, name=one.parameter.item(), attrs=attrs)


def _box_over_members(panel: Axes, box: xr.Dataset) -> None:
    is_outside = (box.position.variable < box.low) | (box.position.variable > box.high)
    most_limited = np.argsort(-is_outside.sum("member").values, kind="stable")
    is_excluded = is_outside.isel(parameter=most_limited[2:]).any("parameter").values
    drawn = [box.isel(parameter=number) for number in most_limited[:2]]
    places = [_as_parameter(one) for one in drawn]
    spans = [(one.low.item(), one.high.item()) for one in drawn]
    if len(drawn) == 1:
        places.append(xr.DataArray(np.arange(box.sizes["member"]), name="member"))
        spans.append((0, box.sizes["member"] - 1))

    condition = sentence(in_words(box.attrs.get("condition", "the condition")))
    for is_pale in True, False:
        for holds, colour, marker in (False, BLUE, "."), (True, ORANGE, "^"):
            shown = (box.holds.values == holds) & (is_excluded == is_pale)
            panel.plot(
                *(values[shown] for values in places),
                marker,
                color=colour,
                alpha=0.15 if is_pale else 1,
                markersize=5,
                markeredgewidth=0,
                label=None if is_pale else f"{condition}: {str(holds).lower()}",
            )
    if is_excluded.any():
        panel.plot([], [], ".", color=GREY, alpha=0.4, label="Pale: outside the other limits")
    (left, right), (bottom, top) = spans
    panel.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, zorder=3))
    panel.set(xlabel=label(places[0]), ylabel=label(places[1]))
