"""A report: against closed forms, the solver's own accounts, and the sums that must hold."""

import itertools
import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from conftest import hand_plan

import jaxforest as jf
from jaxforest.cli import main
from jaxforest.reporting import ledger

TOWN = {"infested_share": 0.1, "dying_share": 0.05, "public_share": 0.3, "discount_rate": 0.03}
TREES = 4000
TITLE = "=HYPERLINK(1) for $5 and $\\x_"


@pytest.fixture(scope="module")
def forests():
    return jf.sample({"beta": (0.5, 1.8), "W_m": (100, 300)}, 16)


@pytest.fixture(scope="module")
def plan(forests):
    """Its periods cut a year in two, and it ends in the middle of one."""
    horizon = {"years": 4.5, "period": 1.5, "start_year": 2026.5}
    return jf.optimize(forests, budget=20, confidence=0.75, **horizon, **TOWN)


@pytest.fixture(scope="module")
def report(plan):
    return jf.report(plan, trees=TREES, title=TITLE)


def test_with_no_pest_a_third_of_the_chosen_trees_is_treated_each_year():
    clean = jf.report(hand_plan((0.5, 1, 0), (0, 0, 0)), trees=900, infested_share=0)
    expected = 900 * 0.4 * np.array([0.89 * 0.5, 0.1, 0]) / 3
    np.testing.assert_allclose(clean.treatments, [[expected, [0, 0, 0]]] * 4, atol=1e-9)
    np.testing.assert_allclose(clean.cost, 250 * expected.sum())
    np.testing.assert_allclose([clean.alive, clean.alive_without], 900)
    assert clean.year.values.tolist() == [0, 1, 2, 3] and not clean.chance_over_budget.any()


def test_periods_that_miss_a_whole_year_by_rounding_leave_no_sliver():
    tenths = hand_plan(periods=np.cumsum([0] + [0.1] * 19))
    found, expected = (jf.report(x, trees=TREES) for x in (tenths, hand_plan(periods=[0, 1])))
    xr.testing.assert_allclose(found, expected, rtol=1e-4)


def test_the_figures_are_those_of_simulate(forests, plan, report):
    outputs = ["healthy", "infested", "dying", "town_spending", "net_benefit"]
    runs = jf.simulate(
        forests, scenarios=[plan, "no_public_action"], years=4.5, outputs=outputs,
        tolerance=1e-8, start_year=2026.5, **TOWN,
    )  # fmt: skip
    cost, alive = TREES * runs.town_spending[:, 0, 1:], TREES * (runs.healthy + runs.infested)
    deaths, alive = TREES * runs.dying[:, 0].diff("time"), alive.sum("owner")[..., 1:]
    budget = 80_000 * np.array([1, 1, 1, 1, 0.5])
    for name, expected in {
        "year": 2026.5 + np.arange(5),
        "budget": budget,
        "cost": cost.mean("member"),
        "cost_low": cost.quantile(0.05, "member"),
        "cost_high": cost.quantile(0.95, "member"),
        "total_cost_high": cost.sum("time").quantile(0.95),
        "chance_over_budget": (cost > budget).mean("member"),
        "chance_ever_over_budget": (cost > budget).any("time").mean(),
        "deaths": deaths.mean("member"),
        "alive": alive[:, 0].mean("member"),
        "alive_without": alive[:, 1].mean("member"),
        "saved_low": (alive[:, 0, -1] - alive[:, 1, -1]).quantile(0.05),
        "net_gain": TREES * (runs.net_benefit[:, 0] - runs.net_benefit[:, 1]).mean(),
    }.items():
        np.testing.assert_allclose(report[name], expected, 1e-4, 1e-2, err_msg=name)
    private = (deaths.sel(owner="private") * runs.private_loss_cost).mean("member")
    np.testing.assert_allclose(report.loss_cost.T, [850 * report.deaths[:, 0], private], 1e-4)
    assert report.chance_over_budget.max() == 0.25


