"""From a row for each tree to surveys, against counts by hand and by pandas."""

import datetime
import logging
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxforest as jf
from jaxforest.cli import main
from jaxforest.inputs import read_surveys

pytestmark = pytest.mark.usefixtures("scratch")
RATINGS = {"healthy": ["Excellent", "Good"], "infested": ["Fair", "Poor"], "dying": "Dead"}
STATES = ["healthy", "infested", "dying"]
TEXT = """id,species,height,street,Condition,ward,zone,kind,owner,inspected,notes
1,Fraxinus americana,9,Elm St,Good,1,a,b,Public,2024-06-15,
2,FRAXINUS nigra,8,Elm St, fair ,1,a,b,private,2024-07-21,"split, leaning"
3,Acer rubrum,7,Oak St,Stump,2,a,b,city,,"two
lines"
4,Fraxinus americana,6,Oak St,DEAD,2,a,b,public,2025-06-13 14:05,
5,Fraxinus americana,5,Oak St,,2,a,b,public,,
"""
ASH = {"only": {"species": "fraxinus*"}, "ignore": "", "date": "inspected"}
YEARS = [2024 + (166 + 202) / 2 / 366, 2025 + 163 / 365]


def count(inventory=TEXT, **changes):
    if isinstance(inventory, str) and "\n" in inventory:
        Path("a.csv").write_text(inventory)
        inventory = "a.csv"
    return jf.count_trees(inventory, changes.pop("column", "condition"), **RATINGS | ASH | changes)


def assert_is_the_ash(counts):
    assert list(counts) == ["year", *STATES] and counts.year.tolist() == pytest.approx(YEARS)
    assert counts[STATES].values.tolist() == [[1, 1, 0], [0, 0, 1]]


def test_a_random_city_is_counted_as_pandas_counts_it():
    rng, states = np.random.default_rng(0), {"Good": "healthy", "Poor": "infested", "Dead": "dying"}
    trees = pd.DataFrame(
        {
            "species": rng.choice(["Fraxinus a", "Fraxinus b", "Acer"], 3000),
            "condition": rng.choice(list(states), 3000),
            "inspected": pd.Timestamp(2021, 1, 1)
            + pd.to_timedelta(rng.integers(0, 9e7, 3000), "s"),
            "whose": rng.choice(["public", "private"], 3000),
        }
    )
    ash = trees[trees.species != "Acer"]
    dates = ash.inspected.dt
    expected = pd.crosstab([dates.year, ash.whose], ash.condition.map(states))[STATES]
    years = (dates.year + (dates.day_of_year - 1) / 365).groupby(dates.year).mean()
    trees.to_csv("a.csv", date_format="%m/%d/%Y %I:%M %p", sep=";")
    trees.to_excel("a.xlsx", index=False)
    for given in trees, trees.astype({"condition": "category"}), "a.csv", "a.xlsx":
        counts = count(given, owner="whose")
        assert counts[STATES].values.tolist() == expected.values.tolist()
        assert counts.owner.tolist() == ["private", "public"] * 3
        np.testing.assert_allclose(counts.year, years.repeat(2), atol=1e-9, rtol=0)


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "Tree condition\nCondition\n\n" + TEXT,
        TEXT.replace("\n4,", "\n# the second round\n,,,\n4,"),
        TEXT.replace("inspected", "Inspected (yyyy-mm-dd)"),
        TEXT.replace(",", "\t").replace("\n", "\r\n"),
    ],
)
def test_files_are_read_as_people_save_them(text):
    assert_is_the_ash(count(text))


def test_the_notice_says_what_was_kept_and_ignored(caplog):
    with caplog.at_level(logging.INFO):
        count()
    (notice,) = caplog.messages
    assert "kept 4 of 5 rows: 'Fraxinus americana' (3), 'FRAXINUS nigra' (1)" in notice
    assert "ignored '' (1)" in notice


