"""The method, regime by regime, against solutions that share nothing with it."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from conftest import DATA, RANGES, STATES

import jaxforest as jf
from jaxforest import model
from jaxforest.backend import running
from jaxforest.solver import trajectories
from jaxforest.solver.rosenbrock import Rodas5P

MONEY = ["public_spending", "subsidy_spending", "net_benefit"]


@pytest.fixture(scope="module")
def exact():
    """From an event-driven solver, good to 1e-10. Most members are far from the case study."""
    return xr.load_dataset(DATA / "reference_events.nc")


def design_of(expected):
    return jf.cases({k: x.values for k, x in expected.coords.items() if hasattr(jf.Params, k)})


@pytest.fixture
def halved(monkeypatch):
    """The lanes that no regime served."""
    lanes, by_halving = [], trajectories.by_halving
    monkeypatch.setattr(trajectories, "by_halving", lambda *a: lanes.extend(a[2]) or by_halving(*a))
    return lanes


def test_the_step_is_of_fifth_order_and_its_path_of_fourth(x64):
    def errors(steps):
        times = np.linspace(0, 4, 97)
        found = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: [y[0] * (1 - y[0]), y[0]]),
            Rodas5P(integrals=1),
            t0=0.0,
            t1=4.0,
            dt0=4 / steps,
            y0=[jnp.array(0.1), jnp.array(0.0)],
            saveat=diffrax.SaveAt(ts=times),
        ).ys
        logistic = 1 / (1 + 9 * np.exp(-times)), np.log((9 + np.exp(times)) / 10)
        gap = abs(np.array(found) - logistic).max(axis=0)
        return np.array([gap[-1], gap.max()])

    assert (np.log2(errors(12) / errors(24)) > [4.7, 4.5]).all()


def test_a_sweep_takes_the_diffrax_solvers_step(monkeypatch):
    def half_speed(self, terms, *rest):
        field = diffrax.ODETerm(lambda *a: jax.tree.map(lambda x: x / 2, terms.vf(*a)))
        return step(self, field, *rest)

    step, options = Rodas5P.step, {"scenarios": "no_treatment", "outputs": "survival"}
    expected = jf.simulate(years=2, **options).survival.item()
    monkeypatch.setattr(running, "_program", running._Program)  # as in a new process
    monkeypatch.setattr(Rodas5P, "step", half_speed)
    slowed = jf.simulate(years=4, tolerance=0.01, **options).survival.item()
    assert slowed == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-6, 1e-8])
def test_the_promise_against_an_event_driven_reference(exact, tolerance, halved):
    found = jf.simulate(design_of(exact), times=exact.time.values, tolerance=tolerance)
    scale = (exact.survival_value / exact.treatment_years * 50).values[:, None]
    states = np.max([abs(found[x].values - exact[x].values).max((2, 3)) for x in STATES], axis=0)
    money = np.max([abs(found[x].values - exact[x].values) / scale for x in MONEY], axis=0)
    for error in states, money:
        assert np.quantile(error, 0.99) <= tolerance and error.max() <= 10 * tolerance
    assert not halved


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 2e-6, 1e-6])
def test_switches_that_are_easy_to_miss(tolerance, halved):
    """From the same solver. The coordinate `trap` says what makes each member hard."""
    exact = xr.load_dataset(DATA / "reference_switches.nc")
    found = jf.simulate(design_of(exact), times=exact.time.values, tolerance=tolerance)
    for name in STATES:
        np.testing.assert_allclose(found[name].values, exact[name].values, atol=5 * tolerance)
    assert not halved


def test_derivatives_against_differences_of_that_reference(exact):
    some = exact.isel(case=exact.sloped.values)
    found = jf.gradients(design_of(some), wrt=some.parameter.values, outputs="survival")
    found = found.derivative.squeeze("output").transpose("case", "scenario", "parameter")
    np.testing.assert_allclose(found, some.survival_slope, rtol=0.005, atol=1e-9)


def test_the_peak_is_within_the_tolerance_at_a_switch_too():
    design, options = jf.sample(RANGES, 8), {"scenarios": ["public_only", "optimal"]}
    peak = jf.simulate(design, tolerance=1e-6, **options).peak_infested
    times = np.linspace(0, 50, 25001)
    dense = jf.simulate(design, times=times, outputs="infested", tolerance=1e-8, **options)
    dense = dense.infested.sum("owner")
    # A corner between two saved times is higher than both, by at most the change to the next.
    assert (peak >= dense.max("time") - 1e-6).all()
    near = dense.isel(time=(dense.argmax("time") - 1).clip(0))
    assert (peak <= 2 * dense.max("time") - near + 1e-6).all()


def test_saved_times_do_not_change_the_steps():
    design = jf.sample(RANGES, 8)
    dense = jf.simulate(design, times=np.arange(201) / 4)
    xr.testing.assert_equal(dense.sel(time=np.arange(51.0)), jf.simulate(design))


@pytest.mark.slow
def test_gates_that_share_a_threshold_slide_at_the_rate_of_the_closed_form(halved):
    def alarm(state, effects, params):
        return model.Gate(state.infested - 0.05)

    scenario = jf.Scenario("alarm", public=alarm, private=alarm)
    names = [*STATES, "treatment_probability"]
    run = jf.simulate(scenarios=scenario, years=30, outputs=names, tolerance=1e-8).squeeze()
    run = run.sel(time=slice(4, None))
    healthy = run.healthy.sum("owner")
    # With all trees treated alike, dI/dt = 0 is linear in the chance of treatment.
    rate = (healthy - 0.3) / (0.97 * healthy + 0.5 * (1 - 0.3))
    assert abs(run.infested.sum("owner") - 0.05).max() < 1e-8 and rate.min() > 0
    assert abs(run.treatment_probability - rate).max() < 1e-8 and not halved


@pytest.mark.slow
def test_a_bare_jump_that_slides_is_solved_by_halving(halved):
    def rule(wrap):
        return lambda state, effects, params: wrap(state.infested - 0.05)

    bare, gate = rule(lambda x: jnp.where(x > 0, 1.0, 0.0)), rule(model.Gate)
    scenarios = [jf.Scenario(k, public=x, private=x) for k, x in {"a": bare, "b": gate}.items()]
    runs = jf.simulate(scenarios=scenarios, years=20, outputs=STATES, tolerance=1e-3)
    assert halved == [0]
    assert abs(runs[STATES].diff("scenario").to_dataarray()).max() < 1e-3


@pytest.mark.slow
def test_a_single_firm_against_many_plain_steps(x64, halved):
    design, per_year = jf.sample(RANGES, 8, seed=2), 8000
    town = model.prepare(jf.Params(**{k: x.values for k, x in design.data_vars.items()}))

    def rates(forest):
        effects = model.effects(town, model.Health(*map(jnp.add, *forest)))
        covered = (
            model.coverage([rule(e, town.params).uptake().treated for e in effects], town)
            for rule in (model.public_treatment, model.single_firm)
        )
        return model.flow(forest, model.Owners(*covered), town.params)

    def heun(_, y):
        ahead = jax.tree.map(lambda x, f: x + f / per_year, y, first := rates(y))
        return jax.tree.map(lambda x, f, g: x + (f + g) / 2 / per_year, y, first, rates(ahead))

    def year(y, _):
        return jax.lax.fori_loop(0, per_year, heun, y), y

    first = jax.tree.map(jnp.asarray, model.initial_forest(town.params))
    expected = np.array(jax.lax.scan(year, first, length=51)[1]).transpose(1, 3, 2, 0)
    found = jf.simulate(design, scenarios="single_firm", outputs=STATES).to_dataarray()[:3, :, 0]
    assert abs(found - expected).max() < 1e-4 and not halved


@pytest.mark.slow
def test_the_method_in_a_users_solve_with_a_users_term(x64):
    def twice_as_fast(t, y, problem):
        return jax.tree.map(lambda rate: 2 * rate, jf.solver.vector_field(t, y, problem))

    params = jf.Params(policy_start=0.65)
    found = diffrax.diffeqsolve(
        diffrax.ODETerm(twice_as_fast),
        jf.solver.RegimeByRegime(),
        t0=0.0,
        t1=25.0,
        dt0=0.1,
        y0=jax.tree.map(jnp.asarray, model.initial_forest(params)),
        args=jf.solver.Problem.of(params, "public_only"),
        stepsize_controller=diffrax.PIDController(rtol=1e-7, atol=1e-9),
        saveat=diffrax.SaveAt(ts=np.arange(51) / 2),
    )
    expected = jf.simulate(scenarios="public_only", policy_start=1.3, tolerance=1e-8).squeeze()
    expected = expected[STATES].to_dataarray().transpose("owner", ...)
    np.testing.assert_allclose(np.array(found.ys), expected, atol=1e-6)
    assert found.stats["num_steps"] < 200
