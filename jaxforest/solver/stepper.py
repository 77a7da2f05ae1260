"""A diffrax solver that takes Runge–Kutta steps with treatment held at its mean over each."""

import functools
from typing import ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from ..model.accounts import Totals, accounts, totals
from ..model.dynamics import whole
from ..model.game import Uptake
from ..model.rules import Gating, chances_of, covered_by, with_prescribed
from ..model.types import Flag, Forest, Health, Owners, Real, Shares, each, greater
from .averaging import Field, linearise, look_ahead, respond
from .bare_jumps import with_bare_jumps
from .modes import compiled_apart
from .problem import Problem, forwards_only

_LEVEL = 1e-15
"""Slopes that differ by less than this are the same, and give no parabola."""


class Books(NamedTuple):
    """What is added up along a trajectory."""

    peak: Real
    """The highest share of trees infested."""
    totals: Totals
    spent: Real
    """What the town has spent, undiscounted."""


class Progress(NamedTuple):
    """All that a step carries on."""

    forest: Forest
    chances: Owners[Shares]
    """The chances of treatment that the gates gave at the end of the last step."""
    books: Books | None = None

    @classmethod
    def begin(cls, forest: Forest, books: bool) -> "Progress":
        zero = jnp.zeros_like(infested := whole(forest).infested)
        blank = Books(infested, Totals(zero, zero, zero, zero), zero) if books else None
        return cls(forest, jax.tree.map(jnp.zeros_like, forest), blank)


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

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 2

    def init(
        self, terms: diffrax.AbstractTerm, t0: Real, t1: Real, y0: Forest, args: Problem
    ) -> Owners[Shares]:
        return Progress.begin(y0, books=False).chances

    def func(self, terms: diffrax.AbstractTerm, t0: Real, y0: Forest, args: Problem) -> Forest:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Real,
        t1: Real,
        y0: Forest,
        args: Problem,
        solver_state: Owners[Shares],
        made_jump: Flag,
    ) -> tuple[Forest, None, dict[str, Forest], Owners[Shares], object]:
        started = (t0 + t1) / 2 >= args.town.params.policy_start
        parts = t0, forwards_only(terms.contr(t0, t1)), started
        interval = Interval(*(x + jnp.zeros_like(y0.public.healthy) for x in parts))
        after = advance(terms, args.gating, args, Progress(y0, solver_state), interval)
        return (
            after.forest,
            None,
            {"y0": y0, "y1": after.forest},
            after.chances,
            diffrax.RESULTS.successful,
        )


def advance(
    term: diffrax.AbstractTerm,
    gating: Owners[Gating],
    problem: Problem,
    y: Progress,
    interval: Interval,
    fence: Flag | None = None,
) -> Progress:
    """One step: look ahead, let the gates respond, and move.

    With a `fence`, each of these is `compiled_apart`.
    """
    town, rules, (time, dt, started) = problem.town, problem.rules, interval
    field, run = _field(term, problem, time + dt / 2), functools.partial(compiled_apart, fence)
    chosen: list[Health[Uptake] | None] = [None, None]
    finals = list(y.chances)
    if any(gating):
        last = Owners(*(each(lambda x: Uptake(x, 0.0, 0.0), own) for own in y.chances))
        treated = chances_of(with_prescribed(rules, town.params, started > 0, last))
        midpoint, effects = run(look_ahead, field, town, y.forest, treated, dt)
        owners = [n for n, kind in enumerate(gating) if kind]
        choices = [
            run(linearise, n, field, rules[n], town, midpoint, effects, y.chances[n], dt, started)
            for n in owners
        ]
        state = whole(midpoint.forest)
        choices = with_bare_jumps(choices, [rules[n] for n in owners], town, state, started)
        for n, response in zip(owners, run(respond, choices, midpoint.move), strict=True):
            chosen[n], finals[n] = response
    means = with_prescribed(rules, town.params, started > 0, Owners(*chosen))
    return run(_move, term, problem, y._replace(chances=Owners(*finals)), interval, means)


def _field(term: diffrax.AbstractTerm, problem: Problem, time: Real) -> Field:
    return lambda forest, covered: term.vf(time, forest, problem.holding(covered))


def _move(
    term: diffrax.AbstractTerm,
    problem: Problem,
    y: Progress,
    interval: Interval,
    means: Owners[Health[Uptake]],
) -> Progress:
    """One classical Runge–Kutta step under the mean treatment."""
    time, dt, town = interval.time, interval.length, problem.town
    covered = covered_by(means, town)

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
        return Progress(forest, y.chances)

    # If infestation turns within the step, its peak is the top of the parabola with these slopes.
    rise, fall = whole(rates[0]).infested, whole(rates[-1]).infested
    turns_round = (rise > 0) & (rise - fall > jnp.maximum(rise, _LEVEL))
    climb = dt / 2 * rise * rise / jnp.where(turns_round, rise - fall, 1.0)
    top = jnp.where(turns_round, whole(y.forest).infested + climb, 0.0)
    peak = greater(greater(y.books.peak, top), whole(forest).infested)

    annual = totals(accounts(blend(*stages), means, town))
    weight = dt * jnp.exp(-town.params.discount_rate * (time + dt / 2))
    present = jax.tree.map(lambda total, rate: total + weight * rate, y.books.totals, annual)
    spent = y.books.spent + dt * (annual.public_spending + annual.subsidy_spending)
    return Progress(forest, y.chances, Books(peak, present, spent))
