"""The differential equation that the solver is given."""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from ..model.dynamics import flow, whole
from ..model.game import Decision
from ..model.parameters import Params
from ..model.risk import Town, prepare
from ..model.rules import Gating, Rule, covered_by, decide, with_prescribed
from ..model.scenarios import Scenario, as_scenario
from ..model.types import Forest, Owners, Real, Shares, each
from .known_rules import recognised

_LEAST_VALUE = 1e-3
"""For the scale of money, a tree is worth at least this share of its costs."""


class Problem(NamedTuple):
    """The `args` of a solve: a town, and the rules by which its trees are treated."""

    town: Town
    rules: Owners[Rule]
    covered: Owners[Shares] | None = None
    """The chance of treatment by true state. Our solvers set it before they evaluate a term."""

    @classmethod
    def of(cls, params: Params, scenario: str | Scenario) -> "Problem":
        """The problem for these parameters, under a built-in scenario or one of your own."""
        if (scenario := as_scenario(scenario)).plan:
            raise ValueError("A Problem has one rule for all times. For a plan, use solve().")
        return cls(prepare(params), recognised(scenario).rules)

    @property
    def gating(self) -> Owners[Gating]:
        """What its gates may do, as far as that is known while its values are traced."""
        return Owners(*(Gating.none if x.responds is False else Gating.jumps for x in self.rules))


def vector_field(t: ArrayLike | None, forest: Forest, problem: Problem) -> Forest:
    """The paper's epidemic, under the problem's rules.

    Our solvers set the treatment themselves. For any other it is that of this very instant, which
    jumps at a threshold: an adaptive solver then takes tiny steps wherever the forest slides.
    """
    covered = problem.covered or _covered_now(t, forest, problem)
    return flow(forest, covered, problem.town.params)


def _covered_now(t: ArrayLike | None, forest: Forest, problem: Problem) -> Owners[Shares]:
    town, rules = problem.town, problem.rules
    started = t is None or jnp.asarray(t) >= town.params.policy_start
    decisions = decide(rules, town, whole(forest), started)
    chosen = Owners(*(each(Decision.uptake, own) for own in decisions))
    uptake = with_prescribed(rules, town.params, started, chosen)
    return covered_by(uptake, town)


def fastest_rate(params: Params) -> Real:
    """A bound on how fast the epidemic moves, which sets the longest step."""
    return params.spread_rate + params.mortality_rate + params.recovery_rate * params.cure_efficacy


def money_scale(params: Params, years: Real) -> Real:
    """Vₘ/τ* × years, by which errors in present values are judged; it has a floor for Vₘ ≈ 0.

    It uses only arithmetic, so that it serves NumPy's and xarray's arrays too.
    """
    costs = 1 + params.treatment_cost + params.private_loss_cost + params.public_loss_cost
    floor = _LEAST_VALUE * costs
    gap = cast(jax.Array, params.survival_value - floor)
    return (floor + (gap + abs(gap)) / 2) / params.treatment_years * years
