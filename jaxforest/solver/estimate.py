"""The error of a step, from the difference between taking it whole and in two parts."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient

from ..model.dynamics import whole
from ..model.game import Gate
from ..model.parameters import Params
from ..model.rules import decide, owners_alike
from ..model.types import Forest, Real, greater
from .control import Clock, Goal, Lane, Trial, hides_jumps
from .passage import ratio
from .problem import Problem, fastest_rate
from .stepper import Progress

_AGREEMENT = 1e-3
"""The share by which one step may be out in a derivative, at the default tolerance."""


class Weights(NamedTuple):
    """What an error counts for, beside one in a share of trees."""

    infested: Real
    money: Real


def money_scale(params: Params, years: Any) -> Any:
    """Vₘ/τ* × years, by which errors in present values are judged; it has a floor for Vₘ ≈ 0."""
    floor = 1e-3 * (1 + params.treatment_cost + params.private_loss_cost + params.public_loss_cost)
    gap: Any = params.survival_value - floor  # its absolute value gives a maximum for any array
    return (floor + (gap + abs(gap)) / 2) / params.treatment_years * years


def extrapolate(
    lane: Lane, trial: Trial, coarse: Progress, first: Progress, fine: Progress
) -> tuple[Progress, Progress]:
    """Richardson's improvement on the two parts' answer, and the change that it makes."""
    clock = lane.clock
    length = trial.end - clock.time
    share = stop_gradient(jnp.where(length > 0, ratio(trial.middle - clock.time, length), 0.5))
    cubes = 1 - 3 * share * (1 - share)
    factor = cubes / (1 - cubes)

    def change(factor: Real, part: Callable[[Progress], Any]) -> Any:
        return jax.tree.map(lambda a, b: factor * (a - b), part(fine), part(coarse))

    # Under constant treatment the method is of fourth order, so less of the difference is error.
    moved = sum(jnp.abs(a - b) + jnp.abs(b - c) for a, b, c in _gates(coarse, first, fine))
    forest_change = change(jnp.where(moved == 0, factor / 5, factor), lambda y: y.forest)
    changes = fine._replace(forest=forest_change, books=change(factor, lambda y: y.books))
    forest, books = jax.tree.map(
        jnp.add, (fine.forest, fine.books), (changes.forest, changes.books)
    )

    sound = True
    for trees, before in zip(forest, first.forest, strict=True):
        sound &= (trees.healthy >= 0) & (trees.infested >= 0) & (trees.dying >= before.dying)
    forest = jax.tree.map(lambda new, old: jnp.where(sound, new, old), forest, fine.forest)
    if lane.y.books is not None:
        highest = greater(whole(forest).infested, whole(first.forest).infested)
        books = books._replace(peak=greater(greater(books.peak, lane.y.books.peak), highest))
    return fine._replace(forest=forest, books=books), changes


def error_of(
    problem: Problem,
    goal: Goal,
    lane: Lane,
    trial: Trial,
    first: Progress,
    better: Progress,
    change: Progress,
) -> tuple[Real, Weights]:
    """The error of a step, as a share of what is allowed."""
    params, length = problem.town.params, trial.end - lane.clock.time
    magnified = _magnification(params, better.forest, goal.years - trial.end)
    weights = Weights(magnified, 1 / money_scale(params, goal.years))
    # Where a gate swings, the two answers can agree by chance. This term cannot cancel.
    swing = sum(jnp.abs(a - 2 * b + c) for a, b, c in _gates(lane.y, first, better))
    harm = magnified * _sway(params, lane.y.forest) * fastest_rate(params) * length * length
    error = _size(change, weights) + (swing + first.doubt + better.doubt) * harm / 200
    # Where owners are alike, one slide may hand over to another, and there the order is lost.
    may_hand_over = problem.rules.private.responds & owners_alike(params)
    return error / (goal.allowed * jnp.where(may_hand_over, goal.caution / 8, 1.0)), weights


def slope_error(goal: Goal, weights: Weights, slope: Progress, change: Progress) -> Real:
    """The same for a derivative, which is judged against its own size unless that is tiny."""
    allowed = _AGREEMENT * goal.caution * _size(slope, weights) + goal.allowed / 300
    return _size(change, weights) / allowed


def switch_error(problem: Problem, goal: Goal, lane: Lane, trial: Trial, *path: Progress) -> Real:
    """Where treatment jumps, or leaves a slide, a derivative is only of first order.

    The two answers may well agree there, so such a step is simply kept short.
    """

    def regime(chance: Any) -> Any:
        return jnp.sign(jnp.maximum(chance, 0)) + jnp.sign(jnp.maximum(chance - (1 - 1e-9), 0))

    params = problem.town.params
    changes: Any = 0.0
    for owner, rule in enumerate(problem.rules):
        for a, b, c in zip(*(y.opened[owner] for y in (lane.y, *path)), strict=True):
            changed = abs(regime(a) - regime(b)) + abs(regime(b) - regime(2 * c - b))
            changes += jnp.where(rule.jumps(params), changed, 0.0)
    length = trial.end - lane.clock.time
    return jnp.minimum(changes, 1) * length * fastest_rate(params) * 20 / goal.caution


def unseen_jump(
    problem: Problem, goal: Goal, clock: Clock, trial: Trial, weights: Weights, *path: Progress
) -> Real:
    """The error from a jump that no margin shows: in a user's bare chance, or in a single firm's.

    A step asks the rule at its middle alone. Here it is asked at the ends of the two parts.
    """

    def surprise(gates: Sequence[Gate], reached: Sequence[Real]) -> Real:
        start, middle, end = exact = [gate.chance_at(gate.opening) for gate in gates]
        missed = sum(
            ((own - gate.chance_at(0.0)) * (gate.chance_at(1.0) - own) < 1e-6)
            * jnp.abs(chance - own)
            for gate, chance, own in zip(gates[1:], exact[1:], reached[1:], strict=True)
        )
        return jnp.where(gates[0].width == 1, jnp.abs(start - 2 * middle + end), missed)

    town, params = problem.town, problem.town.params
    asked = [decide(problem.rules, town, whole(y.forest), clock.started > 0) for y in path]
    jump = sum(
        surprise([x[owner][state].gate for x in asked], [y.opened[owner][state] for y in path])
        for owner, state in np.ndindex(2, 3)
        if hides_jumps([problem.rules[owner]])
    )
    spending = params.treatment_cost / params.treatment_years * weights.money
    rate = weights.infested * _sway(params, path[0].forest) + spending
    return jump * rate * (trial.end - clock.time) / (12 * goal.tolerance)


def _magnification(params: Params, forest: Forest, years_left: Real) -> Real:
    """How much an outbreak may yet magnify an error in the infested share.

    It grows with the outbreak, which stops short of a quarter of the healthy trees as a rule.
    """
    (healthy, infested, _), mortality = whole(forest), params.mortality_rate
    removal = mortality + params.cure_efficacy * jnp.minimum(params.recovery_rate - mortality, 0)
    exponent = jnp.maximum(params.spread_rate * healthy - removal, 0) * years_left
    growth = (1 + exponent / 16) ** 16
    return jnp.maximum(jnp.minimum(ratio(healthy / 4, infested), growth), 1.0)


def _size(y: Progress, weights: Weights) -> Real:
    """The largest effect that a change may have on a share, or on money."""
    parts: list[Any] = [*jax.tree.leaves(y.forest), weights.infested * whole(y.forest).infested]
    if y.books is not None:
        parts += [y.books.peak, *(x * weights.money for x in (*y.books.totals, y.books.spent))]
    return functools.reduce(jnp.maximum, map(abs, parts)) + 0 * sum(parts)  # a maximum may drop NaN


def _sway(params: Params, forest: Forest) -> Real:
    """A bound on how much treatment can change the rate of any share."""
    healthy, infested, _ = whole(forest)
    return infested * (fastest_rate(params) - params.spread_rate * (1 - healthy))


def _gates(*states: Progress) -> Iterator[tuple[Real, ...]]:
    return zip(*(jax.tree.leaves(y.opened) for y in states), strict=True)
