"""The equations of one regime, in which each gate is held on its side, so that they are smooth."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from ..model.accounts import Totals, accounts, totals
from ..model.dynamics import whole
from ..model.game import Decision, Gate, Uptake
from ..model.risk import Effect, effects
from ..model.rules import (
    Chance,
    Gating,
    Rule,
    UsersRule,
    covered_by,
    decide,
    with_prescribed,
)
from ..model.types import Flag, Forest, Health, Owners, Real, Shares, dot, each, inverse
from .landmarks import Marks, with_marks
from .modes import compiled_apart
from .problem import Problem, vector_field
from .rosenbrock import partials

T = TypeVar("T")
SHUT, OPEN, ON_RAMP, SLIDING, SLIDING_BACK = 0.0, 1.0, 2.0, 3.0, 4.0
"""The sides of a gate. The first two are also its opening. In a slide that is u; or 1 − u for a
gate that slides back, which is open on the side of the threshold where the others are shut."""


class Money(NamedTuple):
    present_values: Totals
    spent: Real
    """What the town has spent, undiscounted."""


class State(NamedTuple):
    """The unknowns. Gates see only the first field, which keeps the Jacobian cheap.

    The paper's equations conserve trees, so for them the dying are left out, as None.
    """

    trees: Shares
    public_trees: Shares
    time: Real | None = None
    """Given if anything depends on it."""
    money: Money | None = None


class Regime(NamedTuple):
    sides: tuple[Real, ...]
    """One for each gate that can respond: the public gates, and then the private."""
    started: Flag
    """Whether `policy_start` has come."""


class Flows(NamedTuple):
    rates: State
    uptake: Owners[Health[Uptake]]


class Motion(NamedTuple):
    """What happens at one state, in one regime."""

    rates: State
    uptake: Owners[Health[Uptake]]
    gates: list[Gate]
    holding: Real
    """The opening that keeps a slide on its threshold, or ½ if there is none."""
    pull: Real
    """By how much opening the sliding gate changes the rate of its margin."""


class Equations(eqx.Module):
    """A problem's equations, with the work left out that its gates never need."""

    problem: Problem
    gating: Owners[Gating] = eqx.field(static=True)
    term: diffrax.AbstractTerm | None = None
    """A user's own, in place of `vector_field`."""
    fence: Flag | None = None
    """If given, each evaluation is `compiled_apart`. XLA needs that."""
    program: object = eqx.field(static=True, default=None)
    """Traces are reused only for the same one: they hold a user's arrays, which may be edited."""

    @property
    def can_slide(self) -> list[bool]:
        """Whether each gate that can respond can also hold a slide."""
        return [x == Gating.jumps for x in self.gating if x != Gating.none for _ in Health._fields]

    @property
    def has_users_rule(self) -> bool:
        return any(isinstance(rule, UsersRule) for rule in self.problem.rules)

    @property
    def is_watched(self) -> bool:
        """Whether a rule may do more between two points of a step than its margins show."""
        return not all(rule.is_plain for rule in self.problem.rules)

    def watched(self, each_gate: Sequence[T]) -> list[T]:
        """Of one thing for each gate that can respond, those of such rules."""
        pairs = zip(self.problem.rules, self.gating, strict=True)
        rules = [rule for rule, gating in pairs if gating != Gating.none]
        return [x for n, x in enumerate(each_gate) if not rules[n // 3].is_plain]

    def share_of(self, holding: Real, side: Real) -> Real:
        """A sliding gate's opening. Only users' gates can face each other on one threshold."""
        return jnp.where(side == SLIDING, holding, 1 - holding) if self.has_users_rule else holding

    @property
    def without_slides(self) -> "Equations":
        """Cheaper equations, for sides that hold any slide's opening in its place."""
        gating = Owners(*(min(x, Gating.ramps) for x in self.gating))
        return dataclasses.replace(self, gating=gating)

    def under(self, rules: Owners[Rule]) -> "Equations":
        return dataclasses.replace(self, problem=self.problem._replace(rules=rules))

    def state(self, forest: Forest, books: bool = False) -> State:
        """The unknowns for a forest, or their rates for its rates. `books` opens them at time 0."""
        trees, public = whole(forest), forest.public
        if self.term is None:
            trees, public = (x._replace(dying=None) for x in (trees, public))  # type: ignore[arg-type]
        if not books:
            return State(trees, public)
        zero = jnp.zeros_like(trees.healthy)
        return State(trees, public, zero, Money(Totals(zero, zero, zero, zero), zero))

    def forest(self, y: State) -> Forest:
        share = self.problem.town.params.public_share
        return as_forest(State(_completed(y.trees, 1.0), _completed(y.public_trees, share)))

    @eqx.filter_jit
    def decisions(self, trees: Shares, started: Flag) -> list[Decision]:
        """The decisions whose gates can respond."""
        decided = decide(self.problem.rules, self.problem.town, _completed(trees, 1.0), started)
        pairs = zip(decided, self.gating, strict=True)
        return [one for own, gating in pairs if gating != Gating.none for one in own]

    def gates(self, trees: Shares, started: Flag) -> list[Gate]:
        return [decision.gate for decision in self.decisions(trees, started)]

    @eqx.filter_jit
    def marked_gates(self, trees: Shares, started: Flag) -> tuple[list[Gate], Marks]:
        """The watched gates, and their rules' marks."""
        town, state = self.problem.town, _completed(trees, 1.0)

        def decided(state: Shares, effect: Health[Effect]) -> list[Decision]:
            rules = [rule for rule in self.problem.rules if not rule.is_plain]
            return [x for rule in rules for x in rule(state, effect, town.params, started)]

        if self.has_users_rule:
            found, marks = with_marks(decided, state, effects(town, state))
        else:  # a single firm's margin jumps only where its subsidy or a contest begins
            found = decided(state, effects(town, state))
            flags = [flag for x in found for flag in (x.subsidy > 0, x.gate.width == 0)]
            marks = Marks(list(map(jnp.asarray, flags)), [])
        return [decision.gate for decision in found], marks

    @eqx.filter_jit
    def motion(self, y: State, regime: Regime) -> Motion:
        return compiled_apart(self.fence, self._motion, y, regime)

    def _motion(self, y: State, regime: Regime) -> Motion:
        decisions = self.decisions(y.trees, regime.started)
        gates = [decision.gate for decision in decisions]
        slides = [
            can and not isinstance(gate, Chance) and side >= SLIDING
            for can, gate, side in zip(self.can_slide, gates, regime.sides, strict=True)
        ]

        def flows(holding: Real) -> Flows:
            chosen = []
            for decision, side, slide in zip(decisions, regime.sides, slides, strict=True):
                opening = held_opening(decision.gate, side)
                opening = jnp.where(slide, self.share_of(holding, side), opening)
                chosen.append(decision.uptake(decision.gate.chance_at(opening)))
            return self._flows(y, chosen, regime.started)

        zero = jnp.zeros_like(y.trees.healthy)
        if all(slide is False for slide in slides):
            rates, uptake = flows(zero)
            return Motion(rates, uptake, gates, zero + 0.5, zero)
        # Filippov's rule. Under the opening u the sliding margin m moves at ∇m · (f + u ∂f/∂u), so
        # one u holds it still. Gates that share a threshold share that u.
        gradient = partials(lambda x: self._sliding_margin(x, slides, regime), y.trees)
        shut, push = jax.jvp(flows, [zero], [zero + 1])
        drift, pull = (dot(gradient, jax.tree.leaves(x.rates.trees)) for x in (shut, push))
        is_sliding = any_of(slides)
        holding = jnp.where(is_sliding, -drift * inverse(jnp.where(is_sliding, pull, 1.0)), 0.5)
        rates, uptake = jax.tree.map(lambda x, change: x + holding * change, shut, push)
        return Motion(rates, uptake, gates, holding, pull)

    def _sliding_margin(self, trees: Shares, slides: list[Flag], regime: Regime) -> Real:
        """The margin of the gate that slides, or 0 where none does."""
        equations, town = self, self.problem.town
        if not self.has_users_rule:
            # Each built-in gate sees only its own assessment, so the sliding one can stand for all.
            likelihood = town.accuracy.healthy
            for n, own in enumerate(town.accuracy[1:], 1):
                likelihood = choose(any_of(slides[n :: len(own)]), own, likelihood)
            town = town._replace(accuracy=Health(likelihood, likelihood, likelihood))
            equations = dataclasses.replace(self, problem=self.problem._replace(town=town))
            slides = [n % 3 == 0 and any_of(slides[n : n + 3]) for n in range(len(slides))]
        margins = [gate.margin for gate in equations.gates(trees, regime.started)]
        if self.has_users_rule:
            pairs = zip(margins, regime.sides, strict=True)
            margins = [jnp.where(side == SLIDING, margin, -margin) for margin, side in pairs]
        pairs = zip(slides, margins, strict=True)
        return sum(jnp.where(sliding, x, 0.0) for sliding, x in pairs if sliding is not False)

    def _flows(self, y: State, chosen: list[Uptake], started: Flag) -> Flows:
        """The rates, given the uptake that was `chosen` through each gate that can respond."""
        town, forest = self.problem.town, self.forest(y)
        parts = Owners(public=chosen[:3], private=chosen[-3:])  # the same, if only one has gates
        through_gates = (
            Health(*x) if gating else None for x, gating in zip(parts, self.gating, strict=True)
        )
        uptake = with_prescribed(self.problem.rules, town.params, started, Owners(*through_gates))
        covered = covered_by(uptake, town)
        field, time = self.term.vf if self.term else vector_field, 0.0 if y.time is None else y.time
        rates = self.state(field(time, forest, self.problem.holding(covered)))
        if y.time is not None:
            rates = rates._replace(time=jnp.ones_like(time))
        if y.money is not None:
            annual = totals(accounts(forest, uptake, town))
            discount = jnp.exp(-town.params.discount_rate * time)
            spent = annual.public_spending + annual.subsidy_spending
            rates = rates._replace(money=Money(Totals(*(discount * x for x in annual)), spent))
        return Flows(rates, uptake)


def as_forest(y: State) -> Forest:
    """The six compartments, from a state that includes its dying."""
    return Owners(y.public_trees, each(jnp.subtract, y.trees, y.public_trees))


def held_rates(t: object, y: State, args: tuple[Equations, Regime]) -> State:
    """The vector field of a regime, which goes on smoothly past the regime's end."""
    equations, regime = args
    return equations.motion(y, regime).rates


def side_of(gate: Gate) -> Real:
    """The side that its margin gives."""
    below = SHUT if gate.width is None else jnp.where(gate.margin < 0, SHUT, ON_RAMP)
    return jnp.where(gate.margin >= width_of(gate), OPEN, below + jnp.zeros_like(gate.margin))


def width_of(gate: Gate) -> Real:
    return 0.0 if gate.width is None else gate.width


def choose(flag: Flag, chosen: T, otherwise: T) -> T:
    """`jnp.where`, leaf by leaf."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, otherwise)


def any_of(flags: Sequence[Flag]) -> Flag:
    first, *rest = flags
    return first | any_of(rest) if rest else first


def held_opening(gate: Gate, side: Real) -> Real:
    """A gate's opening while it is held on this side, wherever its margin may be."""
    if isinstance(gate, Chance):
        return gate.opening
    if gate.width is None:
        return side
    on_ramp = (side == ON_RAMP) & (gate.width > 0)
    ramp = gate.margin * inverse(jnp.where(on_ramp, gate.width, 1.0))
    return jnp.where(side == ON_RAMP, jnp.where(on_ramp, ramp, Gate(gate.margin).opening), side)


def _completed(trees: Shares, total: Real) -> Shares:
    """These shares with their dying, which if left out are the rest of the `total`."""
    if trees.dying is not None:
        return trees
    return trees._replace(dying=total - trees.healthy - trees.infested)