def test_ratings_may_be_numbers_and_filters_lists():
    trees = pd.DataFrame({"condition": [5, 4, 2, 0, None], "ward": ["a[1]", "b", "b", "c", "b"]})
    scale = {"healthy": [4, "5"], "infested": [], "dying": [0, 2.0, ""]}
    trees.to_csv("a.csv")
    for given in trees, "a.csv":
        counts = count(given, **scale, ignore=(), date=2026, only={"ward": ["A[1]", "b"]})
        assert counts.values.tolist() == [[2026, 2, 0, 2]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"only": None, "ignore": None}, r"no list: 'Stump' \(1\), '' \(1\).*other.*'Good' \(1\)"),
        ({"dying": ["Dead", "good"]}, "'good' is in both healthy and dying"),
        ({"column": "condtion"}, "Did you mean 'Condition'"),
        ({"column": "health", "only": None, "date": 2026}, "Choose from: id, species"),
        ({"only": {"species": "Fraxinus"}}, r"keeps no tree.*'Acer rubrum' \(1\)"),
        ({"only": {"id": 5}}, "only ratings that are in ignore"),
        ({"ignore": (), "dying": ["Dead", ""]}, "row 7 has no date"),
        ({"date": 20260615}, "date must be a number"),
        ({"date": "street"}, "row 2 has 'Elm St' as its year"),
        ({"owner": "town"}, "Or give public or private"),
        ({"owner": "street"}, r"public or private, but has 'Elm St' \(2\)"),
        ({"out": "a.nc"}, r"\.csv or \.xlsx"),
        ({"out": "a.csv"}, "would replace the file that is read"),
        ({"inventory": TEXT.replace("ward", "Condition")}, "Rename all but one"),
        ({"inventory": TEXT.replace("2024-06-15", "06/07/2024")}, "day or the month first"),
        ({"inventory": TEXT.replace("15,\n", '15,"\n').replace('"split, ', "")}, "a quote"),
    ],
)
def test_nothing_is_guessed(changes, message):
    with pytest.raises(ValueError, match=message):
        count(**changes)
    assert Path("a.csv").read_text().startswith("id,")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"only": {"species": ["Fraxinus*", "Ace rubrum"]}}, "no 'ace rubrum'"),
        ({"inventory": TEXT.replace("\n1,", "\n#A1,")}, "row 2 begins with #, but is read"),
        ({"inventory": TEXT.replace("3,Acer", "3,x,Acer").replace('"two\nlines"', "")}, "slid"),
        ({"inventory": TEXT.replace("zone", "public"), "owner": "public"}, "is not read"),
    ],
)
def test_what_may_be_a_slip_is_doubted(changes, message):
    with pytest.warns(jf.SweepWarning, match=message):
        assert count(**changes)[STATES].values.sum() == 3


def test_a_workbook_with_two_lists_of_trees_needs_a_choice():
    book = openpyxl.Workbook()
    for sheet, rating in (book.active, "Good"), (book.create_sheet("parks"), "Poor"):
        sheet.append(["Trees of Birchmont"])
        sheet.append(["condition", "inspected"])
        sheet.append([rating, datetime.date(2026, 1, 1)])
    book.save("a.xlsx")
    with pytest.raises(ValueError, match="Choose one with sheet="):
        count("a.xlsx", only=None)
    assert count("a.xlsx", only=None, sheet="parks").values.tolist() == [[2026, 0, 1, 0]]


@pytest.mark.parametrize("trees", [(70, 20, 10), (700, 20, 10), (1, 0, 0)])
@pytest.mark.parametrize("out", ["b.csv", "b.xlsx"])
def test_the_counts_are_surveys_even_if_they_add_up_like_per_cents(trees, out):
    inventory = {"condition": np.repeat(["Good", "Poor", "Dead"], trees)}
    counts = count(inventory, only=None, date=2026, owner="Public", out=out)
    assert list(counts) == ["year", *STATES, "owner"]
    for surveys in map(read_surveys, (counts, out)):
        assert surveys.counts[:, :3].tolist() == [list(trees)] and surveys.owners == ["public"]


def test_the_command_takes_lists_empty_cells_and_commas_within_a_rating(capsys):
    Path("a.csv").write_text(TEXT.replace("DEAD", '"Dead,standing"'))
    Path("a.toml").write_text(
        '[count]\ncondition = "condition"\nhealthy = "Good"\ninfested = ["Fair"]\nignore = [""]\n'
        'dying = ["Dead,standing"]\ndate = "inspected"\nonly = {id = [1, 2, 4, 5]}\n'
    )
    flags = "--condition condition --healthy Excellent Good --infested Fair,Poor --ignore ''"
    flags += " --dying Dead,standing --only 'species=Frax*' ward=1,2"
    for words in "--config a.toml", f"{flags} --date inspected":
        main(shlex.split(f"count a.csv {words} -o b.csv"))
        assert_is_the_ash(pd.read_csv("b.csv").drop(columns="trees"))
    main(shlex.split(f"count a.csv {flags} --date 2026"))
    assert capsys.readouterr().out.splitlines()[-2].split() == ["2026", "1", "1", "1"]
