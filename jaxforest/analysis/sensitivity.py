"""Global sensitivity: Sobol' indices and Morris screening, with SALib behind our own checks."""

import json
import os
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..arguments import as_list, whole_number
from ..defaults import TOLERANCE, YEARS
from ..design import Range, Ranges, along, as_ranges, cross, describe_ranges, draw
from ..engine import RunOptions, axis, versions, with_run_options
from ..errors import Status, unknown, warn
from ..inputs import JOINT, canonical
from ..machine import require_memory
from ..storage import Destination
from ..sweep import (
    ALL_OUTPUTS,
    REASONS,
    Dynamics,
    Scenarios,
    doubt_money,
    evaluate,
    listed_scenarios,
)
from . import estimators
from .estimators import Estimator
from .outcomes import (
    DEFAULT_OUTCOMES,
    chosen_outcomes,
    constant_reasons,
    is_always_constant,
    joined_sizes,
    numerical_error,
    side_by_side,
    whole_forest,
)

_BYTES_PER_VALUE = 64
"""A generous bound on the memory for each parameter of each member, with SALib's copies."""
_TAIL = 1e-9
"""An unbounded distribution is taken to end at this quantile."""
_STATISTICS = {
    "S1": ("first_order", "first-order Sobol' index"),
    "ST": ("total_order", "total-order Sobol' index"),
    "S2": ("second_order", "second-order Sobol' index"),
    "mu_star": ("mu_star", "mean absolute elementary effect"),
    "mu": ("mu", "mean elementary effect"),
    "sigma": ("sigma", "standard deviation of the elementary effects"),
}


