"""A report in plain words, for its page, its workbook and the command."""

import datetime
import json
import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..inputs import INPUTS, MONTH_NAMES
from ..model.plans import DAY
from ..model.types import Health
from ..values import is_calendar_year

ASSUMED = "What was assumed"
_FIGURES = 3
"""The significant digits of dollars in print. The model is not surer than that."""
_NAMED_CHANGES = 3
_ENOUGH_MEMBERS = 900
"""With so many, a chance of 10% has a standard error of one point."""


def dollars(amount: float) -> str:
    rounded = float(f"{abs(amount):.{_FIGURES}g}")
    text = f"${rounded:,.0f}"
    for size, word in ((1e6, "million"), (1e9, "billion")):
        text = f"${rounded / size:,g} {word}" if rounded >= size else text
    return "−" + text if amount <= -0.5 else text


def exact_dollars(amount: float) -> str:
    """For a sum that someone has set, such as a budget."""
    return f"${amount:,.0f}"


def count(number: float) -> str:
    return f"{round(number):,}"


def chance(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"


def span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _years(number: float) -> str:
    text = f"{round(number, 1):g}"
    return "1 year" if text == "1" else f"{text} years"


def _month(year: float) -> str:
    """The month of a decimal year, in English whatever the locale. A whole year has none."""
    first, following = (datetime.date(int(year) + n, 1, 1) for n in (0, 1))
    # A thousandth of a day is added, or rounding could give the day before.
    days = int((following - first).days * (year % 1) + 1e-3)
    return MONTH_NAMES[(first + datetime.timedelta(days)).month - 1].title() if year % 1 else ""


def _likely(low: str, high: str) -> str:
    return f" (likely {low} to {high})" if low != high else ""


def _own_trees(treated: np.ndarray) -> str:
    """What the town treats, from its numbers of trees for each assessment."""
    kinds = {state: n for state, n in zip(Health._fields, treated, strict=True) if n >= 0.5}
    trees = f"{count(treated.sum())} of its own trees"
    if len(kinds) > 1:
        return f"{trees}: {_listed([f'{count(n)} that look {x}' for x, n in kinds.items()])}"
    return f"{trees}, among those that look {next(iter(kinds))}" if kinds else trees


def _offers(subsidies: np.ndarray) -> str:
    offers = zip(Health._fields, subsidies, strict=True)
    if paid := [
        f"{exact_dollars(amount)} if it looks {state}" for state, amount in offers if amount
    ]:
        return f"It pays part of the cost when an owner treats a private tree: {_listed(paid)}."
    return "It offers no subsidy for private trees."


class Summary:
    """The sentences that every form of a report shares."""

    def __init__(self, report: xr.Dataset) -> None:
        self.report, self.title = report, str(report.attrs["title"])
        self.length, self.members = float(report.attrs["years"]), int(report.attrs["members"])
        if report.sizes.get("year", 0) < self.length - DAY:
            raise ValueError(
                "A report's totals are for all of its years, so give the whole report."
            )
        self.assumed: dict[str, dict[str, float]] = json.loads(report.attrs["assumed"])
        self.has_budget = bool(np.isfinite(report.budget).any())
        self.is_dated = bool(is_calendar_year(report.year[0]))
        self.years = np.floor(report.year.values).astype(int) + (0 if self.is_dated else 1)
        """The years as a reader names them: by the calendar, or from year 1."""
        self.month = _month(report.year[0].item()) if self.is_dated else ""
        """The month in which each year begins, unless that is on 1 January."""

    @property
    def year_heading(self) -> str:
        return f"Year from {self.month}" if self.month else "Year"

    @property
    def scope(self) -> str:
        first = f"{self.month} {self.years[0]}".strip()
        start = f" from {first}" if self.is_dated else ""
        public = self.report.attrs["trees"] * self._mean("public_share")
        return (
            f"{_years(self.length)}{start}, for {self.report.attrs['trees']:,} trees, of which "
            f"{count(public)} are the town's own"
        )

    @property
    def sections(self) -> dict[str, str]:
        return {
            "What we do": self._actions(),
            "What it costs": self._costs(),
            "What it saves": self._savings(),
            "How sure we are": self._doubts(),
        }

    def _actions(self) -> str:
        treated, subsidy = self.report.treatments, self.report.subsidy
        acts = (treated.sel(owner="public").sum("assessed") >= 0.5) | subsidy.any("assessed")
        if not acts.any():
            return "The town treats no trees and offers no subsidy. Owners decide for themselves."
        row = int(acts.values.argmax())
        public, private = treated.isel(year=row).transpose("owner", ...).values
        year = self.years[row] if self.is_dated else f"year {self.years[row]}"
        return (
            f"In {year if row else 'the first year'}, the town treats {_own_trees(public)}. "
            f"{_offers(subsidy.isel(year=row).values)} We expect owners to treat "
            f"{count(private.sum())} trees that year."
        )

    def _costs(self) -> str:
        report = self.report
        total = _likely(
            dollars(report.total_cost_low.item()), dollars(report.total_cost_high.item())
        )
        text = (
            f"About {dollars(report.cost.sum().item())} over {_years(self.length)}{total}, and "
            f"{dollars(report.cost.max().item())} in the costliest year."
        )
        whole_years = report.budget.values[: math.floor(self.length + DAY)]
        if (limits := whole_years[np.isfinite(whole_years)]).size:
            budget = span(exact_dollars(limits.min()), exact_dollars(limits.max()))
            text += f" The budget is {budget} a year."
        return (
            f"{text} Outside the budget, removing and replacing the trees that still die costs the "
            f"town {dollars(report.loss_cost.sum().item())} in all."
        )

    def _savings(self) -> str:
        report = self.report
        alive, without = round(report.alive[-1].item()), round(report.alive_without[-1].item())
        saved = _likely(count(report.saved_low.item()), count(report.saved_high.item()))
        avoided = (report.loss_cost_without - report.loss_cost).sum().item()
        value = self._mean("survival_value") / self._mean("treatment_years")
        gain, rate = report.net_gain.item(), self._mean("discount_rate")
        discounted = f", with later dollars discounted at {100 * rate:.3g}% a year" if rate else ""
        return (
            f"Of {count(report.alive_at_start.item())} living trees, {alive:,} are alive at the "
            f"end, against {without:,} if the town does nothing: {alive - without:,} trees "
            f"saved{saved}. The town pays {dollars(abs(avoided))} "
            f"{'less' if avoided >= 0 else 'more'} for lost trees. If a living tree is worth "
            f"{exact_dollars(value)} a year, the plan's benefits "
            f"{'exceed' if gain >= 0 else 'fall short of'} its costs by {dollars(abs(gain))}"
            f"{discounted}."
        )

    def _doubts(self) -> str:
        basis = (
            f"The figures are averages over {self.members:,} equally likely versions of the town, "
            "and each likely range covers 9 in 10 of them."
            if self.members > 1
            else "The figures rest on one set of values, with no allowance for doubt about them."
        )
        is_rough = self.has_budget and 1 < self.members < _ENOUGH_MEMBERS
        rough = "With so few versions, a small chance may be understated. " if is_rough else ""
        return (
            f"{basis} {self._overspending()}{rough}The model itself may be wrong: it has "
            "understated a real outbreak. The trees should be inspected, and the plan revised, "
            "each year."
        )

    def _overspending(self) -> str:
        chances = self.report.chance_over_budget
        if not self.has_budget:
            return ""
        if not chances.any():
            return f"The budget holds every year{' in all of them' if self.members > 1 else ''}. "
        if self.members == 1:
            return f"The plan overspends in {_years(chances.sum().item())}. "
        return (
            f"The chance of overspending is up to {chance(chances.max().item())} in any one year, "
            f"and {chance(self.report.chance_ever_over_budget.item())} that it happens at least "
            "once. "
        )

    @property
    def assumptions(self) -> str:
        def likely(name: str, form: Callable[[float], str] = "{:.0%}".format) -> str:
            return span(form(self.assumed[name]["low"]), form(self.assumed[name]["high"]))

        deaths = self.assumed["mortality_rate"]
        lifetime = span(f"{1 / deaths['high']:.1f}", f"{1 / deaths['low']:.1f}")
        values = (exact_dollars(self._mean(f"owner_value_{end}")) for end in ("min", "max"))
        return (
            f"{self._changes()}At the start, {likely('infested_share')} of the trees are infested, "
            f"and {likely('dying_share')} are dying or dead. Untreated, an infested tree dies in "
            f"{lifetime} years on average, and among healthy trees it infests "
            f"{likely('spread_rate', '{:.2g}'.format)} a year. Inspectors take "
            f"{likely('infested_as_healthy')} of infested trees for healthy, and "
            f"{likely('healthy_as_infested')} of healthy ones for infested. A treatment costs "
            f"{likely('treatment_cost', exact_dollars)} and lasts "
            f"{likely('treatment_years', _years)}. It is {likely('protection_efficacy')} "
            f"effective in a healthy tree, and {likely('cure_efficacy')} in an infested one. "
            f"Owners value saving a tree at {span(*values)}, and some treat without a subsidy. A "
            f"lost tree costs the town {likely('public_loss_cost', exact_dollars)} if it is its "
            f"own, and {likely('private_loss_cost', exact_dollars)} if private. Trees are alike in "
            "size, none is removed early, and prices do not rise. Nothing after the last year is "
            "counted, so a plan may wind down before then. The model is from Tilman and Haight, "
            "Public policy for management of forest pests within an ownership mosaic (arXiv "
            "2312.05403)."
        )

    def _changes(self) -> str:
        names = [INPUTS[name].meaning for name in str(self.report.attrs["changed"]).split()]
        if len(names) > _NAMED_CHANGES:
            names = [*names[: _NAMED_CHANGES - 1], f"{len(names) - _NAMED_CHANGES + 1} more"]
        return f"The plan was made for other values of the {_listed(names)}. " if names else ""

    def _mean(self, parameter: str) -> float:
        return self.assumed[parameter]["mean"]
