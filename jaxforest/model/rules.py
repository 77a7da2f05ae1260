"""How one owner's trees come to be treated.

A rule is a pytree. Its switches are arrays, so scenarios that differ only in them share one
compiled program. All do, except those with a single firm or a user's function.
"""

import abc
import dataclasses
import enum
import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from . import game
from .dynamics import coverage
from .game import Decision, Gate, Uptake
from .parameters import Params
from .risk import Effect, Town, effects
from .types import Flag, Health, Owners, Real, Shares, each, lesser

UserRule: TypeAlias = Callable[[Shares, Health[Effect], Params], Sequence[Real | Gate]]
_NONE: Shares = Health(0.0, 0.0, 0.0)
_ALIKE = 0.9
"""From this a/b on, the owners' ramp is so steep that it is solved as a jump."""
_CHANCE_ROUNDING = 1e-6
"""By which a user's chance may pass 0 or 1, as in single precision."""


class Gating(enum.IntEnum):
    """What a rule's gates can do. A solver that serves one kind serves those before it."""

    none = 0
    ramps = 1
    jumps = 2


class Chance(Gate):
    """A user's bare chance, as a gate of unit width that the chance never leaves."""


class Rule(eqx.Module):
    """Decides on each assessment; `started` says whether `policy_start` has come."""

    is_plain: ClassVar[bool] = False
    """Whether treatment changes abruptly only where a margin, itself continuous, passes an end."""

    @abc.abstractmethod
    def __call__(
        self, state: Shares, effects: Health[Effect], params: Params, started: Flag
    ) -> Health[Decision]: ...

    def prescribed(self, params: Params, started: Flag) -> Health[Uptake] | None:
        """Treatment that is fixed beforehand, and so passes through no gate."""
        return None

    @property
    def responds(self) -> Flag:
        """False where its gates are shut in any state, so that a solver can skip them."""
        return True

    def jumps(self, params: Params) -> Flag:
        """Where its gates go from 0 to 1 in a jump, or nearly, and so can hold a slide."""
        return False

    def gating(self, params: Params) -> Real:
        """The `Gating` of each member. Unless a rule says less, its gates may do anything."""
        return Gating.jumps


class _Choice(Rule):
    """Treatment by choice if `active`, or else with `chances`, for which the town pays a share."""

    is_plain: ClassVar = True

    active: Real = 0.0
    chances: Shares = _NONE
    cost_share: Real = 1.0

    def prescribed(self, params: Params, started: Flag) -> Health[Uptake]:
        def uptake(chance: Real) -> Uptake:
            treated = jnp.where(_applies(started, self.cost_share), chance, 0.0)
            paid = self.cost_share * params.treatment_cost
            return Uptake(treated, treated * paid, treated * (params.treatment_cost - paid))

        return each(uptake, self.chances)

    @property
    def responds(self) -> Flag:
        return self.active > 0

    def gating(self, params: Params) -> Real:
        return self.responds * (Gating.ramps + self.jumps(params))


class PublicChoice(_Choice):
    """The town treats its own trees where that pays."""

    def jumps(self, params: Params) -> Flag:
        return True

    def __call__(
        self, state: Shares, effects: Health[Effect], params: Params, started: Flag
    ) -> Health[Decision]:
        active = started & self.responds
        return each(lambda effect: _only(active, game.public_treatment(effect, params)), effects)


class OwnersChoice(_Choice):
    """Owners buy from competing firms, under the optimal subsidy or under a given one.

    That is `flat_subsidy` if `flat`, or else the `offers`, but never more than the cost.
    """

    optimal: Real = 0.0
    flat: Real = 0.0
    offers: Shares = _NONE

    def jumps(self, params: Params) -> Flag:
        return owners_alike(params)

    def __call__(
        self, state: Shares, effects: Health[Effect], params: Params, started: Flag
    ) -> Health[Decision]:
        def decision(effect: Effect, offer: Real) -> Decision:
            offer = lesser(self.flat * params.flat_subsidy + offer, params.treatment_cost)
            found = game.optimal_subsidy(effect, params, started & (self.optimal > 0))
            return _only(self.responds, _cheaper(found, jnp.where(started, offer, 0.0)))

        return each(decision, effects, self.offers)


class SingleFirm(Rule):
    """The town subsidises one firm only, as well as it can."""

    def __call__(
        self, state: Shares, effects: Health[Effect], params: Params, started: Flag
    ) -> Health[Decision]:
        return each(lambda effect: game.single_firm(effect, params, started), effects)


