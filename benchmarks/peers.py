"""What a careful modeller would write instead, with Numba, SciPy, NumPy or stock diffrax.

The trajectory peers take a table with a row for each member and a column for each parameter.
They return the six compartments, with axes (member, scenario, year, owner, state), for 50 years
under the paper's six scenarios. A run that fails is NaN.
"""

import functools
import math
import warnings
from collections import namedtuple
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.integrate import ODEintWarning, odeint

import jaxforest as jf
from jaxforest.model.parameters import DEFAULTS, GAPS
from jaxforest.model.scenarios import PAPER_SCENARIOS

NAMES = [name for name in DEFAULTS if name not in GAPS]
"""The peers start both owners alike, as the paper does."""
Row = namedtuple("Row", NAMES)
YEARS = np.arange(51.0)
SCENARIOS = [(public, private) for public in (0, 1) for private in (0, 1, 2)]
"""Public trees untreated or optimal; private ones untreated, unsubsidised or subsidised."""
compiled = functools.partial(numba.njit, fastmath=True, error_model="numpy")
inlined = compiled(inline="always")


@inlined
def as_row(x: np.ndarray) -> Row:
    return Row(
        x[0],
        x[1],
        x[2],
        x[3],
        x[4],
        x[5],
        x[6],
        x[7],
        x[8],
        x[9],
        x[10],
        x[11],
        x[12],
        x[13],
        x[14],
        x[15],
        x[16],
        x[17],
        x[18],
        x[19],
        x[20],
        x[21],
        x[22],
        x[23],
        x[24],
    )


def likelihoods(p: Row) -> tuple:
    """For each assessment, its chance given a healthy, an infested and a dying tree."""
    return (
        (1 - p.healthy_as_infested - p.healthy_as_dying, p.infested_as_healthy, p.dying_as_healthy),
        (
            p.healthy_as_infested,
            1 - p.infested_as_healthy - p.infested_as_dying,
            p.dying_as_infested,
        ),
        (p.healthy_as_dying, p.infested_as_dying, 1 - p.dying_as_healthy - p.dying_as_infested),
    )


def constants(p: Row) -> tuple:
    """For an untreated, then a treated tree: exposure, decline, its exponential, offspring."""
    slowed = p.mortality_rate * (1 - p.cure_efficacy)
    fast, slow = p.mortality_rate * p.treatment_years, slowed * p.treatment_years
    exposure = p.spread_rate * p.treatment_years
    removal = slowed + p.recovery_rate * p.cure_efficacy
    return (
        (exposure, fast, math.exp(-fast), p.spread_rate / p.mortality_rate),
        (exposure * (1 - p.protection_efficacy), slow, math.exp(-slow), p.spread_rate / removal),
    )


fast_likelihoods, fast_constants = inlined(likelihoods), inlined(constants)


@inlined
def risks(course: tuple, healthy: float, infested: float) -> tuple:
    """μ and λ of a healthy tree, then of an infested one."""
    exposure, decline, outlives, offspring = course
    x = exposure * infested
    escapes, gap = math.exp(-x), decline - x
    ratio = (escapes - outlives) / gap if abs(gap) > 1e-5 else outlives * (1 + gap / 2)
    return (
        1 - escapes - x * ratio,
        (1 - escapes) * offspring * healthy,
        1 - outlives,
        offspring * healthy,
    )


@inlined
def savings(courses: tuple, healthy: float, infested: float) -> tuple:
    u, t = risks(courses[0], healthy, infested), risks(courses[1], healthy, infested)
    return u[0] - t[0], u[1] - t[1], u[2] - t[2], u[3] - t[3]


@inlined
def rate(p: Row, seen: tuple, courses: tuple, public: int, private: int, y: tuple) -> tuple:
    """The flow of public healthy and infested trees, then private. The dying are the rest."""
    healthy, infested = y[0] + y[2], y[1] + y[3]
    town_h = town_i = own_h = own_i = 0.0
    if public or private:
        saved = savings(courses, healthy, infested)
        for index in range(3):
            chance = seen[index]
            # The game is homogeneous, so posteriors need no normalising.
            h, i = chance[0] * healthy, chance[1] * infested
            cost = p.treatment_cost * (h + i + chance[2] * (1 - healthy - infested))
            k = h * saved[0] + i * saved[2]
            both = k + p.spillover_weight * (h * saved[1] + i * saved[3])
            if public and (p.survival_value + p.public_loss_cost) * both >= cost:
                town_h, town_i = town_h + chance[0], town_i + chance[1]
            if private:
                slack = p.owner_value_max * k - cost
                if private == 2:
                    slack += max((p.survival_value + p.private_loss_cost) * both - slack, 0.0) / 2
                if slack > 0:
                    share = min(slack / ((p.owner_value_max - p.owner_value_min) * k), 1.0)
                    own_h, own_i = own_h + share * chance[0], own_i + share * chance[1]
    force = p.spread_rate * infested
    town = (
        force * (1 - p.protection_efficacy * town_h) * y[0]
        - p.recovery_rate * p.cure_efficacy * town_i * y[1]
    )
    own = (
        force * (1 - p.protection_efficacy * own_h) * y[2]
        - p.recovery_rate * p.cure_efficacy * own_i * y[3]
    )
    return (
        -town,
        town - p.mortality_rate * (1 - p.cure_efficacy * town_i) * y[1],
        -own,
        own - p.mortality_rate * (1 - p.cure_efficacy * own_i) * y[3],
    )


