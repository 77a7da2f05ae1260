"""For trajectories that no regime serves: many plain steps, halved until the runs agree.

Each step asks the rules what they do at that instant, and assumes nothing of them. On a threshold
the forest then zigzags, with the right treatment on average. That is of first order, and gives
neither the rate of treatment at an instant nor a derivative.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import Status
from ..model.dynamics import initial_forest
from ..model.risk import prepare
from ..model.types import Real, greater, lesser
from .mesh import STEP_LIMIT
from .problem import Problem, fastest_rate, money_scale
from .program import RUNNING, Dual, Method, Record, Schedule, Standing, Task
from .readout import MONEY
from .regimes import Equations, Regime, State, choose, side_of
from .stepper import Books

Arrays: TypeAlias = dict[str, np.ndarray]
_LONGEST, _FOR_A_JUMP = 1 / 128, 64
"""The first run's step at the pest's pace, and its most in tolerances. Runs can agree by chance on
the time of a jump, but by the third a step that misses one costs under two tolerances."""
_FINER = 2.1
"""Steps are a little more than halved, so that two runs share few of their times."""
_CLOSE = 4
"""The tolerances by which the two runs before the last two may differ."""


def by_halving(
    run: Callable[[np.ndarray, np.ndarray], Arrays], task: Task, chosen: np.ndarray
) -> Iterator[tuple[np.ndarray, Arrays]]:
    """The chosen trajectories and their outputs, as they come to an end, if the step limit allows.

    `run(chosen, steps)` gives all the outputs of some, with no step longer than each one's own.
    """
    rates = np.take(fastest_rate(task.params), chosen, mode="clip")
    steps = np.minimum(1 / rates, task.years) * min(_LONGEST, _FOR_A_JUMP * task.tolerance)
    is_within = rates * _FINER**2 <= STEP_LIMIT * _FOR_A_JUMP * task.tolerance
    chosen, steps = chosen[is_within], steps[is_within]
    coarse, last_change = run(chosen, steps), np.full(len(chosen), np.inf)
    while len(chosen):
        fine = run(chosen, steps := steps / _FINER)
        dollars = np.take(money_scale(task.params, task.years), chosen, mode="clip")
        changes = [
            abs(x - coarse[name]).max(axis=(1, 2)) / (dollars if name in MONEY else 1)
            for name, x in fine.items()
            if name != "status"
        ]
        change = np.max(changes, axis=0) / task.tolerance
        # Two coarse runs can agree by chance, so the two before them must have come close too.
        agrees = (change <= 1) & (last_change <= _CLOSE)
        fine["status"][:, 0, 0] = np.select(
            [np.isnan(change), agrees, steps <= 1 / STEP_LIMIT],
            [Status.not_finite, Status.good, Status.step_limit_reached],
            RUNNING,
        )
        goes_on = fine["status"][:, 0, 0] == RUNNING
        yield chosen[~goes_on], {name: x[~goes_on] for name, x in fine.items()}
        coarse = {name: x[goes_on] for name, x in fine.items()}
        chosen, steps, last_change = chosen[goes_on], steps[goes_on], change[goes_on]


class _Context(NamedTuple):
    task: Task
    equations: Equations


class _Lane(NamedTuple):
    status: Real
    time: Real
    period: Real
    y: State
    peak: Real


class ByFixedSteps(Method[_Context, _Lane, State]):
    """Heun's steps, which land on each saved time and each change of policy."""

    def begin(self, task: Task) -> tuple[_Context, _Lane]:
        problem = Problem(prepare(task.params), task.rules)
        equations = Equations(problem, self.gating, program=object()).without_slides
        y, zero = equations.state(initial_forest(task.params), self.books), 0 * task.years
        return _Context(task, equations), _Lane(zero + RUNNING, zero, zero, y, y.trees.infested)

    def advance(
        self, changes: Schedule, goal: Real, context: Dual[_Context], lane: Dual[_Lane]
    ) -> Dual[tuple[_Lane, State]]:
        (task, equations), now = context.value, lane.value
        start, edge = task.params.policy_start, changes.next_after(now.period)
        started = now.time >= start
        until = lesser(lesser(goal, edge), jnp.where(started, jnp.inf, start))
        steps = jnp.ceil((until - now.time) / task.fineness)
        time = jnp.where(steps > 1, now.time + (until - now.time) / jnp.maximum(steps, 1), until)
        equations = equations.under(changes.rules(equations.problem.rules, now.period))

        def euler(y: State) -> State:
            sides = tuple(map(side_of, equations.gates(y.trees, started)))
            rates = equations.motion(y, Regime(sides, started)).rates
            return jax.tree.map(lambda x, rate: x + (time - now.time) * rate, y, rates)

        y = jax.tree.map(lambda old, far: (old + far) / 2, now.y, euler(euler(now.y)))
        status = jnp.where(time >= task.years, Status.good.value, now.status)
        period = jnp.where(time >= edge, now.period + 1, now.period)
        after = _Lane(status, time, period, y, greater(now.peak, y.trees.infested))
        after = choose(now.time < goal, after, now)  # time 0 is saved before any step
        return Dual((after, after.y))

    def standing(self, lane: _Lane) -> Standing:
        return Standing(lane.status, lane.time, lane.y.money and Books(lane.peak, *lane.y.money))

    def record(
        self, saves: Schedule, slot: jax.Array, time: Real, context: _Context, piece: State
    ) -> Record:
        town, spent = context.equations.problem.town, piece.money and piece.money.spent
        return Record(town, context.equations.forest(piece), spent, None)
