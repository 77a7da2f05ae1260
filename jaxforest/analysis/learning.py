"""What it is worth to know one parameter before choosing: its partial perfect information.

The method is the regression of Strong, Oakley and Brennan, Medical Decision Making 34 (2014).
"""

import numpy as np
import xarray as xr

from ..engine import axis
from .curves import NOISE_DRAWS, NOISE_LEVEL, Curve
from .members import FEWEST_MEMBERS, varying_parameters

_POINTS_PER_KNOT = 3
"""At which a curve of noise is read: enough to see it between its knots."""


def with_value_of_learning(
    comparison: xr.Dataset, regret: xr.DataArray, options: list[str], unknowns: list[str], of: str
) -> xr.Dataset:
    """Add it to a comparison. What stands in its way is told in `reason`, and raises nothing.

    `of` ends the long names.
    """
    try:
        if "parameter" in {*comparison.dims, *comparison.variables}:
            raise ValueError("The runs have taken the name parameter. Rename it.")
        if not np.isfinite(regret).all():
            raise ValueError("The outcome is infinite in some runs.")
        parameters = varying_parameters(regret, unknowns)
    except ValueError as obstacle:
        return comparison.assign_attrs(reason=f"There is no value_of_learning. {obstacle}")

    ceiling = comparison.value_of_information.variable
    found, reason = np.full((2, ceiling.size, len(parameters)), np.nan), {}
    for number, (name, parameter) in enumerate(parameters.items()):
        own = [dim for dim in unknowns if dim in parameter.dims]
        # What is unknown along other dimensions stays unknown.
        expected = regret.variable
        if rest := [dim for dim in unknowns if dim not in own]:
            expected = expected.mean(rest)
        tables = expected.transpose(*ceiling.dims, *own, *options).values
        tables = tables.reshape(ceiling.size, parameter.size, -1)
        if own == [name]:  # an axis of a grid has no noise: each value meets the same members
            found[:, :, number] = _gain(np.moveaxis(tables, -1, 0)), np.zeros(ceiling.size)
        elif parameter.size >= FEWEST_MEMBERS:
            found[:, :, number] = _estimates(parameter.transpose(*own).values.ravel(), tables)
        else:
            reason["reason"] = (
                f"value_of_learning is NaN: {parameter.size} along {' and '.join(own)} are too "
                f"few members to tell an effect from noise. It needs at least {FEWEST_MEMBERS}."
            )

    meanings = {
        "value_of_learning": "expected gain from knowing one parameter",
        "value_of_learning_noise": "gain that a parameter with no effect shows once in 100 times",
    }
    # A curve can overshoot, but one parameter cannot be worth more than all of them.
    found = np.minimum(found.reshape(2, *ceiling.shape, -1), ceiling.values[..., None])
    for (name, meaning), values in zip(meanings.items(), found, strict=True):
        attrs = {"long_name": meaning + of, "units": ceiling.attrs["units"]} | reason
        comparison = comparison.assign({name: ((*ceiling.dims, "parameter"), values, attrs)})
    names = axis("parameter", parameters, "parameter")
    return comparison.assign_coords(parameter=names).assign_attrs(reason)


def _gain(regrets: np.ndarray) -> np.ndarray:
    """From choosing an option for each value of a parameter, over choosing one for all.

    The regrets have an option in each row, and the parameter's values along the last axis.
    """
    return (regrets - regrets.min(axis=0)).mean(axis=-1).min(axis=0)


def _estimates(parameter: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """A row of values and a row of noise, for tables of regret by member and option.

    Curves that are fitted to noise cross too, and so show a gain. One that is no greater than
    theirs counts as none.
    """
    curve, (_, members, options) = Curve(parameter), tables.shape
    points = _POINTS_PER_KNOT * len(curve.knots)
    at = np.quantile(parameter, (np.arange(points) + 0.5) / points, method="nearest")
    sources = min(members, options)  # of independent noise, from which the options' is mixed
    normal = np.random.default_rng(0).standard_normal((len(curve.knots), sources * NOISE_DRAWS))
    wiggles = curve.fitted_to_noise(at, normal)
    wiggles = (wiggles - wiggles.mean(axis=0)).T.reshape(sources, -1)

    found = np.zeros((2, len(tables)))
    for number, regrets in enumerate(tables):
        means = regrets.mean(axis=0)
        # With R from a QR decomposition, RᵀR is the options' covariance.
        mixing = np.transpose(np.linalg.qr((regrets - means) / np.sqrt(members - 1), mode="r"))
        by_chance = (mixing @ wiggles + means[:, None]).reshape(options, NOISE_DRAWS, points)
        noise = np.quantile(_gain(by_chance), NOISE_LEVEL)
        value = _gain(np.ascontiguousarray(curve.fitted(regrets).T))
        found[:, number] = value * (value > noise), noise
    return found
