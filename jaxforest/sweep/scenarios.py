"""The scenarios of a sweep: checked, and written into a result."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from ..arguments import as_list
from ..calls import Json
from ..design import Product
from ..errors import warn
from ..model.parameters import DEFAULTS
from ..model.plans import Plan
from ..model.scenarios import (
    PAPER_SCENARIOS,
    SCENARIOS,
    GivenScenario,
    Scenario,
    as_scenario,
)
from ..model.types import Owners
from ..solver.known_rules import KnownRule, recognised

Scenarios: TypeAlias = GivenScenario | Iterable[GivenScenario]
"""The argument `scenarios`: one or several names, `Scenario` objects or plans."""


def listed_scenarios(given: Scenarios | None) -> list[GivenScenario] | None:
    """The argument `scenarios` as a list, or None for the default."""
    if isinstance(given, dict):
        warn(
            f"Only the keys of scenarios= are used: {list(given)}. Give a list, and name a plan "
            "with Scenario.from_plan(plan, name)."
        )
    return None if given is None else as_list(given)


def checked_scenarios(given: Scenarios | None, product: Product) -> list[Scenario]:
    """The scenarios asked for, ready to run."""
    listed = listed_scenarios(given)
    scenarios = [as_scenario(one) for one in (PAPER_SCENARIOS if listed is None else listed)]
    names = [scenario.name for scenario in scenarios]
    if not names:
        raise ValueError(f"The list of scenarios is empty. Choose from: {', '.join(SCENARIOS)}.")
    for name in names:
        if names.count(name) > 1:
            hint = " Scenario.from_plan(plan, name) gives a plan another name."
            problem = f"The scenario {name!r} is named twice. Name each once."
            raise ValueError(problem + hint if name == "plan" else problem)
    cost = np.nanmin(product.values["treatment_cost"].values, initial=np.inf)
    for scenario in scenarios:
        if scenario.plan and (most := np.max(scenario.plan.subsidy)) > cost >= 0:
            raise ValueError(
                f"The plan {scenario.name!r} offers a subsidy of {most:g}, but treatment_cost is "
                f"as low as {cost:g}. Offer no more than the cost: plan.subsidy.clip(max={cost:g})."
            )
    is_set = (product.values["flat_subsidy"].values != DEFAULTS["flat_subsidy"]).any()
    scenarios = list(map(recognised, scenarios))
    if is_set and not any(
        rule.reads("flat_subsidy") if isinstance(rule, KnownRule) else rule == "flat_subsidy"
        for scenario in scenarios
        for rule in (scenario.public, scenario.private)
    ):
        warn("flat_subsidy has no effect on these scenarios. Add 'flat_subsidy' to scenarios=.")
    return scenarios


def describe_scenarios(scenarios: list[Scenario]) -> Json:
    """The scenarios as plain data. Of a function, only a digest can be kept."""

    def plain(value: object) -> object:
        return {"function": value.digest} if isinstance(value, KnownRule) else value

    return {
        scenario.name: {
            key: plain(x) for key, x in vars(scenario).items() if key != "name" and x is not None
        }
        for scenario in scenarios
    }


def restore_scenarios(records: Json, names: list[str], given: list[Scenario]) -> list[Scenario]:
    """The scenarios of these names: the `given` ones, or else from `describe_scenarios`."""
    supplied = {scenario.name: scenario for scenario in given}

    def one(name: str) -> Scenario:
        record = records.get(name)
        if name in supplied or (record is None and name in SCENARIOS):
            return (SCENARIOS | supplied)[name]
        if record and not _had_function(record):
            plan = record.get("plan") and Plan.of(*record["plan"])
            return Scenario(name, **record | {"plan": plan})
        raise ValueError(
            f"The result does not hold the rule of scenario {name!r}: a file keeps no Python "
            f"function. Pass it again, as scenarios=[Scenario({name!r}, ...)], or for a "
            "calibration as scenario=."
        )

    return [one(name) for name in names]


def supplies_functions(given: list[Scenario], records: Json, names: list[str]) -> bool:
    """Whether these scenarios are a result's own, given again because it could not keep one."""
    lost = {name for name, record in records.items() if _had_function(record)}
    lost |= set(names) - records.keys() - SCENARIOS.keys()  # a join keeps the first's record only
    supplied = {scenario.name for scenario in given}
    return bool(supplied & lost) and supplied <= {*records, *names}


def _had_function(record: Json) -> bool:
    return any(isinstance(record[owner], dict) for owner in Owners._fields)
