"""Treatment and the annual accounts at the saved times, from a finished solution."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..model.accounts import Accounts, accounts
from ..model.dynamics import whole
from ..model.game import Decision, Uptake
from ..model.parameters import Params
from ..model.risk import Town, prepare
from ..model.rules import OwnersChoice, Rule, decide, owners_alike
from ..model.types import Flag, Forest, Health, Owners, Real, Shares, dot, each
from .problem import Problem
from .stepper import chances_of, with_prescribed


class Readout(NamedTuple):
    treated: Owners[Shares]
    subsidy: Shares
    accounts: Owners[Accounts]


def read_out(
    params: Params,
    rules: Owners[Rule],
    forest: Forest,
    arrived: Owners[Shares],
    time: Real,
    fresh: Flag,
) -> Readout:
    """What happens at `time`, when the gates brought this forest about with the `arrived` chances.

    `fresh` says where a new period of a plan begins.
    """
    town, state, started = prepare(params), whole(forest), time >= params.policy_start
    decisions = decide(rules, town, state, started)
    fresh |= (time == 0) | (time == params.policy_start)

    def through_gates(rule: Rule, own: Health[Decision], last: Shares) -> Health[Uptake]:
        cannot_slide = isinstance(rule, OwnersChoice) and ~owners_alike(params)
        return each(
            Decision.uptake, own, _chances(own, last, town, state, jnp.bool(fresh | cannot_slide))
        )

    def subsidy(uptake: Uptake) -> Real:
        return uptake.town_pays / jnp.where(uptake.treated > 0, uptake.treated, 1.0)

    chosen = Owners(*map(through_gates, rules, decisions, arrived))
    uptake = with_prescribed(Problem(town, rules), started, chosen)
    treated = chances_of(uptake)
    return Readout(treated, each(subsidy, uptake.private), accounts(forest, uptake, town))


def _chances(
    decisions: Health[Decision], arrived: Shares, town: Town, state: Shares, fresh: Flag
) -> Shares:
    """The rule's own chances, except on a threshold, where only the solver knows the rate."""
    shares = each(lambda likelihood: dot(likelihood, state) + 1e-30, town.accuracy)

    def chance(decision: Decision) -> Real:
        # Assessments with the very same gate slide together; the solver only found their sum.
        twins = [
            share * _same(decision, other) for share, other in zip(shares, decisions, strict=True)
        ]
        held, exact = dot(twins, arrived) / sum(twins), decision.uptake().treated
        return jnp.where(fresh | (jnp.abs(held - exact) < 1e-3), exact, held)

    return each(chance, decisions)


def _same(first: Decision, second: Decision) -> Flag:
    same: Flag = True
    for a, b in zip(jax.tree.leaves(first.gate), jax.tree.leaves(second.gate), strict=True):
        same &= jnp.abs(a - b) <= 1e4 * jnp.finfo(jnp.result_type(a, 1.0)).eps * (1 + jnp.abs(a))
    return same
