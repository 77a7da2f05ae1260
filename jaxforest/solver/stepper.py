"""A diffrax solver that takes Runge–Kutta steps with treatment held at its mean over each."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from ..model.accounts import Totals, accounts, totals
from ..model.dynamics import coverage, flow, whole
from ..model.game import Uptake
from ..model.risk import Town
from ..model.rules import Rule
from ..model.types import Forest, Health, Owners, Real, Shares, each
from .averaging import Outlook, Plane, Stakes, Turn, look_ahead, take_turn
from .fusion import Bundle, bundle, fused_if, unfused


class Progress(NamedTuple):
    """All that is integrated: one vector for each quantity, with a lane for each trajectory."""

    forest: Forest
    treated: Owners[Shares]
    """The chances of treatment that the last step ended with."""
    peak: Real
    totals: Totals | None


class Problem(NamedTuple):
    """What each lane solves, and how finely."""

    town: Town
    rules: Owners[Rule]
    density: Real
    """Steps a year once the outbreak is old, before rounding up in each interval."""
    refinement: Real
    """The factor by which that number is multiplied."""


class _Plan(NamedTuple):
    """The steps across one interval, which `policy_start` may split in two."""

    t0: Real
    switch: Real
    first: Real
    """The index of the first true step before the switch."""
    middle: Real
    second: Real
    """The index of the first true step after it."""
    end: Real
    dt_before: Real
    dt_after: Real


class _Tick(NamedTuple):
    dt: Real
    time: Real
    """At the middle of the step."""
    started: Real
    busy: Real


def vector_field(t: Any, state: Bundle[Progress], problem: Bundle[Problem]) -> Bundle[Progress]:
    """The epidemic's flow under the current treatment; the solver supplies the treatment."""
    y, town = state.open(), problem.open().town
    covered = Owners(*(coverage(chances, town) for chances in y.treated))
    rate = flow(y.forest, covered, town.params)
    return bundle(jax.tree.map(jnp.zeros_like, y)._replace(forest=rate))


