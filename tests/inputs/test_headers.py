"""Which row is the header, what its words mean, and how much is said about a file."""

import logging
from pathlib import Path

import pandas as pd
import pytest

import jaxforest as jf
from jaxforest.inputs import read_ranges, read_surveys

pytestmark = pytest.mark.usefixtures("scratch")
TREES = pd.DataFrame(
    {
        "id": range(70),
        "species": "Green ash",
        "year": [2022] * 30 + [2024] * 40,
        "condition": ["healthy"] * 25 + ["infested"] * 16 + ["healthy"] * 20 + ["dead"] * 9,
    }
)


def file(text):
    Path("a.csv").write_text(text, encoding="utf-8")
    return "a.csv"


@pytest.mark.parametrize(
    "text",
    [
        "Town,Ward,Kosten\nElm,A,200\nOak,3,300\n",
        "vitamin c dose,x\nrow 1 b,3\n",
        "id,note\n1,c\n2,5\n",
    ],
)
def test_a_word_among_the_data_makes_no_header(text):
    with pytest.raises(ValueError, match="no header row"):
        jf.cases(file(text))


@pytest.mark.parametrize(
    "text",
    [
        "note,c\nis a 5 star,3\nb 4 c 6,7\n",
        "plot a\tc\nx 1\t3\ny 2\t7\n",
        "town\tc\nElm\t3\n#beta,1,2\n\t7\n",
        "c,,\n3,,\n7,,\n",
        "Towns,made up,draft\ntown,c,2020\nA,3,x\nB,7,y\n",
        '"c (USD per tree)"\n3\n7\n',
    ],
)
def test_the_header_is_the_row_with_values_beneath(text):
    assert jf.cases(file(text)).treatment_cost.values.tolist() == [3, 7]


def test_a_name_one_row_too_high_does_not_become_row_names():
    with pytest.raises(ValueError, match="row 1 has 'c' above a column with no header"):
        jf.cases(file("c,Pest,\n,beta,gamma\n100,1,0.3\n400,2,0.4\n"))


@pytest.mark.parametrize(
    "columns", [["id", "species", "condition"], ["species", "condition"], None]
)
def test_an_inventory_is_refused_in_a_line_that_names_the_page(columns, caplog):
    TREES.to_csv("a.csv", columns=columns, index=False)
    for given in ("a.csv", TREES):
        with caplog.at_level(logging.INFO), pytest.raises(ValueError) as refusal:
            read_surveys(given)
        assert "docs/calibration.md" in str(refusal.value) and "Green" not in str(refusal.value)
    assert not caplog.text


def test_pivot_tables_are_read_with_their_totals():
    pivot = TREES.pivot_table("id", "year", "condition", "count", margins=True)
    pivot.to_excel("a.xlsx")
    excel = file(
        "Count of id,Column Labels,,,\nRow Labels,dead,healthy,infested,Grand Total\n"
        "2022,,25,5,30\n2024,9,20,11,40\nGrand Total,9,45,16,70\n"
    )
    for given in (pivot, pivot.drop("All"), pivot.drop(columns="All"), "a.xlsx", excel):
        surveys = read_surveys(given)
        assert surveys.years.tolist() == [2022, 2024]
        assert surveys.counts[:, :3].tolist() == [[25, 5, 0], [20, 11, 9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,dead,healthy,infested,total\n2022,,170,20,195\n", "needs counts"),
        ("year,dead,healthy,infested,total\n2022,0%,85%,15%,100%\n", "'total' must count"),
        ("year,dead,alive\n2022,,170\n2024,9,160\nTotal,,330\n", "needs counts"),
        ("year,dead (thousands),alive\n2022,1,8\n", "must count the trees"),
    ],
)
def test_totals_that_do_not_settle_the_counts_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_surveys(file(text))


@pytest.mark.parametrize(
    "header",
    ["beta (1/yr)", "beta (yr⁻¹)", "Spread rate (β)", "c ($/tree)", "eps_i (0 to 1)", "P(i)"],
)
def test_words_that_change_nothing_pass(header):
    assert jf.cases(file(f"{header}\n0.5\n")).to_dataarray().item() == 0.5


