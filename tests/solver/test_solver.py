"""Trajectories against references, closed forms and conservation laws."""

import diffrax
import jax
import numpy as np
import pytest
import xarray as xr
from conftest import DATA, RANGES, STATES, hand_plan
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import jaxforest as jf
from jaxforest.backend import cpu, running
from jaxforest.model.parameters import DEFAULTS
from jaxforest.model.scenarios import SCENARIOS


@pytest.fixture(scope="module")
def wide():
    expected = xr.load_dataset(DATA / "reference_wide.nc")
    return design_of(expected)


def design_of(expected):
    return jf.cases(
        {name: x.values for name, x in expected.variables.items() if hasattr(jf.Params, name)}
    )


def errors(result, expected, names):
    gaps = [abs(result[n].variable - expected[n].variable) for n in names]
    return np.max(
        [gap.max([d for d in gap.dims if d in ("time", "owner")]).values for gap in gaps], axis=0
    )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize("name", ["wide", "presets", "timing"])
def test_the_promise_of_tolerance(name, tolerance):
    expected = xr.load_dataset(DATA / f"reference_{name}.nc")
    years = float(expected.time[-1])
    result = jf.simulate(design_of(expected), years=years, tolerance=tolerance).sel(
        time=expected.time
    )
    scale = (result.survival_value / result.treatment_years * years).values[:, None]
    money = errors(result, expected, ["public_spending", "subsidy_spending", "net_benefit"]) / scale
    for error in errors(result, expected, STATES), money:
        assert np.quantile(error, 0.99) <= tolerance
        assert error.max() <= 10 * tolerance


def test_the_papers_values():
    result = jf.simulate()
    np.testing.assert_allclose(
        result.survival, [0.0404, 0.0424, 0.6832, 0.3914, 0.3914, 0.8145], atol=1.5e-4
    )
    assert result.dying.sel(scenario="no_treatment", time=15).sum() == pytest.approx(
        0.8386, abs=1.5e-4
    )
    late = jf.simulate(jf.grid(policy_start=[3.5, 7, 14]), scenarios="optimal")
    np.testing.assert_allclose(late.survival[:, 0], [0.7598, 0.3945, 0.0897], atol=1.5e-4)


def test_final_size_and_peak_of_the_untreated_outbreak():
    rates = np.array([0.5, 1, 3, 20])
    result = jf.simulate(
        jf.grid(beta=rates), scenarios="no_treatment", times=[250], tolerance=1e-6
    ).squeeze()
    r = rates / 0.3
    np.testing.assert_allclose(
        result.survival, -lambertw(-0.99 * r * np.exp(-r)).real / r, atol=1e-6
    )
    np.testing.assert_allclose(result.peak_infested, 1 - (1 + np.log(0.99 * r)) / r, atol=2e-6)


def test_conservation_and_signs(wide):
    result = jf.simulate(wide)
    shares = result[STATES].to_dataarray()
    assert shares.min() >= 0
    assert abs(shares.sum("variable").sel(owner="public") - result.public_share).max() < 1e-12
    assert abs(shares.sum(["variable", "owner"]) - 1).max() < 1e-12
    assert (result.dying.diff("time") >= 0).all()
    assert (result.peak_infested >= result.infested.sum("owner").max("time") - 1e-15).all()


def test_discounting_without_a_pest():
    result = jf.simulate(
        infested_share=0, discount_rate=0.05, scenarios="no_treatment", tolerance=1e-6
    )
    assert result.net_benefit.item() == pytest.approx(1000 / 3 * -np.expm1(-2.5) / 0.05, rel=3e-6)


def test_a_slide_stays_on_its_threshold():
    run = jf.simulate(scenarios="public_only", outputs=[*STATES, "treatment_probability"]).squeeze()
    chance = run.treatment_probability.sel(owner="public", assessed="healthy", time=slice(28, 45))
    assert ((chance > 0) & (chance < 1)).all() and (chance.diff("time") < 0).all()
    state = run[STATES].sum("owner").sel(time=chance.time)
    game = jf.policy(
        jf.cases({"infested_share": state.infested.values, "dying_share": state.dying.values})
    )
    benefit = 1850 * (game.direct_effect + game.spillover_effect).sel(assessed="healthy")
    np.testing.assert_allclose(benefit, 250, rtol=1e-4)


