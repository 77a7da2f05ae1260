"""Scenarios beyond the six, and the accounts over time."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from conftest import STATES
from scipy.special import lambertw

import jaxforest as jf

ANNUAL = [
    "annual_benefit",
    "annual_town_spending",
    "annual_owner_spending",
    "annual_loss_cost",
    "annual_net_value",
]
OVER_TIME = [
    *STATES,
    *ANNUAL,
    "treatment_probability",
    "subsidy_paid",
    "public_spending",
    "subsidy_spending",
    "owner_spending",
    "net_benefit",
]
LIMIT = 0.05


def same(result, first, second, names=(*STATES, "public_spending"), atol=2e-4):
    for name in names:
        one, other = (result[name].sel(scenario=s) for s in (first, second))
        np.testing.assert_allclose(one, other, atol=atol * max(float(abs(one).max()), 1))


def test_flat_subsidy_runs_from_none_to_free_treatment():
    everyone = jf.Scenario("everyone", public="optimal", private=1)
    result = jf.simulate(
        jf.grid(flat_subsidy=[0, 250, 999]), scenarios=["flat_subsidy", "no_subsidy", everyone]
    )
    same(result.isel(flat_subsidy=0), "flat_subsidy", "no_subsidy")
    same(
        result.isel(flat_subsidy=[1, 2]),
        "flat_subsidy",
        "everyone",
        (*STATES, "subsidy_spending", "net_benefit"),
    )


def test_an_unused_flat_subsidy_is_pointed_out():
    with pytest.warns(jf.SweepWarning, match="flat_subsidy has no effect"):
        jf.simulate(flat_subsidy=10)


def test_single_firm():
    presets = jf.preset("known_owner_value", "case_study", "high_value")
    result = jf.simulate(presets, scenarios=["single_firm", "optimal"], outputs=OVER_TIME)
    same(
        result.sel(preset="known_owner_value"),
        "single_firm",
        "optimal",
        (*STATES, "subsidy_spending", "owner_spending"),
    )
    run = result.sel(preset="case_study", scenario="single_firm")
    states = jf.cases({f"{s}_share": run[s].sum("owner").values for s in STATES[1:]})
    game = jf.policy(states, outputs=["single_firm_treated", "single_firm_subsidy"])
    np.testing.assert_allclose(
        run.treatment_probability.sel(owner="private"), game.single_firm_treated, atol=0.01
    )
    np.testing.assert_allclose(run.subsidy_paid, game.single_firm_subsidy, atol=1e-6)


def test_fixed_chances_are_an_outbreak_with_other_rates():
    fixed = jf.Scenario("some", public=0.4, private=0.4, paid_by="owner")
    result = jf.simulate(scenarios=[fixed, "treat_not_dying"], alpha=0, beta=2, years=250)
    r = 2 * (1 - 0.97 * 0.4) / (0.3 * (1 - 0.5 * 0.4))
    assert result.survival[0] == pytest.approx(-lambertw(-0.99 * r * np.exp(-r)).real / r, abs=1e-5)
    assert result.owner_spending[0] == pytest.approx(250 / 3 * 0.4 * 0.6 * 250)
    assert result.subsidy_spending[0] == 0 == result.owner_spending[1]
    assert result.survival[1] > 0.95


def test_a_users_gate_slides_like_the_built_in_rule(tmp_path):
    def rule(state, effects, params):
        return [jf.model.public_treatment(effect, params).gate for effect in effects]

    mine = jf.Scenario("mine", public=rule)
    result = jf.simulate(scenarios=[mine, "public_only"], policy_start=1.3, out=tmp_path / "a.nc")
    same(result, "mine", "public_only")
    with pytest.raises(ValueError, match="keeps no Python function"):
        jf.rerun(tmp_path / "a.nc")
    xr.testing.assert_identical(jf.rerun(tmp_path / "a.nc", scenarios=[mine]), result.load())


@pytest.mark.slow
def test_a_rule_with_a_bare_jump_converges_and_follows_its_globals(monkeypatch):
    def rule(state, effects, params):
        return jnp.where(state.infested > LIMIT, 1.0, 0.0)

    scenario = jf.Scenario("alarm", public=rule, private=rule)
    for limit in (0.05, 0.1):
        monkeypatch.setitem(globals(), "LIMIT", limit)
        result = jf.simulate(scenarios=scenario, years=10, tolerance=1e-3, outputs="infested")
        np.testing.assert_allclose(result.infested.sum("owner")[0, 5:], limit, atol=2e-3)


@pytest.mark.slow
def test_a_rule_may_close_over_an_array_on_a_device():
    def scenario(chance):
        return jf.Scenario("half", public=lambda state, effects, params: chance)

    held, plain = (
        jf.simulate(scenarios=scenario(chance), years=10, outputs="infested").infested
        for chance in (jnp.array(0.5), 0.5)
    )
    np.testing.assert_allclose(held, plain, rtol=1e-12)


@pytest.mark.slow
def test_a_rule_that_gives_no_chance_fails_openly():
    with pytest.warns(jf.SweepWarning, match="no chance from 0 to 1"):
        result = jf.simulate(
            scenarios=jf.Scenario("bad", public=lambda s, e, p: 50 * s.infested), years=10
        )
    assert result.status.item() == 3 and result.survival.isnull().all()
    with pytest.raises(TypeError, match=r"jnp\.where in place of if"):
        jf.simulate(scenarios=jf.Scenario("if", public=lambda s, e, p: 1 if s.infested > 0 else 0))
    with pytest.raises(ValueError, match="one probability, or three"):
        jf.simulate(scenarios=jf.Scenario("two", public=lambda s, e, p: (1, 0)))
    with pytest.raises(ValueError, match="private=2"):
        jf.Scenario("x", private=2)


@pytest.mark.slow
def test_annual_flows_integrate_to_the_present_values():
    presets = jf.preset("case_study", "no_assessment", "known_owner_value")
    r = jf.simulate(
        presets,
        times=np.linspace(0, 100, 2001),
        policy_start=2.325,
        discount_rate=0.02,
        outputs=OVER_TIME,
    )
    total = (r[ANNUAL] * np.exp(-0.02 * r.time)).integrate("time")
    for got, name in (
        (total.annual_town_spending.sel(owner="public"), "public_spending"),
        (total.annual_town_spending.sel(owner="private"), "subsidy_spending"),
        (total.annual_owner_spending.sum("owner"), "owner_spending"),
        (total.annual_net_value.sum("owner"), "net_benefit"),
    ):
        np.testing.assert_allclose(got, r[name], atol=2)
    chances = r.treatment_probability
    assert abs(chances.diff("time")).sum("time").max() < 6  # no chatter
    assert (chances.sel(owner="public", time=slice(2.3)) == 0).all()
    alike = chances.sel(preset="no_assessment")
    assert (alike.max("assessed") - alike.min("assessed")).max() < 1e-9


def owners_decide(state, effects, params):
    price = params.treatment_cost - params.flat_subsidy
    return (jf.model.demand(price, effect, params) for effect in effects)


def test_owners_who_pay_for_themselves_do_not_wait_for_policy_start():
    scenarios = [
        jf.Scenario("mine", private=owners_decide, paid_by="owner"),
        "no_public_action",
        jf.Scenario("fixed", private=0.4, paid_by="owner"),
        jf.Scenario("towns", private=0.4),
    ]
    runs = jf.simulate(scenarios=scenarios, flat_subsidy=0, policy_start=8)
    same(runs, "mine", "no_public_action", (*STATES, "owner_spending"))
    a_year = 250 / 3 * 0.4 * 0.6
    assert runs.owner_spending[2] == pytest.approx(50 * a_year)
    assert runs.subsidy_spending[3] == pytest.approx(42 * a_year)


def test_a_flat_subsidy_is_idle_only_if_no_rule_reads_it():
    amounts, options = jf.grid(flat_subsidy=[0, 125]), {"outputs": "survival"}
    runs = jf.simulate(amounts, scenarios=jf.Scenario("mine", private=owners_decide), **options)
    assert runs.survival[1] > runs.survival[0] + 0.01
    with pytest.warns(jf.SweepWarning, match="flat_subsidy has no effect"):
        jf.simulate(amounts, scenarios=jf.Scenario("mine", private=lambda *_: 0.5), **options)


@pytest.mark.parametrize("dim", ["time", "year", "period", "owner"])
def test_a_design_that_seems_to_vary_within_a_run_is_refused(dim):
    path = xr.Dataset({"treatment_cost": (dim, [250.0, 300.0])})
    for function in jf.simulate, jf.gradients:
        with pytest.raises(ValueError, match=f"treatment_cost varies along {dim}"):
            function(path, outputs="survival")
    with pytest.raises(ValueError, match=f"varies along {dim}|needs the name '{dim}'"):
        jf.optimize(path, years=3, over=dim)
    assert jf.simulate(path.rename({dim: "case"}), outputs="survival").sizes["case"] == 2
