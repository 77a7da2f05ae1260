"""What it is worth to know one parameter before choosing: its partial perfect information.

The method is the regression of Strong, Oakley and Brennan, Medical Decision Making 34 (2014).
"""

import numpy as np
import xarray as xr

from ..design import Blocks
from ..engine import axis
from .curves import NOISE_DRAWS, NOISE_LEVEL, Curve
from .draws import Draws, as_draws
from .members import FEWEST_MEMBERS, varying_parameters

_POINTS_PER_KNOT = 3
"""A curve through noise is read at so many points: enough to see it between its knots."""
_ROUNDING = 1e-12
"""A gain below this share of the largest advantage is none."""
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
    draws: dict[tuple[str, ...], dict[str, Draws]] = {}
    for number, (name, parameter) in enumerate(parameters.items()):
        own = tuple(dim for dim in unknowns if dim in parameter.dims)
        if own not in draws:
            draws[own] = as_draws(regret, parameters, own)
        # What is unknown along other dimensions stays unknown.
        expected = regret.variable
        if rest := [dim for dim in unknowns if dim not in own]:
            expected = expected.mean(rest)
        tables = expected.transpose(*ceiling.dims, *own, *options).values
        tables = _advantages(tables.reshape(ceiling.size, parameter.size, -1))
        if (one := draws[own][name]).is_axis:  # each value meets the same members: no noise
            gains = one.means(tables.swapaxes(0, 1)).max(axis=-1).mean(axis=0)
            gains[gains <= _ROUNDING * abs(tables).max(axis=(1, 2))] = 0
            found[:, :, number] = gains, np.zeros(ceiling.size)
        elif parameter.size >= FEWEST_MEMBERS:
            found[:, :, number] = _estimates(one, tables)
        else:
            reason["reason"] = (
                f"value_of_learning is NaN: {parameter.size} along {' and '.join(own)} are too "
                f"few members to tell an effect from noise. It needs at least {FEWEST_MEMBERS}."
            )

    meanings = {
        "value_of_learning": "expected gain from knowing one parameter",
        "value_of_learning_noise": "gain that a parameter with no effect shows once in 100 times",
    }
    # Noise can overshoot, but one parameter cannot be worth more than all of them.
    found = np.minimum(found.reshape(2, *ceiling.shape, -1), ceiling.values[..., None])
    for (name, meaning), values in zip(meanings.items(), found, strict=True):
        attrs = {"long_name": meaning + suffix, "units": ceiling.attrs["units"]} | reason
        comparison = comparison.assign({name: ((*ceiling.dims, "parameter"), values, attrs)})
    names = axis("parameter", parameters, "parameter")
    return comparison.assign_coords(parameter=names).assign_attrs(reason)


def _advantages(regrets: np.ndarray) -> np.ndarray:
    """Each option's lead over the one that is best on average. Axes: (table, member, option)."""
    best = regrets.mean(axis=1, keepdims=True).argmin(axis=2, keepdims=True)
    return np.take_along_axis(regrets, best, axis=2) - regrets


def _estimates(draws: Draws, tables: np.ndarray) -> np.ndarray:
    """A row of values and a row of noise, for tables of advantages.

    The curves choose the option, and gain no more than the members' own outcomes bear out: a curve
    can overshoot. Curves that are fitted to noise cross too, and a gain that
    is no greater than theirs counts as none.
    """
    curve, (_, members, options) = Curve(draws, seed=0), tables.shape
    at, weights = _points(curve)
    terms = curve.terms_at(at).T
    batches = Blocks((NOISE_DRAWS,), max(_NUMBERS_AT_ONCE // (options * len(at)), 1))
    found = np.zeros((2, len(tables)))
    for number, advantages in enumerate(tables):
        if not advantages.max():  # one option is always best
            continue
        means = advantages.mean(axis=0)
        curves = curve.by_chance(advantages - means)
        by_chance = [
            (means[:, None, None] + curves[:, some] @ terms).max(axis=0) @ weights
            for (some,) in batches
        ]
        noise = np.quantile(np.concatenate(by_chance), NOISE_LEVEL)
        fitted = curve.fitted(advantages)
        chosen = np.arange(members), fitted.argmax(axis=1)
        value = min(fitted[chosen].mean(), advantages[chosen].mean())
        found[:, number] = (value if value > noise else 0), noise
    return found


def _points(curve: Curve) -> tuple[np.ndarray, np.ndarray]:
    """Values that stand for the members, with some in each thin tail; and their shares of them."""
    values = np.sort(curve.draws.values)
    ranks = [*np.searchsorted(values, curve.knots), len(values)]
    places = np.arange(_POINTS_PER_KNOT * len(curve.knots) + 1) / _POINTS_PER_KNOT
    edges = np.unique(np.interp(places, np.arange(len(ranks)), ranks).round().astype(int))
    return values[(edges[:-1] + edges[1:]) // 2], np.diff(edges) / len(values)