@pytest.mark.slow
def test_second_order_through_a_slide_and_the_pure_solver_under_jit_vmap_and_grad(x64):
    def survival(cost, refinement):
        path = jf.solver.solve(
            jf.Params(treatment_cost=cost), "public_only", [25, 50], refinement=refinement
        )
        return 1 - path.forest.public.dying[..., -1] - path.forest.private.dying[..., -1]

    costs = np.linspace(230, 270, 8)
    exact = jf.simulate(jf.grid(c=costs), scenarios="public_only", tolerance=1e-7).survival.values[
        :, 0
    ]
    coarse, fine = (abs(survival(costs, n) - exact).mean() for n in (1, 8))
    assert fine < coarse / 8**1.7

    slopes = jax.jit(jax.vmap(jax.grad(lambda cost: survival(cost, 32))))(costs[:2])
    step = survival(costs + 0.5, 32) - survival(costs - 0.5, 32)
    np.testing.assert_allclose(slopes, step[:2], rtol=0.02)


@pytest.mark.slow
def test_the_pure_solver_maps_over_members_with_several_parameters(x64):
    def dying(beta, gamma):
        params = jf.Params(spread_rate=beta * np.array([1.0, 1.5]), mortality_rate=gamma)
        return jf.solver.solve(params, "no_treatment", [10]).forest.private.dying[:, -1]

    betas = np.array([0.6, 0.8, 1.0])
    mapped = jax.vmap(dying, (0, None))(betas, 0.3)
    np.testing.assert_allclose(mapped, [dying(beta, 0.3) for beta in betas], rtol=1e-12)
    slopes = jax.vmap(jax.jacrev(dying, (0, 1)), (0, None))(betas, 0.3)
    for slope, (db, dg) in zip(slopes, 1e-6 * np.eye(2), strict=True):
        moved = [dying(beta + db, 0.3 + dg) for beta in betas]
        np.testing.assert_allclose(slope, (np.array(moved) - mapped) / 1e-6, rtol=1e-3)


def test_a_smooth_scenario_against_scipy(x64):
    params = jf.Params(treatment_cost=150.0)
    town = jf.model.prepare(params)

    @jax.jit
    def rate(t, y):
        healthy, infested = y[0] + y[2], y[1] + y[3]
        effects = jf.model.effects(town, jf.model.Health(healthy, infested, 1 - healthy - infested))
        chances = jax.numpy.array([(1100 - 150 / e.direct) / 425 for e in effects]).clip(0, 1)
        h, i = np.array([[0.89, 0.1, 0.01], [0.49, 0.5, 0.01]]) @ chances
        new = (1 - 0.97 * h) * y[2] * infested - 0.5 * i * y[3]
        return jax.numpy.array(
            [-y[0] * infested, y[0] * infested - 0.3 * y[1], -new, new - 0.3 * (1 - 0.5 * i) * y[3]]
        )

    times = [0.3, 7.77, 50]
    exact = solve_ivp(
        rate, (0, 50), [0.396, 0.004, 0.594, 0.006], t_eval=times, rtol=1e-10, atol=1e-12
    )
    result = jf.simulate(c=150, scenarios="no_public_action", times=times, tolerance=1e-6)
    np.testing.assert_allclose(result.healthy[0].T, exact.y[[0, 2]], atol=1e-6)


def test_a_member_does_not_depend_on_its_neighbours(wide):
    together = jf.simulate(wide).isel(case=[5, 17])
    xr.testing.assert_allclose(
        jf.simulate(wide.isel(case=[5, 17]), workers=1), together, rtol=1e-11, atol=1e-13
    )


def test_a_hopeless_member_is_flagged_once_and_spoils_no_other():
    with pytest.warns(
        jf.SweepWarning, match="12 of 18 runs .* step limit .* spread_rate=1000000000"
    ) as caught:
        result = jf.simulate(jf.grid(beta=[1, 1e9, 1e300]))
    assert len(caught) == 1 and caught[0].filename == __file__
    assert (result.status[1:] == 2).all() and result.healthy[1:].isnull().all()
    np.testing.assert_array_equal(result.net_benefit[0], jf.simulate().net_benefit)


