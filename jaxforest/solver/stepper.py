"""A diffrax solver that takes Runge–Kutta steps with treatment held at its mean over each."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from ..backend import Stages, opened, unfused
from ..model.accounts import Totals, accounts, totals
from ..model.dynamics import coverage, whole
from ..model.game import Uptake
from ..model.rules import Rule, UsersRule
from ..model.types import Forest, Health, Owners, Real, Shares, each, greater
from .averaging import Field, LinearEffects, Midpoint, Plane, Response, look_ahead, respond_to_gates
from .problem import Problem


class Books(NamedTuple):
    """What is added up along a trajectory."""

    peak: Real
    """The highest share of trees infested."""
    totals: Totals
    spent: Real
    """By the town, undiscounted."""


class Progress(NamedTuple):
    """All that a step carries on."""

    forest: Forest
    opened: Owners[Shares]
    """The chances of treatment that the gates gave at the end of the last step."""
    doubt: Real
    """How far they moved there and back within that step, or were about to move."""
    books: Books | None = None

    @classmethod
    def begin(cls, forest: Forest, books: bool) -> "Progress":
        zero = jnp.zeros_like(infested := whole(forest).infested)
        blank = Books(infested, Totals(zero, zero, zero, zero), zero) if books else None
        return cls(forest, jax.tree.map(jnp.zeros_like, forest), zero, blank)


class Interval(NamedTuple):
    """What one step spans."""

    time: Real
    length: Real
    started: Real
    """Whether the policy has begun, as 0 or 1."""


class AveragedTreatment(diffrax.AbstractSolver[Owners[Shares]]):
    """Second order through thresholds and slides, and fourth order where treatment is constant.

    Its term is an `ODETerm` such as `vector_field`, its `y0` a forest, and its `args` a `Problem`.
    `policy_start` should be the edge of a step. Wrap it in `diffrax.HalfSolver` for adaptive steps.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 2

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Owners[Shares]:
        return Progress.begin(y0, books=False).opened

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        started = (t0 + t1) / 2 >= args.town.params.policy_start
        parts = t0, terms.contr(t0, t1), started
        interval = Interval(*(x + jnp.zeros_like(y0.public.healthy) for x in parts))
        y = Progress(y0, solver_state, interval.length)
        y1, opened, *_ = advance(terms, Stages(), needs(args), args, y, interval)
        return y1, None, {"y0": y0, "y1": y1}, opened, diffrax.RESULTS.successful


def needs(problem: Problem) -> Owners[Any]:
    """What each owner's gates need in the most demanding lane: 0 nothing, 1 ramps, 2 jumps."""

    def need(rule: Rule) -> Any:
        if rule.responds is False:
            return 0
        most = rule.responds * (1 + rule.jumps(problem.town.params))
        return most if isinstance(most, int) else jnp.max(most).astype(jnp.int32)

    return Owners(*map(need, problem.rules))


def advance(
    term: Any, stages: Stages, needed: Owners[Any], problem: Any, y: Any, interval: Any
) -> Progress:
    """One step: look ahead, let the public and then the private gates respond, and move.

    `problem`, `y` and `interval` may each be a `Bundle`.
    """
    run, rules = stages.run, opened(problem).rules
    money = opened(y).books is not None

    def shut(move: Plane, *_: Any) -> Response:
        return run(functools.partial(_no_response, money), move)

    def respond(owner: int, *given: Any) -> Response:
        def way(jumps: bool) -> Callable[..., Response]:
            stage = functools.partial(_respond, term, owner, money, jumps)
            # A user's function need not work element by element.
            return functools.partial(
                unfused if isinstance(rules[owner], UsersRule) else run, stage, problem
            )

        jumps = rules[owner].jumps(opened(problem).town.params)
        ways = [way(jumps)] if isinstance(jumps, bool) else [way(False), way(True)]
        return stages.cheapest(needed[owner], [shut, *ways], *given)

    def gates(y: Any, interval: Any) -> Owners[Any]:
        midpoint, effects = run(functools.partial(_look, term), problem, y, interval)
        public = respond(0, midpoint.move, y, interval, midpoint, effects)
        private = respond(1, public.move, y, interval, midpoint, effects)
        return Owners(public[:3], private[:3])

    def no_gates(y: Any, interval: Any) -> Owners[Any]:
        return run(lambda x: Owners(*[_no_response(money, (x.length, x.length))[:3]] * 2), interval)

    responses = stages.cheapest(needed[0] + needed[1], [no_gates, gates], y, interval)
    return run(functools.partial(_move, term), problem, y, interval, responses)


