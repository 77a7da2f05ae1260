"""The best plan, against brute force and against itself."""

import numpy as np
import pytest
import scipy
import xarray as xr
from conftest import hand_plan

import jaxforest as jf
from jaxforest.planning import ascent

TOWN = {"years": 8, "infested_share": 0.1, "discount_rate": 0.03}
SHORT = TOWN | {"period": 2}


@pytest.fixture(scope="module")
def frontier():
    return jf.optimize(budget=[0, 9.5, 10, 10.5, 1000], **SHORT)


def yearly_spending(plan, **changes):
    run = jf.simulate(scenarios=plan, outputs="town_spending", tolerance=1e-8, **TOWN | changes)
    return run.town_spending.values[0, 1:]


@pytest.mark.parametrize(
    ("budget", "period", "changes"),
    [(25, 4, {}), (10, 8, {"policy_start": 6.5}), (5, 1.5, {}), (0.02, 4, {})],
)
def test_the_budget_holds_in_each_year_and_is_used(budget, period, changes):
    plan = jf.optimize(budget=budget, period=period, **TOWN | changes)
    assert plan.status == 0
    assert 0.99 * budget < yearly_spending(plan, **changes).max() <= 1.0001 * budget


def test_the_same_town_in_cents_gets_the_same_gain(frontier):
    dollars = {"c": 250, "a": 675, "b": 1100, "V_m": 1000, "W_m": 150, "public_loss_cost": 850}
    plan = jf.optimize(budget=0.1, **{name: x / 100 for name, x in dollars.items()}, **SHORT)
    expected = frontier.net_benefit.sel(budget=10).item() / 100
    assert plan.status == 0 and plan.net_benefit == pytest.approx(expected, rel=1e-3)


def test_survival_at_any_price_treats_every_tree_that_may_live():
    plan = jf.optimize(objective="survival", **SHORT)
    every = jf.simulate(scenarios=jf.Scenario("all", public=1, private=1), **TOWN)
    assert plan.status == 0 and plan.subsidy.max() <= 250
    assert plan.survival == pytest.approx(every.survival.item(), abs=2e-4)


def test_a_treatment_that_is_free_is_given():
    plan = jf.optimize(budget=10, treatment_cost=0, **SHORT)
    assert plan.status == 0 and (plan.public_treatment == 1).all()


def test_the_outcomes_are_those_of_simulate_and_keep_the_budget(frontier):
    assert (frontier.status == 0).all() and frontier.period.values.tolist() == [0, 2, 4, 6]
    assert (frontier.spending <= frontier.budget * (1 + 1e-5)).all()
    assert (frontier.net_benefit.diff("budget") > 0).all()
    plan = frontier.sel(budget=10)
    names = ["net_benefit", "survival", "town_spending"]
    run = jf.simulate(scenarios=plan, times=[2, 4, 6, 8], outputs=names, tolerance=1e-6, **TOWN)
    np.testing.assert_allclose(run.town_spending[0] / 2, plan.spending, rtol=1e-3)
    np.testing.assert_allclose(run.net_benefit, plan.net_benefit, rtol=1e-4)
    np.testing.assert_allclose(run.survival, plan.survival, atol=1e-4)


def test_no_money_is_no_public_action_and_plenty_beats_the_papers_rule(frontier):
    rules = jf.simulate(scenarios=["no_public_action", "optimal"], **TOWN).net_benefit
    idle, rich = frontier.isel(budget=0), frontier.isel(budget=-1)
    assert not idle.subsidy.any() and not idle.public_treatment.any()
    assert idle.net_benefit == pytest.approx(rules[0].item(), rel=1e-4)
    assert rich.net_benefit > rules[1] and rich.value_of_budget == 0


def test_the_value_of_the_budget_is_the_slope_of_the_frontier(frontier):
    slope = frontier.net_benefit.sel(budget=10.5) - frontier.net_benefit.sel(budget=9.5)
    assert frontier.value_of_budget.sel(budget=10) == pytest.approx(slope.item(), rel=0.03)


