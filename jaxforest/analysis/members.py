"""The members of a finished ensemble, and the parameters in which they differ."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from ..inputs import DIFFERENCES, INPUTS, dimensions, target
from .draws import Draws, as_draws

FEWEST_MEMBERS = 32
"""With fewer, only a parameter that decides nearly everything can be told from noise."""
_USUAL_DIMENSIONS = "member", "case"
_ROUNDING = 1e-12
"""A parameter that varies by less than this share of its size is fixed."""


def member_dimensions(
    function: str, data: xr.DataArray, over: str | Iterable[str] | None
) -> list[str]:
    """The dimensions that `over` names; by default `member`, or else `case`."""
    if over is None:
        over = next((dim for dim in _USUAL_DIMENSIONS if dim in data.dims), None)
        if over is None:
            raise ValueError(
                f"{function} needs an ensemble: simulate a sample(), or name with over= the "
                f"dimension that is uncertain. {data.name or 'This one'} has {data.dims}."
            )
    return dimensions(over, data.dims)


def refuse_failed_runs(data: xr.DataArray, over: list[str]) -> None:
    is_failed = ~np.isfinite(data.values)
    if is_failed.any():
        first = dict(zip(data.dims, np.argwhere(is_failed)[0], strict=True))
        where = ", ".join(f"{dim}={data[dim].values[index]}" for dim, index in first.items())
        raise ValueError(
            f"{data.name or 'The condition'} is NaN or infinite at {where}, as in a failed or "
            "invalid run (see status). Leaving such runs out could bias the answer. To do so, "
            f"call .dropna({over[0]!r}) first."
        )


def varying_parameters(data: xr.DataArray, over: list[str]) -> dict[str, xr.Variable]:
    """The coordinates in which the members differ, each on its own dimensions.

    Beside the model's parameters, any coordinate of decimal numbers counts, such as a ratio that a
    user has added. Whole numbers and text are labels.
    """
    derived = {target(name) for name in DIFFERENCES if name in data.coords}
    found = {}
    for name, coordinate in data.coords.items():
        kinds = "fiu" if name in INPUTS else "f"
        is_parameter = coordinate.dtype.kind in kinds and name not in _USUAL_DIMENSIONS
        if not is_parameter or set(coordinate.dims).isdisjoint(over):
            continue
        values = coordinate.variable.to_base_variable().astype(float).compute()
        if further := [str(x) for x, size in values.sizes.items() if x not in over and size > 1]:
            if name in derived:  # it follows from a swept difference, and from what is listed
                continue
            raise ValueError(
                f"{name} differs along {further[0]} too, and not only among the members. Select "
                f"one {further[0]} first."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                f"{name} is not a finite number in every member. Drop those members, or drop the "
                f"coordinate with .drop_vars({name!r})."
            )
        least_size = 1 if name in INPUTS else 0  # a share near 0 is rounded as 1 is
        if np.ptp(values.values) > _ROUNDING * max(abs(values.values).max(), least_size):
            found[str(name)] = values.squeeze([dim for dim in values.dims if dim not in over])
    if not found:
        raise ValueError(
            f"No parameter varies along {' and '.join(over)}. Keep the parameters as coordinates "
            "(arithmetic between different designs drops them), or name another dimension with "
            "over=."
        )
    return found


def parameter_draws(function: str, data: xr.DataArray, over: list[str]) -> dict[str, Draws]:
    """Each varying parameter, with a value for every member. The last of `over` changes fastest."""
    if not over or len(set(over)) < len(over):
        raise ValueError(f"over={over} must name the dimensions of the members, each once.")
    if (members := math.prod(data.sizes[dim] for dim in over)) < FEWEST_MEMBERS:
        raise ValueError(
            f"{function} needs at least {FEWEST_MEMBERS} members, but there are {members} along "
            f"{' and '.join(over)}. Run more: some hundreds show the strongest effects."
        )
    return as_draws(data, varying_parameters(data, over), over)


def refuse_unpaired(data: xr.DataArray, options: list[str], over: list[str]) -> None:
    """Options must be tried on the same members, though they may scale or fix what was drawn."""
    differing, is_shared = [], False
    for name, coordinate in data.coords.items():
        if name not in INPUTS or set(coordinate.dims).isdisjoint(over):
            continue
        own = [dim for dim in options if dim in coordinate.dims]
        values = coordinate.transpose(*own, ...).values
        values = values.reshape(math.prod(values.shape[: len(own)]), -1)
        keeps_order = (np.diff(values[:, np.lexsort(values)]) >= 0).all()
        is_shared |= keeps_order and bool(np.ptp(values, axis=1).all())
        if own and (values != values[0]).any():
            differing.append((keeps_order, str(name), own[0]))
    if differing and not (is_shared and min(differing)[0]):
        _, name, dim = min(differing)
        raise ValueError(
            f"{name} differs from one {dim} to the next, so the members are not the same forests "
            "and cannot be paired. Simulate every option on one design. If each option is meant "
            f"to set {name} for each member, drop that coordinate with .drop_vars({name!r})."
        )
