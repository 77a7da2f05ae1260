"""Rodas5P, a stiffly stable step of fifth order, as a diffrax solver with its own interpolation.

The coefficients are those of G. Steinebach, Construction of Rosenbrock–Wanner method Rodas5P and
numerical benchmarks within the Julia Differential Equations package,
doi:10.1007/s10543-023-00967-x.
"""

from collections.abc import Callable, Sequence
from typing import ClassVar, Generic, TypeAlias, TypedDict, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..model.types import Real, dot, inverse

Y = TypeVar("Y")
T = TypeVar("T")
_Stages: TypeAlias = list[list[Real]]

# With J = ∂f/∂y at the start, stage i solves (1 − hγJ) kᵢ = γ (h f(y + Σ aᵢⱼ kⱼ) + Σ cᵢⱼ kⱼ).
_GAMMA = 0.21193756319429014
# fmt: off
_A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _SIXTH := (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
               0.030198172008377946),
    (*_SIXTH, 1.0),
    (*_SIXTH, 1.0, 1.0),
)
_C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
# Each row weights the stages to give a dₙ in y(θ) = y + θ (d₀ + (1 − θ)(d₁ + θ d₂ + θ² d₃)).
_DENSE = np.array([
    (*_SIXTH, 1.0, 1.0, 1.0),
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
])
# fmt: on
_WEIGHTS = np.array([[np.pad(x, (len(_A) - 1 - len(x), 0)) for x in rows[1:]] for rows in (_A, _C)])
_WEIGHTS[1] *= _GAMMA
"""aᵢⱼ and γcᵢⱼ: for each stage after the first, the weights of the seven before it; 0 for none."""
_POWERS = np.array([[1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [0, 0, 0, -1]]) @ _DENSE
"""The same, multiplied out: the weights for θ, θ², θ³ and θ⁴."""
_CARRYING = 4
"""(1 − hγJ)⁻⁴ is near exp(hJ), by which a step multiplies an error."""


def polynomial(coefficients: Sequence[Real], x: Real) -> Real:
    """Σ cₙ xⁿ, by Horner's rule."""
    first, *rest = coefficients
    return first + x * polynomial(rest, x) if rest else first


def derivative(coefficients: Sequence[Real]) -> list[Real]:
    """The coefficients of a polynomial's derivative."""
    return [power * c for power, c in enumerate(coefficients) if power]


class Quartic(diffrax.AbstractLocalInterpolation, Generic[Y]):
    """The path within a step: a polynomial in θ, which goes from 0 at `t0` to 1 at `t1`."""

    t0: Real
    t1: Real
    coefficients: tuple[Y, ...]
    embedded: Y
    """The end of the step to fourth order, where the last stage has already evaluated f."""

    @property
    def per_length(self) -> Real:
        return inverse(jnp.where(self.t1 > self.t0, self.t1 - self.t0, 1.0))

    def at(self, theta: Real) -> Y:
        return jax.tree.map(lambda *c: polynomial(c, theta), *self.coefficients)

    def slope_at(self, theta: Real) -> Y:
        """dy/dθ"""
        return jax.tree.map(lambda *c: polynomial(derivative(c), theta), *self.coefficients)

    def evaluate(self, t0: Real, t1: Real | None = None, left: bool = True) -> Y:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        return self.at((t0 - self.t0) * self.per_length)


class _Dense(TypedDict, Generic[Y]):
    """The fields of a `Quartic` other than its times, as diffrax passes them on."""

    coefficients: tuple[Y, ...]
    embedded: Y


class Rodas5P(diffrax.AbstractAdaptiveSolver[Y | None]):
    """For dy/dt = f(y). Each leaf of y is one unknown, with an element for each lane.

    Its state, if it is given one, is a small error in the first unknowns. A step says roughly what
    becomes of that.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = Quartic

    integrals: int = eqx.field(static=True, default=0)
    """How many of the last leaves only add up what happens, so that f does not depend on them."""

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 5

    def init(self, terms: diffrax.AbstractTerm, t0: Real, t1: Real, y0: Y, args: object) -> None:
        return None

    def func(self, terms: diffrax.AbstractTerm, t0: Real, y0: Y, args: object) -> Y:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Real,
        t1: Real,
        y0: Y,
        args: object,
        solver_state: Y | None,
        made_jump: object,
    ) -> tuple[Y, Y, _Dense[Y], Y | None, object]:
        start, structure = jax.tree.flatten(y0)
        scale = _GAMMA * (t1 - t0)

        def rates(y: list[Real]) -> list[Real]:
            return jax.tree.leaves(self.func(terms, t0, jax.tree.unflatten(structure, y), args))

        jacobian = partials(rates, start, len(start) - self.integrals)
        solve, determinant = _factorised(
            [[scale * x for x in row] for row in zip(*jacobian, strict=True)]
        )

        def stage(earlier: _Stages, weights: _Stages) -> tuple[list[Real], list[Real]]:
            """The next stage, and the point at which it evaluated f."""
            (a, c), columns = weights, list(zip(*earlier, strict=True))
            y = [x + dot(a, k) for x, k in zip(start, columns, strict=True)]
            return solve([scale * f + dot(c, k) for f, k in zip(rates(y), columns, strict=True)]), y

        def shifted(earlier: _Stages, weights: _Stages) -> tuple[_Stages, None]:
            return [*earlier[1:], stage(earlier, weights)[0]], None

        # The middle stages are a loop, which compiles faster than six copies. The last stands
        # apart, so that a caller who evaluates f at `embedded` repeats no work.
        first = solve([scale * rate for rate in rates(start)])
        blank: list[Real] = list(map(jnp.zeros_like, first))
        middle = [list(x[:-1, 1:].T.astype(jnp.result_type(*first))) for x in _WEIGHTS]
        earlier, _ = jax.lax.scan(shifted, [blank] * (len(_A) - 3) + [first], middle)
        earlier = [first, *earlier]
        last, y = stage(earlier, _WEIGHTS[:, -1].tolist())

        stages = [jax.tree.unflatten(structure, k) for k in (*earlier, last)]
        embedded, error = jax.tree.unflatten(structure, y), stages[-1]
        powers = (jax.tree.map(lambda *k, w=w: dot(w, k), *stages) for w in _POWERS.tolist())
        dense = _Dense(coefficients=(y0, *powers), embedded=embedded)
        y1 = jax.tree.map(jnp.add, embedded, error)
        # A mode that grows faster than 1/hγ is damped, as a stiff one is, and no estimate shows it.
        error = jax.tree.map(lambda x: jnp.where(determinant > 0, x, jnp.inf), error)
        carried, like = jax.tree.flatten(solver_state)
        for _ in range(_CARRYING if carried else 0):
            carried = solve([*carried, *[0] * (len(start) - len(carried))])[: len(carried)]
        return y1, error, dense, jax.tree.unflatten(like, carried), diffrax.RESULTS.successful


def partials(function: Callable[[Y], T], point: Y, count: int | None = None) -> list[T]:
    """The derivative by each of the first leaves. Taken one by one, they skip what is constant."""
    leaves, structure = jax.tree.flatten(point)

    def by(index: int) -> T:
        def moved(x: Real) -> T:
            return function(
                jax.tree.unflatten(structure, [*leaves[:index], x, *leaves[index + 1 :]])
            )

        return jax.jvp(moved, [leaves[index]], [jnp.ones_like(leaves[index])])[1]

    return [by(index) for index in range(len(leaves))[:count]]


def _factorised(matrix: list[list[Real]]) -> tuple[Callable[[list[Real]], list[Real]], Real]:
    """What solves (1 − M) k = b, and the determinant. M lacks its last columns, which are zero.

    Gauss–Jordan elimination inverts it in place. It cannot pivot, since each lane would need its
    own order; a poor pivot shows in the error estimate, and a shorter step has a better one.
    """
    size = len(matrix[0])
    determinant: Real = 1.0
    rows = [[(i == j) - x for j, x in enumerate(row)] for i, row in enumerate(matrix)]
    for p in range(size):
        per_pivot, determinant = inverse(rows[p][p]), determinant * rows[p][p]
        rows[p] = [per_pivot if j == p else x * per_pivot for j, x in enumerate(rows[p])]
        for row in rows[:p] + rows[p + 1 :]:
            factor = row[p]
            row[:] = [-factor * x if j == p else row[j] - factor * x for j, x in enumerate(rows[p])]

    def solve(b: list[Real]) -> list[Real]:
        k = [dot(row, b[:size]) for row in rows]
        return k[:size] + [x + own for x, own in zip(k[size:], b[size:], strict=True)]

    return solve, determinant
