"""The variables that `policy` can give, each as a call of the model."""

import operator
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from ..model import game, market
from ..model.assessment import posterior, prevalence
from ..model.parameters import Params, Play
from ..model.risk import Effect, Risk, Town, effects, risk
from ..model.types import Real, Shares
from ..outputs import Better, Output

T = TypeVar("T")
Value = Real | Shares
"""What a formula gives for one assessment: a number, or one for each true state."""


class Tree(NamedTuple):
    """A tree of one assessment, in the forest that the parameters describe."""

    params: Params
    play: Play
    belief: Shares
    untreated: Risk
    treated: Risk
    effect: Effect

    def ask(self, function: Callable[..., T], *arguments: object) -> T:
        """Call a function of the model that ends in the arguments `effect` and `params`."""
        return function(*arguments, self.effect, self.params)

    @property
    def competitive(self) -> game.Decision:
        return self.ask(game.optimal_subsidy)

    @property
    def single(self) -> game.Decision:
        return self.ask(game.single_firm)

    def payoff(self, course: str, loss_cost: str) -> Real:
        loss = getattr(self.params, loss_cost)
        return market.town_payoff(self.belief, getattr(self, course), loss, self.params)

    def owner_payoff(self, risk: Risk) -> Real:
        return market.owner_payoff(
            self.belief, risk, self.play.owner_value, self.play.owner_loss_cost
        )

    def survival(self, chance: Real) -> Real:
        return market.survival_chance(self.belief, self.untreated) + chance * self.effect.direct


class Formula(NamedTuple):
    output: Output
    value: Callable[[Tree], Value]
    needs: tuple[str, ...]
    """The inputs of `Play` that it reads."""


FORMULAS: dict[str, Formula] = {}


def _add(name: str, output: Output, value: Callable[[Tree], Value], *needs: str) -> None:
    FORMULAS[name] = Formula(output, value, needs)


def _dollars(long_name: str, better: Better | None) -> Output:
    return Output(("assessed",), "USD", long_name, better)


def _chance(long_name: str, better: Better | None = None, *dims: str) -> Output:
    return Output(dims or ("assessed",), "1", long_name, better, is_chance=True)


def _subsidy(decision: game.Decision) -> Real:
    subsidy, _ = decision.terms()
    return subsidy


def _price(decision: game.Decision) -> Real:
    _, price = decision.terms()
    return price


def evaluate_formulas(
    names: tuple[str, ...], town: Town, play: Play
) -> list[Value | tuple[Value, ...]]:
    """Each output as nested tuples, in the order of its dimensions."""
    params, state = town.params, prevalence(town.params)
    risks = risk(town.untreated, state), risk(town.treated, state)
    trees = [
        Tree(params, play, posterior(likelihood, state), *risks, effect)
        for likelihood, effect in zip(town.accuracy, effects(town, state), strict=True)
    ]
    return [
        tuple(map(value, trees)) if "assessed" in output.dims else value(trees[0])
        for output, value, _ in map(FORMULAS.__getitem__, names)
    ]


# fmt: off
_add("subsidy", _dollars("optimal subsidy per tree", "less"), lambda t: _subsidy(t.competitive))
_add("treated_subsidised", _chance("chance of private treatment, optimal subsidy"),
     lambda t: t.competitive.uptake().treated)
_add("treated_unsubsidised", _chance("chance of private treatment, no subsidy"),
     lambda t: t.ask(game.private_treatment, 0.0).uptake().treated)
_add("treated_public", _chance("chance of public treatment"),
     lambda t: t.ask(game.public_treatment).uptake().treated)
_add("direct_effect",
     Output(("assessed",), "1", "gain in the tree's survival from treatment", "more"),
     lambda t: t.effect.direct)
_add("spillover_effect",
     Output(("assessed",), "1", "weighted gain in other trees' survival from treatment", "more"),
     lambda t: t.effect.spillover)
DEFAULT_OUTPUTS = tuple(FORMULAS)

_add("posterior",
     _chance("chance of the true state given the assessment", None, "assessed", "state"),
     lambda t: t.belief)
_add("price", _dollars("price per tree under the optimal subsidy", "less"),
     lambda t: _price(t.competitive))
_add("survival_probability", _chance("private tree's survival over one treatment period", "more"),
     lambda t: t.survival(t.competitive.uptake().treated))
_add("single_firm_subsidy", _dollars("optimal subsidy per tree, single firm", "less"),
     lambda t: _subsidy(t.single))
