"""Global sensitivity: Sobol' indices and Morris screening, with SALib behind our own checks."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from ..arguments import as_list, whole_number
from ..backend import require_memory
from ..design import along, as_ranges, cross, describe_ranges, draw
from ..engine import RunOptions, axis, versions, with_run_options
from ..errors import Status, unknown, warn
from ..inputs import JOINT, canonical
from ..storage import check_table, save, writable_path
from ..sweep import (
    ALL_OUTPUTS,
    REASONS,
    YEARS,
    Dynamics,
    call_record,
    doubt_money,
    evaluate,
    listed_scenarios,
)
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

LEVELS = 4
"""Of the Morris grid."""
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
    ranges: Mapping[str, Any] | str | os.PathLike[str],
    n: int,
    *,
    method: Literal["sobol", "morris"] = "sobol",
    outputs: str | Iterable[str] = DEFAULT_OUTCOMES,
    seed: int = 0,
    groups: Mapping[str, Iterable[str]] | None = None,
    second_order: bool = False,
    base: xr.Dataset | None = None,
    scenarios: Any = None,
    years: float = YEARS,
    times: Any = None,
    tolerance: float = 1e-4,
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
    if out is not None:
        writable_path(out)
        sizes = dict.fromkeys(
            ["parameter", "other_parameter"][: 1 + bool(second_order)],
            len({one.group for one in known}),
        )
        check_table(out, {"the indices": joined_sizes(outputs, dynamics) | sizes})
    _refuse_clashes(known, bases, fixed)
    require_memory(
        64 * n * (len(known) + 1) * (len(known) + 2), f"A design with n={n:,}", "Lower n."
    )

    unit, estimate = _plan(known, n, method, bool(second_order), seed)
    product = cross([*bases, along("member", draw(known, unit))], fixed)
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
        parts[name] = _indices(outcome.reset_coords(drop=True), estimate, factors, noise)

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
    result.attrs |= call_record(
        "sensitivity",
        ranges=described,
        outputs=outputs,
        dtype=options.dtype.name,
        **settings | found.arguments | product.fixed_differences,
    )
    _mention_constants(result)
    if out is not None:
        save(result, out)
    return result


def _grouped(ranges: list[Any], groups: Mapping[str, Iterable[str]]) -> list[Any]:
    members = [(name, str(group)) for group, names in groups.items() for name in as_list(names)]
    group_of = dict(
        zip(
            canonical((name for name, _ in members), "groups: "),
            (g for _, g in members),
            strict=True,
        )
    )
    for name in group_of.keys() - {one.name for one in ranges}:
        raise ValueError(
            f"The group {group_of[name]!r} names {name}, which has no range. Give it one."
        )
    ranges = [one._replace(group=group_of.get(one.name, one.group)) for one in ranges]
    if len(ranges) > 1 and len({one.group for one in ranges}) == 1:
        raise ValueError(f"All parameters are in the group {ranges[0].group!r}. Make two or more.")
    return ranges


def _refuse_clashes(ranges: list[Any], bases: list[xr.Dataset], fixed: dict[str, float]) -> None:
    """Refuse ranges whose ends break a joint constraint, even if no draw would happen to."""
    ends = {}
    for one in ranges:
        tail = 0 if np.isfinite(one.distribution.support()).all() else 1e-9
        ends[one.name] = (f"end of {one.name}", one.quantile([tail, 1 - tail]))
    values = cross([*bases, xr.Dataset(ends)], fixed, quiet=True).values
    for constraint in JOINT:
        if all(name in values for name in constraint.names) and any(
            values[name].ndim for name in constraint.names
        ):
            corners = [
                x.values.ravel()
                for x in xr.broadcast(*(xr.DataArray(values[name]) for name in constraint.names))
            ]
            if not (holds := constraint.holds(*corners)).all():
                complaint = constraint.complaint(
                    [x[holds.argmin()] for x in corners], "a corner of the ranges"
                )
                raise ValueError(
                    f"{complaint} The indices need independent ranges that are valid throughout: "
                    "narrow them so that they do not overlap, or fix one of the two."
                )


def _plan(
    ranges: list[Any], n: int, method: str, second: bool, seed: int
) -> tuple[np.ndarray, Callable[..., Any]]:
    """Points of the unit cube, and the estimator that takes an outcome at each."""
    from SALib.analyze import morris, sobol
    from SALib.sample import morris as morris_design
    from SALib.sample import sobol as sobol_design

    names, groups = [one.name for one in ranges], [one.group for one in ranges]
    grouped = len(set(groups)) < len(groups)
    problem = {
        "num_vars": len(names),
        "names": names,
        "bounds": [[0, 1]] * len(names),
        "groups": groups if grouped else None,
    }
    if method == "sobol":
        unit = sobol_design.sample(problem, n, calc_second_order=second, seed=seed)
        # SALib takes a seed of 0 for none at all.
        return unit, lambda y: sobol.analyze(
            problem, y, calc_second_order=second, seed=seed or 2**32
        )
    grid = morris_design.sample(problem, n, num_levels=LEVELS, seed=seed)
    # The grid includes its ends, which in a distribution with tails lie wherever those are cut.
    unit = np.where([one.is_flat for one in ranges], grid, (grid * (LEVELS - 1) + 0.5) / LEVELS)
    several = np.array([groups.count(group) > 1 for group in dict.fromkeys(groups)])

    def estimate(outcome: np.ndarray) -> Any:
        found = morris.analyze(problem, grid, outcome, num_levels=LEVELS, seed=seed)
        return found | {key: np.where(several, np.nan, found[key]) for key in ("mu", "sigma")}

    return unit, estimate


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
    outcome: xr.DataArray, estimate: Callable[..., Any], factors: xr.Variable, noise: np.ndarray
) -> xr.Dataset:
    """The estimator's statistics for each element of an outcome."""
    dims, shape = outcome.dims[1:], outcome.shape[1:]
    columns = outcome.values.reshape(len(outcome), -1).astype(float, copy=False)
    varies = np.ptp(columns, axis=0) > np.ravel(noise)
    template = estimate(np.arange(len(columns), dtype=float))
    keys = [key for key in template if key.removesuffix("_conf") in _STATISTICS]
    found = {key: np.full((len(varies), *np.shape(template[key])), np.nan) for key in keys}
    for index in np.flatnonzero(varies):
        with np.errstate(invalid="ignore", divide="ignore"):
            statistics = estimate(np.ascontiguousarray(columns[:, index]))
        for key in keys:
            found[key][index] = np.ma.filled(statistics[key], np.nan)

    result = xr.Dataset(coords={**{dim: outcome[dim] for dim in dims}, "parameter": factors})
    for key, values in found.items():
        name, long_name = _STATISTICS[key.removesuffix("_conf")]
        if key.endswith("_conf"):
            name, long_name = f"{name}_conf", f"half-width of the 95% interval of the {long_name}"
        if values.ndim == 3:
            values = np.fmax(values, values.swapaxes(1, 2))
            result.coords["other_parameter"] = ("other_parameter", factors.values, factors.attrs)
        own = ("parameter", "other_parameter")[: values.ndim - 1]
        attrs = {"long_name": long_name, "units": "1" if key[0] == "S" else "output_units"}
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
