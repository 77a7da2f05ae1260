"""The differential equation that the solver is given."""

import functools
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from ..model.dynamics import flow, whole
from ..model.game import Decision
from ..model.parameters import DEFAULTS, Params
from ..model.risk import Town, prepare
from ..model.rules import Gating, Rule, covered_by, decide, with_prescribed
from ..model.scenarios import Scenario, as_scenario
from ..model.types import Flag, Forest, Owners, Real, Shares, each
from .known_rules import recognised

_LEAST_VALUE = 1e-3
"""For the scale of money, a tree is worth at least this share of its costs."""
_CHANGED = (
    "The term changes {}, but jaxforest's solvers make the decisions on treatment with the args "
    "that diffeqsolve was given. Change it there; or for a value that varies, take a solver such "
    "as diffrax.Heun() with small steps, which decides anew at each instant."
)
_BACKWARDS = (
    "jaxforest's solvers run only forwards in time, since many pasts lead into one slide. Give a "
    "t1 above t0; or where treatment is smooth, take a solver such as diffrax.Tsit5()."
)


class Problem(NamedTuple):
    """The `args` of a solve: a town, and the rules by which its trees are treated."""

    town: Town
    rules: Owners[Rule]
    covered: Owners[Shares] | None = None
    """The chance of treatment by true state. Our solvers set it before they evaluate a term."""
    decided_in: "Problem | None" = None
    """The problem in which they found it."""

    @classmethod
    def of(cls, params: Params, scenario: str | Scenario) -> "Problem":
        """The problem for these parameters, under a built-in scenario or one of your own."""
        if (scenario := as_scenario(scenario)).plan:
            raise ValueError("A Problem has one rule for all times. For a plan, use solve().")
        return cls(prepare(params), recognised(scenario).rules)

    def holding(self, covered: Owners[Shares]) -> "Problem":
        """What a term gets from our solvers."""
        return self._replace(covered=covered, decided_in=self)

    @property
    def gating(self) -> Owners[Gating]:
        """What its gates may do, as far as that is known while its values are traced."""
        return Owners(*(Gating.none if x.responds is False else Gating.jumps for x in self.rules))


def vector_field(t: ArrayLike | None, forest: Forest, problem: Problem) -> Forest:
    """The paper's epidemic, under the problem's rules.

    Our solvers set the treatment themselves. For any other it is that of this very instant, which
    jumps at a threshold: an adaptive solver then takes tiny steps wherever the forest slides.
    """
    covered, before = problem.covered or _covered_now(t, forest, problem), problem.decided_in
    if before is not None and (changes := _changes(before, problem)):
        flags = jnp.stack([jnp.any(flag) for flag in changes.values()])
        if any(before.gating):
            messages = [_CHANGED.format(name) for name in changes]
            covered = eqx.branched_error_if(covered, flags.any(), flags.argmax(), messages)
        else:
            now = _covered_now(t, forest, problem)
            covered = jax.tree.map(functools.partial(jnp.where, flags.any()), now, covered)
    return flow(forest, covered, problem.town.params)


def _changes(before: Problem, after: Problem) -> dict[str, Flag]:
    """Whether a term has changed each part of its problem that it may have replaced."""
    if len({jax.tree.structure(x.rules) for x in (before, after)}) > 1:
        return {"the rules": True}
    names = [*DEFAULTS, *["the rules"] * len(jax.tree.leaves(after.rules))]
    leaves = (jax.tree.leaves((x.town.params, x.rules)) for x in (before, after))
    changes: dict[str, Flag] = {}
    for name, old, new in zip(names, *leaves, strict=True):
        if new is not old:
            changes[name] = changes.get(name, False) | jnp.not_equal(old, new)
    return changes


def _covered_now(t: ArrayLike | None, forest: Forest, problem: Problem) -> Owners[Shares]:
    town, rules = problem.town, problem.rules
    started = t is None or jnp.asarray(t) >= town.params.policy_start
    decisions = decide(rules, town, whole(forest), started)
    chosen = Owners(*(each(Decision.uptake, own) for own in decisions))
    uptake = with_prescribed(rules, town.params, started, chosen)
    return covered_by(uptake, town)


def forwards_only(length: Real) -> Real:
    """A step's length as its term gives it, which is negative if diffrax runs backwards."""
    return eqx.error_if(length, length < 0, _BACKWARDS)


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
