"""Plots."""

import string

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from conftest import hand_plan

import jaxforest as jf

TWO = {"beta": (0.5, 1.5), "c": (200, 300)}
ANNUAL = ["annual_net_value", "annual_town_spending", "annual_benefit"]
TOWNS = pd.DataFrame({"town": ["_Ash", "Elm $^$"], "beta": [0.5, 1.5]})
RESULTS = {
    "case": lambda: jf.policy(),
    "map": lambda: jf.policy(jf.preset("low_value", "high_value"), jf.simplex(20)),
    "other map": lambda: jf.policy(jf.simplex(20), outputs="town_gain"),
    "posterior": lambda: jf.policy(
        jf.grid(infested_share=np.linspace(0, 1, 9)), outputs="posterior"
    ),
    "ensemble": lambda: jf.simulate(jf.sample(TWO, 16)),
    "part": lambda: jf.simulate().sel(scenario="optimal", owner="public"),
    "moment": lambda: jf.simulate().sel(time=10)[["dying"]],
    "dots": lambda: jf.simulate(jf.sample(TWO, 16), outputs="net_benefit"),
    "line": lambda: jf.simulate(jf.grid(public_share=[0.9, 0.1, 0.5]), jf.sample(TWO, 8)),
    "three axes": lambda: jf.simulate(
        jf.grid(beta=[0.5, 1, 2], c=[200, 250], a=[0, 1]), outputs="dying"
    ),
    "accounts": lambda: jf.simulate(outputs=ANNUAL),
    "treatment": lambda: jf.simulate(outputs="treatment_probability"),
    "sobol": lambda: jf.sensitivity(TWO, 16, second_order=True),
    "over time": lambda: jf.sensitivity(TWO, 16, outputs="dying", scenarios="optimal"),
    "morris": lambda: jf.sensitivity(TWO, 8, method="morris", outputs="spillover_effect"),
    "gradients": lambda: jf.gradients(jf.sample(TWO, 4), wrt=list(TWO), scenarios="optimal"),
    "towns": lambda: jf.simulate(jf.cases(TOWNS)),
    "states": lambda: jf.simulate(jf.simplex(6), years=5),
    "plan": lambda: jf.optimize(
        jf.sample(TWO, 2), budget=10, years=4, period=2, infested_share=0.1
    ),
    "frontier": lambda: jf.optimize(budget=[5, np.inf], years=4, period=2, infested_share=0.1),
    "survey": lambda: jf.calibrate(
        {"year": [2024], "healthy": [780], "infested": [150], "dying": [70]}
    ),
    "choice": lambda: jf.compare(jf.simulate(jf.sample(TWO, 16))),
    "lever": lambda: jf.compare(
        jf.simulate(jf.grid(policy_start=[0, 4, 8]), jf.sample(TWO, 16), scenarios="optimal"),
        across="policy_start",
    ),
}


def texts(axes):
    return [text.get_text() for text in axes.flat[0].figure.findobj(plt.Text)]


@pytest.mark.parametrize("name", RESULTS)
def test_any_file_gets_a_picture(name, tmp_path):
    jf.save(RESULTS[name](), tmp_path / "a.nc")
    axes = jf.plot.auto(tmp_path / "a.nc")
    assert all(ax.has_data() for ax in axes.flat)
    figure = axes.flat[0].figure
    figure.savefig(tmp_path / "a.png", dpi=60)
    figure.draw_without_rendering()
    for legend in figure.legends:
        assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in axes.flat)
    assert not [text for text in texts(axes) if "_" in text and "Ash" not in text]
    for axis in (x for ax in axes.flat if ax.name != "ternary" for x in (ax.xaxis, ax.yaxis)):
        assert axis.get_ticklabels() or not axis.get_label_text()
    if axes.size > 1:
        reading_order = sorted(axes.flat, key=lambda ax: ax.get_subplotspec().num1)
        for letter, ax in zip(string.ascii_lowercase, reading_order, strict=False):
            assert f"({letter})" in [ax.get_title("left"), *(t.get_text() for t in ax.texts)]


