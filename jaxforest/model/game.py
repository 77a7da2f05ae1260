"""The equilibrium of the treatment game for one assessment: who is treated, and who pays."""

from typing import NamedTuple

import jax.numpy as jnp

from .parameters import Params
from .risk import Effect
from .types import Flag, Real, greater, lesser


class Gate(NamedTuple):
    """A chance of treatment that rises as `margin` goes from 0 to `width`.

    With no width it jumps, and a tie is treated. It rises from 0 to 1 unless `span` gives other
    ends. The solver needs the margin, not just the chance, to see a threshold coming.
    """

    margin: Real
    width: Real | None = None
    span: tuple[Real, Real] | None = None

    @property
    def opening(self) -> Real:
        """How far the gate is open, from 0 to 1."""
        if self.width is None:
            return jnp.where(self.margin >= 0, 1.0, jnp.zeros_like(self.margin))
        ramp = jnp.where(self.margin > 0, self.margin, 0.0) / jnp.where(
            self.width > 0, self.width, 1.0
        )
        return jnp.where(self.margin >= self.width, 1.0, ramp)

    def chance_at(self, opening: Real) -> Real:
        """The chance of treatment at a given opening."""
        if self.span is None:
            return opening
        return self.span[0] + (self.span[1] - self.span[0]) * opening


class Uptake(NamedTuple):
    """The chance that a tree is treated, and the expected payments for it."""

    treated: Real
    town_pays: Real
    owner_pays: Real


class Decision(NamedTuple):
    """Whether a tree is treated, and what the town and the owner pay if it is."""

    gate: Gate
    subsidy: Real
    price: Real
    price_if_shut: Real | None = None
    """Given where the gate switches the subsidy on, so that owners pay this while it is shut."""

    def uptake(self, treated: Real | None = None) -> Uptake:
        """The outcome at the gate's own chance, or at the one that the solver found."""
        if treated is None:
            treated = self.gate.chance_at(self.gate.opening)
        if self.price_if_shut is None or self.gate.span is None:
            return Uptake(treated, treated * self.subsidy, treated * self.price)
        low, high = self.gate.span
        helped = (
            high * jnp.where(high > low, treated - low, 0) / jnp.where(high > low, high - low, 1)
        )
        owner_pays = helped * self.price + (treated - helped) * self.price_if_shut
        return Uptake(treated, helped * self.subsidy, owner_pays)

    def terms(self, treated: Real | None = None) -> tuple[Real, Real]:
        """Subsidy and price for each treatment. Where nobody takes it up, s* is 0 and p* is c."""
        uptake = self.uptake(treated)
        some = uptake.treated > 0
        if self.price_if_shut is None:
            cost = self.subsidy + self.price
            return jnp.where(some, self.subsidy, 0.0), jnp.where(some, self.price, cost)
        count = jnp.where(some, uptake.treated, 1.0)
        return uptake.town_pays / count, jnp.where(
            some, uptake.owner_pays / count, self.price_if_shut
        )


def social_benefit(effect: Effect, params: Params) -> Real:
    """B = Δₘ(k + l): what the treatment of a private tree is worth to the town."""
    return params.delta_m * (effect.direct + effect.spillover)


def demand(price: Real, effect: Effect, params: Params) -> Gate:
    """The share of owners who treat at a price: those with Δₒk ≥ p, where Δₒ ~ U[a, b]."""
    a, b, k = params.owner_value_min, params.owner_value_max, effect.direct
    return Gate(_surplus(b, k, price), (b - a) * k)


def public_treatment(effect: Effect, params: Params) -> Decision:
    """A public tree is treated where Δ′ₘ(k + l) covers the cost."""
    saved, c = effect.direct + effect.spillover, params.treatment_cost
    return Decision(Gate(_surplus(params.delta_m_public, saved, c)), subsidy=c, price=0.0)


def private_treatment(subsidy: Real, effect: Effect, params: Params) -> Decision:
    """Owners decide under a given subsidy; competing firms pass it all on, and charge c − s."""
    price = params.treatment_cost - subsidy
    return Decision(demand(price, effect, params), subsidy, price)


def optimal_subsidy(effect: Effect, params: Params, offered: Flag = True) -> Decision:
    """The subsidy that maximises (B − s) · P(treated), with two competing firms.

    The paper's four cases are the interior optimum, held between zero and c − ak, at which
    the last owner treats. The gate keeps the uncapped margin, which is smooth when a = b.
    """
    c = params.treatment_cost
    offer = _interior_subsidy(effect, params)
    offer = jnp.where(offered & (offer > 0), offer, 0.0)
    subsidy = lesser(offer, greater(c - params.owner_value_min * effect.direct, 0.0))
    return Decision(demand(c - offer, effect, params), subsidy, c - subsidy)


def monopoly_price(subsidy: Real, effect: Effect, params: Params) -> Real:
    """(bk + c − s)/2: the price that maximises a lone firm's profit, while demand responds."""
    return (params.owner_value_max * effect.direct + params.treatment_cost - subsidy) / 2


def single_firm(effect: Effect, params: Params, offered: Flag = True) -> Decision:
    """The equilibrium when only one of the two firms may be subsidised.

    For c > bk this is the paper's. The branch c ≤ bk is ours: the rival holds the price at c, so
    a subsidy up to bk − c changes nothing, and the town pays either none or the paper's,
    whichever serves it better. Treatment jumps where the two are equal.
    """
    c, k = params.treatment_cost, effect.direct
    ak, bk = params.owner_value_min * k, params.owner_value_max * k
    benefit = social_benefit(effect, params)
    offer = _interior_subsidy(effect, params)
    subsidy = lesser(offer, c + bk - 2 * ak)
    alone = demand(c, effect, params)
    helped = demand(monopoly_price(offer, effect, params), effect, params)

    helps = offered & (helped.margin > alone.margin)
    lowers_price = helps & (c > ak)
    contested = lowers_price & (alone.margin > 0)
    gain = (benefit - subsidy) * helped.opening - benefit * alone.opening
    # Where owners differ and all treat anyway, their own margin shows a contest coming.
    uncontested = jnp.where(lowers_price | (helps & (bk <= ak)), helped.margin, alone.margin)
    gate = Gate(
        margin=jnp.where(contested, gain, uncontested),
        width=jnp.where(contested, 0.0, bk - ak),
        span=(jnp.where(contested, alone.opening, 0.0), jnp.where(contested, helped.opening, 1.0)),
    )
    price = jnp.where(lowers_price, monopoly_price(subsidy, effect, params), c)
    return Decision(gate, jnp.where(lowers_price, subsidy, 0.0), price, price_if_shut=c)


def _interior_subsidy(effect: Effect, params: Params) -> Real:
    """(B + c − bk)/2, in both markets."""
    bk = params.owner_value_max * effect.direct
    return (social_benefit(effect, params) + params.treatment_cost - bk) / 2


def _surplus(value: Real, saved: Real, cost: Real) -> Real:
    """value · saved − cost, raised by its rounding error so that a tie is always treated."""
    return value * (saved + 4 * jnp.finfo(jnp.result_type(saved, 1.0)).eps) - cost
