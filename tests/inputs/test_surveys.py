"""Surveys as people keep them."""

import numpy as np
import pandas as pd
import pytest

from jaxforest import SweepWarning
from jaxforest.inputs import read_surveys

COUNTS = [[1600, 300, 100, np.nan], [1200, 500, 300, np.nan]]


def read(text, tmp_path):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_surveys(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "text",
    [
        "# from the inventory\nyear,healthy,infested,dying\n2022,1200,500,300\n2020,1600,300,100\n",
        'Date,Healthy trees,Infested,Dead\n2020-01-01,"1,600",300,100\n2022-01-01,"1,200",500,300',
        '"","year","healthy","infested","dying"\n"1",2020,1600,300,100\n"2",2022,1200,500,300\n',
        '"year" "healthy" "infested" "dying"\n"1" 2020 1600 300 100\n"2" 2022 1200 500 300\n',
        "year;healthy;infested;dying;trees\n2020;0,8;0,15;0,05;2000\n2022;0,6;0,25;0,15;2000\n",
        "year,healthy,infested,dead,total\n2020,80%,15%,5%,2000\n2022,60%,25%,15%,2000\n",
        "year,healthy (%),infested (%),dead (%),n\n2020,80,15,5,2000\n2022,60,25,15,2000\n",
        "year,healthy,infested,alive,dying\n2020,1600,300,1900,100\n2022,1200,500,,300\n",
    ],
)
def test_forms_of_one_table(text, tmp_path):
    surveys = read(text, tmp_path)
    assert surveys.years.tolist() == [2020, 2022]
    np.testing.assert_array_equal(surveys.counts, COUNTS)


def test_a_workbook_with_dates_and_a_survey_of_the_living(tmp_path):
    dates = pd.to_datetime(["2021-07-02", "2020-01-01"])
    table = {"date": dates, "healthy": [70, None], "infested": [9, None], "dead": [8, 2]}
    pd.DataFrame(table | {"alive": [None, 85]}).to_excel(tmp_path / "a.xlsx", index=False)
    surveys = read_surveys(tmp_path / "a.xlsx")
    np.testing.assert_allclose(surveys.years, [2020, 2021 + 182 / 365])
    np.testing.assert_array_equal(surveys.counts, [[np.nan, np.nan, 2, 85], [70, 9, 8, np.nan]])


def test_an_inventory_with_a_row_for_each_tree():
    trees = pd.DataFrame(
        {"year": [1, 1, 1, 3, 3], "state": ["healthy", "infested"] * 2 + ["dying"]}
    )
    surveys = read_surveys(pd.crosstab(trees.year, trees.state))
    assert surveys.years.tolist() == [1, 3]
    assert surveys.counts[:, :3].tolist() == [[2, 1, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2020,0.8,0.15,0.05", "not counts of trees.*column `trees`"),
        ("2020,80,15,5\n2022,60,25,15", "may be per cents or counts"),
        ("2020,800,-15,5", "survey of 2020.*0 or more"),
        ("2020,800,,5", "survey of 2020.*needs counts"),
        ("3/4/2020,800,15,5\n5/6/2022,600,25,15", "day or the month first"),
        ("2020,800,15,5\n2022,600,25,15\nTotal,1400,40,21", "'Total' .* has 21 .* add up to 20"),
    ],
)
def test_what_has_no_sure_reading_is_refused(rows, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(f"year,healthy,infested,dying\n{rows}\n", tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "year,owner,healthy,infested,dead\n2020,Private,500,60,9\n2020,PUBLIC ,300,40,7",
        "year,ward,owner,healthy,infested,dead\n2020,1,public,100,40,0\n2020,2,public,200,0,7\n"
        "2020,1,private,500,60,9\n2020,2,private,0,0,0",
        "year,owner,healthy,infested,dying,dead\n2020,public,300,40,3,4\n2020,private,500,60,0,9",
        "year,owner,healthy,infested,dead\n2020,public,300,40,7\n2020,private,500,60,9\n"
        "2020,Total,800,100,16",
    ],
)
def test_owners_stay_apart_and_their_parts_are_added_up(text, tmp_path):
    surveys = read(text, tmp_path)
    assert surveys.owners.tolist() == ["private", "public"]
    assert surveys.counts[:, :3].tolist() == [[500, 60, 9], [300, 40, 7]]


def test_a_row_without_an_owner_counts_the_whole_forest(tmp_path):
    text = "year,owner,healthy,infested,dead\n2020,,500,60,9\n2022,public,300,40,7"
    assert read(text, tmp_path).owners.tolist() == ["", "public"]


@pytest.mark.parametrize(
    ("rows", "message", "healthy"),
    [
        ("2020,public,300,40,7\n2020,public,300,40,7", "is the same as", [600]),
        ("2020,public,300,40,7\n2020,private,90,6,1\n2020,,390,46,8", "left out", [90, 300]),
        ("2020,,300,40,7\n2020,,90,6,1\n2020,,390,46,8", "If it is their total", [780]),
        ("2020,Parks,300,40,7\n2022,Parks,90,6,1", "taken as the whole forest", [300, 90]),
    ],
)
def test_rows_that_may_mean_something_else_get_a_warning(rows, message, healthy, tmp_path):
    with pytest.warns(SweepWarning, match=message):
        surveys = read(f"year,owner,healthy,infested,dead\n{rows}", tmp_path)
    assert surveys.counts[:, 0].tolist() == healthy


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2020,public,300,40,7\n2021,street,90,6,1", "has the owner 'street'. Write public or"),
        ("2020,public,300,40,7\n2020,private,90,6,1\n2020,Total,391,46,8", "do not add up"),
    ],
)
def test_owners_with_no_sure_reading_are_refused(rows, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(f"year,owner,healthy,infested,dead\n{rows}", tmp_path)
