"""The options of a comparison: their gains, their chances of being best, and their regrets."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..calls import recorded_arguments
from .dimensions import Panels, Source, load, parts, single, variable
from .figures import legend, name_rows, panels, plain_numbers
from .lines import BLUE, ORANGE, SHADE
from .selection import Selection
from .words import caption, judged_by, label, names_along, whose_dollars


class _Series(NamedTuple):
    variable: str
    panel: int
    axis: str
    """What its panel shows."""
    name: str | None = "Expected"
    is_worst: bool = False


_SERIES = (
    _Series("expected_gain", 0, "gain over the baseline"),
    _Series("probability_best", 1, "chance of being best", None),
    _Series("expected_regret", 2, "regret"),
    _Series("worst_regret", 2, "regret", "Worst", is_worst=True),
)


def comparison(result: Source, *, ax: Panels = None) -> np.ndarray:
    """Each option's gain over the baseline, its chance of being best, and its regret."""
    result = load(result)
    variable(result, "probability_best")
    options = [dim for dim in result.attrs["across"].split() if dim in result.dims]
    result = result.drop_dims({"parameter"} - set(result.gain.dims), errors="ignore")
    result = single(result, *options, "quantile")
    if len(options) == 1 and result[options[0]].dtype.kind in "iuf":
        axes = _along_a_lever(result.sortby(options), options[0], ax)
    else:
        axes = _in_rows(result, options, ax)
    baseline = f"\nBaseline: {_baseline(result)}" if "baseline" in result.attrs else ""
    legend(axes, ax, judged_by(result) + baseline)
    return axes


def automatic(selection: Selection) -> np.ndarray | None:
    if "probability_best" not in selection.data or "gain" not in selection.data:
        return None
    options = selection.data.attrs["across"].split()
    return comparison(selection.pick(selection.others("probability_best", *options)))


def _along_a_lever(result: xr.Dataset, lever: str, ax: Panels) -> np.ndarray:
    """The options are the values of one parameter, so they are drawn as curves."""
    axes = panels(3, ax, size=(3.1, 3))
    low, high, band = _band(result)
    axes[0].fill_between(result[lever], low, high, color=BLUE, alpha=SHADE, linewidth=0, label=band)
    for series in _SERIES:
        panel, values = axes[series.panel], result[series.variable]
        _draw(panel, result[lever].values, values.values, series, joined=True)
        panel.set(xlabel=label(result[lever]), ylabel=label(values, text=_axis(result, series)))
        plain_numbers(panel.yaxis)
    return axes


def _in_rows(result: xr.Dataset, options: list[str], ax: Panels) -> np.ndarray:
    names = [part.caption for part in parts(result, *options)]
    rows, result = np.arange(len(names)), result.stack(option=options)
    axes = panels(3, ax, size=(2.7, 1.5 + 0.3 * len(names)), margin=1.3, sharey=True)
    low, high, band = _band(result)
    axes[0].hlines(rows, low, high, color=BLUE, label=band)
    name_rows(axes[0], names)
    for series in _SERIES:
        panel, values = axes[series.panel], result[series.variable]
        _draw(panel, values.values, rows, series, joined=False)
        panel.set(xlabel=label(values, 28, _axis(result, series)))
        panel.locator_params("x", nbins=4)
        plain_numbers(panel.xaxis)
    return axes


def _draw(panel: Axes, x: np.ndarray, y: np.ndarray, series: _Series, *, joined: bool) -> None:
    """The worst is a large open square, so that the expected shows within it if they are equal."""
    size = 3 if joined else 5
    panel.plot(
        x,
        y,
        marker="s" if series.is_worst else "o",
        markersize=2 * size if series.is_worst else size,
        fillstyle="none" if series.is_worst else "full",
        color=ORANGE if series.is_worst else BLUE,
        linestyle="-" if joined else "none",
        label=series.name,
    )


def _band(result: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, str]:
    """The outermost quantiles of the gain, and their name."""
    gain = result.gain.sortby("quantile")
    low, high = gain.isel(quantile=0), gain.isel(quantile=-1)
    return low, high, f"{low['quantile'].item():.0%} to {high['quantile'].item():.0%} of members"


def _axis(result: xr.Dataset, series: _Series) -> str:
    in_dollars = "USD" in result[series.variable].attrs.get("units", "")
    return series.axis + whose_dollars(result) if in_dollars else series.axis


def _baseline(result: xr.Dataset) -> str:
    """Its name as the rows have it, even if a selection has dropped that row."""
    labels = recorded_arguments(result).get("baseline")
    if not isinstance(labels, dict):  # the oldest files have only the attribute
        pairs = (pair.partition("=") for pair in result.attrs["baseline"].split(", "))
        labels = {dim: text for dim, _, text in pairs}
    return ", ".join(_option(result, dim, text) for dim, text in labels.items())


def _option(result: xr.Dataset, dim: str, text: str) -> str:
    """The caption of the option whose label reads so."""
    if dim not in result.coords:
        return caption(result, dim, text)
    names = dict(zip(map(str, np.ravel(result[dim])), names_along(result, dim), strict=True))
    is_number = result[dim].dtype.kind in "iuf"
    return caption(result, dim, names.get(text, float(text) if is_number else text))
