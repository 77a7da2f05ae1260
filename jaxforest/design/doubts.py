"""Designs that are valid, but that xarray has probably made into something else than was meant."""

import itertools
import json
from collections.abc import Collection, Iterable

import numpy as np
import xarray as xr

from ..errors import warn
from ..inputs import INPUTS, target


def doubt_joined_samples(design: xr.Dataset) -> None:
    """Two Sobol' samples, or two with one seed, are not independent when laid side by side."""
    draws = {
        str(name): x
        for name, x in design.variables.items()
        if x.ndim == 1 and x.size > 5 and name in str(x.attrs.get("sample")).split()
    }
    for (name, one), (other, two) in itertools.combinations(draws.items(), 2):
        first, second = one.attrs["sample"], two.attrs["sample"]
        if one.dims == two.dims and first != second:
            both_sobol = first.startswith("sobol") and second.startswith("sobol")
            same_order = np.array_equal(one.argsort(), two.argsort())
            if both_sobol or same_order:
                return warn(
                    f"{name} and {other} come from two samples, and laid side by side they are "
                    "correlated: they lie on or near a diagonal. Draw them in one sample()."
                )


def doubt_lost_values(designs: Iterable[object], given: Collection[str]) -> None:
    """Name the values that a calibration held fixed, if they are not among those now `given`.

    They are scalar coordinates, which xarray's `quantile` drops. The record of the call stays.
    """
    for design in designs:
        if isinstance(design, xr.Dataset) and design.attrs.get("sweep") == "calibrate":
            arguments = json.loads(design.attrs.get("call", "{}")).get("arguments", {})
            lost = [
                f"{name}={value:.15g}"
                for name, value in arguments.items()
                if name in INPUTS and target(name) not in given
            ]
            if lost:
                warn(
                    f"This calibration has lost the town's own {', '.join(lost)}, as it does in "
                    "quantile(), so defaults are used. Pass the values again as keywords."
                )
