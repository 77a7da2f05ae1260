"""Users' gates and rules against brute force: each run is right, or says that it is not."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxforest as jf
from jaxforest.errors import Status
from jaxforest.model import Gate, Health

YEARS = 20
SEEN = np.array([[0.89, 0.1, 0.01], [0.49, 0.5, 0.01]])
FORESTS = {"spread_rate": [0.8, 1.1, 1.4], "public_share": [0.7, 0.5, 0.35]}


def brute_force(public, private, forests, per_year=20_000):
    """Each owner's healthy share at the end, by Euler's method and none of the project's code."""

    def chance(answer):
        if not isinstance(answer, Gate):
            return answer
        margin, width, span = answer
        opening = margin >= 0 if width is None else jnp.clip(margin / width, 0, 1)
        low, high = span or (0, 1)
        return low + (high - low) * opening * 1.0

    def run(beta, share):
        def step(_, y):
            h, i = y
            state = Health(h.sum(), i.sum(), 1 - h.sum() - i.sum())
            chances = [list(map(chance, rule(state, None, None))) for rule in (public, private)]
            of_healthy, of_infested = SEEN @ jnp.array(chances).T
            new = beta * (1 - 0.97 * of_healthy) * h * i.sum() - 0.5 * of_infested * i
            return h - new / per_year, i + (new - 0.3 * (1 - 0.5 * of_infested) * i) / per_year

        own = jnp.array([share, 1 - share])
        return jax.lax.fori_loop(0, YEARS * per_year, step, (0.99 * own, 0.01 * own))[0]

    with jax.enable_x64(True):
        return np.asarray(jax.jit(jax.vmap(run))(*map(jnp.array, forests.values())))


def swept(public, private, forests, **options):
    scenario = jf.Scenario("mine", public=public, private=private)
    runs = jf.simulate(jf.cases(forests), scenarios=scenario, years=YEARS, **options)
    return runs.squeeze("scenario").isel(time=-1)


def living(answer):
    """A rule that gives this answer, from the infested share, for all but the dying."""
    return lambda state, *_: (answer(state.infested), answer(state.infested), 0.0)


def above(level):
    return living(lambda x: Gate(x - level))


def opposite(state, *_):
    return Gate(jnp.log(state.infested / 0.05)), Gate(0.05 - state.infested), 0.0


def window(width):
    return living(lambda x: jnp.where((x > 0.1) & (x < 0.1 + width), 1.0, 0.0))


SPIKE = np.array([0, 0.1, 0.1005, 0.101, 1]), np.array([0, 0, 1.0, 0, 0])
RULES = {
    "opposite signs": (opposite, above(0.05)),
    "a flat root": (living(lambda x: Gate((x - 0.05) ** 3)), above(0.05)),
    "a margin that stays 0": (living(lambda x: Gate(jnp.minimum(x - 0.05, 0))), above(0.05)),
    "a bare jump on a gate": (living(lambda x: jnp.where(x > 0.05, 1.0, 0.0)), above(0.05)),
    "a narrow gate": [living(lambda x: Gate(1e-4 - abs(x - 0.1)))] * 2,
    "a bare window": [window(0.002)] * 2,
    "a smooth bump": [living(lambda x: jnp.exp(-(((x - 0.1) / 3e-4) ** 2)))] * 2,
    "a spike in a table": [living(lambda x: jnp.interp(x, *SPIKE))] * 2,
    "a wave": (lambda state, *_: [Gate(jnp.sin(300 * state.dying))] * 3, lambda *_: [0.0] * 3),
}


@pytest.mark.parametrize("name", RULES)
def test_a_hard_rule_is_solved(name):
    found = swept(*RULES[name], FORESTS, outputs="healthy").healthy
    np.testing.assert_allclose(found, brute_force(*RULES[name], FORESTS), atol=2e-4)


def test_thresholds_a_millionth_apart_are_two():
    rules, forests = (above(0.05), above(0.049999)), {"spread_rate": [1.4], "public_share": [0.35]}
    found = swept(*rules, forests, outputs="healthy").healthy
    np.testing.assert_allclose(found, brute_force(*rules, forests, 1_000_000), atol=2e-4)