def test_the_costs_are_those_of_the_treatments_and_the_trees_add_up(report):
    public, private = report.treatments.transpose("owner", ...)
    paid = (250 * public + report.subsidy * private).sum("assessed")
    np.testing.assert_allclose(paid, report.cost, 1e-4, 0.1)
    np.testing.assert_allclose(0.95 * TREES - report.deaths.sum("owner").cumsum(), report.alive)


def test_owners_treatments_are_what_they_pay_for_with_or_without_a_subsidy():
    plan, town = hand_plan(subsidy=(0, 150, 0)), {"infested_share": 0.5}
    report = jf.report(plan, trees=1, **town)
    private = report.treatments.sel(owner="private")
    paid = jf.simulate(scenarios=plan, years=4, tolerance=1e-7, **town).owner_spending.item()
    assert (private.sum("year")[:2] > 0.01).all()
    assert (private * (250 - report.subsidy)).sum() == pytest.approx(paid, rel=1e-3)


def test_treatments_that_are_counted_too_coarsely_are_doubted(plan, monkeypatch):
    monkeypatch.setattr(ledger, "_INSTANTS", 1)
    monkeypatch.setattr(ledger, "_LEAST_INSTANTS", 1)
    with pytest.warns(jf.SweepWarning, match="trees treated are rough"):
        jf.report(plan, trees=10**6, spread_rate=3)


def test_values_replace_the_plans_own(forests, plan, report):
    def cost(*designs, **fixed):
        return jf.report(plan, *designs, trees=TREES, **fixed).cost

    bare = plan[["public_treatment", "subsidy"]].drop_attrs()
    faster = forests.assign(spread_rate=1.2 * forests.spread_rate)
    expected = jf.report(bare, faster, trees=TREES)
    shuffled = faster[["spread_rate"]].sortby("spread_rate")
    np.testing.assert_allclose(cost(shuffled), expected.cost)
    assert (expected.cost[:2] > report.cost[:2]).all()
    each = [cost(treatment_cost=price) for price in (250, 300)]
    both = jf.cases({"c": [250, 300]}).rename(case="member")
    np.testing.assert_allclose(cost(both), np.mean(each, axis=0), atol=1e-6)
    with pytest.warns(jf.SweepWarning, match="2 values of treatment_cost count as equally likely"):
        cost(jf.grid(c=[250, 300]))


def test_a_later_town_gets_the_rest_of_the_plan_and_of_its_budgets():
    dated = hand_plan(subsidy=np.outer([100, 120, 140, 160], [1, 1, 1])).assign_coords(
        start_year=2026, budget=("period", [10, 20, 30, 40])
    )
    rest = jf.report(dated, trees=10, start_year=2028)
    assert rest.year.values.tolist() == [2028, 2029] and rest.budget.values.tolist() == [300, 400]
    assert rest.subsidy[:, 0].values.tolist() == [140, 160]
    with pytest.raises(ValueError, match="ends in 2030, and the town starts in 2031"):
        jf.report(dated, trees=10, start_year=2031)


def test_an_edited_workbook_brings_its_town_and_its_budget(forests, plan, scratch):
    jf.save(plan, "plan.xlsx")
    book = openpyxl.load_workbook("plan.xlsx")
    sheet = book["by period"]
    sheet.cell(2, 1 + [x.value for x in sheet[1]].index("public_treatment_healthy"), 1)
    book.save("plan.xlsx")
    edited = plan.copy(deep=True)
    edited.public_treatment[0, 0] = 1
    main(shlex.split("report plan.xlsx --trees 4000 -o a.nc"))
    found = xr.load_dataset("a.nc")
    xr.testing.assert_allclose(found, jf.report(edited, trees=TREES), atol=1e-6)
    assert found.chance_over_budget[0] > 0.5
    assert jf.report("plan.xlsx", forests, trees=TREES, c=260).changed == "treatment_cost"