@with_run_options(without=["on_invalid"])
def sensitivity(
    ranges: Ranges,
    n: int,
    *,
    method: Literal["sobol", "morris"] = "sobol",
    outputs: str | Iterable[str] = DEFAULT_OUTCOMES,
    seed: int = 0,
    groups: Mapping[str, Iterable[str]] | None = None,
    second_order: bool = False,
    base: xr.Dataset | None = None,
    scenarios: Scenarios | None = None,
    years: float = YEARS,
    times: ArrayLike | None = None,
    tolerance: float = TOLERANCE,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """Which of the uncertain parameters drive each outcome, under each scenario.

    Each index comes with `<name>_conf`, the half-width of its 95% bootstrap interval.

    Args:
        ranges: As for `sample`.
        n: For Sobol', the base sample, best a power of two; there are n(d + 2) members for d
            parameters or groups, or n(2d + 2) with `second_order`. For Morris, the number of
            paths, each of d + 1 members.
        method: `"sobol"` or `"morris"`.
        outputs: Variables of `simulate` or `policy`. Shares and money are summed over owners.
        seed: The same seed gives the same result.
        groups: Parameters to judge together, as `{"pest": ["spread_rate", "mortality_rate"]}`.
        second_order: Whether to estimate Sobol' indices of pairs too.
        base: Fixed values for the other parameters, such as a preset.
        out: A file to save the indices in.

    The other arguments are those of `simulate`.
    """
    n, seed = whole_number("n", n, 2), whole_number("seed", seed, 0)
    if method not in ("sobol", "morris"):
        raise unknown("method", method, ["sobol", "morris"])
    if second_order and method != "sobol":
        raise ValueError("second_order needs method='sobol'. For Morris, sigma shows interactions.")
    if "on_invalid" in fixed:
        raise ValueError("sensitivity needs every run, so it has no on_invalid. Narrow the ranges.")
    bases = [] if base is None else [base]
    if cross(bases, {}, quiet=True).sizes:
        raise ValueError("base must fix one value for each parameter, and have no dimensions.")
    outputs, known = chosen_outcomes(outputs), _grouped(as_ranges(ranges), groups or {})
    dynamics = Dynamics(listed_scenarios(scenarios), years, times, tolerance)
    sizes = joined_sizes(outputs, dynamics) | {"parameter": len({one.group for one in known})}
    if second_order:
        sizes["other_parameter"] = sizes["parameter"]
    destination = Destination(
        out, sparing=[ranges, *as_list(dynamics.scenarios)], sizes={"the indices": sizes}
    )
    _refuse_clashes(known, bases, fixed)
    values = n * (len(known) + 2) * (len(known) + 1)
    require_memory(_BYTES_PER_VALUE * values, f"A design with n={n:,}", "Lower n.")

    if method == "sobol":
        estimator = estimators.sobol(known, n, bool(second_order), seed)
    else:
        estimator = estimators.morris(known, n, seed)
    product = cross([*bases, along("member", draw(known, estimator.points))], fixed)
    if product.values["treatment_years"].ndim:
        doubt_money({name: ALL_OUTPUTS[name] for name in outputs})
    found = evaluate(product, outputs, dynamics, options, quiet=True)
    for runs in found.runs:
        _refuse_failures(runs, [one.name for one in known])

    factors = axis("parameter", dict.fromkeys(one.group for one in known), "parameter or group")
    parts = {}
    for name in outputs:
        outcome = whole_forest(found.holding(name)[name])
        noise = numerical_error(outcome, found.attrs).max("member").values
        parts[name] = _indices(outcome.reset_coords(drop=True), estimator, factors, noise)

    result = side_by_side(parts).assign_coords(
        {k: x for k, x in product.coords.items() if not x.ndim}
    )
    settings = {"n": n, "method": method, "seed": seed, "second_order": bool(second_order)}
    described = describe_ranges(known)
    result.attrs = found.attrs | {
        "title": "Forest pest policy: sensitivity",
        "ranges": json.dumps(described, default=float),
        "settings": json.dumps(settings),
        **versions("SALib", "scipy"),
    }
    _mention_constants(result)
    return destination.deliver(
        result,
        "sensitivity",
        ranges=described,
        outputs=outputs,
        dtype=options.dtype.name,
        **settings | found.arguments | product.fixed_differences,
    )


def _grouped(ranges: list[Range], groups: Mapping[str, Iterable[str]]) -> list[Range]:
    """The ranges, each with the group that the argument `groups` puts it in."""
    members = [(name, str(group)) for group, names in groups.items() for name in as_list(names)]
    names = canonical((name for name, _ in members), "groups: ")
    group_of = {name: group for name, (_, group) in zip(names, members, strict=True)}
    for name, group in group_of.items():
        if name not in {one.name for one in ranges}:
            raise ValueError(f"The group {group!r} names {name}, which has no range. Give it one.")
    ranges = [one._replace(group=group_of.get(one.name, one.group)) for one in ranges]
    if len(ranges) > 1 and len({one.group for one in ranges}) == 1:
        raise ValueError(f"All parameters are in the group {ranges[0].group!r}. Make two or more.")
    return ranges


def _refuse_clashes(ranges: list[Range], bases: list[xr.Dataset], fixed: dict[str, float]) -> None:
    """Refuse ranges whose ends break a joint constraint, even if no draw would happen to."""
    ends = {}
    for one in ranges:
        tail = 0 if np.isfinite(one.distribution.support()).all() else _TAIL
        ends[one.name] = (f"end of {one.name}", one.quantile([tail, 1 - tail]))
    values = cross([*bases, xr.Dataset(ends)], fixed, quiet=True).values
    for constraint in JOINT:
        if not all(name in values for name in constraint.names):
            continue
        involved = [xr.DataArray(values[name]) for name in constraint.names]
        corners = [x.values.ravel() for x in xr.broadcast(*involved)]
        holds = np.asarray(constraint.holds(*corners))
        if any(x.ndim for x in involved) and not holds.all():
            corner = [x[holds.argmin()] for x in corners]
            raise ValueError(
                f"{constraint.complaint(corner, 'a corner of the ranges')} The indices need "
                "independent ranges that are valid throughout: narrow them so that they do not "
                "overlap, or fix one of the two."
            )


def _refuse_failures(runs: xr.Dataset, names: list[str]) -> None:
    failed = np.argwhere(runs.status.values)
    if len(failed):
        first = runs.status[tuple(failed[0])]
        scenario = f" under {first.scenario.item()}" if "scenario" in first.coords else ""
        values = ", ".join(f"{name}={first[name].item():.6g}" for name in names)
        raise ValueError(
            f"{len(failed):,} of {runs.status.size:,} runs failed, and the indices need them all. "
            f"The first is member {failed[0][0]}{scenario} ({values}), with "
            f"{REASONS[Status(first.item())]}. Narrow the ranges."
        )


def _indices(
    outcome: xr.DataArray, estimator: Estimator, factors: xr.Variable, noise: np.ndarray
) -> xr.Dataset:
    """The estimator's statistics for each element of an outcome."""
    dims, shape = outcome.dims[1:], outcome.shape[1:]
    columns = outcome.values.reshape(len(outcome), -1).astype(float, copy=False)
    varies = np.ptp(columns, axis=0) > np.ravel(noise)
    # A made-up outcome shows which statistics there are, even if the real one is constant.
    template = estimator.statistics(np.arange(len(columns), dtype=float))
    keys = [key for key in template if key.removesuffix("_conf") in _STATISTICS]
    found = {key: np.full((len(varies), *np.shape(template[key])), np.nan) for key in keys}
    for index in np.flatnonzero(varies):
        with np.errstate(invalid="ignore", divide="ignore"):
            statistics = estimator.statistics(np.ascontiguousarray(columns[:, index]))
        for key in keys:
            found[key][index] = np.ma.filled(statistics[key], np.nan)

    result = xr.Dataset(coords={**{dim: outcome[dim] for dim in dims}, "parameter": factors})
    for key, values in found.items():
        name, long_name = _STATISTICS[key.removesuffix("_conf")]
        if key.endswith("_conf"):
            name, long_name = f"{name}_conf", f"half-width of the 95% interval of the {long_name}"
        if key.startswith("S2"):  # SALib gives each pair once, and NaN for its mirror image
            values = np.fmax(values, values.swapaxes(1, 2))
            result.coords["other_parameter"] = ("other_parameter", factors.values, factors.attrs)
        own = ("parameter", "other_parameter")[: values.ndim - 1]
        attrs = {"long_name": long_name, "units": "1" if key.startswith("S") else "output_units"}
        if key in ("mu", "sigma"):
            attrs["comment"] = "NaN for a group: its parameters move in different directions"
        result[name] = ((*dims, *own), values.reshape(shape + values.shape[1:]), attrs)
    result["reason"] = constant_reasons(varies.reshape(shape), dims)
    return result


def _mention_constants(result: xr.Dataset) -> None:
    constant = is_always_constant(result.reason)
    if constant.any():
        names = [str(name) for name in result.output.values if constant.sel(output=name).any()]
        warn(f"Some indices of {', '.join(names)} are NaN: the outcome is constant. See `reason`.")
