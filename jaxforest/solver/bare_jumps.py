"""For fixed steps: a user's bare chance that jumps on the threshold of a gate becomes a gate too.

Otherwise the gate would hold the forest there, and rounding would give the chance one side's value.
"""

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from ..model.risk import Town, effects
from ..model.rules import Chance, Rule, UsersRule
from ..model.types import Health, Real, Shares
from .averaging import BEND, Choices, LinearGate
from .exits import same_place, size
from .known_rules import may_jump
from .regimes import choose


def with_bare_jumps(
    owners: list[Choices], rules: list[Rule], town: Town, state: Shares, started: Real
) -> list[Choices]:
    """The choices of these rules, which were linearised in a forest in this `state`."""
    gates = [x for own in owners for x in own.gates if not isinstance(x.gate, Chance)]

    def revised(own: Choices, rule: Rule) -> Choices:
        is_mixed = gates and any(isinstance(x.gate, Chance) for x in own.gates)
        if not (is_mixed and isinstance(rule, UsersRule) and may_jump(rule.function)):
            return own
        beside, reach = _either_side(gates, state)
        decisions = rule(beside, effects(town, beside), town.params, started > 0)
        pairs = zip(own.gates, decisions, strict=True)
        return own._replace(gates=[_as_gate(x, gates, reach, y.uptake().treated) for x, y in pairs])

    return list(map(revised, owners, rules))


def _either_side(gates: list[LinearGate], state: Shares) -> tuple[Shares, jax.Array]:
    """Forests beside each threshold, with the axes (side, gate); and how far they lie from it."""
    distance, *slopes = (
        stop_gradient(jnp.stack(jnp.broadcast_arrays(*parts)))
        for parts in zip(*((x.distance, *x.gradient) for x in gates), strict=True)
    )
    distance = jnp.nan_to_num(distance, nan=1).clip(-1 / BEND, 1 / BEND)
    reach = BEND * distance * distance + same_place(distance)
    healthy, infested = (
        jnp.stack([-reach - distance, reach - distance]) * jnp.sign(x) for x in slopes
    )
    moved = jax.tree.map(jnp.add, state, Health(healthy, infested, -healthy - infested))
    return jax.tree.map(lambda x: x.clip(same_place(x), 1), moved), reach


def _as_gate(
    own: LinearGate, gates: list[LinearGate], reach: jax.Array, chances: Real
) -> LinearGate:
    """A chance as one of these gates, if its `chances` on their two sides differ by a jump."""
    if not isinstance(own.gate, Chance):
        return own
    found = own
    for other, near, low, high in zip(gates, reach, *jnp.asarray(chances), strict=True):
        jumps = jnp.abs(high - low) > BEND * near * (1 + size(own.gradient))
        gate = Chance(other.gate.margin, 0.0, (low, high))
        found = choose(jumps, other._replace(gate=gate, push=own.push), found)
    return found
