"""Scenarios: a name, and a rule for each owner's trees."""

import dataclasses
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import unknown, warn
from . import rules
from .plan_tables import as_plan
from .plans import Plan
from .rules import Rule, UserRule
from .types import Health, Owners

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset
else:  # The model runs without either library, but `typing.get_type_hints` needs a class.
    DataFrame = Dataset = object

GivenPlan: TypeAlias = Dataset | DataFrame | str | os.PathLike[str]
Treatment: TypeAlias = str | float | Sequence[float] | UserRule
TABLE_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".ods"
"""A plan's file with any other ending is taken for NetCDF."""

_NAMED_RULES: Owners[dict[str, Rule]] = Owners(
    public={"untreated": rules.PublicChoice(), "optimal": rules.PublicChoice(active=1.0)},
    private={
        "untreated": rules.OwnersChoice(),
        "unsubsidised": rules.OwnersChoice(active=1.0),
        "optimal": rules.OwnersChoice(active=1.0, optimal=1.0),
        "flat_subsidy": rules.OwnersChoice(active=1.0, flat=1.0),
        "single_firm": rules.SingleFirm(),
    },
)


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A policy to simulate.

    Args:
        name: Its label on the result.
        public: `"untreated"`, `"optimal"`, a fixed chance of treatment, three chances (for trees
            assessed as healthy, infested and dying, or labelled so), or a JAX function
            `rule(state, effects, params)` that returns one or three.
        private: The same, or `"unsubsidised"`, `"flat_subsidy"` or `"single_firm"`.
        paid_by: Who pays for private trees treated with fixed chances or by a function.

    >>> Scenario("half", public=0.5, private="unsubsidised").public
    (0.5, 0.5, 0.5)
    """

    name: str
    _: dataclasses.KW_ONLY
    public: Treatment = "untreated"
    private: Treatment = "untreated"
    paid_by: Literal["town", "owner"] = "town"
    plan: Plan | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def from_plan(cls, plan: GivenPlan, name: str = "plan") -> "Scenario":
        """The scenario that follows a plan: from `optimize`, its file, or a Dataset of your own.

        The file may be a table that you have edited, and a DataFrame serves too. A Dataset
        needs `public_treatment` and `subsidy` over `period`, the year in which each begins, and
        `assessed`. Without `period_end`, the last period is as long as the one before it.
        With a `start_year`, the plan is placed by the calendar in any run that has one too.
        """
        from ..sweep import open_plan  # the model itself reads no files

        return cls(name, private="unsubsidised", plan=as_plan(open_plan(plan)))

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ValueError(f"A scenario's name must be some text, not {self.name!r}.")
        if self.paid_by not in ("town", "owner"):
            raise ValueError(f"paid_by must be 'town' or 'owner', not {self.paid_by!r}.")
        is_plain = not self.plan or (self.public, self.private) == ("untreated", "unsubsidised")
        if not (is_plain and isinstance(self.plan, Plan | None)):
            raise ValueError("A plan sets both rules itself. Use Scenario.from_plan(plan, name).")
        if self.paid_by == "owner" and isinstance(self.private, str):
            warn(
                f"Scenario {self.name!r} has paid_by='owner', which has no effect on "
                f"private={self.private!r}. It serves fixed chances and functions of private trees."
            )
        for owner, named in zip(Owners._fields, _NAMED_RULES, strict=True):
            given = getattr(self, owner)
            if callable(given) or (isinstance(given, str) and given in named):
                continue
            chances = np.ravel(self._in_order(given))
            numbers = chances.dtype.kind in "biuf" and chances.size in (1, 3)
            if not (numbers and np.all((chances >= 0) & (chances <= 1))):
                raise ValueError(
                    f"Scenario {self.name!r} has {owner}={given!r}. Give one of "
                    f"{', '.join(named)}; one or three chances from 0 to 1; or a function."
                )
            object.__setattr__(self, owner, tuple(map(float, np.broadcast_to(chances, 3))))

    def _in_order(self, chances: ArrayLike) -> ArrayLike:
        """Chances that are labelled by assessment, in the order of `Health`."""
        labelled = chances
        if hasattr(chances, "_asdict"):
            labelled = chances._asdict()
        elif hasattr(chances, "coords") and np.size(chances) == 3:  # a DataArray
            labelled = chances.squeeze(drop=True).to_series()  # type: ignore[union-attr]
        if not hasattr(labelled, "items"):
            return chances
        by_label = {str(label).lower(): chance for label, chance in labelled.items()}
        if set(by_label) == set(Health._fields):
            return [by_label[state] for state in Health._fields]
        if len(by_label) == 3 and list(by_label) != ["0", "1", "2"]:
            doubt = f"Scenario {self.name!r} has chances labelled {list(by_label)}."
            pairs = zip(by_label, Health._fields, strict=True)
            if any(label != state and label in Health._fields for label, state in pairs):
                raise ValueError(f"{doubt} Label them healthy, infested and dying.")
            warn(f"{doubt} They are taken as healthy, infested and dying, in that order.")
        return chances

    @property
    def rules(self) -> Owners[Rule]:
        """The rule for each owner's trees."""

        def rule(given: Treatment, named: dict[str, Rule], cost_share: float) -> Rule:
            if isinstance(given, str):
                return named[given]
            if callable(given):
                return rules.UsersRule(cost_share, given)
            chances = Health(*np.ravel(given).tolist())
            return dataclasses.replace(named["untreated"], chances=chances, cost_share=cost_share)  # type: ignore[call-arg]

        cost_shares = 1.0, float(self.paid_by == "town")
        return Owners(*map(rule, (self.public, self.private), _NAMED_RULES, cost_shares))


GivenScenario: TypeAlias = Scenario | GivenPlan
"""A `Scenario`, the name of a built-in one, or a plan."""
PAPER_SCENARIOS = (
    Scenario("no_treatment"),
    Scenario("no_public_action", private="unsubsidised"),
    Scenario("subsidy_only", private="optimal"),
    Scenario("public_only", public="optimal"),
    Scenario("no_subsidy", public="optimal", private="unsubsidised"),
    Scenario("optimal", public="optimal", private="optimal"),
)
SCENARIOS: dict[str, Scenario] = {
    scenario.name: scenario
    for scenario in (
        *PAPER_SCENARIOS,
        Scenario("flat_subsidy", public="optimal", private="flat_subsidy"),
        Scenario("single_firm", public="optimal", private="single_firm"),
        Scenario("treat_not_dying", public=(1, 1, 0), private=(1, 1, 0)),
    )
}


def plan_scenario(plan: Plan, name: str = "plan") -> Scenario:
    return Scenario(name, private="unsubsidised", plan=plan)


def is_plan_file(given: object) -> bool:
    is_named_so = isinstance(given, str) and given.lower().endswith((".nc", *TABLE_SUFFIXES))
    return is_named_so or isinstance(given, os.PathLike)


def as_scenario(given: GivenScenario) -> Scenario:
    """The scenario itself, the built-in one of this name, or the one that follows this plan."""
    if isinstance(given, Scenario):
        return given
    if hasattr(given, "data_vars") or hasattr(given, "columns") or is_plan_file(given):
        return Scenario.from_plan(given)
    if not isinstance(given, str):
        raise ValueError(
            f"A scenario is a name, a Scenario or a plan, not {given!r}. "
            'For a rule of your own, use Scenario("a name", public=rule).'
        )
    if given not in SCENARIOS:
        raise unknown("scenario", given, SCENARIOS)
    return SCENARIOS[str(given)]
