"""What a town did between its surveys: one scenario, or the plans that it followed in turn."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..calls import Json
from ..design import Product, cross
from ..engine import RunOptions
from ..errors import warn
from ..inputs import START_YEAR
from ..model.parameters import GAPS, SHARES
from ..model.plans import Plan
from ..model.scenarios import Scenario, as_scenario, is_plan_file
from ..model.types import Health
from ..solver.known_rules import recognised
from ..sweep import Dynamics, evaluate, open_plan

Draws = Mapping[str, np.ndarray]
"""For each estimated parameter, a value for each member."""
_UNAIDED = "untreated", "unsubsidised"
_INSTANT = 1e-3
"""The years of a run that is wanted only for its first state."""
_DECIMALS = 12
"""A gap is rounded to so many, so that owners who were treated alike have none at all."""


class Past(NamedTuple):
    forest: np.ndarray
    """Shares of all trees, with axes (member, year, owner, state). NaN where a run failed."""
    status: np.ndarray
    attrs: Json
    """The attributes of the run: its solver, device and versions."""


class History(NamedTuple):
    """The scenario from the first survey on, and the plans that took over from it, if any."""

    first_year: float
    first: Scenario
    later: Scenario | None = None
    switch: float = np.inf
    """The calendar year in which they took over."""

    @property
    def scenarios(self) -> list[Scenario]:
        return [self.first, self.later] if self.later else [self.first]

    def product(self, draws: Draws, fixed: Mapping[str, float]) -> Product:
        """The members at the first survey."""
        design = xr.Dataset({name: ("member", x) for name, x in draws.items()})
        return cross([design], {**fixed, START_YEAR: self.first_year}, quiet=True)

    def run(self, product: Product, years: np.ndarray, options: RunOptions) -> Past:
        """The forest in these calendar years, which rise from the first survey's."""
        if self.later is None or years[-1] <= self.switch:
            return _run(product, self.first, years, options)
        is_early = years < self.switch
        early = _run(product, self.first, np.append(years[is_early], self.switch), options)
        state = restarted(product, early.forest[:, -1], self.switch - self.first_year)
        values = {name: xr.Variable("member", x) for name, x in state.items()}
        values[START_YEAR] = xr.Variable((), self.switch)
        product = product._replace(values=product.values | values)
        late = _run(product, self.later, np.union1d(self.switch, years[~is_early]), options)
        forest = early.forest[:, :-1], late.forest[:, -np.count_nonzero(~is_early) :]
        status = np.maximum(early.status, late.status)
        whole_run = {"years": years[-1] - years[0], "times": years - years[0]}
        return Past(np.concatenate(forest, axis=1), status, early.attrs | whole_run)


def _run(product: Product, scenario: Scenario, years: np.ndarray, options: RunOptions) -> Past:
    times = years - years[0] if len(years) > 1 else [0, _INSTANT]
    dynamics = Dynamics([scenario], times=times)
    run = evaluate(product, [*Health._fields], dynamics, options, quiet=True, check_timing=False)
    found = run.runs[0].variables
    forest = np.stack([found[name].values[:, 0, : len(years)] for name in Health._fields], axis=-1)
    return Past(forest, found["status"].values[:, 0], run.attrs)


def owners_shares(forest: np.ndarray) -> np.ndarray:
    """Shares of each owner's own trees. An owner who has none takes the whole forest's."""
    trees, whole = forest.sum(-1, keepdims=True), forest.sum(-2, keepdims=True)
    return np.where(trees > 0, forest, whole) / np.where(trees > 0, trees, 1)


def restarted(product: Product, forest: np.ndarray, elapsed: float) -> dict[str, np.ndarray]:
    """The parameters with which a run goes on from a forest with axes (member, owner, state)."""
    whole = Health(*forest.sum(axis=1).clip(0, 1).T)
    public, private = owners_shares(forest).swapaxes(0, 1)
    gaps = Health(*(public - private).round(_DECIMALS).clip(-1, 1).T)
    state = whole.infested, whole.dying, gaps.infested, gaps.dying
    waiting = np.maximum(product.values["policy_start"].values - elapsed, 0)
    return dict(zip((*SHARES, *GAPS), state, strict=True)) | {
        "policy_start": np.broadcast_to(waiting, len(forest))
    }


def as_history(given: object, first_year: float, last_year: float) -> History:
    """From the argument `scenario`: one, or a list of plans with at most one other before them."""
    listed = list(given) if isinstance(given, list | tuple) else [given]
    listed = [open_plan(one) if is_plan_file(one) else one for one in listed]
    scenarios = [recognised(as_scenario(one)) for one in listed]
    if not scenarios or any(one.plan is None for one in scenarios[1:]):
        raise ValueError(
            "A calibration has one scenario, which plans may follow, but scenario= has "
            f"{[one.name for one in scenarios]}. Give one, or a list such as "
            "['public_only', last_years_plan, this_years_plan]."
        )
    first, plans = scenarios[0], [one.plan for one in scenarios if one.plan]
    if not plans:
        return History(first_year, first)
    if len(scenarios) == 1 and plans[0].start_year is None:
        if last_year > first_year:
            warn(
                f"The plan has no start_year, so it is taken as followed since the first survey, "
                f"in {first_year:.6g}. Say when it began, as in "
                f"plan.assign_coords(start_year={first_year:.6g})."
            )
        return History(first_year, first)
    plan = _in_turn(plans).placed(first_year)
    followed, switch = dataclasses.replace(scenarios[-1], plan=plan), first_year + plan.begins[0]
    if first.plan is None and switch > first_year:
        return History(first_year, first, followed, switch)
    if switch > first_year:
        _doubt_forgotten(listed, switch)
    return History(first_year, followed)


def _in_turn(plans: list[Plan]) -> Plan:
    """Each plan holds until the next begins."""
    begins = [np.nan if x.start_year is None else x.start_year + x.begins[0] for x in plans]
    if np.isnan(begins).any() or not all(a < b for a, b in itertools.pairwise(begins)):
        found = ", ".join("none" if np.isnan(year) else f"{year:.6g}" for year in begins)
        raise ValueError(
            "Plans in a list need a start_year each, and must begin one after the other, but "
            f"these have {found}. List those that the town followed, the earliest first."
        )
    return functools.reduce(Plan.then, plans)


def _doubt_forgotten(listed: list[object], begin: float) -> None:
    """A plan from `optimize` knows if its town had acted before."""
    since = getattr(listed[0], "attrs", {}).get("town_acted_since", np.inf)
    if since < begin - _INSTANT:
        warn(
            f"This plan was made for a town that had treated or subsidised since {since:.6g}, but "
            f"before the plan begins in {begin:.6g} the town is taken to do nothing. List all "
            "that it did, as in scenario=[last_years_plan, this_years_plan]."
        )


def acted_since(history: History, last_year: float) -> float | None:
    """The year from which the town treated or subsidised, if it did before the last survey."""
    for scenario in history.scenarios:
        if scenario.plan is None:
            is_idle = scenario.public == "untreated" and scenario.private in _UNAIDED
            years = [] if is_idle else [history.first_year]
        else:
            plan = scenario.plan.placed(history.first_year)
            years = history.first_year + np.compress(plan.acts, plan.begins)
        if len(years) and years[0] < last_year:
            return float(years[0])
    return None
