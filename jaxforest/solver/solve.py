"""The solver as a pure JAX function, for use inside `jit`, `vmap` and `grad`."""

from collections.abc import Callable
from typing import NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ..arguments import whole_number
from ..model.accounts import Totals
from ..model.dynamics import initial_forest
from ..model.parameters import Params
from ..model.risk import prepare
from ..model.rules import Rule, following
from ..model.scenarios import GivenScenario, as_scenario
from ..model.types import Forest, Health, Owners, Real
from .known_rules import recognised
from .mesh import STEP_LIMIT, checked_times, make_mesh, with_plan
from .modes import in_either_mode
from .problem import Problem, fastest_rate, vector_field
from .stepper import AveragedTreatment, Books, Interval, Progress, advance

_CHECKPOINTS = 32
"""The states that reverse mode keeps for each year. It recomputes those between."""
_EARLY_STEPS = 5
"""Just after a start there are so many times more steps: an outbreak magnifies early errors."""
_ROUNDING = 1e-6
"""A number of steps that passes a whole number by a lesser share is that number."""
_FOREST = Owners(Health(0, 0, 0), Health(0, 0, 0))
_PROGRESS = jax.tree.structure(Progress(_FOREST, _FOREST, Books(0, Totals(0, 0, 0, 0), 0)))


class Trajectory(NamedTuple):
    """A solution. The six compartments of `forest` have time as their last axis."""

    forest: Forest
    peak_infested: Real
    present_values: Totals


def solve(
    params: Params, scenario: GivenScenario, times: ArrayLike, *, refinement: int = 32
) -> Trajectory:
    """Integrate one scenario with a fixed step, in JAX's current precision.

    Unlike `simulate`, this checks neither its parameters nor its error, and is not tuned for
    speed. To judge the error, compare with twice the `refinement`.

    Args:
        params: Scalars, or arrays that broadcast together to the leading axes of the result.
        scenario: A built-in name, a `Scenario` or a plan.
        times: When to save, in years. They must be concrete, not traced.
        refinement: Steps a year for each unit of β + γ + αεᵢ. A member that would pass the
            step limit gives NaN.
    """
    times, scenario = checked_times(times), recognised(as_scenario(scenario))
    mesh = with_plan(make_mesh(times), scenario.plan)
    refinement = whole_number("refinement", refinement, 1)
    shape = jnp.broadcast_shapes(*map(jnp.shape, leaves := jax.tree.leaves(params)))
    table = jnp.stack([jnp.broadcast_to(jnp.asarray(x, float), shape).ravel() for x in leaves])

    def form(adjoint: diffrax.AbstractAdjoint) -> Callable[[jax.Array], jax.Array]:
        return lambda table: _rows(
            table, jnp.asarray(mesh), scenario.rules, jnp.asarray(refinement), adjoint
        )

    function = in_either_mode(
        form(diffrax.ForwardMode()), form(diffrax.RecursiveCheckpointAdjoint(_CHECKPOINTS))
    )
    # The rows at the times asked for, and then the last, which has the whole run's books.
    rows = function(table)[np.append(np.searchsorted(mesh[0], times), -1)]
    rows = jnp.moveaxis(rows, 0, -1).reshape(-1, *shape, len(times) + 1)
    forest, _, books = _unstacked(rows)
    at_the_end = jax.tree.map(lambda x: x[..., -1], books)
    return Trajectory(
        jax.tree.map(lambda x: x[..., :-1], forest), at_the_end.peak, at_the_end.totals
    )


class _Stretch(NamedTuple):
    """The steps from one time of the mesh to the next, which `policy_start` may split in two."""

    begin: Real
    switch: Real
    end: Real
    before: Real
    """The number of steps before the switch."""
    after: Real

    @classmethod
    def of(cls, begin: Real, end: Real, start: Real, density: Real, refinement: Real) -> "_Stretch":
        # A start on the edge still gets a step before it, for its derivative to flow through.
        splits = (begin <= start) & (start < end)
        switch = jnp.where(splits, start, jnp.where(start < begin, begin, end))

        def count(length: Real, age: Real) -> Real:
            wanted = length * density * (1 + _EARLY_STEPS / (1 + age))
            steps = jnp.ceil(jax.lax.stop_gradient(wanted) * (1 - _ROUNDING))
            return jnp.maximum(steps * refinement, splits)

        return cls(
            begin,
            switch,
            end,
            count(switch - begin, begin),
            count(end - switch, jnp.where(splits, 0.0, begin)),
        )

    def interval(self, index: Real) -> Interval:
        started = index >= self.before
        origin, length, steps, done = (
            jnp.where(started, late, early)
            for late, early in (
                (self.switch, self.begin),
                (self.end - self.switch, self.switch - self.begin),
                (self.after, self.before),
                (index - self.before, index),
            )
        )
        dt = jnp.where(done < steps, length / jnp.maximum(steps, 1), 0.0)
        return Interval(origin + done * dt, dt, jnp.asarray(started, dt.dtype))