def test_plots_show_the_data_with_its_labels():
    runs = jf.simulate(jf.grid(c=[200, 250, 300]))
    _, ax = plt.subplots()
    assert jf.plot.outcome(runs, "net_benefit", ax=ax)[0] is ax
    np.testing.assert_array_equal(ax.lines[5].get_ydata(), runs.net_benefit.sel(scenario="optimal"))
    assert ax.get_xlabel() == "Cost of treating a tree once\n(USD)"
    (triangle,) = jf.plot.paths(runs.isel(treatment_cost=0, scenario=0))
    x = triangle.lines[0].get_xdata()
    assert x[0] < 0 < x[-1]  # from healthy on the left to dying on the right
    (game,) = jf.plot.best_responses(jf.policy(infested_share=0.2), 100, 100)
    assert game.lines[-1].get_xydata().tolist() == [[150, 150]]
    with pytest.raises(ValueError, match="Select one along"):
        jf.plot.best_responses(jf.policy(jf.simplex(2)), 1, 1)


def test_a_third_parameter_gets_panels_or_a_request_to_select():
    runs = jf.simulate(jf.grid(beta=[0.5, 1], c=[200, 250], a=[0, 600]), scenarios="optimal")
    axes = jf.plot.outcome(runs.survival)
    assert len(axes) == 2 and "600 USD" in axes[1].get_title().replace("\n", " ")
    np.testing.assert_array_equal(axes[1].collections[0].get_array(), runs.survival[:, :, 1, 0].T)
    with pytest.raises(ValueError, match=r"2 values of owner_value_min\. Select one"):
        jf.plot.outcome(runs, ax=plt.subplots()[1])


def test_only_a_sample_gets_a_band():
    towns = jf.simulate(jf.cases(TOWNS))
    (ax,) = jf.plot.outcome(towns)
    assert [x.get_text() for x in ax.get_yticklabels()] == [" _Ash", r"Elm \$^\$"]
    dots = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    assert dots == towns.survival.values.ravel().tolist()
    assert len(axes := jf.plot.trajectories(towns)) == 12 and not axes[0].collections
    with pytest.warns(jf.SweepWarning, match="each public_share"):
        axes = jf.plot.trajectories(jf.simulate(jf.grid(public_share=np.linspace(0, 1, 5))))
    assert len(axes[0].lines) == 15 and not axes[0].collections
    axes = jf.plot.trajectories(jf.simulate(jf.sample(TWO, 16)))
    assert axes[0].collections and "Median and 5% to 95% of 16 members" in texts(axes)


def test_a_sampled_parameter_gives_a_scatter(tmp_path):
    runs = jf.simulate(jf.sample(TWO, 16), scenarios="optimal", out=tmp_path / "a.nc")
    (ax,) = jf.plot.outcome(tmp_path / "a.nc", x="beta")
    expected = np.transpose([runs.spread_rate, runs.survival[:, 0]])
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), expected)


def test_a_scenario_keeps_its_colour():
    own = jf.Scenario("half", public=0.5)

    def colours(*scenarios):
        (ax,) = jf.plot.outcome(jf.simulate(jf.grid(c=[200, 250]), scenarios=scenarios, years=4))
        return {line.get_label(): line.get_color() for line in ax.lines}

    few, more = colours("optimal", own), colours("no_treatment", own, hand_plan(), "optimal")
    assert few.items() <= more.items() and len(set(more.values())) == 4


def test_the_papers_conventions():
    runs = jf.simulate(scenarios="optimal", years=200, outputs=[*ANNUAL, "healthy"])
    dashes = {
        x.get_label(): x.get_linestyle() for x in jf.plot.trajectories(runs, by_owner=True)[0].lines
    }
    assert dashes == {"Public healthy": "--", "Private healthy": "-"}
    runs = jf.simulate(scenarios=["public_only", "subsidy_only"], years=200, outputs=ANNUAL)
    costs = [max(x.get_ydata().max() for x in ax.lines) for ax in jf.plot.accounts(runs)[3:5]]
    assert costs == pytest.approx([82, 77], abs=1)
    (game,) = jf.plot.best_responses(jf.policy(infested_share=0.2, c=5000), 100, 200)
    assert game.collections[-1].get_label() == "Equilibria"


def test_a_plan_by_hand_and_levers_in_any_order():
    chances, subsidies = jf.plot.plan(hand_plan())
    assert chances.patches[0].get_data().values.tolist() == [0.5] * 4
    assert subsidies.patches[1].get_data().edges.tolist() == [0, 1, 2, 3, 4]
    runs = jf.simulate(jf.grid(policy_start=[8, 0, 4]), jf.sample(TWO, 4), scenarios="optimal")
    axes = jf.plot.comparison(jf.compare(runs, across="policy_start"))
    assert axes[0].lines[0].get_xdata().tolist() == [0, 4, 8]