def rivals_of(best):
    """Plans of one period: some at random, and some near this one."""
    top, rng = np.repeat([1, 250], 3), np.random.default_rng(0)
    own = np.append(best.public_treatment, best.subsidy)
    tries = [*rng.uniform(0, 1, (60, 6)) ** 3 * top, *(own + rng.normal(0, 0.03, (60, 6)) * top)]
    return [
        jf.Scenario.from_plan(hand_plan(*np.split(x.clip(0, top), 2), periods=[0, 4]), str(n))
        for n, x in enumerate(tries)
    ]


def test_no_affordable_plan_nearby_or_far_is_better():
    best = jf.optimize(budget=15, period=8, **TOWN)
    runs = jf.simulate(scenarios=rivals_of(best), outputs=["net_benefit", "town_spending"], **TOWN)
    affordable = runs.net_benefit[runs.town_spending.max("time") <= 15]
    assert affordable.size > 20 and affordable.max() <= best.net_benefit * (1 + 1e-4)


def test_a_subsidy_that_nobody_takes_up_is_zero(frontier):
    plan = frontier.sel(budget=10)
    times = np.arange(0.05, 8, 0.1)
    run = jf.simulate(scenarios=plan, times=times, outputs="treatment_probability", **TOWN)
    uptake = run.treatment_probability.sel(owner="private")[0].coarsen(time=20).max().values
    assert (uptake == 0).any() and (plan.subsidy.values[uptake == 0] == 0).all()


def test_owners_who_are_all_alike():
    alike = jf.optimize(budget=15, a=900, b=900, **SHORT)
    nearly = jf.optimize(budget=15, a=890, b=910, **SHORT)
    assert alike.status == 0 and (alike.spending <= 15.001).all()
    assert alike.net_benefit == pytest.approx(nearly.net_benefit.item(), rel=0.005)


def test_nothing_is_done_before_a_delayed_start_or_about_a_slow_pest():
    late = jf.optimize(budget=10, policy_start=3, **SHORT)
    spent = yearly_spending(late, policy_start=3)
    assert not spent[:3].any() and spent[3] == pytest.approx(10, rel=1e-3)
    assert not late.subsidy[0].any() and not late.public_treatment[0].any()
    slow = jf.optimize(budget=10, years=8, period=2, spread_rate=0.05, infested_share=0.001)
    assert not slow.subsidy.any() and not slow.public_treatment.any() and slow.status == 0


def test_each_objective_wins_by_its_own_measure(frontier):
    saver, plan = jf.optimize(budget=10, objective="survival", **SHORT), frontier.sel(budget=10)
    assert saver.survival > plan.survival and saver.net_benefit < plan.net_benefit


def test_one_plan_serves_an_ensemble_at_least_as_well_as_the_plan_for_its_mean(scratch):
    forests = jf.sample({"beta": (0.5, 1.8)}, 8)
    plan = jf.optimize(forests, budget=10, out="a.nc", **SHORT)
    assert plan.subsidy.dims == ("period", "assessed") and plan.spending.dims == (
        "member",
        "period",
    )
    assert (plan.spending.mean("member") <= 10.001).all()
    mean = jf.optimize(budget=10, beta=forests.spread_rate.mean().item(), **SHORT)
    runs = jf.simulate(forests, scenarios=[plan, jf.Scenario.from_plan(mean, "mean")], **TOWN)
    np.testing.assert_allclose(runs.net_benefit[:, 0], plan.net_benefit, rtol=1e-3)
    assert runs.net_benefit[:, 0].mean() >= runs.net_benefit[:, 1].mean()
    xr.testing.assert_identical(jf.rerun("a.nc"), plan)


@pytest.fixture(scope="module")
def forests():
    return jf.sample({"beta": (0.5, 1.8)}, 8)