@pytest.mark.parametrize(
    "unit", ["per inch", "per year", "per 100 trees", "$M", "95% upper", "pro Monat"]
)
def test_words_that_we_do_not_understand_get_a_warning(unit):
    with pytest.warns(jf.SweepWarning, match="do not understand"):
        assert jf.cases(file(f"c ({unit})\n5\n")).treatment_cost.item() == 5
    with pytest.warns(jf.SweepWarning, match="do not understand"):
        read_ranges(file(f"name,low ({unit}),high ({unit})\nc,5,6\n"))


def test_the_dead_are_all_who_have_died():
    text = "year,alive,dead ({})\n2022,800,9\n".format
    assert (
        read_surveys(file(text("cumulative, incl. removed").replace(", ", " "))).counts[0, 2] == 9
    )
    with pytest.warns(jf.SweepWarning, match="'new since last survey'.* removed ones too"):
        read_surveys(file(text("new since last survey")))


@pytest.mark.parametrize("header", ["name,low (%),high (%)", "# name,min [%],max [%]"])
@pytest.mark.parametrize("mark", ", ")
def test_a_range_files_header_gives_its_unit(header, mark):
    (line,) = read_ranges(file(f"{header}\neps_i,35,90\n".replace(",", mark)))
    assert (line.first, line.second) == (0.35, 0.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,low (per month),high (per month)\nbeta,1,2\n", "not 'per month'"),
        ("name,sd,mean\nbeta,0.1,1,NA,norm\n", "a mean and then a standard deviation"),
        ("name,mean,variance\nbeta,1,0.1,NA,norm\n", "a mean and then a standard deviation"),
    ],
)
def test_a_range_files_header_is_not_overruled(text, message):
    with pytest.raises(ValueError, match=message):
        read_ranges(file(text))


def test_a_title_that_gives_a_scale_gets_a_warning():
    with pytest.warns(jf.SweepWarning, match="row 1 .*in thousands"):
        jf.cases(file("All costs in thousands\ntown,c\nElm,1\n"))
    with pytest.warns(jf.SweepWarning, match="row 1 .*per month"):
        read_ranges(file("All rates per month\nbeta 1 2\n"))


def test_a_file_draws_one_warning_and_one_notice(caplog):
    extra = [f"x{n}" for n in range(20)]
    lines = [f"Title {letter}" for letter in "klmnopq"] + [
        ",".join(["town", "c (each inch)", *extra])
    ]
    lines += [",".join([f"# Elm{n}", "200", *["1.5"] * 20]) for n in range(50)]
    with pytest.warns(jf.SweepWarning) as said:
        assert jf.cases(file("\n".join(lines))).sizes["case"] == 50
    assert len(said) == len(caplog.records) == 1
    for words in ("begins with #", "row 14 and 44 more", "'x5' and 14 more", "each inch"):
        assert words in str(said[0].message)


@pytest.mark.parametrize(
    ("option", "message"),
    [({"sheet": "Data"}, "sheet='Data' has no effect"), ({"labels": "zip"}, "no column 'zip'")],
)
def test_an_option_that_does_not_apply_is_named(option, message):
    for given in (file("c\n1\n"), {"c": [1]}):
        with pytest.warns(jf.SweepWarning, match=message):
            jf.cases(given, **option)


def test_a_dataset_as_a_table_keeps_its_fixed_values():
    design = jf.sample({"beta": (1, 2)}, 2).assign_coords(treatment_cost=180)
    assert jf.cases(design).treatment_cost.values.tolist() == [180, 180]


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_saved_table_of_cases_reads_back(name):
    design = jf.cases({"town": ["Łódź", "Elm"], "beta": [0.1, 1.25], "eps_i": [0.5, 1]})
    jf.save(design, name)
    assert jf.cases(name).drop_vars("case").equals(design.drop_vars("case"))


def test_the_fixed_values_of_a_saved_workbook_are_not_lost_in_silence():
    jf.save(jf.sample({"eps_i": (0, 1)}, 2).assign_coords(jf.grid(c=180).coords), "a.xlsx")
    with pytest.warns(jf.SweepWarning, match=r"To set treatment_cost, .* keyword\.$"):
        jf.cases("a.xlsx")
