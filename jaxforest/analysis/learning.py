"""What it is worth to know one parameter before choosing: its partial perfect information.

The method is the regression of Strong, Oakley and Brennan, Medical Decision Making 34 (2014).
"""

import numpy as np
import xarray as xr

from ..design import Blocks
from ..engine import axis
from ..inputs import target
from .curves import NOISE_DRAWS, NOISE_LEVEL, Curve
from .members import FEWEST_MEMBERS, varying_parameters

_POINTS_PER_KNOT = 3
"""A curve through noise is read at so many points: enough to see it between its knots."""
_NUMBERS_AT_ONCE = 2**21
"""Simulated regrets that are in memory together (16 MB). A fine grid of options has far more."""


def with_value_of_learning(
    comparison: xr.Dataset,
    regret: xr.DataArray,
    options: list[str],
    unknowns: list[str],
    suffix: str,
) -> xr.Dataset:
    """Add it to a comparison. What stands in its way is told in `reason`, and raises nothing.

    `suffix` ends the long names.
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
    found = np.full((2, ceiling.size, len(parameters)), np.nan)  # the values, and their noise
    reason = {}
    for number, parameter in enumerate(parameters.values()):
        own = [dim for dim in unknowns if dim in parameter.dims]
        # What is unknown along other dimensions stays unknown.
        expected = regret.variable
        if rest := [dim for dim in unknowns if dim not in own]:
            expected = expected.mean(rest)
        tables = expected.transpose(*ceiling.dims, *own, *options).values
        tables = _advantages(tables.reshape(ceiling.size, parameter.size, -1))
        if _is_axis(own, parameters):  # each value meets the same members, so there is no noise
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
        attrs = {"long_name": meaning + suffix, "units": ceiling.attrs["units"]} | reason
        comparison = comparison.assign({name: ((*ceiling.dims, "parameter"), values, attrs)})
    names = axis("parameter", parameters, "parameter")
    return comparison.assign_coords(parameter=names).assign_attrs(reason)


def _is_axis(dims: list[str], parameters: dict[str, xr.Variable]) -> bool:
    """Whether this is one axis of a grid: only its own parameter changes, and what that sets."""
    along = {name for name, x in parameters.items() if list(x.dims) == dims}
    return len(dims) == 1 and dims[0] in along and along <= {dims[0], target(dims[0])}


def _advantages(regrets: np.ndarray) -> np.ndarray:
    """Each option's lead over the one that is best on average. Axes: (table, member, option)."""
    best = regrets.mean(axis=1, keepdims=True).argmin(axis=2, keepdims=True)
    return np.take_along_axis(regrets, best, axis=2) - regrets


def _gain(advantages: np.ndarray) -> np.ndarray:
    """The mean gain from choosing the best option at each value of a parameter.

    Options lie along the first axis, and values along the last.
    """
    return advantages.max(axis=0).mean(axis=-1)


def _estimates(parameter: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """A row of values and a row of noise, for tables of advantages.

    Curves that are fitted to noise cross too, and so show a gain. One that is no greater than
    theirs counts as none.
    """
    curve, (_, members, options) = Curve(parameter), tables.shape
    curves = _noise_curves(curve, parameter, min(members, options))
    batches = Blocks((NOISE_DRAWS,), max(_NUMBERS_AT_ONCE // (options * curves.shape[-1]), 1))
    found = np.zeros((2, len(tables)))
    for number, advantages in enumerate(tables):
        if not advantages.max():  # one option is always best
            continue
        means = advantages.mean(axis=0)
        # With R from a QR decomposition, RᵀR is the options' covariance.
        root = np.linalg.qr((advantages - means) / np.sqrt(members - 1), mode="r")
        by_chance = [
            _gain(means[:, None, None] + np.tensordot(root, curves[:, draws], (0, 0)))
            for (draws,) in batches
        ]
        noise = np.quantile(np.concatenate(by_chance), NOISE_LEVEL)
        value = _gain(np.ascontiguousarray(curve.fitted(advantages).T))
        found[:, number] = (value if value > noise else 0), noise
    return found


def _noise_curves(curve: Curve, parameter: np.ndarray, sources: int) -> np.ndarray:
    """Curves through pure noise, about their means: by source of noise, draw and point."""
    points = _POINTS_PER_KNOT * len(curve.knots)
    at = np.quantile(parameter, (np.arange(points) + 0.5) / points, method="nearest")
    normal = np.random.default_rng(0).standard_normal((len(curve.knots), NOISE_DRAWS * sources))
    curves = curve.fitted_to_noise(at, normal)
    return (curves - curves.mean(axis=0)).T.reshape(sources, NOISE_DRAWS, points).copy()
