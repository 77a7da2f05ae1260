"""A smooth stand-in for a plan's trajectory, and its derivatives, for an optimiser to climb.

Each stretch of the timeline is a map from its first state and six controls to its last state and
its money. The derivatives of these small maps are chained on the host.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..backend import Backend, Call, Column, Results, Work, anywhere, each_task, run_lanes
from ..model.accounts import accounts, totals
from ..model.dynamics import flow, initial_forest, whole
from ..model.game import Uptake, demand, private_treatment
from ..model.parameters import Params
from ..model.risk import Effect, Town, effects, prepare
from ..model.rules import PublicChoice, covered_by
from ..model.types import Flag, Forest, Health, Owners, Real, Shares, each
from ..solver.problem import fastest_rate
from ..solver.regimes import choose, width_of
from .confidence import budgeted, limit_weights
from .timeline import Timeline

T = TypeVar("T")
PUBLIC, SUBSIDY = slice(0, 3), slice(3, 6)
"""`controls` have a row for each period. These columns hold the chances of public treatment and the
subsidies, by assessment."""
CONTROLS = _STATES = 6
_MONEY = 2
"""The rows of a `Tally` after its forest that have derivatives: `spent` and `net_benefit`."""
_SPENT = _STATES
"""The row of `spent`."""
_LEAST_WIDTH, _RELAXED_WIDTH = 0.006, 0.15
"""Added to the narrowest ramp: always, and in a relaxed climb, which need only be rough."""
_LEAST_RATE = 2.0
"""Per year. Even a slow pest gets the steps that one of this speed needs."""
_LEAST_STEPS, _STEPS_FOR_A_RAMP = 3, 0.4
"""Steps a year = rate × max(_LEAST_STEPS, _STEPS_FOR_A_RAMP / w), where w = (b − a)/b is the
relative width of the owners' ramp. A narrow ramp makes the equations stiff."""
_TINY_COST, _TINY_VALUE = 1e-6, 1e-30
"""Dollars that keep a quotient finite where the cost, or the owners' value, is 0."""


class Smoothing(NamedTuple):
    """How the stand-in departs from the model.

    As the subsidy grows, the share of owners who treat is 0, then rises along a straight *ramp*,
    and then is 1. An optimiser sees no slope off the ramp, so its two corners become curves.
    """

    corners: Real
    """The width of each curve, as a share of the ramp's."""
    relaxed: Real = 0.0
    """If 1, the private control is the chance of treatment, and the subsidy follows from it."""

    @property
    def narrowest(self) -> Real:
        """The least (b − a)/b. A narrower ramp is widened, or the steps would have to be tiny."""
        return 2 * self.corners + _LEAST_WIDTH + _RELAXED_WIDTH * self.relaxed


class Tally(NamedTuple):
    """A stretch so far: its forest now, and the other fields as integrals over time."""

    forest: Forest
    spent: Real
    net_benefit: Real
    offered: Shares
    """The subsidy."""
    ramp: Shares
    """The change in it that takes owners from none treating to all."""

    @classmethod
    def of_rows(cls, rows: np.ndarray) -> "Tally":
        """Names for the rows of an array, which lie in the order of the fields."""
        return jax.tree.unflatten(jax.tree.structure(_EMPTY), list(rows))

    @property
    def survival(self) -> Real:
        trees = whole(self.forest)
        return trees.healthy + trees.infested


class Outcome(NamedTuple):
    """Means over the members. Their slopes have two more axes, those of the controls."""

    net_benefit: np.ndarray
    survival: np.ndarray
    spending: np.ndarray
    """Dollars a year, in each stretch."""
    budgeted: np.ndarray
    """The spending that the budget limits, with axes (stretch, limit): the mean, or with a
    confidence, that of single members."""

    @property
    def highest(self) -> np.ndarray:
        return self.budgeted.max(axis=1)


class Subsidies(NamedTuple):
    """Means of those fields of a `Tally`, with axes (period, assessed)."""

    offered: np.ndarray
    ramp: np.ndarray