_add("single_firm_price", _dollars("price per tree, single firm", "less"),
     lambda t: _price(t.single))
_add("single_firm_treated", _chance("chance of private treatment, single firm"),
     lambda t: t.single.uptake().treated)


def _add_course(course: str) -> None:
    of = operator.attrgetter(course)
    _add(f"direct_risk_{course}", _chance(f"chance of dying if {course}", "less", "state"),
         lambda t: of(t).direct)
    _add(f"spillover_risk_{course}",
         Output(("state",), "1", f"other trees infested if {course}", "less"),
         lambda t: of(t).spillover)
    _add(f"survival_{course}", _chance(f"survival over one treatment period if {course}", "more"),
         lambda t: market.survival_chance(t.belief, of(t)))
    _add(f"town_payoff_{course}", _dollars(f"town's payoff from a private tree, {course}", "more"),
         lambda t: t.payoff(course, "private_loss_cost"))
    _add(f"public_payoff_{course}", _dollars(f"town's payoff from a public tree, {course}", "more"),
         lambda t: t.payoff(course, "public_loss_cost"))
    _add(f"owner_payoff_{course}", _dollars(f"owner's payoff from a tree, {course}", "more"),
         lambda t: t.owner_payoff(of(t)),
         "owner_value", "owner_loss_cost")


def _add_market(prefix: str, suffix: str, decision: Callable[[Tree], game.Decision]) -> None:
    def price(tree: Tree) -> Real:
        return _price(decision(tree))

    def surplus(tree: Tree) -> Real:
        return market.owner_surplus(tree.play.owner_value, price(tree), tree.effect)

    def gain(whose: str) -> Output:
        return _dollars(f"{whose} per tree{suffix}", "more")

    _add(f"{prefix}town_gain", gain("town's expected gain"),
         lambda t: t.ask(market.gains, decision(t)).town)
    _add(f"{prefix}firm_gain", gain("firms' expected profit"),
         lambda t: t.ask(market.gains, decision(t)).firms)
    _add(f"{prefix}owner_gain", gain("owner's expected gain"),
         lambda t: t.ask(market.gains, decision(t)).owner)
    _add(f"{prefix}owner_treats", _chance(f"whether this owner treats{suffix}"),
         lambda t: market.owner_treats(t.play.owner_value, price(t), t.effect), "owner_value")
    _add(f"{prefix}owner_surplus", gain("this owner's gain"), surplus, "owner_value")
    _add(f"{prefix}owner_utility", gain("this owner's utility"),
         lambda t: t.owner_payoff(t.untreated) + surplus(t),
         "owner_value", "owner_loss_cost")


def _add_firm(firm: int) -> None:
    def add(
        name: str, what: str, better: Better | None, function: Callable[..., Real], *needs: str
    ) -> None:
        _add(f"{name}_{firm}", _dollars(f"{what} of firm {firm} per tree", better),
             lambda t: t.ask(function, *(getattr(t.play, need) for need in needs)), *needs)

    bid, rival_bid = f"bid_{firm}", f"bid_{3 - firm}"
    subsidy, rival_subsidy = f"subsidy_{firm}", f"subsidy_{3 - firm}"
    add("profit", "expected profit", "more", market.firm_profit, bid, rival_bid, subsidy)
    add("uncontested_bid", "uncontested bid", None, market.uncontested_bid, subsidy)
    add("best_response", "best response", None, market.best_response, rival_bid, subsidy)
    add("equilibrium_bid", "equilibrium bid", None, market.equilibrium_bid, subsidy, rival_subsidy)


def _town_utility(tree: Tree, first: Real, second: Real) -> Real:
    return tree.payoff("untreated", "private_loss_cost") + tree.ask(market.town_gain, first, second)


_add_course("untreated")
_add_course("treated")
_add_market("", "", lambda t: t.competitive)
_add_market("single_firm_", ", single firm", lambda t: t.single)
_add_firm(1)
_add_firm(2)
_add("town_utility", _dollars("town's expected utility per tree", "more"),
     lambda t: _town_utility(t, t.play.subsidy_1, t.play.subsidy_2), "subsidy_1", "subsidy_2")
_add("town_utility_equal", _dollars("town's expected utility per tree, equal subsidies", "more"),
     lambda t: _town_utility(t, t.play.subsidy_1, t.play.subsidy_1), "subsidy_1")
# fmt: on
