"""The mean chance of treatment over one step, through thresholds and along them.

Each gate's margin is linearised in the healthy and the infested share, at the middle of the
step. It then obeys a scalar equation that `passage` solves, across a jump too.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..model.dynamics import coverage, whole
from ..model.game import Decision, Gate, Uptake
from ..model.risk import Effect, Town, effects
from ..model.rules import Rule
from ..model.types import Flag, Forest, Health, Owners, Real, Shares, dot, each
from .passage import passage, ratio

Field = Callable[[Forest, Owners[Shares]], Forest]
"""The rate of change of a forest, given the chance of treatment by true state."""
Plane = tuple[Real, Real]
"""A vector in the plane of the healthy and the infested share."""


class Midpoint(NamedTuple):
    """The middle of the step, were treatment to stay as it is."""

    forest: Forest
    lead: Plane
    """From the start of the step to here."""
    move: Plane
    """Over the whole step."""


class LinearEffects(NamedTuple):
    """The effects of treatment in that forest, and their slopes along the plane's axes."""

    effects: Health[Effect]
    slopes: tuple[Health[Effect], Health[Effect]]


class LinearGate(NamedTuple):
    """One gate, linearised."""

    gate: Gate
    """At the start of the step."""
    gradient: Plane
    """Of its margin."""
    push: Plane
    """The change in the step's move, for a unit chance of treatment."""


class Response(NamedTuple):
    """One owner's treatment over the step."""

    mean: Health[Uptake]
    final: Shares
    move: Plane
    """The move over the step, now that this owner has responded."""


def look_ahead(
    field: Field, town: Town, forest: Forest, last: Owners[Shares], dt: Real
) -> tuple[Midpoint, LinearEffects]:
    """Half an Euler step under the `last` chances of treatment."""
    covered = Owners(*(coverage(chances, town) for chances in last))
    half = jax.tree.map(lambda rate: dt / 2 * rate, field(forest, covered))
    middle = jax.tree.map(jnp.add, forest, half)
    move = [dt * rate for rate in whole(field(middle, covered))[:2]]
    # The path bends. This lead gives a straight path with the same mean as the bent one.
    lead = [x + (far - 2 * x) * (1 / 6) for x, far in zip(whole(half)[:2], move, strict=True)]
    return Midpoint(middle, (lead[0], lead[1]), (move[0], move[1])), _weigh_up(town, middle)


def _weigh_up(town: Town, forest: Forest) -> LinearEffects:
    """The effects, by forward differentiation along one axis at a time, which skips the zeros."""
    state = whole(forest)
    one = jnp.ones_like(state.dying)

    def along(name: str) -> tuple[Health[Effect], Health[Effect]]:
        def effect(share: Real, dying: Real) -> Health[Effect]:
            return effects(town, state._replace(**{name: share}, dying=dying))

        return jax.jvp(effect, (getattr(state, name), state.dying), (one, -one))

    (effect, by_healthy), (_, by_infested) = along("healthy"), along("infested")
    return LinearEffects(effect, (by_healthy, by_infested))


def respond_to_gates(
    owner: int,
    field: Field,
    rule: Rule,
    town: Town,
    midpoint: Midpoint,
    linear_effects: LinearEffects,
    move: Plane,
    last: Shares,
    dt: Real,
    started: Real,
) -> Response:
    """Let one owner's three gates respond.

    They take turns, each seeing in `move` what the earlier ones did. Were they to move at once,
    gates that share a threshold would all make the same correction, and overshoot.
    """
    decisions, gates = _linearise(
        owner, field, rule, town, midpoint, linear_effects, last, dt, started
    )
    jumps = rule.jumps(town.params)
    if jumps is not False:
        gates, holds, answers = _let_holder_answer(gates, last, jumps)

    means, finals = [], []
    for (gate, gradient, push), before in zip(gates, last, strict=True):
        pull, low = dot(gradient, push), gate.chance_at(0.0)
        drift, early = (dot(gradient, m) + pull * (low - before) for m in (move, midpoint.move))
        if gate.span is not None:
            pull = pull * (gate.span[1] - low)
        mean, final = map(gate.chance_at, passage(gate, drift, pull, early))
        move = move[0] + push[0] * (mean - before), move[1] + push[1] * (mean - before)
        means.append(mean)
        finals.append(final)

    if jumps is not False:
        means, finals = _apply_answers(holds, answers, last, means, finals)
    return Response(each(Decision.uptake, decisions, means), Health(*finals), move)