@inlined
def start(p: Row) -> tuple:
    healthy, town = 1 - p.infested_share - p.dying_share, p.public_share
    return (
        town * healthy,
        town * p.infested_share,
        (1 - town) * healthy,
        (1 - town) * p.infested_share,
    )


@inlined
def moved(y: tuple, dt: float, f: tuple) -> tuple:
    return y[0] + dt * f[0], y[1] + dt * f[1], y[2] + dt * f[2], y[3] + dt * f[3]


@compiled
def _heun_member(x: np.ndarray, public: int, private: int, steps: int, out: np.ndarray) -> None:
    p, dt = as_row(x), 1 / steps
    seen, courses, y = fast_likelihoods(p), fast_constants(p), start(p)
    for year in range(51):
        for index in range(4):
            out[year, index] = y[index]
        for _ in range(steps if year < 50 else 0):
            first = rate(p, seen, courses, public, private, y)
            second = rate(p, seen, courses, public, private, moved(y, dt, first))
            y = moved(moved(y, dt / 2, first), dt / 2, second)


@compiled(parallel=True)
def _heun(table: np.ndarray, public: int, private: int, steps: int) -> np.ndarray:
    out = np.empty((len(table), 51, 4))
    for member in numba.prange(len(table)):
        _heun_member(table[member], public, private, steps, out[member])
    return out


def with_dying(table: np.ndarray, living: np.ndarray) -> np.ndarray:
    living = living.reshape(len(table), 6, 51, 2, 2)
    public = table[:, NAMES.index("public_share")]
    shares = np.stack([public, 1 - public], -1)[:, None, None]
    return np.concatenate([living, (shares - living.sum(-1))[..., None]], -1)


