"""Which option to choose when the parameters are uncertain."""

import copy
import math
import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..arguments import as_list, whole_number
from ..defaults import OBJECTIVE
from ..engine import axis
from ..errors import unknown
from ..inputs import dimensions
from ..outputs import OUTPUTS, has_owners_total
from ..storage import Destination, open_result
from ..sweep import ALL_OUTPUTS, doubt_money, varies_treatment_alone
from .costs import town_costs
from .learning import with_value_of_learning
from .members import member_dimensions, refuse_unpaired
from .outcomes import less_is_better, solver_error, stored_outcome

Label = str | float
_ROUNDING = 1e-12
"""Numbers that differ by less than this share of their size are the same."""


def compare(
    result: xr.Dataset | str | os.PathLike[str],
    outcome: str = OBJECTIVE,
    *,
    across: str | Iterable[str] = "scenario",
    over: str | Iterable[str] | None = None,
    baseline: Label | Mapping[str, Label] | None = None,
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
    if not isinstance(result, xr.Dataset):
        result = open_result(result)
    destination = Destination(out, sparing=[result.encoding.get("source")])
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

    refuse_unpaired(values, options, unknowns)
    _doubt_treatment_lengths(values, options)
    start = _baseline(baseline, options, values)
    baseline_labels = {dim: str(values[dim].values[position]) for dim, position in start.items()}
    town = {} if trees is None else {"trees": whole_number("trees", trees, 1)}
    scale = _scale(values, trees)

    score = -values if minimise else values
    regret = score.max(options) - score
    tie = np.maximum(_ROUNDING * abs(score).max(options), solver_error(values, result.attrs))
    is_best = regret <= tie
    members = _Members(
        value=scale.factor * values,
        gain=scale.factor * (score - score.isel(start, drop=True)),
        regret=scale.factor * regret,
        share_of_best=is_best / is_best.sum(options),
    )
    comparison = _statistics(members, options, unknowns, levels, scale)
    comparison = comparison.assign(town_costs(result, values.dims, unknowns, trees))
    if has_owners_total(values):
        for mean in comparison.expected_value, comparison.expected_gain:
            mean.attrs["adds_up"] = "yes"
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
        "baseline": ", ".join(f"{dim}={label}" for dim, label in baseline_labels.items()),
        **town,
        "members": math.prod(values.sizes[dim] for dim in unknowns),
    }
    return destination.deliver(
        with_value_of_learning(comparison, members.regret, options, unknowns, scale.suffix),
        "compare",
        outcome=outcome,
        across=options,
        over=unknowns,
        baseline=baseline_labels,
        quantiles=levels,
        minimise=bool(minimise),
        **town,
    )


class _Scale(NamedTuple):
    """Whether the figures are for one tree or for the whole town."""

    factor: int
    units: str
    suffix: str
    """What ends each long name, such as " (net_benefit per tree)"."""


class _Members(NamedTuple):
    """How each option does in each member."""

    value: xr.DataArray
    gain: xr.DataArray
    regret: xr.DataArray
    share_of_best: xr.DataArray
    """1 for the best option and 0 for the rest. Options that tie share the 1."""


def _scale(values: xr.DataArray, trees: int | None) -> _Scale:
    outcome, units = values.name, values.attrs.get("units", "1")
    if trees is None:
        is_per_tree = "USD" in units and outcome in ALL_OUTPUTS
        return _Scale(1, units, f" ({outcome} per tree)" if is_per_tree else f" ({outcome})")
    if outcome not in OUTPUTS or not OUTPUTS[str(outcome)].adds_up:
        raise ValueError(f"{outcome} does not add up over the trees. Leave out trees=.")
    return _Scale(trees, "trees" if units == "1" else units, f" ({outcome} of {trees:,} trees)")


def _statistics(
    members: _Members, options: list[str], unknowns: list[str], levels: np.ndarray, scale: _Scale
) -> xr.Dataset:
    def labelled(values: xr.DataArray, meaning: str, units: str = scale.units) -> xr.Variable:
        attrs = {"long_name": meaning + scale.suffix, "units": units}
        return xr.Variable(values.dims, values.values, attrs)

    value, gain, regret, share_of_best = members
    quantiles = gain.quantile(levels, unknowns).transpose(..., "quantile")
    variables = {
        "expected_value": labelled(value.mean(unknowns), "expected value"),
        "expected_gain": labelled(gain.mean(unknowns), "expected gain over the baseline"),
        "gain": labelled(quantiles, "gain over the baseline"),
        "probability_best": labelled(share_of_best.mean(unknowns), "chance of being best", "1"),
        "expected_regret": labelled(regret.mean(unknowns), "expected regret"),
        "worst_regret": labelled(regret.max(unknowns), "worst regret"),
        "value_of_information": labelled(
            regret.mean(unknowns).min(options), "expected value of perfect information"
        ),
    }
    return xr.Dataset(variables)


def _doubt_treatment_lengths(values: xr.DataArray, options: list[str]) -> None:
    """Warn if the options differ in `treatment_years`, across which gains cannot be compared."""
    outcome = str(values.name)
    if outcome in ALL_OUTPUTS and {"treatment_years", "survival_value"} <= set(values.coords):
        first = values.isel({dim: 0 for dim in values.dims if dim not in options})
        if varies_treatment_alone({str(name): x.variable for name, x in first.coords.items()}):
            doubt_money({outcome: ALL_OUTPUTS[outcome]})


def _baseline(
    given: Label | Mapping[str, Label] | None, options: list[str], values: xr.DataArray
) -> dict[str, int]:
    """The position of the baseline along each dimension of options."""
    if not isinstance(given, Mapping):
        given = {} if given is None else {options[0]: given}
    positions = dict.fromkeys(options, 0)
    for dim, label in zip(dimensions(list(given), values.dims), given.values(), strict=True):
        if dim not in options:
            raise unknown("dimension of options", dim, options)
        positions[dim] = _position(label, values[dim].values)
    return positions


def _position(label: Label, labels: np.ndarray) -> int:
    if labels.dtype.kind in "iuf" and not isinstance(label, str):
        wanted = np.float32(label) if labels.dtype == np.float32 else label
        matches = np.isclose(labels, wanted, rtol=_ROUNDING, atol=0)
    else:
        matches = labels.astype(str) == str(label)
    if not matches.any():
        raise unknown("baseline", label, map(str, labels))
    return int(matches.argmax())
