"""The model's parameters, each declared once with its default, unit, bounds and meaning."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import equinox as eqx

from .types import Real


class Declaration(NamedTuple):
    """What validation, file attributes, axis labels and help texts know of a parameter."""

    meaning: str
    units: str
    symbols: tuple[str, ...] = ()
    """The paper's symbol, then other spellings of it."""
    low: float = 0.0
    high: float = math.inf
    positive: bool = False
    """Whether zero itself is out of bounds."""


def _declare(
    default: float,
    meaning: str,
    units: str,
    *symbols: str,
    low: float = 0.0,
    high: float = math.inf,
    positive: bool = False,
) -> float:
    """A field of a dataclass. To a type checker it is its default, as `dataclasses.field` is."""
    declaration = Declaration(meaning, units, symbols, low, high, positive)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def _share(default: float, meaning: str, *symbols: str) -> float:
    return _declare(default, meaning, "1", *symbols, high=1.0)


def _gap(state: str) -> float:
    meaning = f"share of public trees {state}, less that of private trees"
    return _declare(0.0, meaning, "1", low=-1.0, high=1.0)


class Params(eqx.Module):
    """The parameters, as a pytree of scalars or arrays that broadcast together.

    The defaults are the paper's case study. Values are not checked here, so that they can be
    traced; `policy` and `simulate` check theirs. `infested_share` and `dying_share` are true
    shares, not what a survey finds; `calibrate` gets them from one.
    """

    spread_rate: Real = _declare(1.0, "pest spread rate", "year-1", "β", "beta")
    mortality_rate: Real = _declare(
        0.3, "mortality rate of infested trees", "year-1", "γ", "gamma", positive=True
    )
    recovery_rate: Real = _declare(1.0, "recovery rate of treated trees", "year-1", "α", "alpha")
    protection_efficacy: Real = _share(
        0.97, "efficacy of treating a healthy tree", "ε_h", "epsilon_h", "eps_h"
    )
    cure_efficacy: Real = _share(
        0.5, "efficacy of treating an infested tree", "ε_i", "epsilon_i", "eps_i"
    )
    treatment_years: Real = _declare(
        3.0, "time that a treatment lasts", "year", "τ*", "τ", "tau", "tau*", "tau_star",
        positive=True,
    )  # fmt: skip
    treatment_cost: Real = _declare(250.0, "cost of treating a tree once", "USD", "c")
    owner_value_min: Real = _declare(675.0, "lowest owner's value of saving a tree", "USD", "a")
    owner_value_max: Real = _declare(1100.0, "highest owner's value of saving a tree", "USD", "b")
    survival_value: Real = _declare(1000.0, "town's value of a surviving tree", "USD", "V_m")
    private_loss_cost: Real = _declare(150.0, "town's cost of losing a private tree", "USD", "W_m")
    public_loss_cost: Real = _declare(
        850.0, "town's cost of losing a public tree", "USD", "W′_m", "W_m′", "W_m_prime"
    )
    spillover_weight: Real = _declare(1.0, "weight given to spillovers", "1")
    healthy_as_infested: Real = _share(0.1, "chance of assessing a healthy tree as infested")
    healthy_as_dying: Real = _share(0.01, "chance of assessing a healthy tree as dying")
    infested_as_healthy: Real = _share(0.49, "chance of assessing an infested tree as healthy")
    infested_as_dying: Real = _share(0.01, "chance of assessing an infested tree as dying")
    dying_as_healthy: Real = _share(0.01, "chance of assessing a dying tree as healthy")
    dying_as_infested: Real = _share(0.19, "chance of assessing a dying tree as infested")
    public_share: Real = _share(0.4, "public share of all trees")
    infested_share: Real = _share(0.01, "true share of trees infested", "P(i)")
    dying_share: Real = _share(0.0, "true share of trees dying", "P(d)")
    policy_start: Real = _declare(0.0, "start of subsidies and public treatment", "year")
    discount_rate: Real = _declare(0.0, "continuous discount rate", "year-1")
    flat_subsidy: Real = _declare(125.0, "flat subsidy per tree treated", "USD")
    infested_gap: Real = _gap("infested")
    dying_gap: Real = _gap("dying")

    @property
    def delta_m(self) -> Real:
        """Δₘ = Vₘ + Wₘ: what the town gains when a private tree is saved."""
        return self.survival_value + self.private_loss_cost

    @property
    def delta_m_public(self) -> Real:
        """Δ′ₘ = Vₘ + W′ₘ: what the town gains when a public tree is saved."""
        return self.survival_value + self.public_loss_cost


class Play(eqx.Module):
    """Further inputs to the game, for the `policy` outputs that ask "what if?". No defaults."""

    owner_value: Real = _declare(
        math.nan, "one owner's value of saving a tree", "USD", "Δ_o", "delta_o"
    )
    owner_loss_cost: Real = _declare(math.nan, "that owner's cost of losing the tree", "USD", "W_o")
    subsidy_1: Real = _declare(math.nan, "subsidy to firm 1 per tree", "USD", "s_1")
    subsidy_2: Real = _declare(math.nan, "subsidy to firm 2 per tree", "USD", "s_2")
    bid_1: Real = _declare(math.nan, "bid of firm 1 per tree", "USD", "p_1")
    bid_2: Real = _declare(math.nan, "bid of firm 2 per tree", "USD", "p_2")


_FIELDS = (*dataclasses.fields(Params), *dataclasses.fields(Play))
DECLARATIONS: dict[str, Declaration] = {f.name: f.metadata["declaration"] for f in _FIELDS}
DEFAULTS: dict[str, float] = dict(vars(Params()))
SHARES = "infested_share", "dying_share"
GAPS = "infested_gap", "dying_gap"
"""With the `SHARES`, each owner's state at time 0. The paper has none, nor have older files."""
REQUIRED = frozenset(DEFAULTS) - set(GAPS)
"""The parameters that every whole result has, however old."""
PLAY_INPUTS = tuple(field.name for field in dataclasses.fields(Play))


def as_params(values: Iterable[Any]) -> Params:
    """The parameters with these values, in their declared order. They may be any kind of array."""
    return Params(*values)
