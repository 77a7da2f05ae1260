"""Tables and range files, as people save them."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from SALib.util import read_param_file, scale_samples

import jaxforest as jf
from jaxforest.design.distributions import as_ranges, draw
from jaxforest.inputs import files

HEADERS = {
    "town": ["town", "Town", "TOWN "],
    "spread_rate": ["spread_rate", "Spread rate (per year)", "spread.rate", "beta", "SpreadRate"],
    "cure_efficacy": ["cure_efficacy", " Cure Efficacy", "epsilon_i"],
    "survival_value": ["survival_value", "Survival value [$]", "V_m"],
}


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(
            content if isinstance(content, bytes) else content.encode(encoding)
        )
        return tmp_path / name

    return write


@pytest.mark.parametrize("seed", range(150))
def test_any_dialect_reads_back(seed, write):
    rng = random.Random(seed)
    count = rng.randint(1, 5)
    table = {
        "town": [
            rng.choice(["Müllheim", "Saint-Rémy", 'The "Elms", west', "007", "NA", "c"])
            for _ in range(count)
        ],
        "spread_rate": [rng.randint(1, 30) / 10 for _ in range(count)],
        "cure_efficacy": [rng.randint(0, 100) / 100 for _ in range(count)],
        "survival_value": [rng.randint(0, 900000) / 100 for _ in range(count)],
    }
    marks = str.maketrans(".,", rng.choice([".,", ",.", ", "]))
    share, money = (
        rng.choice(["{}", "{:.0%}", "{:.3e}"]),
        rng.choice(["{}", "${:,.2f}", "{:,.2f} €"]),
    )
    rows = [[rng.choice(spellings) for spellings in HEADERS.values()]]
    for town, *numbers in zip(*table.values(), strict=True):
        rows.append(
            [
                town,
                *(
                    f.format(x).translate(marks)
                    for f, x in zip(("{}", share, money), numbers, strict=True)
                ),
            ]
        )
    if rng.random() < 0.3:
        rows = [[number or "", *row] for number, row in enumerate(rows)]
    rows.insert(rng.randint(1, len(rows)), rng.choice([[], ["", ""]]))
    rows = rng.choice([[], [["Spread rate by town, 2031"], []]]) + [
        row + [""] * (seed % 3) for row in rows
    ]
    text = io.StringIO()
    options = {
        "delimiter": rng.choice(",;\t"),
        "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
    csv.writer(text, lineterminator=rng.choice(["\n", "\r\n", "\r"]), **options).writerows(rows)
    path = write(
        text.getvalue(),
        encoding=rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    )
    xr.testing.assert_identical(jf.cases(path), jf.cases(table))


def test_workbooks(tmp_path):
    table = pd.DataFrame(
        {"town": ["Åsby", "B"], "β": [1.125, 0.1 + 0.2], "Cure efficacy": ["0,5", "35%"]}
    )
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["made up"]}).to_excel(book, sheet_name="About")
        table.to_excel(book, sheet_name="Data", startrow=2)
    expected = jf.cases({"town": ["Åsby", "B"], "beta": [1.125, 0.3], "epsilon_i": [0.5, 0.35]})
    xr.testing.assert_allclose(jf.cases(path), expected)
    with pd.ExcelWriter(path, mode="a") as book:
        table.assign(β=[1, -1]).to_excel(book, sheet_name="More", startrow=2)
    with pytest.raises(ValueError, match="Choose one with sheet="):
        jf.cases(path)
    with pytest.raises(ValueError, match="row 5, column 'β' has -1"):
        jf.cases(path, sheet="More")


@pytest.mark.parametrize(
    ("text", "encoding", "name", "expected"),
    [
        ("Cure efficacy (%)\n50\n0.5\n", "utf-8", "cure_efficacy", [0.5, 0.005]),
        ("beta\n1,2\n0,8\n", "utf-8", "spread_rate", [1.2, 0.8]),
        ('beta,c\n1.5,"1,100"\n', "utf-8", "treatment_cost", [1100]),
        ("beta;c\n1,5;1,100\n1;1.100\n", "utf-8", "treatment_cost", [1.1, 1100]),
        ('"beta" "c"\n"1" 1.5 200\n"2" 2 300\n', "utf-8", "treatment_cost", [200, 300]),
        ("sep=;\nc;W′_m;P(i)\n1;2;0,1\n", "utf-8", "public_loss_cost", [2]),
        ("town,β,c\nΑθήνα,2,1\nΘεσσαλονίκη,3,1\n", "cp1253", "spread_rate", [2, 3]),
        ("town,β,c\nAthens,2,1\n", "cp1253", "spread_rate", [2]),
        (
            "town,c\nНовосибирск,1\nСанкт-Петербург,2\n",
            "cp1251",
            "town",
            ["Новосибирск", "Санкт-Петербург"],
        ),
    ],
)
def test_particular_tables(text, encoding, name, expected, write):
    assert jf.cases(write(text, encoding=encoding))[name].values.tolist() == expected


def test_labels_are_named_and_reach_the_result(write, caplog):
    path = write("Town,ZIP code,cost,beta\nAsh,01234,7,1.2\n")
    result = jf.policy(jf.cases(path, labels=["cost"]))
    assert "town, zip_code, cost" in caplog.text
    assert result.zip_code.values.tolist() == ["01234"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("town,beta\nA,1\n\nB,\n", r"table\.csv row 4, column 'beta' is empty"),
        ("town,beta,c\nA,1\n", "row 2, column 'c' is empty"),
        ("town,beta\nA,n/a\n", "row 2, column 'beta' has 'n/a'"),
        ("title\ntown,eps_i\nA,50\n", "row 3, column 'eps_i' has 50. Did you mean 50%"),
        ("a,b\n1,2\n3,2\n", "owner_value_min must not exceed.* row 3"),
        ("town,beta,Spread rate\nA,1,2\n", "spread_rate is given twice"),
        ("c,c\n1,2\n", "given twice"),
        ("town,spred_rate\nA,1\n", "Did you mean 'spread_rate'"),
        ("c,mortality\n1,1\n", "Did you mean 'mortality_rate'"),
        ('town,c\nA,"1,100"\n', "row 2, column 'c' has '1,100', which is ambiguous"),
        ("town;c\nA;1.100\n", "ambiguous"),
        ("beta;c\n1,5;2.5\n", "Use one mark"),
        ('beta,c\n1.5,"1,10,0"\n', "'1,10,0'"),
        ("town,beta\nA,1,5\n", "row 2 has '5' in column 3, which has no header"),
        ("c ($1000)\n1\n", "must be in USD"),
        ("c\n5%\n", "must be in USD"),
        ("eps_i (%)\n0.5\n", "ambiguous"),
        ('town,c\n"A,1\nB,2\n', "quote left open"),
        ("town,c\n", "no rows"),
        ("", "no header row"),
        ("1,2\n3,4\n", "no header row"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\x08" * 9, "binary"),
        ("town,β\nÅsby é,1\n".encode() + b"\xe9,2\n", "cannot be decoded"),
        (b"PK\x03\x04 cut short", "binary"),
    ],
)
def test_wrong_tables_are_refused(content, message, write):
    with pytest.raises(ValueError, match=message):
        jf.cases(write(content))


def test_the_size_limit(tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(files.MAX_BYTES + 1)
    with pytest.raises(ValueError, match=r"limit is 1\.0 GB"):
        jf.cases(tmp_path / "big.csv")


@pytest.mark.parametrize(
    "text",
    [
        "# draft\n\nspread_rate    0.5  1.5  # a year\n  Treatment cost\t200 300\n",
        "\ufeffParameter,Low,High\r\nβ,0.5,1.5\r\nc,$200,$300\r\n",
        "Ranges\nname;min;max;group;dist\nbeta;0,5;1,5;NA;unif\nc;200;300;;\n",
        "A first guess\nname\tlow\thigh\nbeta\t0.5\t1.5\nc\t200\t300\n",
        "#1. The pest\nbeta,0.5,1.5\n,,,# checked\n#2 was 100, 400\nc,200,300\n",
        "beta 0,5 1,5\nc 200 300",
    ],
)
def test_range_files(text, write):
    xr.testing.assert_identical(
        jf.sample(write(text), 8), jf.sample({"beta": (0.5, 1.5), "c": (200, 300)}, 8)
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_distributions_mean_what_they_do_in_salib(write):
    path = write(
        "spread_rate,0.5,1.5,pest,logunif\nmortality_rate,0.3,0.02,pest,norm\nrecovery_rate,0.1,0.4,NA,lognorm\n"
        "treatment_cost,400,0.25,NA,triang\nsurvival_value,2,900,NA,weibull\npublic_share,0.2,0.6,NA,unif\n"
    )
    problem, ranges = read_param_file(path), as_ranges(path)
    unit = np.random.default_rng(0).random((50, 6))
    np.testing.assert_allclose(
        np.column_stack(list(draw(ranges, unit).values())), scale_samples(unit.copy(), problem)
    )
    assert [one.group for one in ranges] == problem["groups"]


def test_a_tail_past_a_bound_is_cut_openly(write):
    with pytest.warns(jf.SweepWarning, match=r"15\.9% .* row 1 .* truncated"):
        values = jf.sample(write("cure_efficacy 0.9 0.1 NA norm"), 1024).cure_efficacy
    assert values.max() < 1 and values.mean() == pytest.approx(
        0.9 - 0.1 * 0.24197 / 0.84134, abs=1e-3
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spred_rate 1 2\n", "row 1: .*Did you mean 'spread_rate'"),
        ("c 1 2\nbeta 1\n", "row 2, column 3 is empty"),
        ("beta 1 2\nspread_rate 1 2\n", "row 2: spread_rate is given twice"),
        ("beta 2 1\n", "low < high.*row 1"),
        ("beta 1 2 3\n", "more than two numbers"),
        ("beta 1 2 norm\n", "Put NA before it"),
        ("beta 1 2 NA normal\n", "Did you mean 'norm'"),
        ("eps_i 35 90\n", "row 1 has 35. Did you mean 35%"),
        ("eps_i 50 5 NA norm\n", "Check its numbers"),
        ("??? 1 2\nc 1 2\n", "row 1: Unknown parameter"),
        ("name,low,high,notes\nc,1,2,checked\n", "column 4, which is for groups"),
        ("# nothing\n", "no range"),
    ],
)
def test_wrong_range_files_are_refused(text, message, write):
    with pytest.raises(ValueError, match=message):
        jf.sample(write(text), 4)