class _Counting(diffrax.ConstantStepSize):
    """Steps of one, for as long as it takes."""

    def init(
        self, terms: diffrax.AbstractTerm, t0: Real, *_: object, **__: object
    ) -> tuple[Real, None]:
        return t0 + 1, None

    def adapt_step_size(
        self, t0: Real, t1: Real, *_: object, **__: object
    ) -> tuple[bool, Real, Real, bool, None, object]:
        """diffrax's answer: keep the step, the next one's ends, no jump, no state, and success."""
        return True, t1, t1 + 1, False, None, diffrax.RESULTS.successful


class _CountedSteps(AveragedTreatment):
    """The same method with the count of steps as its clock, so that each lane has its own times."""

    stretch: _Stretch

    def init(
        self, terms: diffrax.AbstractTerm, t0: Real, t1: Real, y0: jax.Array, args: Problem
    ) -> None:
        return None

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Real,
        t1: Real,
        y0: jax.Array,
        args: Problem,
        solver_state: None,
        made_jump: object,
    ) -> tuple[jax.Array, None, dict[str, jax.Array], None, object]:
        y1 = _step(terms.term, self.stretch, t0, y0, args)  # type: ignore[attr-defined]
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@eqx.filter_jit  # diffrax traces a step several times
def _step(
    term: diffrax.AbstractTerm,
    stretch: _Stretch,
    index: Real,
    y: jax.Array,
    problem: Problem,
) -> jax.Array:
    new = advance(term, problem.gating, problem, _unstacked(y), stretch.interval(index), index >= 0)
    return jnp.where(index < stretch.before + stretch.after, _stacked(new), y)


def _stacked(y: Progress) -> jax.Array:
    """As one array, since XLA's runtime pays for each array that a loop carries."""
    return jnp.stack(jax.tree.leaves(y))


def _unstacked(rows: jax.Array) -> Progress:
    return jax.tree.unflatten(_PROGRESS, list(rows))


def _rate(t: jax.typing.ArrayLike, y: Forest | jax.Array, problem: Problem) -> Forest | jax.Array:
    """The vector field. diffrax first tries it on the whole state, for its shape."""
    return y if isinstance(y, jax.Array) else vector_field(t, y, problem)


@eqx.filter_jit
def _rows(
    table: jax.Array,
    mesh: jax.Array,
    rules: Owners[Rule],
    refinement: jax.Array,
    adjoint: diffrax.AbstractAdjoint,
) -> jax.Array:
    """The `Progress`, with axes (time of the mesh, quantity, lane)."""
    params = Params(*table)
    town = prepare(params)
    density = jnp.maximum(jax.lax.stop_gradient(fastest_rate(params)), 1.0)
    within = density * refinement <= STEP_LIMIT

    def cross(y: jax.Array, given: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        (begin, *plan), end = given
        stretch = _Stretch.of(
            begin, end, params.policy_start, jnp.where(within, density, 0.0), refinement
        )
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(_rate),
            _CountedSteps(stretch),
            t0=0.0,
            t1=jnp.max(stretch.before + stretch.after),
            dt0=None,
            y0=y,
            args=Problem(town, following(rules, *plan) if plan else rules),
            stepsize_controller=_Counting(),
            max_steps=None,
            adjoint=adjoint,
            throw=False,
        )
        y = jax.tree.map(lambda x: x[0], solution.ys)
        return y, y

    first = _stacked(Progress.begin(initial_forest(params), books=True))
    _, rows = jax.lax.scan(cross, first, (mesh.T[:-1], mesh[0, 1:]))
    return jnp.concatenate([first[None], rows]) * jnp.where(within, 1.0, jnp.nan)
