"""A plan that was saved as a table, edited, and read back."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import hand_plan

import jaxforest as jf

pytestmark = pytest.mark.usefixtures("scratch")
PLAN = hand_plan(periods=[0, 2, 4]).assign_coords(
    period_end=("period", [2, 4, 5]), start_year=2026.5
)
LEVERS = ",".join(
    f"{lever}_{state}" for lever in PLAN.data_vars for state in PLAN.assessed.values.tolist()
)
ROW = "0.5,1,0,150,200,0"


def read(*lines):
    Path("a.csv").write_text("\n".join(lines))
    return jf.Scenario.from_plan("a.csv").plan


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.nc"])
def test_a_saved_plan_is_the_same_scenario(name):
    jf.save(PLAN.assign(spending=(("member", "period"), np.eye(2, 3))), name)
    assert jf.Scenario.from_plan(name) == jf.Scenario.from_plan(PLAN)


def test_an_edit_in_a_workbook_is_run_wherever_a_scenario_can_stand():
    jf.save(PLAN, "a.xlsx")
    book = openpyxl.load_workbook("a.xlsx")
    sheet = book["by period"]
    column = 1 + [cell.value for cell in sheet[1]].index("public_treatment_healthy")
    sheet.cell(3, column, 0.25).number_format = "0%"
    book.save("a.xlsx")
    edited = PLAN.copy(deep=True)
    edited.public_treatment[1, 0] = 0.25
    expected = jf.simulate(scenarios=edited, years=5).survival
    for given in "a.xlsx", Path("a.xlsx"), pd.read_excel("a.xlsx", engine="openpyxl"):
        assert jf.simulate(scenarios=given, years=5).survival == expected


def test_calendar_years_alone_place_a_plan_in_any_order():
    plan = read(f"year,{LEVERS}", "2030,0%,100%,0,$100,$120,0", f"2027,{ROW}")
    assert (plan.start_year, plan.begins, plan.ends) == (2027, (0, 3), (3, 6))
    np.testing.assert_array_equal(plan.at(np.array([4.0])).ravel(), [0, 1, 0, 100, 120, 0])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([f"period,{LEVERS}", f"0,{ROW}", "0,0.5,1,0,150,210,0"], "row 3 has 210.*row 2 has 200"),
        ([f"period,year,{LEVERS}", f"0,2026,{ROW}", f"2,2029,{ROW}"], "row 3 has period 2 in"),
        ([f"period,{LEVERS}", "0,50,1,0,150,200,0"], "chance from 0 to 1, but is 50"),
        ([f"period,{LEVERS}", "0,0.5,1,0,50%,200,0"], "'subsidy_healthy' must hold dollars"),
        ([f"period,{LEVERS}", "0,0.5,1,0,,200,0"], "row 2, column 'subsidy_healthy' is empty"),
        ([f"period (months),{LEVERS}", f"0,{ROW}"], "must hold years"),
        ([f"period,{LEVERS}s", f"0,{ROW}"], "lacks subsidy_dying"),
        ([f"year,period_end,{LEVERS}", f"2026,2,{ROW}"], "no period"),
        (["year,cost", "2026,5"], "holds no plan"),
    ],
)
def test_a_doubtful_table_is_refused(lines, message):
    with pytest.raises(ValueError, match=message):
        read(*lines)
