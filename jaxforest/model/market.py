"""Payoffs, the firms' bidding, and who gains what: the game away from, and at, its equilibrium."""

from typing import NamedTuple

import jax.numpy as jnp

from .game import Decision, demand, monopoly_price, social_benefit
from .parameters import Params
from .risk import Effect, Risk
from .types import Real, Shares, dot, greater, lesser


class Gains(NamedTuple):
    """What each player expects to gain over no treatment, for one tree."""

    town: Real
    firms: Real
    owner: Real


def survival_chance(belief: Shares, risk: Risk) -> Real:
    """The chance that a tree with this posterior is not dying after τ*."""
    return 1 - dot(belief, risk.direct)


def owner_payoff(belief: Shares, risk: Risk, value: Real, loss_cost: Real) -> Real:
    """π, for an owner with Δₒ = `value` and Wₒ = `loss_cost`, before any payment."""
    return value * survival_chance(belief, risk) - loss_cost


def town_payoff(belief: Shares, risk: Risk, loss_cost: Real, params: Params) -> Real:
    """Π for a private tree (`loss_cost` Wₘ) or Π′ for a public one (W′ₘ), before any payment."""
    spillover = params.spillover_weight * dot(belief, risk.spillover)
    value = params.survival_value + loss_cost
    return value * (survival_chance(belief, risk) - spillover) - loss_cost


def owner_treats(value: Real, price: Real, effect: Effect) -> Real:
    """1 if an owner with Δₒ = `value` treats at this price, else 0."""
    one_owner = Params(owner_value_min=value, owner_value_max=value)
    return demand(price, effect, one_owner).opening


def owner_surplus(value: Real, price: Real, effect: Effect) -> Real:
    """What that owner gains from being free to treat: U*ₒ − πᵤ."""
    return greater(value * effect.direct - price, 0.0)


def firm_profit(bid: Real, rival_bid: Real, subsidy: Real, effect: Effect, params: Params) -> Real:
    """A firm's expected profit. The lower bid gets the owner's custom, and equal bids share it."""
    share = (1 + jnp.sign(rival_bid - bid)) / 2
    return (bid + subsidy - params.treatment_cost) * share * demand(bid, effect, params).opening


def uncontested_bid(subsidy: Real, effect: Effect, params: Params) -> Real:
    """p′: a firm's best bid if it has no rival. Below ak it would win no more owners."""
    ak = params.owner_value_min * effect.direct
    return greater(monopoly_price(subsidy, effect, params), ak)


def best_response(rival_bid: Real, subsidy: Real, effect: Effect, params: Params) -> Real:
    """A firm's best bid. The rival's own bid stands for undercutting it by a hair.

    Where no bid earns anything, all from c − s up are best, and this is the lowest of them.
    """
    wanted = lesser(uncontested_bid(subsidy, effect, params), rival_bid)
    return greater(wanted, _break_even(subsidy, params))


def equilibrium_bid(subsidy: Real, rival_subsidy: Real, effect: Effect, params: Params) -> Real:
    """A firm's bid in equilibrium, under equal or unequal subsidies."""
    return best_response(_break_even(rival_subsidy, params), subsidy, effect, params)


def town_gain(subsidy_1: Real, subsidy_2: Real, effect: Effect, params: Params) -> Real:
    """E[Uₘ] − Πᵤ under any two subsidies. The firm with the larger one does the work."""
    high, low = greater(subsidy_1, subsidy_2), lesser(subsidy_1, subsidy_2)
    paid = jnp.where(low >= params.treatment_cost, (high + low) / 2, high)  # both bid zero
    treated = demand(equilibrium_bid(high, low, effect, params), effect, params).opening
    return (social_benefit(effect, params) - paid) * treated


def gains(decision: Decision, effect: Effect, params: Params) -> Gains:
    """Each player's expected gain from a decision on private trees, in either market."""
    treated, town_pays, owner_pays = decision.uptake()
    a, b = params.owner_value_min, params.owner_value_max
    mean_value = b - (b - a) * treated / 2  # among those who treat: the top of U[a, b]
    return Gains(
        town=social_benefit(effect, params) * treated - town_pays,
        firms=town_pays + owner_pays - params.treatment_cost * treated,
        owner=mean_value * effect.direct * treated - owner_pays,
    )


def _break_even(subsidy: Real, params: Params) -> Real:
    return greater(params.treatment_cost - subsidy, 0.0)
