"""Designs that are valid, but that xarray has probably made into something else than was meant."""

import itertools

import numpy as np
import xarray as xr

from ..errors import warn

_FEW = 5
"""So few draws may have the same order by chance."""


def doubt_joined_samples(design: xr.Dataset) -> None:
    """Two Sobol' samples, or two with one seed, are not independent when laid side by side."""
    draws = {
        str(name): x
        for name, x in design.variables.items()
        if x.ndim == 1 and x.size > _FEW and name in str(x.attrs.get("sample")).split()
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
