"""The variables that `policy` can give, each as a call of the model."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from ..engine import Output
from ..model import game, market
from ..model.assessment import posterior, prevalence
from ..model.parameters import Params, Play
from ..model.risk import Effect, Risk, Town, effects, risk
from ..model.types import Real, Shares


class Tree(NamedTuple):
    """A tree of one assessment, in the forest that the parameters describe."""

    params: Params
    play: Play
    belief: Shares
    untreated: Risk
    treated: Risk
    effect: Effect

    def ask(self, function: Callable[..., Any], *arguments: Any) -> Any:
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

    def survival(self, chance: Real) -> Real:
        return market.survival_chance(self.belief, self.untreated) + chance * self.effect.direct


class Formula(NamedTuple):
    output: Output
    value: Callable[[Tree], Any]
    needs: tuple[str, ...]
    """The inputs of `Play` that it reads."""


FORMULAS: dict[str, Formula] = {}


def _add(
    name: str, units: str, long_name: str, value: Callable[..., Any], *needs: str, dims: Any = None
) -> None:
    FORMULAS[name] = Formula(Output(dims or ("assessed",), units, long_name), value, needs)


def evaluate_formulas(names: tuple[str, ...], town: Town, play: Play) -> list[Any]:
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
_add("subsidy", "USD", "optimal subsidy", lambda t: t.competitive.terms()[0])
_add("treated_subsidised", "1", "chance of private treatment, optimal subsidy",
     lambda t: t.competitive.uptake().treated)
_add("treated_unsubsidised", "1", "chance of private treatment, no subsidy",
     lambda t: t.ask(game.private_treatment, 0.0).uptake().treated)
_add("treated_public", "1", "chance of public treatment",
     lambda t: t.ask(game.public_treatment).uptake().treated)
_add("direct_effect", "1", "gain in the tree's survival from treatment",
     lambda t: t.effect.direct)
_add("spillover_effect", "1", "weighted gain in other trees' survival from treatment",
     lambda t: t.effect.spillover)
DEFAULT_OUTPUTS = tuple(FORMULAS)

_add("posterior", "1", "chance of the true state given the assessment",
     lambda t: t.belief, dims=("assessed", "state"))
_add("price", "USD", "price under the optimal subsidy", lambda t: t.competitive.terms()[1])
_add("survival_probability", "1", "private tree's survival over one treatment period",
     lambda t: t.survival(t.competitive.uptake().treated))
_add("single_firm_subsidy", "USD", "optimal subsidy, single firm", lambda t: t.single.terms()[0])
_add("single_firm_price", "USD", "price, single firm", lambda t: t.single.terms()[1])
_add("single_firm_treated", "1", "chance of private treatment, single firm",
     lambda t: t.single.uptake().treated)


def _add_course(course: str) -> None:
    of = operator.attrgetter(course)
    _add(f"direct_risk_{course}", "1", f"chance of dying if {course}",
         lambda t: of(t).direct, dims=("state",))
    _add(f"spillover_risk_{course}", "1", f"other trees infested if {course}",
         lambda t: of(t).spillover, dims=("state",))
    _add(f"survival_{course}", "1", f"survival over one treatment period if {course}",
         lambda t: market.survival_chance(t.belief, of(t)))
    _add(f"town_payoff_{course}", "USD", f"town's payoff from a private tree, {course}",
         lambda t: t.payoff(course, "private_loss_cost"))
    _add(f"public_payoff_{course}", "USD", f"town's payoff from a public tree, {course}",
         lambda t: t.payoff(course, "public_loss_cost"))
    _add(f"owner_payoff_{course}", "USD", f"owner's payoff, {course}",
         lambda t: market.owner_payoff(t.belief, of(t), t.play.owner_value, t.play.owner_loss_cost),
         "owner_value", "owner_loss_cost")


def _add_market(prefix: str, suffix: str, decision: Callable[[Tree], game.Decision]) -> None:
    def price(tree: Tree) -> Real:
        return decision(tree).terms()[1]

    def surplus(tree: Tree) -> Real:
        return market.owner_surplus(tree.play.owner_value, price(tree), tree.effect)

    _add(f"{prefix}town_gain", "USD", f"town's expected gain{suffix}",
         lambda t: t.ask(market.gains, decision(t)).town)
    _add(f"{prefix}firm_gain", "USD", f"firms' expected profit{suffix}",
         lambda t: t.ask(market.gains, decision(t)).firms)
    _add(f"{prefix}owner_gain", "USD", f"owner's expected gain{suffix}",
         lambda t: t.ask(market.gains, decision(t)).owner)
    _add(f"{prefix}owner_treats", "1", f"whether this owner treats{suffix}",
         lambda t: market.owner_treats(t.play.owner_value, price(t), t.effect), "owner_value")
    _add(f"{prefix}owner_surplus", "USD", f"this owner's gain{suffix}", surplus, "owner_value")
    _add(f"{prefix}owner_utility", "USD", f"this owner's utility{suffix}",
         lambda t: FORMULAS["owner_payoff_untreated"].value(t) + surplus(t),
         "owner_value", "owner_loss_cost")


def _add_firm(firm: int) -> None:
    def add(name: str, long_name: str, function: Callable[..., Any], *needs: str) -> None:
        _add(f"{name}_{firm}", "USD", f"{long_name} of firm {firm}",
             lambda t: t.ask(function, *(getattr(t.play, need) for need in needs)), *needs)

    bid, rival_bid = f"bid_{firm}", f"bid_{3 - firm}"
    subsidy, rival_subsidy = f"subsidy_{firm}", f"subsidy_{3 - firm}"
    add("profit", "expected profit", market.firm_profit, bid, rival_bid, subsidy)
    add("uncontested_bid", "uncontested bid", market.uncontested_bid, subsidy)
    add("best_response", "best response", market.best_response, rival_bid, subsidy)
    add("equilibrium_bid", "equilibrium bid", market.equilibrium_bid, subsidy, rival_subsidy)


def _town_utility(tree: Tree, first: Real, second: Real) -> Real:
    return tree.payoff("untreated", "private_loss_cost") + tree.ask(market.town_gain, first, second)


_add_course("untreated")
_add_course("treated")
_add_market("", "", lambda t: t.competitive)
_add_market("single_firm_", ", single firm", lambda t: t.single)
_add_firm(1)
_add_firm(2)
_add("town_utility", "USD", "town's expected utility",
     lambda t: _town_utility(t, t.play.subsidy_1, t.play.subsidy_2), "subsidy_1", "subsidy_2")
_add("town_utility_equal", "USD", "town's expected utility, equal subsidies",
     lambda t: _town_utility(t, t.play.subsidy_1, t.play.subsidy_1), "subsidy_1")
# fmt: on
