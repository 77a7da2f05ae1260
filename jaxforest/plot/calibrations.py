"""Surveys against what a calibration predicts, and its posteriors against their priors."""

import functools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..inputs import WHOLE_FOREST
from .dimensions import Panels, Source, load, variable
from .figures import legend, name_axis, panels, title
from .lines import BLACK, BLUE, GREEN, GREY, ORANGE, SHADE
from .selection import Selection
from .words import label

_OWNER_COLOURS = {WHOLE_FOREST: BLUE, "public": GREEN, "private": ORANGE}
_MANY_DRAWS, _BINS = 200, 25
"""From so many draws on, a histogram has this many bins. Fewer go by Sturges's rule."""
_CONTEXT = 3
"""The prior is shown for so many of the posterior's widths on each side. More would make a narrow
posterior a spike."""


def calibration(result: Source, *, ax: Panels = None) -> np.ndarray:
    """The surveys in their predictive bands, which go on into a forecast; then each posterior.

    The forecast keeps to the scenario of the calibration, and the surveys held out are diamonds.
    `ax` needs an axes for each thing that was counted, and one for each estimated parameter.
    """
    result = load(result)
    variable(result, "predicted_share")
    surveyed = result.surveyed
    shares = (surveyed / surveyed.sum("counted")).dropna("counted", how="all")
    if {"healthy", "alive"} <= set(shares.counted.values):  # the dying show the same
        shares = shares.drop_sel(counted="alive")
    axes = panels(shares.sizes["counted"] + result.sizes["estimated"], ax)
    owners = result.get("surveyed_owner", xr.full_like(result.year, WHOLE_FOREST, object))
    for panel, name in zip(axes, shares.counted.values, strict=False):
        for owner in np.unique(owners):
            own = shares.sel(counted=name).where(owners == owner)
            _fit(panel, result.sel(counted=name), own, owner)
        title(panel, f"Assessed {name}")
        name_axis(panel.xaxis, xr.DataArray(name="year", attrs={"long_name": "year"}))
        panel.set(ylabel="Share of trees surveyed", ylim=(0, 1))
        panel.margins(x=0)
    for panel, name in zip(axes[shares.sizes["counted"] :], result.estimated.values, strict=True):
        _posterior(
            panel, result.get(f"first_{name}", result[name]), result.prior.sel(estimated=name)
        )
    legend(axes, ax)
    return axes


def automatic(selection: Selection) -> np.ndarray | None:
    return calibration(selection.data) if "predicted_share" in selection.data else None


def _fit(panel: Axes, result: xr.Dataset, shares: xr.DataArray, owner: str) -> None:
    """The surveys of one owner's trees, or of the whole forest, in their band."""
    bands = result.predicted_owner_share.sel(owner=owner) if owner else result.predicted_share
    colour, whose = _OWNER_COLOURS[owner], f" of {owner} trees" if owner else ""
    is_held = result.get("held_out", xr.zeros_like(result.year)).astype(bool)
    low, middle, high = bands.transpose("level", ...)
    ends = "{:.0%} to {:.0%} of surveys".format(*bands.level.values[[0, -1]]) + whose
    panel.fill_between(bands.moment, low, high, color=colour, alpha=SHADE, linewidth=0, label=ends)
    last = float(result.year[~is_held].max())
    for part, dashes, text in ((slice(last), "-", "Fit"), (slice(last, None), "--", "Forecast")):
        line = middle.sel(moment=part)
        panel.plot(line.moment, line, dashes, color=colour, label=text + whose)
    dots = functools.partial(panel.plot, color=colour if owner else BLACK, clip_on=False)
    dots(result.year[~is_held], shares[~is_held], "o", markersize=4, label="Survey" + whose)
    if shares[is_held].notnull().any():
        held = result.year[is_held], shares[is_held]
        dots(*held, "D", markerfacecolor="white", markersize=6, label="Held out of the fit")


def _posterior(panel: Axes, draws: xr.DataArray, prior: xr.DataArray) -> None:
    panel.hist(
        draws.values.ravel(),
        "sturges" if draws.size < _MANY_DRAWS else _BINS,
        density=True,
        color=BLUE,
        label="Posterior",
    )
    low, high = float(draws.min()), float(draws.max())
    edges, first = np.unique(prior, return_index=True)
    density = np.diff(prior.prior_level[first]) / np.diff(edges)
    panel.stairs(density, edges, baseline=None, color=GREY, linewidth=2, label="Prior", zorder=3)
    if (room := _CONTEXT * (high - low)) > 0:
        panel.set(
            xlim=(max(min(edges[0], low), low - room), min(max(edges[-1], high), high + room))
        )
    panel.set(xlabel=label(draws), ylabel="Density")
    panel.locator_params("x", nbins=4)
