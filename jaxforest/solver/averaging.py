"""The mean chance of treatment over one step, through thresholds and along them.

Each gate's margin m is linearised in the healthy and the infested share, at the middle of the step.
If the forest moves by `move` over the step, and a unit chance of treatment adds `push` to that,
then with the gate's opening u and the time θ from 0 to 1,

    dm/dθ = drift + pull · u,    where drift = ∇m · move at u = 0, and pull = ∇m · push.

`passage` solves this scalar equation, across a jump too. The method is our own.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from ..model.dynamics import coverage, whole
from ..model.game import Decision, Gate, Uptake
from ..model.risk import Effect, Town, effects
from ..model.rules import Rule
from ..model.types import Flag, Forest, Health, Owners, Real, Shares, dot, each
from .exits import same_place, size
from .passage import passage, ratio
from .regimes import choose, width_of

Field = Callable[[Forest, Owners[Shares]], Forest]
"""The rate of change of a forest, given the chance of treatment by true state."""
_STIFF = 10
"""A ramp counts as a jump once one step's treatment moves the margin by so many of its widths."""
BEND = 100
"""The most curvature that a margin is taken to have, for its slope: that of log I at I = 0.01."""
_AXES = Health(1, 0, -1), Health(0, 1, -1)
"""Unit steps in the healthy and in the infested share, at the expense of the dying."""
T = TypeVar("T")


class Plane(NamedTuple):
    """A vector of changes in the forest. The dying share makes up the difference."""

    healthy: Real
    infested: Real

    @classmethod
    def of(cls, forest: Forest) -> "Plane":
        trees = whole(forest)
        return cls(trees.healthy, trees.infested)

    def plus(self, factor: Real, other: "Plane") -> "Plane":
        return Plane(self.healthy + factor * other.healthy, self.infested + factor * other.infested)


class Midpoint(NamedTuple):
    """The middle of the step, were treatment to stay as it is."""

    forest: Forest
    lead: Plane
    """How far the forest moves from the start of the step to here."""
    move: Plane
    """How far it moves over the whole step."""


class LinearEffects(NamedTuple):
    """The effects of treatment in that forest, and their slopes along the plane's axes."""

    effects: Health[Effect]
    slopes: tuple[Health[Effect], Health[Effect]]


class LinearGate(NamedTuple):
    """One gate, linearised."""

    gate: Gate
    """The gate at the start of the step."""
    distance: Real
    """From the middle of the step to its threshold, in shares of trees, if it has no ramp."""
    gradient: Plane
    """The slope of its margin along each axis."""
    push: Plane
    """The change in the step's move, for a unit chance of treatment."""


class Choices(NamedTuple):
    """One owner's decisions, and their gates."""

    decisions: Health[Decision]
    gates: list[LinearGate]
    last: Shares
    """The chances of treatment at the end of the last step."""
    slide: "_Slide | None"


class Response(NamedTuple):
    """One owner's treatment over the step."""

    mean: Health[Uptake]
    final: Shares


class _Slide(NamedTuple):
    """Each field has an item for each of an owner's gates."""

    is_sliding: list[Flag]
    """True for at most one."""
    compensations: list[Real]
    """The change in the sliding gate's chance that makes up for a unit change in this one's."""


def look_ahead(
    field: Field, town: Town, forest: Forest, last: Owners[Shares], dt: Real
) -> tuple[Midpoint, LinearEffects]:
    """Half an Euler step under the `last` chances of treatment."""
    covered = Owners(*(coverage(chances, town) for chances in last))
    half = jax.tree.map(lambda rate: dt / 2 * rate, field(forest, covered))
    middle = jax.tree.map(jnp.add, forest, half)
    move = Plane(*(dt * rate for rate in Plane.of(field(middle, covered))))
    # The path bends. This lead gives a straight path with the same mean as the bent one.
    lead = Plane(
        *(x + (far - 2 * x) * (1 / 6) for x, far in zip(Plane.of(half), move, strict=True))
    )
    return Midpoint(middle, lead, move), _linear_effects(town, middle)


def _linear_effects(town: Town, forest: Forest) -> LinearEffects:
    """The effects, by forward differentiation along one axis at a time, which skips the zeros."""
    state = whole(forest)
    one = jnp.ones_like(state.dying)

    def along(name: str) -> tuple[Health[Effect], Health[Effect]]:
        def effect(share: Real, dying: Real) -> Health[Effect]:
            return effects(town, state._replace(**{name: share}, dying=dying))

        return jax.jvp(effect, (getattr(state, name), state.dying), (one, -one))

    (effect, by_healthy), (_, by_infested) = along("healthy"), along("infested")
    return LinearEffects(effect, (by_healthy, by_infested))