class UsersRule(Rule):
    """Treatment by a user's function; the town pays `cost_share`."""

    cost_share: Real
    function: UserRule = eqx.field(static=True)

    def __call__(
        self, state: Shares, effects: Health[Effect], params: Params, started: Flag
    ) -> Health[Decision]:
        paid = self.cost_share * params.treatment_cost

        def decision(gate: Gate) -> Decision:
            applies = _applies(started, self.cost_share)
            low, high = (jnp.where(applies, end, 0.0) for end in gate.span or (0.0, 1.0))
            return Decision(gate._replace(span=(low, high)), paid, params.treatment_cost - paid)

        ask = functools.partial(_with_copied_tables, self._ask)
        return each(decision, _tree_by_tree(ask, state, effects, params))

    def _ask(self, state: Shares, effects: Health[Effect], params: Params) -> Health[Gate]:
        answer = self.function(state, effects, params)
        single = isinstance(answer, Gate) or getattr(answer, "ndim", 1) == 0
        answers = [answer] * 3 if single or isinstance(answer, int | float) else list(answer)
        gates = [_as_gate(one) for one in answers]
        if len(gates) != 3 or any(jnp.ndim(part) for part in jax.tree.leaves(gates)):
            raise ValueError(
                "A rule must return one probability, or three for trees assessed as healthy, "
                f"infested and dying, but {self.function!r} returned {answer!r}."
            )
        return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(*state)), Health(*gates))


def decide(
    rules: Owners[Rule], town: Town, state: Shares, started: Flag = True
) -> Owners[Health[Decision]]:
    """Every decision in a forest in this state."""
    effect = effects(town, state)
    return Owners(*(rule(state, effect, town.params, started) for rule in rules))


def with_prescribed(
    rules: Owners[Rule], params: Params, started: Flag, chosen: Owners[Health[Uptake] | None]
) -> Owners[Health[Uptake]]:
    """Add what is fixed beforehand to what was `chosen` through each owner's gates, if anything."""

    def both(rule: Rule, own: Health[Uptake] | None) -> Health[Uptake]:
        parts = [x for x in (own, rule.prescribed(params, started)) if x is not None]
        return jax.tree.map(lambda first, *rest: sum(rest, first), *parts)

    return Owners(*map(both, rules, chosen))


def chances_of(uptake: Owners[Health[Uptake]]) -> Owners[Shares]:
    """The chances of treatment alone, without the payments."""
    return Owners(*(each(lambda x: x.treated, own) for own in uptake))


def covered_by(uptake: Owners[Health[Uptake]], town: Town) -> Owners[Shares]:
    """Each owner's chances of treatment by true state."""
    return Owners(*(coverage(chances, town) for chances in chances_of(uptake)))


def owners_alike(params: Params) -> Flag:
    """Whether b − a is so small that owners change their minds almost all at once."""
    return params.owner_value_min >= _ALIKE * params.owner_value_max


def _applies(started: Flag, cost_share: Real) -> Flag:
    """What the town pays for waits for `policy_start`. Owners who pay for themselves do not."""
    return started | (cost_share == 0)


def _only(active: Flag, decision: Decision) -> Decision:
    """The decision where it is `active`, and elsewhere a gate that is shut."""
    margin = jnp.where(active, decision.gate.margin, -1.0)
    return decision._replace(gate=decision.gate._replace(margin=margin))


def _cheaper(decision: Decision, subsidy: Real) -> Decision:
    """With a further subsidy, which competing firms pass on in full."""
    gate = decision.gate._replace(margin=decision.gate.margin + subsidy)
    return Decision(gate, decision.subsidy + subsidy, decision.price - subsidy)


def _as_gate(answer: object) -> Gate:
    """A gate for a rule's answer. One that gives no valid chance gets NaN, which fails the run."""
    gate = answer if isinstance(answer, Gate) else Chance(jnp.asarray(answer) * 1.0, 1.0)
    low, high = gate.span or (0.0, 1.0)
    valid = jnp.isfinite(sum(jax.tree.leaves(gate)))
    for chance in (low, high) if gate is answer else (gate.margin,):
        valid &= (chance >= -_CHANCE_ROUNDING) & (chance <= 1 + _CHANCE_ROUNDING)
    return gate._replace(span=(low, jnp.where(valid, high, jnp.nan)))


def _with_copied_tables(function: Callable[..., Health[Gate]], *arguments: object) -> Health[Gate]:
    """Call a function, but keep none of the NumPy arrays that it reads in the caller's program.

    While any program holds one, JAX takes it for unchanged, and for being in that precision.
    """
    program, like = jax.make_jaxpr(lambda *x: function(*x), return_shape=True)(*arguments)
    tables = [np.array(x) if isinstance(x, np.ndarray) else x for x in program.consts]
    found = jax.core.eval_jaxpr(program.jaxpr, tables, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(like), found)


def _tree_by_tree(function: Callable[..., Health[Gate]], *arguments: object) -> Health[Gate]:
    """Call a function written for scalars on arrays that broadcast together."""
    leaves, structure = jax.tree.flatten(arguments)
    leaves = jnp.broadcast_arrays(*leaves)
    for _ in range(leaves[0].ndim):
        function = jax.vmap(function)
    return function(*jax.tree.unflatten(structure, leaves))


def following(rules: Owners[Rule], *plan: Real) -> Owners[Rule]:
    """The rules for one period of a plan: its three public chances, then its three subsidies."""
    return Owners(
        dataclasses.replace(rules.public, chances=Health(*plan[:3])),  # type: ignore[call-arg]
        dataclasses.replace(rules.private, offers=Health(*plan[3:])),  # type: ignore[call-arg]
    )