def test_new_values_sizes_years_mixes_and_plans_compile_nothing(monkeypatch):
    jf.simulate(jf.sample(RANGES, 300), years=13), jf.policy()
    jf.simulate(scenarios=hand_plan(), years=4)
    compiled, built = [], running._program.cache_info().misses
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, *_, **__: compiled.append(name)
    )
    trace = cpu.trace  # JAX reports only what XLA compiles
    monkeypatch.setattr(cpu, "trace", lambda kernel: compiled.append(kernel) or trace(kernel))
    jf.simulate(years=87.5, beta=2, tolerance=1e-3)
    jf.simulate(jf.grid(a=[0, 1100], policy_start=[0, 2.5, 99]), times=[1, 7], scenarios="optimal")
    mixed = jf.Scenario("mixed", public=(0.2, 1, 0), private="flat_subsidy")
    jf.simulate(scenarios=[mixed, "treat_not_dying", "optimal"], flat_subsidy=80)
    jf.simulate(scenarios=hand_plan(0.1, 30, periods=[0, 10]), years=20)
    jf.policy(jf.simplex(300), jf.grid(c=[1, 2]))
    assert not compiled and running._program.cache_info().misses == built

    monkeypatch.setenv("JAXFOREST_NO_CACHE", "1")
    jf.policy(outputs=["treated_public", "spillover_effect", "subsidy"])  # no other test asks so
    assert compiled and running._program.cache_info().misses == built + 1


def wide_members(count, seed):
    """Far from the case study, and often on a bound."""
    rng = np.random.default_rng(seed)

    def chance():
        return rng.uniform(-0.1, 1.1, count).clip(0, 1)

    def around(name, factor):
        return DEFAULTS[name] * factor ** rng.uniform(-1, 1, count)

    rates = ["spread_rate", "mortality_rate", "recovery_rate", "treatment_years", "treatment_cost"]
    money = ["owner_value_max", "survival_value", "private_loss_cost", "public_loss_cost"]
    values = {name: around(name, 3) for name in rates + money}
    values |= {name: chance() for name in ("protection_efficacy", "cure_efficacy", "public_share")}
    values |= {name: 0.5 * chance() for name in DEFAULTS if "_as_" in name}
    return jf.cases(
        values
        | {
            "owner_value_min": values["owner_value_max"] * chance(),
            "infested_share": 10 ** rng.uniform(-4, -0.3, count),
            "dying_share": 0.4 * chance(),
            "policy_start": rng.uniform(-10, 10, count).clip(0),
            "discount_rate": 0.08 * chance(),
            "flat_subsidy": values["treatment_cost"] * chance(),
        }
    )


def test_the_promise_holds_in_the_tail_of_fresh_members():
    design, names = wide_members(2000, seed=7), ["net_benefit", "public_spending"]
    options = {"scenarios": list(SCENARIOS), "outputs": STATES + names}
    fine = jf.simulate(design, tolerance=3e-7, **options)
    scale = (fine.survival_value / fine.treatment_years * 50).values[:, None]
    for tolerance in (1e-3, 1e-4, 1e-5):
        result = jf.simulate(design, tolerance=tolerance, **options)
        for error in errors(result, fine, STATES), errors(result, fine, names) / scale:
            assert np.quantile(error, 0.99, axis=0).max() <= tolerance
            assert error.max() <= 10 * tolerance


def test_the_solver_integrates_the_term_it_is_given(x64):
    params = jf.Params()

    def survival(field, years):
        forest = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            jf.solver.AveragedTreatment(),
            t0=0.0,
            t1=years,
            dt0=years / 1000,
            y0=jax.tree.map(jax.numpy.asarray, jf.model.initial_forest(params)),
            args=jf.solver.Problem.of(params, "public_only"),
        ).ys
        return 1 - forest.public.dying[0] - forest.private.dying[0]

    def twice_as_fast(t, y, problem):
        return jax.tree.map(lambda rate: 2 * rate, jf.solver.vector_field(t, y, problem))

    expected = jf.simulate(scenarios="public_only", tolerance=1e-6).survival.item()
    assert survival(twice_as_fast, 25.0) == pytest.approx(expected, abs=2e-4)


@pytest.mark.slow
def test_float32_keeps_the_promise_on_plausible_members():
    design = jf.sample(RANGES, 128)
    single = jf.simulate(design, dtype="float32")
    error = errors(single, jf.simulate(design, tolerance=1e-6), STATES)
    assert single.healthy.dtype == np.float32
    assert np.quantile(error, 0.99) < 1e-4 and error.max() < 1e-3