def _linearise(
    owner: int,
    field: Field,
    rule: Rule,
    town: Town,
    midpoint: Midpoint,
    linear_effects: LinearEffects,
    last: Shares,
    dt: Real,
    started: Real,
) -> tuple[Health[Decision], list[LinearGate]]:
    state = whole(midpoint.forest)
    decisions, slope = jax.linearize(
        lambda state, effect: rule(state, effect, town.params, started > 0),
        state,
        linear_effects.effects,
    )
    slopes = [slope(_axis(index, state), linear_effects.slopes[index]) for index in (0, 1)]
    responses = [_response(owner, true, field, midpoint.forest, dt) for true in (0, 1)]

    def linear_gate(
        decision: Decision, likelihood: Shares, before: Real, *changes: Decision
    ) -> LinearGate:
        gate = decision.gate
        h, i = (change.gate.margin for change in changes)
        if gate.width is not None:  # what only keeps up with the width does not open the gate
            opening = before if gate.span is None else gate.opening
            h, i = (c.gate.margin - opening * c.gate.width for c in changes)  # type: ignore[operator]
        push = [dot(likelihood[:2], parts) for parts in zip(*responses, strict=True)]
        at_start = gate._replace(margin=gate.margin - dot((h, i), midpoint.lead))
        return LinearGate(at_start, (h, i), (push[0], push[1]))

    return decisions, list(map(linear_gate, decisions, town.accuracy, last, *slopes))


def _let_holder_answer(
    gates: list[LinearGate], last: Shares, jumps: Flag
) -> tuple[list[LinearGate], list[Flag], list[Real]]:
    """Fold into each gate's push the answer of a gate that is holding the state in a slide.

    Where a slide meets a second threshold, the two gates must switch together. Taking turns
    alone, they would creep there over several steps, at the cost of an order of accuracy.
    Returns the new gates, which gate holds, and its answer to a unit change in each.
    """
    holds, taken = [], False
    for linear, before in zip(gates, last, strict=True):
        width = 0.0 if linear.gate.width is None else linear.gate.width
        stiff = jumps & (dot(linear.gradient, linear.push) < -10 * width)
        holds.append(stiff & (before > 0) & (before < 1) & ~jnp.bool(taken))
        taken = taken | holds[-1]
    gradient, push = jax.tree.map(
        lambda a, b, c: jnp.where(holds[0], a, jnp.where(holds[1], b, c)), *(x[1:] for x in gates)
    )
    give = jnp.where(taken, ratio(-1.0, dot(gradient, push)), 0.0)

    answers: list[Real] = []
    folded = []
    rounding = float(jnp.finfo(give.dtype).eps) ** 0.5
    for linear in gates:
        answer, own = give * dot(gradient, linear.push), dot(linear.gradient, linear.push)
        # The holder itself, and any gate on its threshold, would be left with no pull at all.
        distinct = jnp.abs(own + answer * dot(linear.gradient, push)) > rounding * jnp.abs(own)
        answers.append(answer := jnp.where(distinct, answer, 0.0))
        folded.append(
            linear._replace(
                push=(linear.push[0] + answer * push[0], linear.push[1] + answer * push[1])
            )
        )
    return folded, holds, answers


def _apply_answers(
    holds: list[Flag], answers: list[Real], last: Shares, means: list[Real], finals: list[Real]
) -> tuple[list[Real], list[Real]]:
    """Give the holder its answer. If that would take it past 0 or 1, the other gate takes over."""

    def total(chances: list[Real]) -> Real:
        return dot(answers, (new - old for new, old in zip(chances, last, strict=True)))

    wanted, held = (
        total(finals),
        jnp.where(holds[0], finals[0], jnp.where(holds[1], finals[1], finals[2])),
    )
    room = jnp.where(wanted > 0, 1 - held, -held)
    share = jnp.where(jnp.abs(wanted) > jnp.abs(room), ratio(room, wanted), 1.0)

    def applied(chances: list[Real], answer: Real) -> list[Real]:
        return [
            jnp.where(
                holder,
                jnp.clip(new + answer, 0.0, 1.0),
                jnp.where(asks != 0, old + share * (new - old), new),
            )
            for holder, asks, old, new in zip(holds, answers, last, chances, strict=True)
        ]

    return applied(means, share * total(means)), applied(finals, wanted)


def _axis(index: int, like: Shares) -> Shares:
    """A unit step in the healthy (0) or infested (1) share, at the expense of the dying."""
    return each(jnp.full_like, like, (1 - index, index, -1))


def _response(owner: int, true: int, field: Field, forest: Forest, dt: Real) -> Plane:
    """The change in the move from covering all of one owner's trees in one true state."""

    def rate(chance: Real) -> Plane:
        covered = [[0, 0, 0], [0, 0, 0]]
        covered[owner][true] = chance  # type: ignore[call-overload]
        return whole(field(forest, Owners(*(Health(*row) for row in covered))))[:2]

    return jax.jvp(rate, (dt,), (dt,))[1]