def test_built_in_thresholds_a_millionth_apart_are_two():
    """Owners who value a tree as the town does share its threshold; with more, they go first."""
    values = 1850 * (1 + np.array([0, 1e-6, 1e-4]))
    runs = jf.simulate(
        jf.cases({"a": values, "b": values}), scenarios="no_subsidy", spillover_weight=0, beta=0.8
    )
    shared, near, apart = runs.healthy.isel(scenario=0, time=-1).values
    assert shared[0] / shared[1] == pytest.approx(0.4 / 0.6, rel=1e-6)
    assert abs(near - apart).max() < 3e-4 and abs(near - shared).max() > 0.005


def random_rules(rng):
    """Six gates on a few thresholds, with any sign, scale, bend, width and span."""
    levels = [(rng.integers(4), rng.uniform(0.03, 0.15)) for _ in range(rng.integers(1, 4))]

    def gate():
        kind, level = levels[rng.integers(len(levels))]
        level -= rng.choice([0, 0, 0, 2e-5, 1e-3])
        sign, scale = rng.choice([1, -1], p=[0.7, 0.3]), 10 ** rng.uniform(-2, 3)
        bend, width = rng.integers(3), rng.choice([0, 0, 0, 0, 1e-3, 0.02])
        span = tuple(rng.random(2)) if rng.random() < 0.2 else None

        def answer(state):
            h, i, d = state
            x = [i, i + 0.1 * (h - 0.8), i * h, d / 2][kind] - level
            x = [x, jnp.expm1(20 * x), x * (1 + h)][bend]
            return Gate(sign * scale * x, scale * width or None, span)

        return answer

    owners = [[gate() for _ in range(3)] for _ in range(2)]
    return [lambda state, *_, own=own: [answer(state) for answer in own] for own in owners]


@pytest.mark.parametrize("seed", range(8))
def test_random_gates(seed):
    rng = np.random.default_rng(seed)
    forests = {"spread_rate": rng.uniform(0.5, 1.6, 4), "public_share": rng.uniform(0.1, 0.9, 4)}
    rules = random_rules(rng)
    found = swept(*rules, forests, outputs="healthy").healthy
    np.testing.assert_allclose(found, brute_force(*rules, forests, 50_000), atol=2e-4)


def test_a_forest_that_only_just_reaches_a_tipping_point():
    def gives_up(state, effects, params):
        return [Gate(params.flat_subsidy / 1000 - state.infested)] * 2 + [0.0]

    options = {"beta": 3, "protection_efficacy": 0.7, "years": YEARS}
    always = jf.simulate(scenarios="treat_not_dying", tolerance=1e-8, **options)
    gaps = np.geomspace(1e-7, 1e-3, 20)
    levels = jf.grid(flat_subsidy=1000 * (always.peak_infested.item() + np.r_[-gaps, gaps]))
    scenario = jf.Scenario("mine", public=gives_up, private=gives_up)
    found, fine = (
        jf.simulate(levels, scenarios=scenario, outputs="survival", tolerance=x, **options).survival
        for x in (1e-4, 1e-8)
    )
    np.testing.assert_allclose(found[20:], always.survival.item(), atol=1e-4)
    assert (found[:20] < always.survival.item() - 0.2).all() and abs(found - fine).max() < 1e-3


@pytest.mark.parametrize(
    ("rules", "options", "status"),
    [
        ([window(3e-5)] * 2, {"outputs": "healthy"}, Status.undecided),
        ([window(0.002)] * 2, {"outputs": "healthy", "tolerance": 1e-7}, Status.hidden_jump),
        ([window(0.002)] * 2, {"outputs": "treatment_probability"}, Status.hidden_jump),
    ],
)
def test_what_cannot_be_solved_has_a_status(rules, options, status):
    with pytest.warns(jf.SweepWarning, match="3 of 3 runs are NaN"):
        found = swept(*rules, FORESTS, **options)
    assert (found.status == status).all() and found[options["outputs"]].isnull().all()


def slope(public, private):
    scenario = jf.Scenario("mine", public=public, private=private)
    return jf.gradients(scenarios=scenario, wrt="beta", beta=1.1, years=YEARS, outputs="survival")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["opposite signs", "a narrow gate", "a spike in a table"])
