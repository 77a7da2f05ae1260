"""Arguments are read by their labels and never ignored, and outputs by what is declared of them."""

import diffrax
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import DATA, hand_plan

import jaxforest as jf
from jaxforest.planning.budgets import as_budgets

PAIR = ["no_public_action", "optimal"]
BEGINS = np.array([0.0, 2, 4])


@pytest.fixture(scope="module")
def runs():
    outputs = ["dying", "healthy", "net_benefit", "treatment_probability"]
    members = jf.sample({"spread_rate": (0.8, 1.2)}, 4)
    return jf.simulate(members, scenarios=PAIR, times=[10, 20], outputs=outputs)


def test_a_series_of_budgets_is_read_by_its_index():
    series = pd.Series({4: 5.0, 0: 20, 2: 10})
    by_period = as_budgets(series.rename_axis("period"), BEGINS)
    assert by_period.dims == ("period",) and by_period.values.tolist() == [20, 10, 5]
    with pytest.warns(jf.SweepWarning, match="budgets to compare"):
        assert as_budgets(series, BEGINS).sizes["budget"] == 3
    with pytest.raises(ValueError, match=r"begin in \[0. 2. 4.\], but has 3, for \[2030"):
        as_budgets(series.rename(lambda x: x + 2026).rename_axis("year"), BEGINS)
    assert as_budgets(pd.Series([10, 20]), BEGINS).budget.values.tolist() == [10, 20]


def test_chances_and_ranges_are_read_by_their_labels():
    chances = pd.Series({"dying": 0, "healthy": 0.2, "infested": 1})
    for given in (chances, chances.to_xarray(), chances.to_dict()):
        assert jf.Scenario("ours", public=given).public == (0.2, 1, 0)
    with pytest.raises(ValueError, match="Label them healthy, infested and dying"):
        jf.Scenario("ours", public=chances.rename({"dying": "dead"}))
    ends = pd.Series({"max": 2, "min": 1})
    xr.testing.assert_identical(jf.sample({"beta": ends}, 4), jf.sample({"beta": (1, 2)}, 4))
    with pytest.raises(ValueError, match=r"labelled \['mean', 'std'\]"):
        jf.sample({"beta": pd.Series({"mean": 0.2, "std": 0.5})}, 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jf.Scenario("a", private="optimal", paid_by="owner"), "paid_by.*no effect"),
        (lambda: jf.policy(subsidy_1=100), "subsidy_1 has no effect"),
        (lambda: jf.rerun(jf.policy(), scenarios="optimal"), "scenarios= has no effect"),
        (lambda: jf.sensitivity({"c": (1, 2)}, 2, outputs="town_gain", years=5), "years has no"),
        (lambda: jf.simulate(scenarios={"optimal": hand_plan()}, years=1), "Only the keys"),
        (lambda: jf.policy(jf.grid(gamma=[0.3, 5, 30])), "If you meant 30%"),
        (lambda: jf.policy(jf.grid(flat_subsidy=[0, 0.5, 125])), "50% of the cost"),
        (lambda: jf.Scenario.from_plan(hand_plan(periods=[0, 2030])), "2030.*calendar year"),
    ],
)
def test_an_idle_argument_or_a_slip_in_any_value_is_named(call, message):
    with pytest.warns(jf.SweepWarning) as said:
        call()
    said = pd.Series([str(x.message) for x in said])
    assert said.str.contains(message).any(), said.tolist()


def test_the_low_end_of_a_sweep_of_subsidies_is_no_slip():
    for design in (
        jf.grid(flat_subsidy=np.arange(501) / 2),
        jf.sample({"flat_subsidy": (0, 9)}, 64),
    ):
        assert jf.policy(design, outputs="subsidy").subsidy.notnull().all()


def test_a_quantile_of_a_calibration_names_the_values_that_it_lost():
    survey = {"year": [2026], "healthy": [780], "infested": [150], "dying": [70]}
    today = jf.calibrate(survey, n=16, c=180, public_share=0.25)
    assert jf.policy(today.median("member")).treatment_cost == 180
    middle = today[["infested_share", "dying_share"]].quantile(0.5, "member", keep_attrs=True)
    with pytest.warns(jf.SweepWarning, match="own treatment_cost=180, public_share=0.25"):
        jf.policy(middle)
    assert jf.policy(middle, c=180, public_share=0.25).treatment_cost == 180


def test_rerun_heeds_its_options(runs):
    one = runs[["net_benefit", "dying"]].sel(scenario="optimal")
    for old in (runs[["net_benefit"]], one):
        again = jf.rerun(old, scenarios="public_only")
        assert again.scenario.values.tolist() == ["public_only"]
    changed = jf.rerun(one, scenarios=jf.Scenario("optimal", private="unsubsidised"))
    np.testing.assert_allclose(changed.net_benefit[:, 0], runs.net_benefit[:, 0], rtol=1e-4)
    short = jf.simulate(scenarios=PAIR, years=2).sel(scenario="optimal")
    assert jf.rerun(short, years=3).time.values.tolist() == [0, 1, 2, 3]
    slopes = jf.gradients(outputs="subsidy", wrt="c")
    assert jf.rerun(slopes, wrt=["c", "a"]).sizes["parameter"] == 2


