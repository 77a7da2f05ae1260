"""A smooth stand-in for a plan's trajectory, and its derivatives, for an optimiser to climb.

Each period is a map from its first state and six controls to its last state and its money. The
derivatives of these small maps are chained on the host.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import Backend, bundle
from ..model.accounts import accounts, totals
from ..model.dynamics import flow, initial_forest, whole
from ..model.game import Uptake, demand, private_treatment
from ..model.parameters import Params
from ..model.risk import Effect, Town, effects, prepare
from ..model.rules import PublicChoice, covered_by
from ..model.types import Forest, Health, Owners, Real, Shares
from ..solver.problem import fastest_rate

_CONTROLS = _STATES = 6


class Smoothing(NamedTuple):
    corners: Real
    """How far the corners of the owners' demand are rounded, as a share of its ramp."""
    relaxed: Real
    """If 1, the private control is the chance of treatment, and the subsidy follows from it."""

    @property
    def narrowest(self) -> Real:
        """The least (b − a)/b. A narrower ramp is widened, or the steps would have to be tiny."""
        return 2 * self.corners + 0.006 + 0.15 * self.relaxed


class Tally(NamedTuple):
    """A period so far. All but the forest is added up over it."""

    forest: Forest
    spent: Real
    net_benefit: Real
    offered: Shares
    """The subsidy."""
    ramp: Shares
    """The change in it that takes owners from none treating to all."""


class Climb(NamedTuple):
    """Means over the members."""

    objectives: np.ndarray
    """Net benefit and survival."""
    spending: np.ndarray
    """A year, in each period."""
    offered: np.ndarray
    ramp: np.ndarray


class Shooting:
    """The stand-in for some members. `controls` have axes (period, public then private)."""

    def __init__(self, params: Params, edges: np.ndarray) -> None:
        self.backend = Backend(jax.devices("cpu")[0], np.dtype(float))
        self.edges = edges
        self.table = np.array(np.broadcast_arrays(*jax.tree.leaves(params)), float)
        # The backend makes loops of vectors only, so a lone member is far quicker as two.
        if self.table.shape[1] == 1:
            self.table = self.table.repeat(2, axis=1)
        self.rates, self.ramps = np.maximum(fastest_rate(params), 2.0), _relative_ramp(params)
        self._last: tuple[Any, Any] = None, None

    def _run(self, kernel: Any, controls: np.ndarray, smoothing: Smoothing, *rest: Any) -> Any:
        # Owners' answer to the pest is the stiffer, the more alike they are.
        stiffness = np.maximum(3, 0.4 / np.maximum(self.ramps, smoothing.narrowest))
        steps = np.int32(np.ceil(np.max(self.rates * stiffness) * np.diff(self.edges).max()))
        given: Any = self.table, self.edges, steps, controls, np.array(smoothing, float), *rest
        return np.asarray(self.backend.call(kernel, None, *given))

    def _path(self, controls: np.ndarray, smoothing: Smoothing) -> np.ndarray:
        if self._last[0] != (key := (controls.tobytes(), smoothing)):
            self._last = key, self._run(_forward, controls, smoothing)
        return self._last[1]

    def __call__(self, controls: np.ndarray, smoothing: Smoothing) -> Climb:
        means = self._path(controls, smoothing).mean(-1)
        yearly = means / np.diff(self.edges)[:, None]
        objectives = np.array([means[:, 7].sum(), means[-1, [0, 1, 3, 4]].sum()])
        return Climb(objectives, yearly[:, 6], yearly[:, 8:11], yearly[:, 11:])

    def slopes(self, controls: np.ndarray, smoothing: Smoothing) -> tuple[np.ndarray, np.ndarray]:
        """Of the objectives and of the spending, each by every control."""
        ends = self._path(controls, smoothing)[:, :_STATES]
        maps = self._run(_jacobians, controls, smoothing, np.ascontiguousarray(ends))
        state = np.zeros((maps.shape[1], _STATES, controls.size))
        money = np.zeros((len(controls), 2, controls.size))
        for period, jacobian in enumerate(maps):
            done = _CONTROLS * period
            found = np.concatenate(
                [jacobian[..., :_STATES] @ state[..., :done], jacobian[..., _STATES:]], -1
            )
            state[..., : done + _CONTROLS] = found[:, :_STATES]
            money[period, :, : done + _CONTROLS] = found[:, _STATES:].mean(0)
        objectives = money[:, 1].sum(0), state[:, [0, 1, 3, 4]].mean(0).sum(0)
        return np.array(objectives), money[:, 0] / np.diff(self.edges)[:, None]


def _relative_ramp(params: Params) -> Real:
    return 1 - params.owner_value_min / (params.owner_value_max + 1e-30)


