"""Plans on the calendar, and the doubts about where they lie."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import hand_plan

import jaxforest as jf

PLAN = hand_plan([[0.2] * 3, [0.6] * 3], periods=[0, 2]).assign_coords(
    period_end=("period", [2, 4])
)
DATED = PLAN.assign_coords(start_year=2026)


def treated(plan, *designs, years=4, **options):
    """The chance that a public tree is treated, in the middle of each year."""
    times = np.arange(years) + 0.5
    run = jf.simulate(
        *designs, scenarios=plan, times=times, outputs="treatment_probability", **options
    )
    return run.treatment_probability.sel(owner="public", assessed="healthy").squeeze().values


def test_each_start_year_meets_the_plan_at_its_own_place():
    found = treated(DATED, jf.grid(start_year=[2024, 2026, 2027]), years=3)
    np.testing.assert_allclose(found, [[0, 0, 0.2], [0.2, 0.2, 0.6], [0.2, 0.6, 0.6]])


@pytest.mark.parametrize(("plan", "run"), [(PLAN, {"start_year": 2024}), (DATED, {})])
def test_without_two_calendars_periods_count_from_time_0(plan, run):
    np.testing.assert_allclose(treated(plan, **run), [0.2, 0.2, 0.6, 0.6])


def test_dates_that_differ_by_rounding_alone_leave_no_sliver():
    plan = PLAN.assign_coords(start_year=2026 + 1 / 3)
    early = jf.simulate(scenarios=plan, years=4, start_year=np.nextafter(2026 + 1 / 3, 0))
    exact = jf.simulate(scenarios=PLAN, years=4)
    np.testing.assert_array_equal(early.net_benefit, exact.net_benefit)


def test_start_year_is_only_a_label_and_every_call_passes_it_on():
    dated, plain = jf.simulate(years=3, start_year=2026), jf.simulate(years=3)
    xr.testing.assert_equal(dated.drop_vars("start_year"), plain)
    few = {"years": 3, "outputs": "survival", "scenarios": "optimal", "start_year": 2026}
    for result in (
        dated,
        jf.policy(jf.grid(start_year=2026)),
        jf.gradients(wrt="beta", **few),
        jf.sensitivity({"beta": (0.8, 1.2)}, 4, method="morris", **few),
        jf.compare(jf.simulate(jf.sample({"beta": (0.8, 1.2)}, 4), years=3, start_year=2026)),
    ):
        assert result.start_year == 2026


def test_a_table_has_a_column_of_calendar_years(scratch):
    jf.simulate(scenarios="optimal", years=2, outputs="dying", start_year=2026, out="a.csv")
    assert pd.read_csv("a.csv")[["time", "year"]].values.tolist() == [
        [time, 2026 + time] for time in range(3)
    ]


@pytest.mark.parametrize(
    ("plan", "options", "message", "expected"),
    [
        (DATED, {"start_year": 2028}, "ends in 2030, before the run does", [0.6, 0.6, 0, 0]),
        (DATED, {"start_year": 2035}, "lasts from 2026 to 2030, and the run from 2035", [0] * 4),
        (PLAN, {"policy_start": 2}, "not delayed by policy_start=2", [0, 0, 0.6, 0.6]),
        (PLAN.assign_coords(period=[2, 4]), {}, "ends before it has begun", [0, 0, 0.2, 0.2]),
        (PLAN.assign_coords(period=[0, 3]), {}, "next begins at 3", [0.2, 0.2, 0, 0.6]),
        (hand_plan(periods=[0]), {}, "one period and does not say how long", [0.5, 0, 0, 0]),
        (hand_plan(subsidy=0.5), {}, "a share, 50% of the cost", [0.5] * 4),
        (hand_plan(periods=[2026, 2028]), {}, "looks like a calendar year", [0] * 4),
        (hand_plan(), {"start_year": 3}, "delays nothing", [0.5] * 4),
    ],
)
def test_a_plan_with_two_readings_runs_with_a_warning(plan, options, message, expected):
    with pytest.warns(jf.SweepWarning) as caught:
        found = treated(plan, **options)
    assert any(message in str(warning.message) for warning in caught)
    np.testing.assert_allclose(found, expected)
