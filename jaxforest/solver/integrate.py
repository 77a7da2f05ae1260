"""Whole trajectories for a block of lanes, in one call of diffrax."""

import reprlib
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from ..model.accounts import Totals
from ..model.dynamics import initial_forest, whole
from ..model.parameters import Params
from ..model.risk import prepare
from ..model.rules import Rule
from ..model.types import Health, Owners, Real
from .fusion import Bundle, bundle, fused_if
from .stepper import AveragedTreatment, Problem, Progress, vector_field

STEP_LIMIT = 16384
"""The most steps a year that one trajectory may take."""
MAX_YEARS = 10_000
MAX_TIMES = 50_000


class Layout(NamedTuple):
    """What a solution holds. Each trajectory is one row of numbers, which this takes apart."""

    times: int
    money: bool = False
    treated: bool = False

    @property
    def values(self) -> int:
        """The length of a row."""
        return 6 * self.times * (1 + self.treated) + 1 + 4 * self.money

    def series(self, rows: Any, which: int = 0) -> Any:
        """The forest (0) or the chances of treatment (1), with axes (..., state, time, owner)."""
        size = 6 * self.times
        return rows[..., which * size : (which + 1) * size].reshape(*rows.shape[:-1], 3, -1, 2)

    def owners(self, rows: Any, which: int = 0) -> Owners[Any]:
        """The same as a pytree, whose leaves have axes (..., time)."""
        series = self.series(rows, which)
        return Owners(*(Health(*(series[..., s, :, o] for s in range(3))) for o in range(2)))

    def peak(self, rows: Any) -> Any:
        return rows[..., 6 * self.times * (1 + self.treated)]

    def totals(self, rows: Any) -> Any:
        return Totals(*(rows[..., self.values - 4 + index] for index in range(4)))


class _Mesh(diffrax.StepTo):
    """`StepTo` without its run-time checks, which call the host and so defeat JAX's disk cache."""

    def wrap(self, direction: Any) -> "_Mesh":
        return self

    def init(self, *_: Any, **__: Any) -> tuple[Array, int]:
        return self.ts[1], 2


def checked_times(given: Any) -> np.ndarray:
    """Times to save at, as floats, or an error that says what is wrong with them."""
    times = np.atleast_1d(np.asarray(given))
    if times.dtype.kind not in "iuf" or times.ndim != 1 or not 0 < times.size <= MAX_TIMES:
        raise ValueError(
            f"times must be a list of 1 to {MAX_TIMES:,} numbers, in years, but is "
            f"{reprlib.repr(given)}, of size {times.size:,}."
        )
    times = times.astype(float)
    wrong = ~((times >= 0) & (times <= MAX_YEARS) & (np.diff(times, prepend=-1) > 0))
    if wrong.any():
        index = int(wrong.argmax())
        raise ValueError(
            f"times must increase, and lie between 0 and {MAX_YEARS:,} years, but "
            f"times[{index}] is {times[index]:g}."
        )
    if times[-1] == 0:
        raise ValueError("times must reach past 0. For the state at time 0 alone, use policy().")
    return times


def make_mesh(times: ArrayLike) -> np.ndarray:
    """Time 0, the given times, and as many between them as leave no gap of more than a year."""
    knots = np.union1d(0.0, times)
    pieces = np.ceil(np.diff(knots) * (1 - 1e-9)).astype(int)
    gaps = [
        np.linspace(a, b, n + 1)[:-1] for a, b, n in zip(knots, knots[1:], pieces, strict=False)
    ]
    return np.concatenate([*gaps, knots[-1:]])


def fastest_rate(params: Params, rules: Owners[Rule]) -> Real:
    """A bound on how fast the epidemic moves, which sets the longest step. NumPy arrays will do."""
    treats = rules.public.may_treat | rules.private.may_treat
    recovery = treats * params.recovery_rate * params.cure_efficacy
    return params.spread_rate + params.mortality_rate + recovery


class Lanes(NamedTuple):
    """What to solve. Every leaf has one value for each lane."""

    params: Params
    rules: Owners[Rule]
    density: Real
    refinement: Real


def integrate(
    lanes: Lanes | Bundle[Lanes], mesh: Float[Array, " time"], layout: Layout, fuse: bool = False
) -> list[Float[Array, "_ lane"]]:
    """Solve from time 0, the first point of `mesh`.

    The result is each lane's row in parts, with lanes still last: turning it round is slow.
    """

    def set_out(lanes: Lanes) -> tuple[Problem, Progress]:
        forest, zero = initial_forest(lanes.params), jnp.zeros_like(lanes.density)
        totals = Totals(zero, zero, zero, zero) if layout.money else None
        start = Progress(
            forest, jax.tree.map(jnp.zeros_like, forest), whole(forest).infested, totals
        )
        return Problem(prepare(lanes.params), *lanes[1:]), start

    problem, y0 = fused_if(fuse)(set_out, lanes)
    width, kinds = jnp.size(y0.peak), 1 + layout.treated
    series = diffrax.SubSaveAt(t0=True, steps=True, fn=lambda t, y, _: y.array[: 6 * kinds * width])
    end = diffrax.SubSaveAt(t1=True, fn=lambda t, y, _: y.open()[2:])
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(vector_field),
        AveragedTreatment(fuse),
        t0=mesh[0],
        t1=mesh[-1],
        dt0=None,
        y0=bundle(y0),
        args=bundle(problem),
        saveat=diffrax.SaveAt(subs=[series, end]),
        stepsize_controller=_Mesh(mesh),
        max_steps=len(mesh) - 1,
        adjoint=diffrax.ForwardMode(),
        throw=False,
    )
    paths, *last = jax.tree.leaves(solution.ys)
    return [
        paths.reshape(-1, kinds, 2, 3, width).transpose(1, 3, 0, 2, 4).reshape(-1, width),
        *last,
    ]