def _rates(
    town: Town, forest: Forest, controls: Owners[Shares], smoothing: Smoothing, time: Real
) -> Tally:
    params, corners = town.params, smoothing.corners
    cost, started = params.treatment_cost, time >= params.policy_start
    lacking = jnp.maximum(smoothing.narrowest - _relative_ramp(params), 0)
    widening = lacking * params.owner_value_max

    def positive(x: Real) -> Real:
        return (x + jnp.sqrt(x * x + corners * corners)) / 2

    def owners(effect: Effect, control: Real) -> tuple[Uptake, Real, Real]:
        alone = demand(cost, effect, params)
        width: Any = alone.width
        wider = width + widening * effect.direct
        ramp = jnp.sqrt(wider * wider + (corners * (cost + 1) / 4) ** 2)  # k = 0 has no ramp
        lead = (ramp - width) / 2  # the wider ramp has the same middle
        needed = ramp * positive(control - (alone.margin + lead) / ramp)
        subsidy = jnp.where(started, jnp.where(smoothing.relaxed > 0, needed, control), 0.0)
        decision = private_treatment(subsidy, effect, params)
        opening = (decision.gate.margin + lead) / ramp
        return decision.uptake(positive(opening) - positive(opening - 1)), subsidy, ramp

    private, offered, ramp = (
        Health(*x)
        for x in zip(*map(owners, effects(town, whole(forest)), controls.private), strict=True)
    )
    uptake = Owners(PublicChoice(chances=controls.public).prescribed(params, started), private)
    covered = covered_by(uptake, town)
    money = totals(accounts(forest, uptake, town))
    value = money.net_benefit * jnp.exp(-params.discount_rate * time)
    return Tally(
        flow(forest, covered, params),
        money.public_spending + money.subsidy_spending,
        value,
        offered,
        ramp,
    )


def _step(town: Town, given: Any, tally: Tally, index: Real) -> Tally:
    """The midpoint rule."""
    controls, smoothing, begin, dt = given
    time = begin + (index + 0.5) * dt
    early = _rates(town, tally.forest, controls, smoothing, time).forest
    middle = jax.tree.map(lambda x, rate: x + dt / 2 * rate, tally.forest, early)
    return jax.tree.map(
        lambda x, rate: x + dt * rate, tally, _rates(town, middle, controls, smoothing, time)
    )


def _period(
    town: Town, steps: Any, smoothing: Any, begin: Any, end: Any, inputs: jax.Array
) -> jax.Array:
    """The rows of a `Tally`, from rows for the first state and the controls."""
    zero = jnp.zeros_like(inputs[0])
    forest, controls = (Owners(Health(*x[:3]), Health(*x[3:])) for x in jnp.split(inputs, 2))
    given = bundle(
        (
            controls,
            Smoothing(*(x + zero for x in smoothing)),
            begin + zero,
            (end - begin) / steps + zero,
        )
    )
    first = bundle(Tally(forest, zero, zero, Health(zero, zero, zero), Health(zero, zero, zero)))
    place = bundle(town)
    last = jax.lax.fori_loop(
        jnp.int32(0),
        steps,
        lambda n, y: bundle(_step(place.open(), given.open(), y.open(), n + zero)),
        first,
    )
    return last.array.reshape(-1, len(zero))


def _start(table: jax.Array) -> jax.Array:
    return jnp.stack(jax.tree.leaves(initial_forest(Params(*table))))


def _town(table: jax.Array) -> Town:
    return prepare(Params(*table))


def _forward(
    _: None, table: Any, edges: Any, steps: Any, controls: Any, smoothing: Any
) -> jax.Array:
    """Each period's tally, with axes (period, row, member)."""
    town = _town(table)

    def period(state: jax.Array, given: Any) -> tuple[jax.Array, jax.Array]:
        begin, end, own = given
        inputs = jnp.concatenate([state, jnp.broadcast_to(own[:, None], state.shape)])
        rows = _period(town, steps, smoothing, begin, end, inputs)
        return rows[:_STATES], rows

    return jax.lax.scan(period, _start(table), (edges[:-1], edges[1:], controls))[1]


def _jacobians(
    _: None,
    table: Any,
    edges: Any,
    steps: Any,
    controls: Any,
    smoothing: Any,
    ends: Any,
) -> jax.Array:
    """With axes (period, member, last state and money, first state and controls)."""
    town, firsts = _town(table), jnp.concatenate([_start(table)[None], ends[:-1]])

    def period(given: Any) -> jax.Array:
        begin, end, own, state = given
        inputs = jnp.concatenate([state, jnp.broadcast_to(own[:, None], state.shape)])
        through = functools.partial(_period, town, steps, smoothing, begin, end)
        seeds = jnp.broadcast_to(jnp.eye(len(inputs))[..., None], (len(inputs), *inputs.shape))
        return jax.vmap(lambda seed: jax.jvp(through, [inputs], [seed])[1][: _STATES + 2])(seeds).T

    return jax.lax.map(period, (edges[:-1], edges[1:], controls, firsts))