def members_spending(forests, scenarios):
    outputs = ["net_benefit", "town_spending"]
    runs = jf.simulate(forests, scenarios=scenarios, outputs=outputs, tolerance=1e-8, **TOWN)
    return runs.net_benefit.mean("member"), runs.town_spending.isel(time=slice(1, None))


@pytest.mark.parametrize(("confidence", "period", "kept"), [(0.7, 2, 6), (1, 1.5, 8)])
def test_a_confidence_keeps_the_budget_in_that_share_of_members_and_no_more(
    forests, confidence, period, kept, scratch
):
    plan = jf.optimize(forests, budget=10, confidence=confidence, period=period, out="a.nc", **TOWN)
    spent = np.sort(members_spending(forests, plan)[1].values[:, 0], axis=0)
    assert plan.status == 0 and plan.confidence == confidence
    assert 9.99 < spent[kept - 1].max() <= 10
    if kept < 8:
        assert spent[kept].max() > 10
        xr.testing.assert_identical(jf.rerun("a.nc"), plan)


def test_no_plan_nearby_or_far_is_as_safe_and_better(forests):
    best = jf.optimize(forests, budget=15, confidence=0.75, period=8, **TOWN)
    benefit, spent = members_spending(forests, rivals_of(best))
    is_safe = ((spent <= 15).sum("member") >= 6).all("time")
    assert is_safe.sum() > 20 and benefit[is_safe].max() <= best.net_benefit.mean() * (1 + 1e-4)


def test_a_confidence_that_can_do_nothing_or_is_upside_down_is_doubted(forests):
    for designs, arguments, message in [
        ([], {"budget": 10, "confidence": 0.9}, "serves one town"),
        ([forests], {"confidence": 0.9}, "without a budget"),
        ([forests], {"budget": 10, "confidence": 0.1}, r"give confidence=0\.9"),
    ]:
        with pytest.raises(jf.SweepWarning, match=message):
            jf.optimize(*designs, **arguments)


def test_a_budget_for_each_period_and_a_plan_for_each_point(frontier):
    budget = xr.DataArray([20, 0, 5, 5], {"period": [0, 2, 4, 6]})
    plans = jf.optimize(jf.grid(c=[200, 250]), budget=budget, **SHORT)
    assert (plans.spending <= budget + 1e-3).all()
    for cost in 200, 250:
        peaks = yearly_spending(plans.sel(treatment_cost=cost), c=cost).reshape(4, 2).max(axis=1)
        assert (peaks <= budget.values + 1e-3).all() and peaks[0] > 19.9
    assert plans.subsidy.dims == ("treatment_cost", "period", "assessed")
    for part in plans.sel(treatment_cost=250), frontier.sel(budget=10):
        xr.testing.assert_allclose(jf.rerun(part), part)


def stalling(loss, start, callback, **_):
    """An optimiser that goes on for ever, and gets nowhere."""
    while True:
        callback(start)


@pytest.mark.parametrize(
    "fault", [(ascent, "_MOST_ITERATIONS", 1), (scipy.optimize, "minimize", stalling)]
)
def test_a_search_that_is_cut_short_or_stalls_says_so(fault, monkeypatch):
    monkeypatch.setattr(*fault)
    with pytest.warns(jf.SweepWarning, match="did not converge"):
        plan = jf.optimize(budget=10, **SHORT)
    assert plan.status == 1 and (plan.spending <= 10.001).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": -5}, "0 or more dollars.* -5"),
        ({"budget": xr.DataArray([1, 2], dims="period")}, "each of the plan's 30 periods"),
        ({"objective": "survive"}, "Did you mean 'survival'"),
        ({"confidence": 90}, r"0\.9 for 90%.* is 90"),
        ({"confidence": 0}, "confidence must"),
        ({"years": 2050}, "calendar"),
        ({"over": "member"}, "Unknown dimension"),
    ],
)
def test_a_faulty_call_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jf.optimize(**arguments)