class Shooting:
    """The stand-in for some members. `refinement` multiplies its number of steps."""

    def __init__(
        self,
        params: Params,
        timeline: Timeline,
        refinement: float = 1,
        confidence: float | None = None,
    ) -> None:
        self.timeline, self.confidence = timeline, confidence
        self.params, self.members = params, max(map(np.size, jax.tree.leaves(params)))
        self.rates = refinement * np.maximum(fastest_rate(params), _LEAST_RATE)
        self.ramps = _relative_ramp(params)
        self._last_path: dict[tuple[bytes, Smoothing], np.ndarray] = {}

    def outcome(self, controls: np.ndarray, smoothing: Smoothing) -> Outcome:
        path = self._path(controls, smoothing)
        limited = budgeted(self._spending(path), self.timeline, self.confidence)
        return self._outcome(path.mean(axis=-1), limited)

    def subsidies(self, controls: np.ndarray, smoothing: Smoothing) -> Subsidies:
        yearly = self._path(controls, smoothing).mean(axis=-1) / self.timeline.lengths[:, None]
        means = Tally.of_rows(self.timeline.period_means(yearly).T)
        return Subsidies(np.array(means.offered).T, np.array(means.ramp).T)

    def slopes(self, controls: np.ndarray, smoothing: Smoothing) -> Outcome:
        """The derivatives of the outcome by every control."""
        path = self._path(controls, smoothing)
        maps = self._jacobians(controls, smoothing, path)
        state = np.zeros((path.shape[-1], _STATES, controls.size))
        means = np.zeros((*path.shape[:2], controls.size))
        weights = limit_weights(self._spending(path), self.timeline, self.confidence)
        weights /= self.timeline.lengths[:, None, None]
        limited = np.zeros((*weights.shape[:2], controls.size))
        for stretch, (jacobian, period) in enumerate(zip(maps, self.timeline.periods, strict=True)):
            so_far = CONTROLS * (period + 1)  # later controls have had no effect yet
            chained = jacobian[..., :_STATES] @ state[..., :so_far]
            chained[..., -CONTROLS:] += jacobian[..., _STATES:]
            state[..., :so_far] = chained[:, :_STATES]
            means[stretch, : _STATES + _MONEY, :so_far] = chained.mean(axis=0)
            limited[stretch, :, :so_far] = weights[stretch] @ chained[:, _SPENT]
        slopes = self._outcome(means, limited)
        return Outcome(*(x.reshape(*x.shape[:-1], *controls.shape) for x in slopes))

    def _outcome(self, means: np.ndarray, limited: np.ndarray) -> Outcome:
        """The outcome of tallies with axes (stretch, row, ...).

        It is linear in them, so the same function turns their slopes into the outcome's slopes.
        """
        tally = Tally.of_rows(means.swapaxes(0, 1))
        net_benefit, survival = np.sum(tally.net_benefit, axis=0), np.asarray(tally.survival)[-1]
        return Outcome(net_benefit, survival, self._spending(means), limited)

    def _spending(self, tallies: np.ndarray) -> np.ndarray:
        """Dollars a year, from tallies with axes (stretch, row, ...)."""
        return (tallies[:, _SPENT].T / self.timeline.lengths).T

    def _path(self, controls: np.ndarray, smoothing: Smoothing) -> np.ndarray:
        if (key := (controls.tobytes(), smoothing)) not in self._last_path:
            rows = np.empty(
                (self.members, len(self.timeline.periods), len(jax.tree.leaves(_EMPTY)))
            )
            self._run(_forward, self.params, rows, controls, smoothing)
            self._last_path = {key: rows.transpose(1, 2, 0)}
        return self._last_path[key]

    def _jacobians(
        self, controls: np.ndarray, smoothing: Smoothing, path: np.ndarray
    ) -> np.ndarray:
        """The derivatives of each stretch's last state and money, by its first state and controls.

        The axes are (stretch, member, output, input).
        """
        stretch, member = np.indices((len(path), self.members)).reshape(2, -1)
        params = jax.tree.map(lambda x: np.take(x, member, mode="clip"), self.params)
        before = list(path[stretch - 1, :_STATES, member].T)
        rows = np.empty((len(stretch), _STATES + CONTROLS, _STATES + _MONEY))
        self._run(_slopes, (params, stretch, before), rows, controls, smoothing)
        return rows.reshape(len(path), self.members, *rows.shape[1:]).swapaxes(2, 3)

    def _run(
        self,
        function: Callable[..., Results],
        tasks: object,
        rows: np.ndarray,
        controls: np.ndarray,
        smoothing: Smoothing,
    ) -> None:
        """On the CPU: a search makes hundreds of small runs, and waits for each."""
        # Owners' answer to the pest is the stiffer, the more alike they are.
        stiffness = np.maximum(
            _LEAST_STEPS, _STEPS_FOR_A_RAMP / np.maximum(self.ramps, smoothing.narrowest)
        )
        steps = np.ceil(np.max(self.rates * stiffness) * self.timeline.lengths.max())
        by_stretch = list(controls[self.timeline.periods].T)
        shared = (
            self.timeline.stretch_edges,
            by_stretch,
            len(self.timeline.periods),
            steps,
            smoothing,
        )
        run_lanes(
            Backend(), Call(function, None, tasks, {"rows": rows}, np.arange(len(rows)), shared)
        )