@pytest.mark.parametrize("scenario", ["subsidy_only", "treat_not_dying"])
def test_the_vector_field_follows_its_scenario_under_a_stock_solver(scenario, x64):
    values = {"infested_share": 0.05, "policy_start": 2.0}
    params = jf.Params(**values)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(jf.solver.vector_field),
        diffrax.Euler(),
        t0=0.0,
        t1=10.0,
        dt0=2**-11,
        y0=jax.tree.map(jax.numpy.asarray, jf.model.initial_forest(params)),
        args=jf.solver.Problem.of(params, scenario),
        max_steps=2**15,
    )
    expected = jf.simulate(scenarios=scenario, years=10, **values).dying[0, -1]
    np.testing.assert_allclose([trees.dying[0] for trees in solution.ys], expected, atol=2e-4)


def test_only_what_adds_up_is_summed_over_owners(runs, tmp_path):
    def table(data):
        jf.save(data, tmp_path / "a.csv")
        return pd.read_csv(tmp_path / "a.csv")

    choice = table(jf.compare(runs, "dying").drop_dims("quantile"))
    assert {"probability_best", "worst_regret"}.isdisjoint(choice)
    means = runs.dying.sum("owner").mean("member")
    np.testing.assert_allclose(choice.expected_value, means.values.ravel())
    assert "dying" not in table((runs.dying > 0.01).mean("member"))
    assert "lost" in table(runs.dying.rename("lost"))
    assert "dying" in table(xr.load_dataset(DATA / "second_simulate.nc").dying)

    chance = runs.treatment_probability.sel(assessed="infested", time=10, scenario="optimal")
    for data in (chance, jf.compare(runs, "dying").probability_best.sel(time=20)):
        drawn = [x for line in jf.plot.outcome(data)[0].lines for x in line.get_xdata()]
        assert 0.9 < max(drawn) <= 1


def test_money_across_lengths_of_treatment_comes_with_a_warning():
    lengths, idle = jf.grid(treatment_years=[2, 4]), {"scenarios": "no_treatment", "years": 5}
    with pytest.warns(jf.SweepWarning, match="net_benefit across treatment_years. survival_value"):
        runs = jf.simulate(lengths, jf.grid(beta=[1, 2]), **idle)
    with pytest.warns(jf.SweepWarning, match="across treatment_years"):
        jf.compare(runs, across="treatment_years", over="spread_rate")
    with pytest.warns(jf.SweepWarning, match="across treatment_years"):
        jf.sensitivity({"tau": (2, 4), "V_m": (500, 900)}, 4, outputs="net_benefit", **idle)
    assert jf.simulate(lengths, outputs="public_spending", **idle).public_spending.sum() == 0
    # What the warning advises makes doing nothing worth the same.
    scaled = jf.simulate(jf.cases({"tau": [2, 4], "V_m": [600, 1200]}), **idle).net_benefit
    np.testing.assert_allclose(scaled[0], scaled[1], rtol=1e-4)


def test_each_drawn_dollar_is_for_a_tree_or_for_the_town(runs):
    for trees, whose in ((None, "per tree"), (4000, "whole town")):
        panel = jf.plot.comparison(jf.compare(runs, trees=trees))[0]
        panel.figure.canvas.draw()
        assert whose in " ".join(panel.get_xlabel().split())
        assert not panel.xaxis.get_offset_text().get_text()
    declared = {name: (x.long_name, x.units) for name, x in jf.sweep.ALL_OUTPUTS.items()}
    declared |= {name: (x.meaning, x.units) for name, x in jf.inputs.INPUTS.items()}
    assert not [
        name for name, (text, unit) in declared.items() if "USD" in unit and "tree" not in text
    ]


def test_each_options_cost_stands_beside_its_gain(scratch):
    forests = jf.sample({"beta": (0.5, 1.5)}, 8)
    outputs = ["dying", "survival", "public_spending", "subsidy_spending", "town_spending"]
    runs = jf.simulate(forests, years=6, outputs=outputs, infested_share=0.1)
    choice = jf.compare(runs, "survival", trees=100, out="a.csv")
    yearly = 100 * runs.town_spending.mean("member")
    np.testing.assert_allclose(choice.expected_cost, yearly.sum("time"), 1e-4)  # not discounted
    np.testing.assert_allclose(choice.highest_yearly_cost, yearly.max("time"))
    assert choice.expected_cost[-1] > 0 and choice.expected_cost.units == "USD"
    assert "highest_yearly_cost" not in jf.compare(runs.isel(time=[0, 3, 6]), "survival")
    assert "expected_cost" not in jf.compare(runs, "dying", out="a.csv")