def _field(term: Any, problem: Problem, time: Real) -> Field:
    return lambda forest, covered: term.vf(time, forest, problem._replace(covered=covered))


def _look(
    term: Any, problem: Problem, y: Progress, interval: Interval
) -> tuple[Midpoint, LinearEffects]:
    field = _field(term, problem, interval.time + interval.length / 2)
    chances = with_prescribed(problem, interval.started, y.opened)
    return look_ahead(field, problem.town, y.forest, chances, interval.length)


def _respond(
    term: Any,
    owner: int,
    money: bool,
    jumps: bool,
    problem: Problem,
    move: Plane,
    y: Progress,
    interval: Interval,
    midpoint: Midpoint,
    effects: LinearEffects,
) -> Response:
    field = _field(term, problem, interval.time + interval.length / 2)
    given = field, problem.rules[owner], problem.town, midpoint, effects, move, y.opened[owner]
    return respond_to_gates(owner, money, jumps, *given, interval.length, interval.started)


def _no_response(money: bool, move: Plane) -> Response:
    def zeros(container: Any) -> Any:
        return container(*(0 * move[0] for _ in range(3)))

    return Response(
        Health(*map(zeros, [Uptake] * 3)) if money else zeros(Health),
        zeros(Health),
        0 * move[0],
        move,
    )


def with_prescribed(problem: Problem, started: Real, through_gates: Owners[Any]) -> Owners[Any]:
    """Add to the chances, or to the uptake, that the gates give what is fixed beforehand."""

    def both(rule: Rule, own: Any) -> Any:
        fixed: Any = rule.prescribed(problem.town.params, started > 0)
        if fixed is not None and not isinstance(own.healthy, Uptake):
            fixed = each(lambda uptake: uptake.treated, fixed)
        return own if fixed is None else jax.tree.map(jnp.add, own, fixed)

    return Owners(*map(both, problem.rules, through_gates))


def chances_of(treatment: Owners[Any]) -> Owners[Shares]:
    """The chances of treatment alone, without any payments."""
    return Owners(
        *(each(lambda x: x.treated if isinstance(x, Uptake) else x, own) for own in treatment)
    )


def _move(
    term: Any, problem: Problem, y: Progress, interval: Interval, responses: Owners[Any]
) -> Progress:
    """One classical Runge–Kutta step under the mean treatment."""
    (time, dt, started), town = interval, problem.town
    means, finals, impending = (Owners(*part) for part in zip(*responses, strict=True))
    paths = zip(*map(jax.tree.leaves, (y.opened, chances_of(means), finals)), strict=True)
    stray = sum(abs(mean - a) + abs(mean - b) - abs(a - b) for a, mean, b in paths)
    doubt = stop_gradient(4 * stray + impending.public + impending.private)
    means = with_prescribed(problem, started, means)
    chances = chances_of(means)
    covered = Owners(*(coverage(chance, town) for chance in chances))

    def ahead(step: Real, rate: Forest) -> Forest:
        return jax.tree.map(lambda value, slope: value + step * slope, y.forest, rate)

    def blend(*stages: Forest) -> Forest:
        return jax.tree.map(lambda a, b, c, d: (a + d + 2 * (b + c)) * (1 / 6), *stages)

    stages, rates = [y.forest], [_field(term, problem, time)(y.forest, covered)]
    for step in (dt / 2, dt / 2, dt):
        stages.append(ahead(step, rates[-1]))
        rates.append(_field(term, problem, time + step)(stages[-1], covered))
    forest = ahead(dt, blend(*rates))
    if y.books is None:
        return Progress(forest, finals, doubt)

    # If infestation turns within the step, its peak is the top of the parabola with these slopes.
    rise, fall = whole(rates[0]).infested, whole(rates[-1]).infested
    turns_round = (rise > 0) & (rise - fall > jnp.maximum(rise, 1e-15))
    climb = dt / 2 * rise * rise / jnp.where(turns_round, rise - fall, 1.0)
    top = jnp.where(turns_round, whole(y.forest).infested + climb, 0.0)
    peak = greater(greater(y.books.peak, top), whole(forest).infested)

    annual = totals(accounts(blend(*stages), means, town))
    weight = dt * jnp.exp(-town.params.discount_rate * (time + dt / 2))
    present = jax.tree.map(lambda total, rate: total + weight * rate, y.books.totals, annual)
    spent = y.books.spent + dt * (annual.public_spending + annual.subsidy_spending)
    return Progress(forest, finals, doubt, Books(peak, present, spent))