def _empty_tally(zero: Real) -> Tally:
    none = Health(zero, zero, zero)
    return Tally(Owners(none, none), zero, zero, none, none)


_EMPTY = _empty_tally(0.0)


def _relative_ramp(params: Params) -> Real:
    return 1 - params.owner_value_min / (params.owner_value_max + _TINY_VALUE)


class _Response(NamedTuple):
    """What the owners of trees with one assessment do."""

    uptake: Uptake
    subsidy: Real
    ramp: Real


def _owners_response(
    params: Params, smoothing: Smoothing, started: Flag, effect: Effect, control: Real
) -> _Response:
    """The paper's demand for treatment, widened and rounded as the `Smoothing` says."""
    cost, corners = params.treatment_cost, smoothing.corners

    def positive(x: Real) -> Real:
        """max(x, 0), as a hyperbola."""
        return (x + jnp.sqrt(x * x + corners * corners)) / 2

    unaided = demand(cost, effect, params)
    width = width_of(unaided)
    lacking = jnp.maximum(smoothing.narrowest - _relative_ramp(params), 0)
    wider = width + lacking * params.owner_value_max * effect.direct
    least = corners * (cost + _TINY_COST) / 4  # where k = 0 there would be no ramp at all
    ramp = jnp.sqrt(wider * wider + least**2)
    lead = (ramp - width) / 2  # the wider ramp has the same middle
    needed = ramp * positive(control - (unaided.margin + lead) / ramp)
    subsidy = jnp.where(started, jnp.where(smoothing.relaxed > 0, needed, control), 0.0)
    decision = private_treatment(subsidy, effect, params)
    opening = (decision.gate.margin + lead) / ramp
    return _Response(decision.uptake(positive(opening) - positive(opening - 1)), subsidy, ramp)


@jax.jit  # so that it is traced once
def _rates(
    town: Town, forest: Forest, controls: Owners[Shares], smoothing: Smoothing, time: Real
) -> Tally:
    """The rate of change of each field."""
    params = town.params
    started = time >= params.policy_start
    respond = functools.partial(_owners_response, params, smoothing, started)
    private = each(respond, effects(town, whole(forest)), controls.private)
    uptake = Owners(
        public=PublicChoice(chances=controls.public).prescribed(params, started),
        private=each(lambda response: response.uptake, private),
    )
    covered = covered_by(uptake, town)
    money = totals(accounts(forest, uptake, town))
    net_benefit = money.net_benefit * jnp.exp(-params.discount_rate * time)
    return Tally(
        forest=flow(forest, covered, params),
        spent=money.public_spending + money.subsidy_spending,
        net_benefit=net_benefit,
        offered=each(lambda response: response.subsidy, private),
        ramp=each(lambda response: response.ramp, private),
    )