def numba_heun(table: np.ndarray, steps: int) -> np.ndarray:
    """Heun steps on all cores; an eighth as many where there is no public threshold."""
    runs = [_heun(table, *scenario, steps if scenario[0] else steps // 8) for scenario in SCENARIOS]
    return with_dying(table, np.stack(runs, 1))


@compiled
def _scipy_rate(y: np.ndarray, t: float, x: np.ndarray, public: int, private: int) -> tuple:
    p = as_row(x)
    return rate(
        p, fast_likelihoods(p), fast_constants(p), public, private, (y[0], y[1], y[2], y[3])
    )


def scipy_lsoda(table: np.ndarray, tolerance: float) -> np.ndarray:
    """LSODA in a loop, with a compiled right-hand side and up to 50,000 steps a year."""

    def one(x: np.ndarray, scenario: tuple) -> np.ndarray:
        options = {
            "rtol": tolerance,
            "atol": tolerance / 100,
            "mxstep": 50_000,
            "full_output": True,
        }
        with warnings.catch_warnings(action="ignore", category=ODEintWarning):  # counted instead
            path, report = odeint(_scipy_rate, start(Row(*x)), YEARS, (x, *scenario), **options)
        return path if "successful" in report["message"] else np.full_like(path, np.nan)

    return with_dying(
        table, np.array([[one(x, scenario) for scenario in SCENARIOS] for x in table])
    )


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _diffrax(table: jax.Array, scenario: tuple, steps: int, tolerance: float) -> jax.Array:
    model = jf.model

    def field(t: Any, y: Any, town: Any) -> Any:
        params = town.params
        effects = model.effects(town, model.Health(*map(jnp.add, *y)))
        public = [scenario[0] * model.public_treatment(e, params).uptake().treated for e in effects]
        private = [
            model.optimal_subsidy(e, params, scenario[1] == 2).uptake().treated for e in effects
        ]
        treated = public if scenario[0] else [0.0] * 3, private if scenario[1] else [0.0] * 3
        return model.flow(y, model.Owners(*(model.coverage(x, town) for x in treated)), params)

    def one(x: jax.Array) -> jax.Array:
        params = jf.Params(*x)
        if steps:
            method = {"solver": diffrax.Heun(), "dt0": 1 / steps, "max_steps": 50 * steps}
        else:
            control = diffrax.PIDController(rtol=tolerance, atol=tolerance / 100)
            method = {"solver": diffrax.Tsit5(), "dt0": None, "stepsize_controller": control}
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            t0=0,
            t1=50,
            y0=model.initial_forest(params),
            args=model.prepare(params),
            saveat=diffrax.SaveAt(ts=YEARS),
            adjoint=diffrax.ForwardMode(),
            throw=False,
            **method,
        )
        path = jnp.array(solution.ys).transpose(2, 0, 1)
        return jnp.where(solution.result == diffrax.RESULTS.successful, path, jnp.nan)

    return jax.vmap(one)(table)


def stock_diffrax(table: np.ndarray, steps: int = 0, tolerance: float = 0) -> np.ndarray:
    """`vmap(diffeqsolve)` for each scenario: Heun with `steps` as for Numba, or adaptive Tsit5."""
    with jax.enable_x64(True):
        runs = [_diffrax(table, s, steps if s[0] else steps // 8, tolerance) for s in SCENARIOS]
        return np.stack(runs, 1)


@functools.partial(jax.jit, static_argnums=2)
def _our_step(table: jax.Array, rules: Any, tolerance: float) -> jax.Array:
    def one(x: jax.Array) -> jax.Array:
        params = jf.Params(*x)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(jf.solver.vector_field),
            jf.solver.RegimeByRegime(tolerance),
            t0=0.0,
            t1=50.0,
            dt0=0.5,
            y0=jf.model.initial_forest(params),
            args=jf.solver.Problem(jf.model.prepare(params), rules),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance / 100),
            saveat=diffrax.SaveAt(ts=YEARS),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        path = jnp.array(solution.ys).transpose(2, 0, 1)
        return jnp.where(solution.result == diffrax.RESULTS.successful, path, jnp.nan)

    return jax.vmap(one)(table)


def our_step(table: np.ndarray, tolerance: float) -> np.ndarray:
    """jaxforest's method in `vmap(diffeqsolve)`, with one program for the six scenarios."""
    with jax.enable_x64(True):
        return np.stack([_our_step(table, x.rules, tolerance) for x in PAPER_SCENARIOS], 1)


def _game(p: Row, saved: tuple, chance: tuple, healthy: Any, infested: Any, dying: Any) -> tuple:
    """The default outputs of `policy` for one assessment, on scalars or arrays."""
    h, i = chance[0] * healthy, chance[1] * infested
    scale = 1 / (h + i + chance[2] * dying)
    k = (h * saved[0] + i * saved[2]) * scale
    spillover = p.spillover_weight * (h * saved[1] + i * saved[3]) * scale
    slack = p.owner_value_max * k - p.treatment_cost
    per_width = 1 / np.maximum((p.owner_value_max - p.owner_value_min) * k, 1e-200)
    offer = np.maximum((p.survival_value + p.private_loss_cost) * (k + spillover) - slack, 0.0) / 2
    helped = np.minimum(np.maximum((slack + offer) * per_width, 0.0), 1.0)
    subsidy = (helped > 0) * np.minimum(
        offer, np.maximum(p.treatment_cost - p.owner_value_min * k, 0.0)
    )
    public = (p.survival_value + p.public_loss_cost) * (k + spillover) >= p.treatment_cost
    return (
        subsidy,
        helped,
        np.minimum(np.maximum(slack * per_width, 0.0), 1.0),
        public * 1.0,
        k,
        spillover,
    )


fast_game = inlined(_game)


def numpy_policy(x: np.ndarray, infested: np.ndarray, dying: np.ndarray) -> np.ndarray:
    """The policy map with whole-array NumPy, with axes (output, point, assessed)."""
    p, healthy, both = Row(*x), 1 - infested - dying, []
    for exposure, decline, outlives, offspring in constants(p):
        dose = exposure * infested
        caught, gap = -np.expm1(-dose), decline - dose + 1e-200
        dies = caught - dose * outlives * np.expm1(gap) / gap
        both.append((dies, caught * offspring * healthy, 1 - outlives, offspring * healthy))
    saved = tuple(u - t for u, t in zip(*both, strict=True))
    return np.array(
        [_game(p, saved, seen, healthy, infested, dying) for seen in likelihoods(p)]
    ).transpose(1, 2, 0)


@compiled
def _numba_points(x: np.ndarray, infested: np.ndarray, dying: np.ndarray, out: np.ndarray) -> None:
    p = as_row(x)
    seen, courses = fast_likelihoods(p), fast_constants(p)
    for point in range(len(infested)):
        healthy = 1 - infested[point] - dying[point]
        saved = savings(courses, healthy, infested[point])
        for index in range(3):
            values = fast_game(p, saved, seen[index], healthy, infested[point], dying[point])
            for output in range(6):
                out[output, point, index] = values[output]


@compiled(parallel=True)
def _numba_policy(x: np.ndarray, infested: np.ndarray, dying: np.ndarray, out: np.ndarray) -> None:
    for block in numba.prange(len(infested) // 4096 + 1):
        first, last = 4096 * block, 4096 * (block + 1)
        _numba_points(x, infested[first:last], dying[first:last], out[:, first:last])


def numba_policy(x: np.ndarray, infested: np.ndarray, dying: np.ndarray) -> np.ndarray:
    """The policy map in one compiled loop on all cores."""
    out = np.empty((6, len(infested), 3))  # NumPy's allocator is quicker than Numba's
    _numba_policy(x, infested, dying, out)
    return out
