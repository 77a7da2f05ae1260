"""One trial step of each lane: settle its regime, take the step, and find the first switch."""

import functools
from typing import NamedTuple, TypeVar, cast

import diffrax
import jax
import jax.numpy as jnp
from jax.lax import stop_gradient

from ..model.types import Flag, Real, lesser
from .accuracy import Accuracy
from .doubts import grazes, in_trees, past_step, past_switch, strays
from .exits import along, exit_rate, exits
from .regimes import Equations, Regime, State, choose, held_rates
from .roots import Ending, first_root
from .rosenbrock import Quartic, Rodas5P
from .switches import Leeway, Start, settle
from .watch import Sighting, walk

T = TypeVar("T")
_EARLY_SHARE = 0.1
"""The weight of a defect at the start. One that the middle does not show has faded within 0.41 of
the step, at the next stage, and so does about a tenth of the harm of one that lasts."""
_ODD_SHARE = 0.25
"""The same for a defect that lies between two stages."""


class Position(NamedTuple):
    """Where a lane stands between two steps. Its flags are 0 or 1."""

    y: State
    time: Real
    sides: tuple[Real, ...]
    started: Real
    fresh: Real
    """Whether the policy has just changed, so that the sides are not yet known."""
    last_step: Real
    error: State
    """An estimate of how far its trees are from the true ones."""

    @classmethod
    def initial(cls, equations: Equations, y: State, time: Real, started: Flag) -> "Position":
        zero = jnp.zeros_like(y.trees.healthy)
        sides = (zero,) * len(equations.can_slide)
        error = jax.tree.map(jnp.zeros_like, in_trees(y))
        return cls(y, time + zero, sides, started + zero, zero + 1, last_step=zero, error=error)


class Trial(NamedTuple):
    start: Start
    path: Quartic[State]
    ending: Ending
    errors: list[State]
    """The step's own estimate, and by how much its path breaks the equations."""
    is_last: Flag
    """Whether the step spans all the time that was left."""
    has_strayed: Flag
    """Whether the regime in which it set out disagreed with the margins."""
    is_undecided: Flag
    """Whether the error so far could have put it in another."""
    carried: State
    """The error so far, where the step stops."""
    sighting: Sighting


def attempt(
    equations: Equations, accuracy: Accuracy, at: Position, step: Real | None, until: Real
) -> Trial:
    """A step that ends at the time `until`, or sooner if it has a length and that is less."""
    distance = jax.tree.map(lambda x: accuracy.allowed * x, accuracy.scale(at.y, at.time).trees)
    leeway = stop_gradient(Leeway(distance, accuracy.instant, accuracy.overshoot * at.last_step))
    begins = (at.time > 0) & (at.time == accuracy.params.policy_start)
    start = settle(equations, at.y, Regime(at.sides, at.started > 0), at.fresh > 0, begins, leeway)
    t0 = at.time - start.rewound
    step = jnp.inf if step is None else jnp.minimum(step, stop_gradient(start.longest))
    is_last = until - t0 <= step
    t1 = jnp.where(is_last, until, t0 + step)

    solver = Rodas5P[State](integrals=len(jax.tree.leaves(at.y.money)))
    term, args = diffrax.ODETerm(held_rates), (equations, start.regime)
    rates = held_rates(t0, start.y, args)
    before = past_switch(*_frozen((at.error, start.switch, rates)))
    _, error, dense_info, after, _ = solver.step(term, t0, t1, start.y, args, before, False)
    path = solver.interpolation_cls(t0=t0, t1=t1, **dense_info)

    # The step's own estimate judges only its end. Saved times and switches rest on the path
    # before that, which a stiff ramp or a kink can spoil by itself.
    def defect(y: State, slope: State, share: float) -> State:
        rates = held_rates(t0, y, args)
        return jax.tree.map(lambda f, x: share * ((t1 - t0) * f - x), rates, slope)

    at_start = defect(start.y, path.coefficients[1], _EARLY_SHARE)
    errors = [error, at_start, defect(path.at(0.5), path.slope_at(0.5), 1.0)]
    ending, sighting = _frozen(_ending(*_frozen((equations, accuracy, start, path))))
    if equations.is_watched:
        # Steps can hover before a hidden jump, with an error that only their defect shows.
        error = jax.tree.map(lambda a, b: jnp.where(abs(b) > abs(a), b, a), error, errors[-1])
        errors.append(defect(path.at(sighting.oddest), path.slope_at(sighting.oddest), _ODD_SHARE))
    has_strayed = bool(at.sides) and strays(*_frozen((equations, start, distance)))
    later = exits(equations, start.regime, path.at(0.5))
    is_undecided = start.is_undecided | grazes(*_frozen((equations, start, rates, before, later)))
    carried = past_step(*_frozen((before, cast(State, after), error, ending.stop)))
    return Trial(start, path, ending, errors, is_last, has_strayed, is_undecided, carried, sighting)


def _frozen(tree: T) -> T:
    """Without derivatives. A user's term is among the leaves, and is no array."""
    return jax.tree.map(lambda x: stop_gradient(x) if isinstance(x, jax.Array) else x, tree)


def _ending(
    equations: Equations, accuracy: Accuracy, start: Start, path: Quartic[State]
) -> tuple[Ending, Sighting]:
    one = jnp.ones_like(path.t1)
    whole, nothing = Ending(one, one, True), Sighting(one * jnp.inf, one)
    if not start.regime.sides:
        return whole, nothing
    at = functools.partial(exits, equations, start.regime)
    gates = equations.gates(start.y.trees, start.regime.started)
    changes = along(start.gradients, path.coefficients[1].trees)
    slopes = list(map(exit_rate, gates, changes, start.regime.sides))  # a slide's is not known
    known = at(start.y), slopes, at(path.at(0.5)), at(path.embedded)
    ending = first_root(*known, lambda theta: at(path.at(theta)), accuracy.overshoot)
    # A margin or a chance that jumps spoils every step across it, but a brief one does no harm.
    is_brief = path.t1 - path.t0 <= accuracy.instant
    if not equations.is_watched:
        return choose(jnp.logical_not(ending.is_sure) & is_brief, whole, ending), nothing
    ending = choose(is_brief, whole, ending)
    sighting = walk(equations, accuracy, start, path, ending.stop)
    stop = lesser(sighting.stop, one)
    return choose(sighting.stop < jnp.inf, Ending(stop, stop, ending.is_sure), ending), sighting


def arrival(equations: Equations, at: Position, trial: Trial) -> tuple[Position, Flag]:
    """Where an accepted trial leads, and whether that is as far as it was asked to go."""
    path, length = trial.path, trial.path.t1 - trial.path.t0
    arrives = trial.is_last & (trial.ending.switch >= 1)
    starts = arrives & (path.t1 >= equations.problem.town.params.policy_start)
    after = Position(
        y=path.at(trial.ending.stop),
        time=path.t1 - (1 - trial.ending.stop) * length,
        sides=trial.start.regime.sides,
        started=jnp.where(starts, 1.0, at.started),
        fresh=jnp.where(arrives | trial.sighting.is_fresh, 1.0, jnp.zeros_like(length)),
        last_step=length,
        error=trial.carried,
    )
    return after, arrives
