"""Which parameters drive an outcome, in an ensemble that has already been run."""

import copy
import math
import os
from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from ..arguments import whole_number
from ..design import Blocks
from ..engine import axis, provenance
from ..errors import warn
from ..inputs import INPUTS
from ..storage import Destination, open_result
from .indices import Index, Parameter, classes
from .members import member_dimensions, parameter_draws, refuse_failed_runs
from .outcomes import constant_reasons, is_always_constant, numerical_error, stored_outcome

_INDICES = {"first_order": "first-order index", "delta": "Borgonovo's delta"}
_PARTS = {
    "": "{}",
    "_conf": "half-width of the 95% interval of {}",
    "_noise": "{} that a parameter with no effect passes once in 100 times",
}
"""The ending of a variable's name, and its meaning, for each field of an `Index`."""
_NUMBERS_AT_ONCE = 2**22
"""So many values of an outcome are read together (32 MB), since its file may be larger than
memory."""


def drivers(
    result: xr.Dataset | str | os.PathLike[str],
    outcome: str,
    *,
    over: str | Iterable[str] | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """How much each parameter matters to an outcome, judged from the runs as they are.

    `first_order` is the share of the outcome's variance that knowing the parameter would remove.
    `delta` is how far it would shift the outcome's whole distribution, from 0 to 1. Each comes
    with `_conf`, the half-width of its 95% interval, and `_noise`, which a parameter with no effect
    passes once in 100 times.

    With correlated parameters, as after a calibration, an index includes what its parameter tells
    of the others. It then measures what knowing the parameter is worth, not what changing it does.

    Args:
        result: An ensemble, or its file.
        outcome: The variable to explain.
        over: The dimension of the members; by default `member`, or else `case`. Name several for
            a grid. All other dimensions stay on the result.
        seed: The same seed gives the same noise.
        out: A file to save the indices in.
    """
    seed = whole_number("seed", seed, 0)
    if not isinstance(result, xr.Dataset):
        with open_result(result) as opened:
            return drivers(opened, outcome, over=over, seed=seed, out=out)
    destination = Destination(out, sparing=[result.encoding.get("source")])
    inputs = [name for name in result.data_vars if name in INPUTS and name != outcome]
    values = stored_outcome(result.set_coords(inputs), outcome)  # a design holds them as variables
    if values.dtype.kind not in "fiub" or "parameter" in values.dims:
        raise ValueError(
            f"{outcome} must be numbers, and have no dimension named parameter. Choose another "
            "outcome, or select one parameter."
        )
    if not values.size:
        raise ValueError(f"{outcome} is empty, with the sizes {dict(values.sizes)}. Select more.")
    members = member_dimensions("drivers", values, over)
    parameters = parameter_draws("drivers", values, members)
    others = {dim: size for dim, size in values.sizes.items() if dim not in members}

    count = values.size // math.prod(others.values())
    is_grid = count <= math.prod(len(np.unique(x.values)) for x in parameters.values() if x.is_axis)
    prepared = [Parameter(x, is_grid, seed) for x in parameters.values()]
    units = max(x.different for x in parameters.values())
    shape = len(_INDICES), len(Index._fields), math.prod(others.values()), len(parameters)
    found = np.full(shape, np.nan)  # with axes (index, field of the index, place, parameter)
    varies = np.zeros(tuple(others.values()), bool)
    for place, column, error in _varying_columns(values, members, others, result.attrs):
        varies.flat[place] = True
        outcome_classes = classes(column, units)
        for number, parameter in enumerate(prepared):
            found[:, :, place, number] = parameter.indices(column, outcome_classes, error)
    if not varies.any():
        raise ValueError(
            f"{outcome} is constant: the members differ by no more than the numerical error, so "
            "nothing drives it. Choose another outcome, scenario or time."
        )

    kept = {
        name: x.variable.compute()
        for name, x in values.coords.items()
        if set(x.dims).isdisjoint(members) and name not in ("parameter", "reason")
    }
    indices = xr.Dataset(coords=kept | {"parameter": axis("parameter", parameters, "parameter")})
    for (name, meaning), parts in zip(_INDICES.items(), found, strict=True):
        for (ending, wording), part in zip(_PARTS.items(), parts, strict=True):
            attrs = {"long_name": f"{wording.format(meaning)} ({outcome})", "units": "1"}
            indices[name + ending] = (*others, "parameter"), part.reshape(*varies.shape, -1), attrs
    indices["reason"] = constant_reasons(varies, list(others))
    indices.attrs = provenance() | copy.deepcopy(result.attrs)
    indices.attrs |= {
        "title": "Forest pest policy: drivers",
        "outcome": outcome,
        "members": count,
    }
    if is_always_constant(indices.reason).any():
        warn(f"Some indices of {outcome} are NaN: the outcome is constant there. See `reason`.")
    return destination.deliver(indices, "drivers", outcome=outcome, over=members, seed=seed)


def _varying_columns(
    values: xr.DataArray,
    members: list[str],
    others: Mapping[Hashable, int],
    settings: Mapping[str, float],
) -> Iterator[tuple[int, np.ndarray, float]]:
    """The members' outcomes at each place where they differ, and their numerical error."""
    count = math.prod(values.sizes[dim] for dim in members)
    blocks = Blocks(tuple(others.values()), max(_NUMBERS_AT_ONCE // count, 1))
    for number, block in enumerate(blocks):
        part = values.isel(dict(zip(others, block, strict=True))).compute()
        refuse_failed_runs(part, members)
        error = numerical_error(part, settings).max(members).transpose(*others).values.ravel()
        columns = part.transpose(*others, *members).values.reshape(-1, count).astype(float)
        for offset in np.flatnonzero(np.ptp(columns, axis=1) > error):
            yield blocks.run(number).start + int(offset), columns[offset], error[offset]
