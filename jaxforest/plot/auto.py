"""A sensible picture for any result."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from ..inputs import INPUTS
from ..outputs import has_owners_total
from . import analyses, bars, boxes, calibrations, outcomes, plans, reports, series, triangles
from .dimensions import MOST_PANELS, MOST_ROWS, Source, count, ensemble, further, load
from .words import caption, names_along

_MOST_MEMBERS = 20_000


class _Selection:
    """The part of a result that there is room for, and a note of what is left out."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data
        self.notes: list[str] = []
        for dim in ensemble(data):
            if data.sizes[dim] > _MOST_MEMBERS:
                self.notes.append(f"The first {_MOST_MEMBERS:,} of {data.sizes[dim]:,} along {dim}")
                self.data = self.data.isel({dim: slice(_MOST_MEMBERS)})

    def pick(self, dims: Iterable[Hashable]) -> xr.Dataset:
        """Keep the first position along each of these, but the last time."""
        for dim in [dim for dim in dims if self.data.sizes.get(dim, 1) > 1]:
            index = -1 if dim == "time" else 0
            shown = caption(self.data, dim, names_along(self.data, dim)[index])
            self.notes.append(f"{shown} (1 of {self.data.sizes[dim]:,})")
            self.data = self.data.isel({dim: index})
        return self.data

    def fit(self, dims: list[Hashable], room: float) -> xr.Dataset:
        """Pick along these dimensions, the last first, until there is room for the rest."""
        while dims and count(self.data, dims) > room:
            self.pick([dims.pop()])
        return self.data


def auto(result: Source) -> np.ndarray:
    """Draw the picture that suits a result or its file. The title says what was left out."""
    selection = _Selection(load(result))
    axes = _draw(selection)
    if selection.notes:
        figure = axes.flat[0].figure
        figure.suptitle("; ".join(selection.notes), fontsize="medium", wrap=True)
    return axes


def _draw(selection: _Selection) -> np.ndarray:
    data = selection.data
    names = [str(name) for name in data.data_vars if name != "status"] or ["status"]
    room = MOST_PANELS / data.sizes.get("scenario", data.sizes.get("assessed", 1))

    def others(name: str, *used: Hashable) -> list[Any]:
        return [dim for dim in data[name].dims if dim not in used and data.sizes[dim] > 1]

    if "chance_over_budget" in data:
        return reports.report(data)
    if "predicted_share" in data:
        return calibrations.calibration(data)
    if {"public_treatment", "subsidy"} <= set(names):
        each = others("subsidy", "period", "assessed", "budget")
        return plans.plan(
            selection.fit(
                each, MOST_PANELS if others("subsidy", *each, "period", "assessed") else 1
            )
        )
    if "coverage" in data and "holds" in data.coords:
        return boxes.discovery(data)
    ranked = [x for x in names if x in (*bars.INDICES, "value_of_learning")]
    if ranked and "parameter" in data.coords and not {"output", "gain"} & set(data.variables):
        selection.pick(["time"])
        data = selection.fit(others(ranked[0], "parameter", "time"), MOST_PANELS)
        return (bars.drivers if ranked[0] in bars.INDICES else bars.learning)(data)
    if "parameter" in data.coords and (
        known := [x for x in names if x in ("total_order", "first_order", "mu_star", "elasticity")]
    ):
        across = "scenario" if "scenario" in data.dims else "assessed"
        selection.pick(["output"])
        data = selection.fit(further(data[known[0]], across, "output", "parameter", "time"), room)
        return (analyses.gradients if "elasticity" in known else analyses.sensitivity)(data)
    if "probability_best" in data and "gain" in data:
        return analyses.comparison(
            selection.pick(others("probability_best", *data.attrs["across"].split()))
        )
    name = next((x for x in ("survival", "subsidy") if x in names), names[0])
    if "point" in data.dims:
        if name == "subsidy":
            return triangles.policy_map(selection.pick(others(name, "point", "assessed")))
        selection.data = data[[name]]
        selection.pick(["time"])
        return triangles.simplex(selection.fit(others(name, "point", "time"), MOST_PANELS), name)

    swept = [dim for dim in data.dims if dim in INPUTS and data.sizes[dim] > 1]
    if "time" in data.dims and not swept:
        extra = further(data, "time", "owner", *outcomes.KINDS)
        if {"healthy", "infested", "dying"} & set(names) and count(data, extra) <= room:
            return series.trajectories(data)
        if {"annual_net_value", "annual_town_spending", "annual_benefit"} <= set(
            names
        ) and "owner" in data.dims:
            return series.accounts(selection.pick(extra))
    selection.data = data = data[[name]]
    hue = next((dim for dim in outcomes.KINDS if dim in data.dims), None)
    axes = [*swept, *["time"] * (data.sizes.get("time", 1) > 1)]
    if len(axes) > 2:
        selection.pick(["time"])
    summed = ["owner"] if has_owners_total(data[name]) else []
    extra = further(selection.data, hue, *axes[:2], *summed)
    return outcomes.outcome(
        selection.fit(extra, (MOST_ROWS, MOST_PANELS, room)[min(len(axes), 2)]), name
    )