def test_time_is_shown_in_calendar_years_where_they_are_known():
    runs = jf.simulate(scenarios="optimal", years=4, start_year=2026)
    (ax,) = jf.plot.trajectories(runs)
    assert ax.lines[0].get_xdata().tolist() == [2026, 2027, 2028, 2029, 2030]
    assert ax.get_xlabel() == "Year"
    chances, _ = jf.plot.plan(hand_plan().assign_coords(start_year=2026))
    assert chances.patches[0].get_data().edges.tolist() == [2026, 2027, 2028, 2029, 2030]


def test_a_plans_figure_shows_each_years_spending_and_its_spread():
    towns = jf.sample({"beta": (0.6, 1.5), "infested_share": (0.07, 0.19)}, 4)
    plan = jf.optimize(towns, budget=15, period=2, years=4)
    runs = jf.simulate(towns, scenarios=plan, years=4, outputs="town_spending")
    spent = runs.town_spending.values[:, 0, 1:]
    panel = jf.plot.plan(plan)[2]
    mean, band, budget = (patch.get_data() for patch in panel.patches)
    np.testing.assert_allclose(mean.values, spent.mean(axis=0))
    np.testing.assert_allclose([band.baseline, band.values], np.quantile(spent, [0.05, 0.95], 0))
    assert panel.get_ylim()[1] > band.values.max() > budget.values.max() == 15


def test_each_panel_of_a_plan_has_a_title_and_its_own_legend():
    axes = jf.plot.plan(RESULTS["plan"]())
    assert all(ax.get_title() and 2 <= len(ax.get_legend().texts) <= 4 for ax in axes)
    assert {line.get_marker() for line in axes[3].lines} == {"None"}


def test_the_frontier_has_no_limit_as_a_level_and_the_papers_rule_as_a_point():
    plans = RESULTS["frontier"]()
    rule = jf.simulate(
        scenarios="optimal", years=4, infested_share=0.1, outputs=["net_benefit", "town_spending"]
    )
    budgets, level, point = jf.plot.plan(plans)[0].lines
    assert budgets.get_xdata().tolist() == [5]
    assert level.get_ydata()[0] == plans.net_benefit.sel(budget=np.inf)
    expected = [[rule.town_spending.max(), rule.net_benefit[0]]]
    np.testing.assert_allclose(point.get_xydata(), expected, rtol=1e-4)
    assert len(jf.plot.plan(plans.drop_vars("spread_rate"))[0].lines) == 2
    assert len(jf.plot.plan(plans.isel(budget=[1, 1]))[0].lines) == 3  # no budget has a limit


def test_a_comparison_names_its_baseline_and_hides_no_marker():
    runs = jf.simulate(jf.grid(policy_start=[0, 4]), jf.sample(TWO, 4))
    choice = jf.compare(runs.sel(policy_start=0), baseline="no_public_action")
    for shown in choice, choice.sel(scenario=["optimal", "no_subsidy"]):
        axes = jf.plot.comparison(shown)
        assert any(text.endswith("Baseline: No public action") for text in texts(axes))
    expected, worst = axes[2].lines
    assert worst.get_fillstyle() == "none" and worst.get_markersize() > expected.get_markersize()
    delay = jf.compare(runs.sel(scenario="optimal"), across="policy_start", baseline=4)
    assert any(text.endswith("treatment = 4 years") for text in texts(jf.plot.comparison(delay)))
    assert not [text for text in texts(jf.plot.outcome(choice, "worst_regret")) if "_" in text]


def test_a_calibrations_figure_marks_owners_and_surveys_held_out():
    surveys = {"year": [2021, 2023, 2023, 2024], "owner": ["", "public", "private", "public"]}
    surveys |= {"healthy": [345, 300, 310, 5], "infested": [51, 75, 70, 2], "dying": [4, 25, 22, 1]}
    panel = jf.plot.calibration(jf.calibrate(surveys, n=8, holdout=1))[2]
    lines = {line.get_label(): line for line in panel.lines}
    assert lines["Held out of the fit"].get_xydata().tolist() == [[2024, 1 / 8]]
    assert lines["Forecast of public trees"].get_xdata()[0] == 2023
    assert (np.diff(lines["Forecast of public trees"].get_ydata()) > 0).all()  # not in eighths