class AveragedTreatment(diffrax.AbstractSolver[None]):
    """Second order through thresholds and slides, and fourth order where treatment is constant.

    One diffrax step spans an interval between saved times. Each lane crosses it in its own
    number of substeps, so no lane depends on another.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    fuse: bool = eqx.field(static=True, default=False)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> Any:
        y1 = _cross(y0, args, t0, t1, self.fuse)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@functools.partial(jax.jit, static_argnums=4)  # diffrax traces a step several times
def _cross(
    start: Bundle[Progress], problem: Bundle[Problem], t0: Real, t1: Real, fuse: bool
) -> Bundle[Progress]:
    run = fused_if(fuse)
    town, rules, *_ = problem.open()
    money, plan = start.open().totals is not None, run(_plan, problem, t0, t1)
    ways = [jnp.max(rule.may_treat * jnp.int32(1 + rule.jumps(town.params))) for rule in rules]

    def respond(owner: int, *given: Any) -> Turn:
        """Take the cheapest way that is right for every lane: idle, without jumps, or with."""
        rule, jumps = rules[owner], rules[owner].jumps(town.params)

        def idle(move: Plane, *_: Any) -> Turn:
            return run(lambda move: Turn(*_untreated(money, move[0]), move), move)

        def active(jumps: bool) -> Callable[..., Turn]:
            turn = functools.partial(_turn, owner, money, jumps)
            return functools.partial(run if rule.elementwise else unfused, turn, problem)

        kinds = [jumps] if isinstance(jumps, bool) else [False, True]
        return jax.lax.switch(ways[owner], [idle, *map(active, kinds)], *given)

    def treat(y: Bundle[Progress], index: Real) -> tuple[_Tick, Owners[Any]]:
        tick, outlook, stakes = run(_look, problem, y, plan, index)
        public = respond(0, outlook.move, y, tick, outlook, stakes)
        private = respond(1, public.move, y, tick, outlook, stakes)
        return tick, Owners(public[:2], private[:2])

    def leave(y: Bundle[Progress], index: Real) -> tuple[_Tick, Owners[Any]]:
        def nothing(plan: _Plan, index: Real) -> tuple[_Tick, Owners[Any]]:
            return _tick(plan, index), Owners(*[_untreated(money, plan.end)] * 2)

        return run(nothing, plan, index)

    def substep(carry: tuple[Bundle[Progress], Any]) -> tuple[Bundle[Progress], Any]:
        y, index = carry
        tick, turns = jax.lax.cond(treats, treat, leave, y, index)
        return bundle(run(_advance, problem, y, tick, turns)), index + 1

    treats, steps = ways[0] + ways[1] > 0, jnp.max(plan.end)
    return jax.lax.while_loop(
        lambda carry: carry[1] < steps, substep, (start, jnp.zeros_like(steps))
    )[0]


def _look(problem: Problem, y: Progress, plan: _Plan, index: Real) -> tuple[_Tick, Outlook, Stakes]:
    tick = _tick(plan, index)
    return tick, *look_ahead(problem.town, y.forest, y.treated, tick.dt)


def _turn(
    owner: int,
    money: bool,
    jumps: bool,
    problem: Problem,
    move: Plane,
    y: Progress,
    tick: _Tick,
    outlook: Outlook,
    stakes: Stakes,
) -> Turn:
    given = problem.rules[owner], problem.town, outlook, stakes, move, y.treated[owner]
    return take_turn(owner, money, jumps, *given, tick.dt, tick.started)


def _untreated(money: bool, like: Real) -> tuple[Any, Shares]:
    """The mean and final treatment of an owner who treats nothing."""

    def zeros(container: Any) -> Any:
        return container(0 * like, 0 * like, 0 * like)

    return Health(*map(zeros, [Uptake] * 3)) if money else zeros(Health), zeros(Health)


def _plan(problem: Problem, t0: Real, t1: Real) -> _Plan:
    """Split the interval at `policy_start`.

    Time 0 and the start of the policy each get an extra step of no length, which only renews
    the chances of treatment. A start on the interval's edge still gets a step before it, for
    the derivative with respect to the start to flow through.
    """
    start, (density, refinement) = problem.town.params.policy_start, problem[2:]
    t0, t1 = jnp.full_like(start, t0), jnp.full_like(start, t1)
    splits = (t0 <= start) & (start < t1)
    switch = jnp.where(splits, start, jnp.where(start < t0, t0, t1))

    def count(length: Real, age: Real) -> Real:
        wanted = length * density * (1 + 5 / (1 + age))  # the outbreak magnifies early errors
        steps = jnp.ceil(jax.lax.stop_gradient(wanted) * (1 - 1e-6)) * refinement
        return jnp.maximum(steps, splits)

    before, after = count(switch - t0, t0), count(t1 - switch, jnp.where(splits, 0.0, t0))
    first = jnp.where((t0 == 0) & (start > 0), 1.0, jnp.zeros_like(t0))
    middle = first + before
    second = middle + splits
    lengths = (switch - t0) / jnp.maximum(before, 1), (t1 - switch) / jnp.maximum(after, 1)
    return _Plan(t0 + 0, switch, first, middle, second, second + after, *lengths)


def _tick(plan: _Plan, index: Real) -> _Tick:
    started = index >= plan.middle
    done = index - jnp.where(started, plan.second, plan.first)
    busy = index < plan.end
    dt = jnp.where(busy & (done >= 0), jnp.where(started, plan.dt_after, plan.dt_before), 0.0)
    origin = jnp.where(started, plan.switch, plan.t0)
    # From time 0 and from the policy's start the steps grow linearly, since gates then move fast.
    fresh = jnp.where(started, plan.second > plan.middle, plan.t0 == 0)
    steps = jnp.where(started, plan.end - plan.second, plan.middle - plan.first)
    growth = jnp.where(fresh, (2 * done + 1) / jnp.maximum(steps, 1), 1.0)
    time = origin + dt * (done + 0.5) * jnp.where(fresh, growth / 2, 1.0)
    dt = dt * growth
    return _Tick(dt, time, jnp.asarray(started, dt.dtype), jnp.asarray(busy, dt.dtype))


def _advance(problem: Problem, y: Progress, tick: _Tick, turns: Owners[Any]) -> Progress:
    """One classical Runge–Kutta step under the mean treatment."""
    dt, town, params = tick.dt, problem.town, problem.town.params
    means, finals = (Owners(*part) for part in zip(*turns, strict=True))
    chances = means if y.totals is None else [each(lambda u: u.treated, mean) for mean in means]
    covered = Owners(*(coverage(chance, town) for chance in chances))

    def ahead(step: Real, rate: Forest) -> Forest:
        return jax.tree.map(lambda value, slope: value + step * slope, y.forest, rate)

    def blend(*stages: Forest) -> Forest:
        return jax.tree.map(lambda a, b, c, d: (a + d + 2 * (b + c)) * (1 / 6), *stages)

    stages, rates = [y.forest], [flow(y.forest, covered, params)]
    for step in (dt / 2, dt / 2, dt):
        stages.append(ahead(step, rates[-1]))
        rates.append(flow(stages[-1], covered, params))
    forest = ahead(dt, blend(*rates))

    # If infestation turns within the step, its peak is the top of the parabola with these slopes.
    rise, fall = whole(rates[0]).infested, whole(rates[-1]).infested
    turns_round = (rise > 0) & (rise - fall > jnp.maximum(rise, 1e-15))
    climb = dt / 2 * rise * rise / jnp.where(turns_round, rise - fall, 1.0)
    top = jnp.where(turns_round, whole(y.forest).infested + climb, 0.0)
    peak = jnp.maximum(jnp.maximum(y.peak, top), whole(forest).infested)

    present = None
    if y.totals is not None:
        weight = dt * jnp.exp(-params.discount_rate * tick.time)
        annual = totals(accounts(blend(*stages), means, town))
        present = jax.tree.map(lambda total, rate: total + weight * rate, y.totals, annual)
    treated = jax.tree.map(lambda new, old: jnp.where(tick.busy > 0, new, old), finals, y.treated)
    return Progress(forest, treated, peak, present)