def respond(owners: list[Choices], move: Plane) -> list[Response]:
    """Let the gates respond, where the forest would `move` so far under the last treatment.

    They take turns, each seeing what the earlier ones did: at once, they would all make the same
    correction, and overshoot. Gates on one threshold take their turn together, as one gate.
    """
    gates = [gate for own in owners for gate in own.gates]
    last = [chance for own in owners for chance in own.last]
    means, finals, early_move = list(last), list(last), move
    waits: list[Flag] = [True] * len(gates)
    for n, (gate, _, gradient, _) in enumerate(gates):
        shift = push = Plane(0.0, 0.0)  # the change in the move if it is shut, and from opening it
        joined = {}
        for k, other in list(enumerate(gates))[n:]:
            joins = waits[n] & waits[k] & (k == n or _share_a_threshold(gates[n], other))
            is_back = k > n and dot(gradient, other.gradient) < 0
            shut, opened = (other.gate.chance_at(jnp.where(is_back, 1 - x, x)) for x in (0.0, 1.0))
            shift = shift.plus(jnp.where(joins, shut - last[k], 0.0), other.push)
            push = push.plus(jnp.where(joins, opened - shut, 0.0), other.push)
            joined[k] = joins, shut, opened
        drift, early = (dot(gradient, x.plus(1.0, shift)) for x in (move, early_move))
        mean, final = passage(gate, drift, dot(gradient, push), early)
        move = move.plus(1.0, shift).plus(mean, push)
        for k, (joins, shut, opened) in joined.items():
            chances = tuple(shut + (opened - shut) * opening for opening in (mean, final))
            means[k], finals[k] = choose(joins, chances, (means[k], finals[k]))
            waits[k] = waits[k] & jnp.logical_not(joins)

    responses = []
    for n, own in enumerate(owners):
        found = means[3 * n : 3 * n + 3], finals[3 * n : 3 * n + 3]
        mean_chances, ends = _compensated(own.slide, own.last, *found) if own.slide else found
        responses.append(
            Response(each(Decision.uptake, own.decisions, mean_chances), Health(*ends))
        )
    return responses


def _share_a_threshold(one: LinearGate, other: LinearGate) -> Flag:
    """Whether two jumps lie in one place, as nearly as their margins' bending lets one tell."""
    rounding, near = same_place(one.distance), jnp.abs(one.distance)
    (a, b), (c, d) = one.gradient, other.gradient
    gap = one.distance - jnp.where(a * c + b * d < 0, -other.distance, other.distance)
    is_parallel = jnp.abs(a * d - b * c) <= (BEND * near + rounding) * size((a, b)) * size((c, d))
    return is_parallel & (near < 1 / BEND) & (jnp.abs(gap) <= BEND * near * near + rounding)


def linearise(
    owner: int,
    field: Field,
    rule: Rule,
    town: Town,
    midpoint: Midpoint,
    linear_effects: LinearEffects,
    last: Shares,
    dt: Real,
    started: Real,
) -> Choices:
    state = whole(midpoint.forest)
    decisions, slope = jax.linearize(
        lambda state, effect: rule(state, effect, town.params, started > 0),
        state,
        linear_effects.effects,
    )
    slopes = [
        slope(each(jnp.full_like, state, direction), along)
        for direction, along in zip(_AXES, linear_effects.slopes, strict=True)
    ]
    pushes = [_push(owner, true, field, midpoint.forest, dt) for true in Plane._fields]
    linear_gate = functools.partial(_linear_gate, pushes, midpoint.lead)
    gates, slide = list(map(linear_gate, decisions, town.accuracy, last, *slopes)), None
    if (jumps := rule.jumps(town.params)) is not False:
        gates, slide = _coupled_to_slide(gates, last, jumps)
    return Choices(decisions, gates, last, slide)