def test_a_plan_that_has_lost_its_town_says_so(forests, plan, report, scratch):
    jf.save(plan, "plan.csv")
    for bare in "plan.csv", plan[["public_treatment", "subsidy"]], jf.Scenario.from_plan(plan):
        with pytest.raises(jf.SweepWarning, match="come without its town"):
            jf.report(bare, trees=TREES)
    assert jf.report("plan.csv", forests, trees=TREES, **TOWN).chance_over_budget.isnull().all()
    again = jf.report("plan.csv", forests, trees=TREES, budget=20, **TOWN)
    xr.testing.assert_allclose(again, report, atol=1e-6)


def test_the_tables_hold_the_numbers_under_plain_headings(plan, report, scratch):
    for out in "a.xlsx", "a.csv":
        jf.report(plan, trees=TREES, title=TITLE, out=out)
    np.testing.assert_allclose(pd.read_csv("a.csv").deaths_private, report.deaths[:, 1])
    years, summary = openpyxl.load_workbook("a.xlsx")
    columns = {heading.value: cells for heading, *cells in years.columns}
    assert not any("_" in heading for heading in columns)
    assert [x.value for x in columns["Year from July"]] == [2026, 2027, 2028, 2029, 2030]
    for heading, values, shown in [
        ("Expected cost to the town", report.cost, '"$"#,##0'),
        ("Chance of overspending", report.chance_over_budget, "0%"),
        ("Private trees treated that look infested", report.treatments[:, 1, 1], "#,##0"),
    ]:
        np.testing.assert_allclose([cell.value for cell in columns[heading]], values)
        assert {cell.number_format for cell in columns[heading]} == {shown}
    assert (summary["B2"].value, summary["B2"].data_type) == (TITLE, "s")


def test_the_page_is_one_page_and_leaves_the_users_style_alone(plan, report, scratch):
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        before = dict(matplotlib.rcParams)
        jf.report(plan, trees=TREES, title=TITLE, out="a.pdf")
        assert dict(matplotlib.rcParams) == before
    assert len(re.findall(rb"/Type /Page\b", Path("a.pdf").read_bytes())) == 1
    jf.save(report, "a.nc")
    words = " ".join(text.get_text() for text in jf.plot.auto("a.nc")[0].figure.texts)
    for expected in (
        TITLE,
        "4.5 years from July 2026, for 4,000 trees, of which 1,200 are the town's own",
        f"the town treats {report.treatments[0, 0].sum().item():.0f} of its own trees",
        "The budget is $80,000 a year",
        f"{report.alive[-1].item():,.0f} are alive at the end",
        "up to 25% in any one year",
        "worth $333 a year",
    ):
        assert expected in words


def test_nothing_on_a_full_page_overlaps_or_runs_off(forests):
    long = hand_plan(subsidy=(150, 200, 50), periods=[0, 20, 40]).assign_coords(start_year=2026.7)
    report = jf.report(long, forests, trees=700_000, budget=20, title="Birchmont " * 30)
    axes = jf.plot.report(report)
    figure = axes[0].figure
    figure.draw_without_rendering()
    boxes = [x.get_tightbbox().padded(-1) for x in (*figure.texts, *axes)]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert axes[0].bbox.height > figure.dpi


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trees": 0}, "trees must be a whole number"),
        ({"out": "a.docx"}, r"End the name in \.pdf"),
        ({"budget": [10, 20]}, "one budget"),
        ({"plan": jf.Scenario("mine", public=1)}, "needs a plan"),
        ({"plan": hand_plan().expand_dims(budget=[1, 2])}, "a plan for each budget"),
        ({"plan": "a.xlsx", "out": "a.xlsx"}, "would replace the file that is read"),
        ({"cure_efficacy": 50}, "cure_efficacy"),
    ],
)
def test_a_faulty_call_is_refused(changes, message, scratch):
    jf.save(hand_plan(), "a.xlsx")
    with pytest.raises(ValueError, match=message):
        jf.report(**{"plan": hand_plan(), "trees": 100} | changes)