class _Course(NamedTuple):
    """What all lanes share. The leaves of `smoothing` are columns too."""

    edges: Column
    controls: list[Column]
    """Each has a value for each stretch."""
    stretches: Column
    steps: Column
    """Those of one stretch."""
    smoothing: Smoothing

    def controls_in(self, stretch: jax.Array) -> Owners[Shares]:
        values = [column.at(stretch) for column in self.controls]
        return Owners(Health(*values[PUBLIC]), Health(*values[SUBSIDY]))

    def crossed(
        self, town: Town, stretch: jax.Array, forest: Forest, controls: Owners[Shares]
    ) -> Tally:
        """A stretch's tally, by the midpoint rule."""
        steps, smoothing = jax.tree.map(lambda x: x.at(0), (self.steps, self.smoothing))
        begin = self.edges.at(stretch)
        dt = (self.edges.at(stretch + 1) - begin) / steps

        def step(index: jax.Array, tally: Tally) -> Tally:
            time = begin + (index + 0.5) * dt
            early = _rates(town, tally.forest, controls, smoothing, time).forest
            middle = jax.tree.map(lambda x, rate: x + dt / 2 * rate, tally.forest, early)
            rates = _rates(town, middle, controls, smoothing, time)
            return jax.tree.map(lambda x, rate: x + dt * rate, tally, rates)

        return _repeated(steps, step, _empty_tally(0 * dt)._replace(forest=forest))


def _repeated(count: ArrayLike, body: Callable[[jax.Array, T], T], first: T) -> T:
    """`jax.lax.fori_loop`, for a count that all lanes share."""
    return jax.lax.while_loop(
        lambda x: anywhere(x[0] < count), lambda x: (x[0] + 1, body(*x)), (jnp.int64(0), first)
    )[1]


def _forward(_: None, work: Work, results: Results) -> Results:
    """A task is a member. Its row gets each stretch's tally."""
    course = _Course(*work.shared)

    def run(params: Params, row: jax.Array, results: Results) -> Results:
        town = prepare(params)

        def cross(stretch: jax.Array, carry: tuple[Forest, Results]) -> tuple[Forest, Results]:
            tally = course.crossed(town, stretch, carry[0], course.controls_in(stretch))
            return tally.forest, work.write(carry[1], row, {"rows": tally}, stretch)

        return _repeated(course.stretches.at(0), cross, (initial_forest(params), results))[1]

    return each_task(work, results, run)


def _slopes(_: None, work: Work, results: Results) -> Results:
    """A task is one stretch of a member. Its row gets the derivatives by each input in turn."""
    course = _Course(*work.shared)

    def run(
        task: tuple[Params, jax.Array, list[Real]], row: jax.Array, results: Results
    ) -> Results:
        params, stretch, before = task
        town, stretch = prepare(params), stretch.astype(int)
        forest = choose(
            stretch > 0, Owners(Health(*before[:3]), Health(*before[3:])), initial_forest(params)
        )
        inputs, structure = jax.tree.flatten((forest, course.controls_in(stretch)))

        def through(inputs: list[Real]) -> list[Real]:
            tally = course.crossed(town, stretch, *jax.tree.unflatten(structure, inputs))
            return jax.tree.leaves(tally)[: _STATES + _MONEY]

        def by(index: jax.Array, results: Results) -> Results:
            seeds = [jnp.asarray(index == n, float) for n in range(len(inputs))]
            return work.write(results, row, {"rows": jax.jvp(through, [inputs], [seeds])[1]}, index)

        return _repeated(len(inputs), by, results)

    return each_task(work, results, run)
