"""The whole method as one diffrax solver, for a user's own `diffeqsolve`."""

from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from ..model.types import Flag, Forest, Owners, Real, lesser
from .accuracy import Accuracy
from .mesh import MAX_YEARS
from .problem import Problem, forwards_only
from .regimes import Equations, State, as_forest, choose
from .rosenbrock import Quartic
from .trial import Position, arrival, attempt

_PIECES = 4
"""The most regimes in one step: enough for a switch that takes two tries to place, and for the
policy's start."""


class Pieces(diffrax.AbstractLocalInterpolation):
    """The path within a step: a `Quartic` for each regime, stacked along the first axis."""

    t0: Real
    t1: Real
    ends: jax.Array
    paths: Quartic[State]

    def evaluate(self, t0: Real, t1: Real | None = None, left: bool = True) -> Forest:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        index = jnp.argmax(self.ends >= lesser(t0, self.ends.max()))
        return as_forest(jax.tree.map(lambda x: x[index], self.paths).evaluate(t0))


class _Progress(NamedTuple):
    """How far a step has come."""

    at: Position
    is_done: Flag
    error: State


class RegimeByRegime(diffrax.AbstractAdaptiveSolver[Position]):
    """Stiffly stable steps of fifth order, which find each switch and follow each slide.

    Its term is an `ODETerm` such as `vector_field`, its `y0` a forest of scalars, and its `args` a
    `Problem`. It needs an adaptive controller: a step that it cannot take has no finite error.

    Args:
        tolerance: The error that the placing of one switch may add to a share of trees.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = Pieces

    tolerance: float = eqx.field(static=True, default=1e-7)

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 5

    def init(
        self, terms: diffrax.AbstractTerm, t0: Real, t1: Real, y0: Forest, args: Problem
    ) -> Position:
        equations = Equations(args, args.gating, terms)
        y = _at(equations, t0, y0)
        return Position.initial(equations, y, t0, t0 >= args.town.params.policy_start)

    def func(self, terms: diffrax.AbstractTerm, t0: Real, y0: Forest, args: Problem) -> Forest:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Real,
        t1: Real,
        y0: Forest,
        args: Problem,
        solver_state: Position,
        made_jump: Flag,
    ) -> tuple[Forest, Forest, dict[str, object], Position, object]:
        equations = Equations(args, args.gating, terms, forwards_only(terms.contr(t0, t1)) >= 0)
        first = solver_state._replace(y=_at(equations, t0, y0), time=t0 + 0 * solver_state.time)
        (last, is_done, error), (ends, paths) = _pieces(equations, self.tolerance, first, t1)
        y1, error = (
            jax.tree.map(lambda x: jnp.where(is_done, x, jnp.nan), forest)
            for forest in (as_forest(last.y), Owners(error.public_trees, error.trees))
        )
        return y1, error, {"ends": ends, "paths": paths}, last, diffrax.RESULTS.successful


def _at(equations: Equations, time: Real, forest: Forest) -> State:
    return equations.state(forest)._replace(time=time + jnp.zeros_like(forest.public.healthy))


@eqx.filter_jit  # diffrax traces a step several times
def _pieces(
    equations: Equations, tolerance: float, first: Position, t1: Real
) -> tuple[_Progress, tuple[jax.Array, Quartic[State]]]:
    """Go from switch to switch until `t1`, and add up the errors."""
    params = equations.problem.town.params
    accuracy = Accuracy.of(params, tolerance + 0 * first.time, MAX_YEARS)

    def piece(before: _Progress, _: None) -> tuple[_Progress, tuple[jax.Array, Quartic[State]]]:
        at, is_done, error = before
        until = jnp.where(at.started > 0, t1, lesser(params.policy_start, t1))
        trial = attempt(equations, accuracy, at, None, until)
        after, arrives = arrival(equations, at, trial)
        is_sound = trial.ending.is_sure & jnp.logical_not(
            trial.has_strayed | trial.start.is_undecided
        )
        error = jax.tree.map(
            lambda total, *parts: jnp.where(is_sound, total + sum(map(abs, parts)), jnp.nan),
            error,
            *trial.errors,
        )
        # Where the step merely ends, the regime goes on.
        after = after._replace(
            fresh=jnp.where(trial.sighting.is_fresh, 1.0, after.started - at.started)
        )
        new = _Progress(after, arrives & (until >= t1), error)
        end = trial.path.t1 - (1 - trial.ending.switch) * after.last_step
        return choose(is_done, before, new), (jnp.asarray(end), trial.path)

    start = _Progress(first, jnp.bool(False), jax.tree.map(jnp.zeros_like, first.y))
    return jax.lax.scan(piece, start, length=_PIECES)