def _linear_gate(
    pushes: list[Plane],
    lead: Plane,
    decision: Decision,
    likelihood: Shares,
    before: Real,
    *slopes: Decision,
) -> LinearGate:
    """One assessment's gate. `pushes` are by true state, and `slopes` along the plane's axes."""
    gate = decision.gate
    gradient = Plane(*(x.gate.margin for x in slopes))
    if gate.width is not None:  # what only keeps up with the width does not open the gate
        opening = before if gate.span is None else gate.opening
        gradient = Plane(*(x.gate.margin - opening * width_of(x.gate) for x in slopes))
    weights = likelihood.healthy, likelihood.infested
    push = Plane(*(dot(weights, parts) for parts in zip(*pushes, strict=True)))
    distance = jnp.where(
        width_of(gate) == 0, stop_gradient(gate.margin) / stop_gradient(size(gradient)), jnp.nan
    )
    at_start = gate._replace(margin=gate.margin - dot(gradient, lead))
    return LinearGate(at_start, distance, gradient, push)


def _coupled_to_slide(
    gates: list[LinearGate], last: Shares, jumps: Flag
) -> tuple[list[LinearGate], _Slide]:
    """The gates, each with a push that includes how a sliding gate s makes up for it.

    To hold its margin still, s must change its chance by −(∇mₛ · push) / (∇mₛ · pushₛ) for a unit
    change in another gate's. Where a slide meets a second threshold, the two gates then switch
    together. Taking turns alone, they would creep there over several steps, and lose an order.
    """
    is_sliding, has_slide = [], False
    for linear, before in zip(gates, last, strict=True):
        is_stiff = jumps & (dot(linear.gradient, linear.push) < -_STIFF * width_of(linear.gate))
        is_sliding.append(is_stiff & (before > 0) & (before < 1) & ~jnp.bool(has_slide))
        has_slide = has_slide | is_sliding[-1]
    gradient, push = _of_sliding(is_sliding, [(x.gradient, x.push) for x in gates])
    per_pull = jnp.where(has_slide, ratio(-1.0, dot(gradient, push)), 0.0)

    compensations: list[Real] = []
    coupled = []
    rounding = float(jnp.finfo(per_pull.dtype).eps) ** 0.5
    for linear in gates:
        compensation = per_pull * dot(gradient, linear.push)
        pull = dot(linear.gradient, linear.push)
        # The sliding gate itself, and any on its threshold, would be left with no pull at all.
        left = pull + compensation * dot(linear.gradient, push)
        compensation = jnp.where(jnp.abs(left) > rounding * jnp.abs(pull), compensation, 0.0)
        compensations.append(compensation)
        coupled.append(linear._replace(push=linear.push.plus(compensation, push)))
    return coupled, _Slide(is_sliding, compensations)


def _compensated(
    slide: _Slide, last: Shares, means: list[Real], finals: list[Real]
) -> tuple[list[Real], list[Real]]:
    """The mean and final chances, once the sliding gate has made up for the others' changes.

    If that would take it past 0 or 1, the others change only by the share that it can make up.
    """

    def needed(chances: list[Real]) -> Real:
        return dot(slide.compensations, (new - old for new, old in zip(chances, last, strict=True)))

    wanted, sliding_chance = needed(finals), _of_sliding(slide.is_sliding, finals)
    room = jnp.where(wanted > 0, 1 - sliding_chance, -sliding_chance)
    share = jnp.where(jnp.abs(wanted) > jnp.abs(room), ratio(room, wanted), 1.0)

    def adjusted(chances: list[Real], change: Real) -> list[Real]:
        return [
            jnp.where(
                is_sliding,
                jnp.clip(new + change, 0.0, 1.0),
                jnp.where(compensation != 0, old + share * (new - old), new),
            )
            for is_sliding, compensation, old, new in zip(*slide, last, chances, strict=True)
        ]

    return adjusted(means, share * needed(means)), adjusted(finals, wanted)


def _of_sliding(is_sliding: list[Flag], values: list[T]) -> T:
    """Given a value for each of three gates, that of the gate that slides; or else the last."""
    return choose(is_sliding[0], values[0], choose(is_sliding[1], values[1], values[2]))


def _push(owner: int, true: str, field: Field, forest: Forest, dt: Real) -> Plane:
    """The change in the move from treating all of one owner's trees in one true state."""

    def rate(chance: Real) -> Plane:
        none: Shares = Health(0, 0, 0)
        covered = [none, none]
        covered[owner] = none._replace(**{true: chance})
        return Plane.of(field(forest, Owners(*covered)))

    _, slope = jax.jvp(rate, (dt,), (dt,))  # it is linear in the chance, so any point will do
    return slope