def test_a_derivative_through_a_hard_rule(name):
    forests = {"spread_rate": [1.099, 1.101]}
    ends = swept(*RULES[name], forests, outputs=["survival", "healthy"], tolerance=1e-7).survival
    difference = ends.diff("case").item() / 0.002
    assert slope(*RULES[name]).derivative.item() == pytest.approx(difference, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "answer",
    [
        lambda x: jnp.where(x > 0.05, 0.3, 0.29),
        lambda x: jnp.array([0.1, 0.3])[jnp.searchsorted(np.array([0.05]), x)],
        lambda x: Gate(jnp.sign(x - 0.05), span=(0.0, 0.3)),
        lambda x: Gate((x - 0.05) ** 3, span=(0.0, 0.3)),
    ],
)
def test_a_derivative_through_a_hidden_jump_has_a_status(answer):
    with pytest.warns(jf.SweepWarning, match="write it as jf.model.Gate"):
        found = slope(living(answer), "untreated")
    assert found.status.item() == Status.hidden_jump and found.derivative.isnull().all()


def own_solve(solver, term, scenario, t0=0.0, t1=YEARS, params=None):
    is_fixed = isinstance(solver, jf.solver.AveragedTreatment)
    params = params or jf.Params()
    return diffrax.diffeqsolve(
        diffrax.ODETerm(term),
        solver,
        t0,
        t1,
        (t1 - t0) / 2000,
        jax.tree.map(jnp.asarray, jf.model.initial_forest(params)),
        jf.solver.Problem.of(params, scenario),
        stepsize_controller=diffrax.ConstantStepSize()
        if is_fixed
        else diffrax.PIDController(1e-6, 1e-8),
    ).ys


SOLVERS = [
    jf.solver.AveragedTreatment(),
    pytest.param(jf.solver.RegimeByRegime(), marks=pytest.mark.slow),
]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_shared_threshold_in_a_users_solve(solver, x64):
    scenario = jf.Scenario("mine", public=opposite, private=above(0.05))
    term, params = jax.jit(jf.solver.vector_field), jf.Params(spread_rate=0.8, public_share=0.7)
    found = own_solve(solver, term, scenario, params=params)
    expected = brute_force(opposite, above(0.05), FORESTS)[0]
    np.testing.assert_allclose([x.healthy[0] for x in found], expected, atol=1e-4)


def test_a_bare_jump_on_a_gate_in_fixed_steps(x64):
    def bare(state, *_):
        return jnp.where(state.infested > 0.05, 0.9, 0.2), (state.infested < 0.05) * 0.5, 0.0

    params = jf.Params(**{name: jnp.array(values) for name, values in FORESTS.items()})
    scenario = jf.Scenario("mine", public=above(0.05), private=bare)
    found = np.hstack([x.healthy for x in jf.solver.solve(params, scenario, [YEARS]).forest])
    np.testing.assert_allclose(found, brute_force(above(0.05), bare, FORESTS), atol=1e-4)


def seasonal(t, forest, problem):
    town = jf.model.prepare(jf.Params(spread_rate=1 + 0.5 * jnp.sin(t)))
    return jf.solver.vector_field(t, forest, problem._replace(town=town))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_users_solve_refuses_what_it_would_get_wrong(solver, x64):
    with pytest.raises(RuntimeError, match="The term changes spread_rate"):
        own_solve(solver, seasonal, "optimal")
    with pytest.raises(RuntimeError, match="only forwards in time"):
        own_solve(solver, jf.solver.vector_field, "treat_not_dying", 3.0, 0.0)


def test_a_term_may_change_parameters_where_nobody_decides(x64):
    def rates(t, y):
        new = (1 + 0.5 * np.sin(t)) * y[0] * y[1]
        return [-new, new - 0.3 * y[1]]

    found = own_solve(jf.solver.AveragedTreatment(), seasonal, "no_treatment")
    expected = solve_ivp(rates, (0, YEARS), [0.99, 0.01], rtol=1e-10, atol=1e-12).y[0, -1]
    assert sum(x.healthy[0] for x in found) == pytest.approx(expected, abs=1e-8)
