"""A sensible picture for any result.

A module of this folder that draws a special kind of result has a function
`automatic(selection)`. It gives its axes if the result is of that kind, and else None.
"""

import importlib
import pkgutil
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from ..inputs import INPUTS
from ..outputs import has_owners_total
from . import outcomes, series, triangles
from .dimensions import MOST_PANELS, MOST_ROWS, Source, count, further, load
from .selection import Selection


def auto(result: Source) -> np.ndarray:
    """Draw the picture that suits a result or its file. The title says what was left out."""
    selection = Selection(load(result))
    axes = _special(selection)
    if axes is None:
        axes = _sweep(selection)
    if selection.notes:
        figure = axes.flat[0].figure
        figure.suptitle("; ".join(selection.notes), fontsize="medium", wrap=True)
    return axes


def _special(selection: Selection) -> np.ndarray | None:
    for found in pkgutil.iter_modules([str(Path(__file__).parent)]):
        module = importlib.import_module(f".{found.name}", __package__)
        if hasattr(module, "automatic") and (axes := module.automatic(selection)) is not None:
            return axes
    return None


def _sweep(selection: Selection) -> np.ndarray:
    """A result of `policy` or `simulate`, or any variable over a design."""
    data = selection.data
    names = [str(name) for name in data.data_vars if name != "status"] or ["status"]
    name = next((x for x in ("survival", "subsidy") if x in names), names[0])
    if "point" in data.dims:
        return _on_the_simplex(selection, name)
    swept = [dim for dim in data.dims if dim in INPUTS and data.sizes[dim] > 1]
    if "time" in data.dims and not swept:
        extra = further(data, "time", "owner", *outcomes.KINDS)
        if {"healthy", "infested", "dying"} & set(names) and count(data, extra) <= selection.room:
            return series.trajectories(data)
        if set(series.ACCOUNTS) <= set(names) and "owner" in data.dims:
            return series.accounts(selection.pick(extra))
    return _one_variable(selection, name, swept)


def _on_the_simplex(selection: Selection, name: str) -> np.ndarray:
    if name == "subsidy":
        return triangles.policy_map(selection.pick(selection.others(name, "point", "assessed")))
    selection.data = selection.data[[name]]
    selection.pick(["time"])
    return triangles.simplex(selection.fit(selection.others(name, "point"), MOST_PANELS), name)


def _one_variable(selection: Selection, name: str, swept: Sequence[Hashable]) -> np.ndarray:
    """Draw a variable as dots, lines or maps, for no, one or two swept dimensions."""
    room = selection.room
    selection.data = data = selection.data[[name]]
    hue = next((dim for dim in outcomes.KINDS if dim in data.dims), None)
    axes = [*swept, "time"] if data.sizes.get("time", 1) > 1 else swept
    if len(axes) > 2:
        selection.pick(["time"])
    summed = ["owner"] if has_owners_total(data[name]) else []
    extra = further(selection.data, hue, *axes[:2], *summed)
    most = {0: MOST_ROWS, 1: MOST_PANELS}.get(len(axes), room)
    return outcomes.outcome(selection.fit(extra, most), name)
