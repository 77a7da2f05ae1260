"""Which option to choose when the parameters are uncertain."""

import copy
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..arguments import as_list, whole_number
from ..engine import axis
from ..errors import unknown
from ..inputs import dimensions
from ..outputs import OUTPUTS, has_owners_total
from ..storage import open_result, save, writable_path
from ..sweep import ALL_OUTPUTS, call_record, doubt_money, varies_treatment_alone
from .costs import town_costs
from .learning import with_value_of_learning
from .members import member_dimensions
from .outcomes import less_is_better, solver_error, stored_outcome


def compare(
    result: xr.Dataset | str | os.PathLike[str],
    outcome: str = "net_benefit",
    *,
    across: str | Iterable[str] = "scenario",
    over: str | Iterable[str] | None = None,
    baseline: Any = None,
    quantiles: Iterable[float] = (0.05, 0.5, 0.95),
    minimise: bool | None = None,
    trees: int | None = None,
    out: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Judge options by an ensemble in which every member is equally likely.

    The result has each option's `expected_value`, `expected_gain` and `gain` (quantiles) over the
    baseline, `probability_best` (shared by options that tie within the solver's tolerance),
    `expected_regret` and `worst_regret`; and `value_of_information`, what knowing the member
    before choosing would be worth. Beside them stands what each option costs the town:
    `expected_cost`, if the ensemble has `public_spending` and `subsidy_spending`, and
    `highest_yearly_cost`, if it has each year's `town_spending`.

    `value_of_learning` is what knowing one parameter would be worth. It is 0 unless it passes
    `value_of_learning_noise`, which a parameter with no effect does once in 100 times. Where it is
    NaN or absent, as with fewer than 32 members, the attribute `reason` says why.

    Args:
        result: An ensemble from `simulate`, or its file.
        outcome: The variable to judge by.
        across: The dimension of the options, such as a swept `flat_subsidy`; or several.
        over: The dimensions of what is unknown; by default `member`, or else `case`.
            All other dimensions stay on the result.
        baseline: The option to measure gains from; by default the first. With several
            dimensions of options, a mapping from each to its label.
        quantiles: Of the gain.
        minimise: Whether less of the outcome is better. By default it is for spending, losses
            and infestation. The attribute `better` says which was taken.
        trees: The size of the forest. With it, dollars are the whole town's and not those for
            each tree, and shares become numbers of trees.
        out: A file to save the comparison in.
    """
    if out is not None:
        writable_path(out)
    if not isinstance(result, xr.Dataset):
        result = open_result(result)
    values = stored_outcome(result, outcome).compute().astype(float)
    if minimise is None:
        minimise = less_is_better(outcome)
    options = dimensions(across, values.dims)
    unknowns = member_dimensions("compare", values, over)
    if not options or not unknowns or set(options) & set(unknowns):
        raise ValueError(f"across={options} and over={unknowns} must name different dimensions.")
    if missing := int(values.isnull().sum()):
        raise ValueError(
            f"{outcome} is NaN in {missing:,} failed or invalid runs (see status), and leaving "
            f"them out could bias the choice. To do so, pass result.dropna({unknowns[0]!r})."
        )
    levels = np.array(as_list(quantiles), float)
    if not levels.size or not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError(f"quantiles must lie between 0 and 1, but are {quantiles!r}.")

    if outcome in ALL_OUTPUTS and {"treatment_years", "survival_value"} <= set(values.coords):
        first = values.isel({dim: 0 for dim in values.dims if dim not in options})
        if varies_treatment_alone({str(name): x.variable for name, x in first.coords.items()}):
            doubt_money({outcome: ALL_OUTPUTS[outcome]})
    start = _baseline(baseline, options, values)
    score = -values if minimise else values
    gain = score - score.isel(start, drop=True)
    regret = score.max(options) - score
    best = regret <= np.maximum(1e-12 * abs(score).max(options), solver_error(values, result.attrs))
    units = values.attrs.get("units", "1")
    of = f" ({outcome}{' per tree' * ('USD' in units and outcome in ALL_OUTPUTS)})"
    has_total = has_owners_total(values)
    size = {} if trees is None else {"trees": whole_number("trees", trees, 1)}
    if trees is not None:
        if outcome not in OUTPUTS or not OUTPUTS[outcome].adds_up:
            raise ValueError(f"{outcome} does not add up over the trees. Leave out trees=.")
        values, gain, regret = (trees * x for x in (values, gain, regret))
        units, of = "trees" if units == "1" else units, f" ({outcome} of {trees:,} trees)"
    statistics = {
        "expected_value": (values.mean(unknowns), "expected value", units),
        "expected_gain": (gain.mean(unknowns), "expected gain over the baseline", units),
        "gain": (
            gain.quantile(levels, unknowns).transpose(..., "quantile"),
            "gain over the baseline",
            units,
        ),
        "probability_best": (
            (best / best.sum(options)).mean(unknowns),
            "chance of being best",
            "1",
        ),
        "expected_regret": (regret.mean(unknowns), "expected regret", units),
        "worst_regret": (regret.max(unknowns), "worst regret", units),
        "value_of_information": (
            regret.mean(unknowns).min(options),
            "expected value of perfect information",
            units,
        ),
    }
    comparison = xr.Dataset({
        name: (x.dims, x.values, {"long_name": text + of, "units": unit})
        for name, (x, text, unit) in statistics.items()
    })  # fmt: skip
    comparison = comparison.assign(town_costs(result, values.dims, unknowns, trees))
    for name in ("expected_value", "expected_gain") if has_total else ():  # means, so they add up
        comparison[name].attrs["adds_up"] = "yes"
    kept = {
        k: x.variable.copy() for k, x in values.coords.items() if set(x.dims).isdisjoint(unknowns)
    }
    comparison = comparison.assign_coords(kept | {"quantile": axis("quantile", levels, "quantile")})
    comparison = comparison.transpose(*(dim for dim in values.dims if dim not in unknowns), ...)
    comparison.attrs = copy.deepcopy(result.attrs) | {
        "title": "Forest pest policy: comparison",
        "outcome": outcome,
        "better": "less" if minimise else "more",
        "across": " ".join(options),
        "baseline": ", ".join(f"{dim}={values[dim].values[i]}" for dim, i in start.items()),
        **size,
        "members": math.prod(values.sizes[dim] for dim in unknowns),
    }
    comparison.attrs |= call_record(
        "compare",
        outcome=outcome,
        across=options,
        over=unknowns,
        baseline={dim: str(values[dim].values[i]) for dim, i in start.items()},
        quantiles=levels,
        minimise=bool(minimise),
        **size,
    )
    comparison = with_value_of_learning(comparison, regret, options, unknowns, of)
    if out is not None:
        save(comparison, out)
    return comparison


def _baseline(given: Any, options: list[str], values: xr.DataArray) -> dict[str, int]:
    """The position of the baseline along each dimension of options."""
    if not isinstance(given, Mapping):
        given = {} if given is None else {options[0]: given}
    positions = dict.fromkeys(options, 0)
    for dim, label in zip(dimensions(list(given), values.dims), given.values(), strict=True):
        if dim not in options:
            raise unknown("dimension of options", dim, options)
        labels = values[dim].values
        numeric = labels.dtype.kind in "iuf" and not isinstance(label, str)
        label = np.float32(label) if numeric and labels.dtype == np.float32 else label
        matches = (
            np.isclose(labels, label, 1e-12, 0) if numeric else labels.astype(str) == str(label)
        )
        if not matches.any():
            raise unknown("baseline", label, map(str, labels))
        positions[dim] = int(matches.argmax())
    return positions
