"""Surveys against what a calibration predicts, and its posteriors against their priors."""

from typing import Any

import numpy as np
import xarray as xr

from .dimensions import Source, load, variable
from .figures import BLACK, BLUE, GREY, legend, panels, title
from .words import label


def calibration(result: Source, *, ax: Any = None) -> np.ndarray:
    """The surveys in their predictive bands, which go on into a forecast; then each posterior.

    The forecast keeps to the scenario of the calibration. `ax` needs an axes for each thing that
    was counted, and one for each estimated parameter.
    """
    result = load(result)
    bands, surveyed = variable(result, "predicted_share"), result.surveyed
    shares = (surveyed / surveyed.sum("counted")).dropna("counted", how="all")
    if {"healthy", "alive"} <= set(shares.counted.values):  # the dying show the same
        shares = shares.drop_sel(counted="alive")
    axes = panels(shares.sizes["counted"] + result.sizes["estimated"], ax)
    last = float(result.year.max())
    for panel, name in zip(axes, shares.counted.values, strict=False):
        low, middle, high = bands.sel(counted=name).transpose("level", ...)
        ends = "{:.0%} to {:.0%} of surveys".format(*bands.level.values[[0, -1]])
        panel.fill_between(bands.moment, low, high, color=BLUE, alpha=0.2, linewidth=0, label=ends)
        for part, dashes, text in (
            (slice(last), "-", "Fit"),
            (slice(last, None), "--", "Forecast"),
        ):
            line = middle.sel(moment=part)
            panel.plot(line.moment, line, dashes, color=BLUE, label=text)
        panel.plot(
            result.year,
            shares.sel(counted=name),
            "o",
            color=BLACK,
            markersize=4,
            label="Survey",
            clip_on=False,
        )
        title(panel, f"Assessed {name}")
        panel.set(xlabel="Year", ylabel="Share of trees surveyed", ylim=(0, 1))
        panel.locator_params("x", integer=True, nbins=4)
        panel.margins(x=0)
    for panel, name in zip(axes[shares.sizes["counted"] :], result.estimated.values, strict=True):
        _posterior(
            panel, result.get(f"first_{name}", result[name]), result.prior.sel(estimated=name)
        )
    legend(axes, ax)
    return axes


def _posterior(panel: Any, draws: xr.DataArray, prior: xr.DataArray) -> None:
    panel.hist(
        draws.values.ravel(),
        "sturges" if draws.size < 200 else 25,
        density=True,
        color=BLUE,
        label="Posterior",
    )
    low, high = float(draws.min()), float(draws.max())
    edges, first = np.unique(prior, return_index=True)
    density = np.diff(prior.prior_level[first]) / np.diff(edges)
    panel.stairs(density, edges, baseline=None, color=GREY, linewidth=2, label="Prior", zorder=3)
    if (room := 3 * (high - low)) > 0:  # or a narrow posterior would be a spike
        panel.set(
            xlim=(max(min(edges[0], low), low - room), min(max(edges[-1], high), high + room))
        )
    panel.set(xlabel=label(draws), ylabel="Density")
    panel.locator_params("x", nbins=4)
