"""Every cell of a file is used or named, whichever program wrote it."""

import csv
import random
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from SALib.util import read_param_file

import jaxforest as jf
from jaxforest.inputs import read_ranges

LABELS = [
    "Elm",
    "New  York",
    'The "Oaks"',
    "a,b;c",
    "two\nlines",
    "#1",
    "NA",
    "007",
    "c",
    "=1+1",
    "Åsby",
    "12 3",
]
HEADERS = [["town", "Town name"], ["beta", "Spread rate (per year)", "β"], ["c", "treatment.cost"]]
pytestmark = pytest.mark.usefixtures("scratch")


def r_table(frame, path, sep):
    def quoted(x):
        return '"' + x.replace('"', '\\"') + '"' if isinstance(x, str) else repr(x)

    rows = [
        list(frame.columns),
        *([str(3 * n + 2), *row] for n, row in enumerate(frame.values.tolist())),
    ]
    path.write_text("".join(sep.join(map(quoted, row)) + "\n" for row in rows), "utf-8")


def by_csv(frame, path, sep):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=sep, quoting=csv.QUOTE_NONNUMERIC).writerows(
            [frame.columns, *frame.values.tolist()]
        )


def by_numpy(frame, path, sep):
    np.savetxt(
        path, frame.iloc[:, 1:].to_numpy(float), delimiter=sep, header=sep.join(["beta", "c"])
    )


def by_openpyxl(frame, path, _):
    book = openpyxl.Workbook()
    for row in [list(frame.columns), *frame.values.tolist()]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).data_type = "s"
    book.save(path)


WRITERS = {
    "pandas": lambda frame, path, sep: frame.to_csv(path, sep=sep, index=False),
    "pandas with its index": lambda frame, path, sep: frame.to_csv(path, sep=sep),
    "csv": by_csv,
    "numpy": by_numpy,
    "openpyxl": by_openpyxl,
    "R": r_table,
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_random_table_reads_back_exactly_or_is_refused(writer, tmp_path):
    read = 0
    for seed in range(40):
        rng = random.Random(seed)
        count = rng.randint(1, 5)
        towns = rng.choices(LABELS, k=count)
        rates, costs = ([round(rng.uniform(0.1, top), 5) for _ in towns] for top in (3, 3000))
        frame = pd.DataFrame(
            dict(zip(map(rng.choice, HEADERS), (towns, rates, costs), strict=True))
        )
        WRITERS[writer](frame, tmp_path / "a", rng.choice(",;\t "))
        try:
            design = jf.cases(tmp_path / "a")
        except ValueError:
            continue
        read += 1
        assert design.spread_rate.values.tolist() == rates, seed
        assert design.treatment_cost.values.tolist() == costs, seed
        assert writer == "numpy" or towns in [x.values.tolist() for x in design.coords.values()], (
            seed
        )
    assert read >= 28


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_random_range_file_means_what_it_does_in_salib(tmp_path):
    for seed in range(100):
        rng = random.Random(seed)
        groups = rng.sample(["pest", "NA", "the town", "a,b", "group #1", "C#", "norm"], 3)
        rows = [
            [
                name,
                rng.randint(1, 9) / 8,
                rng.randint(20, 90) / 10,
                group,
                rng.choice(["unif", "logunif", "norm"]),
            ]
            for name, group in zip(
                ["spread_rate", "treatment_cost", "recovery_rate"], groups, strict=True
            )
        ]
        options = {
            "delimiter": rng.choice(", \t"),
            "quoting": rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
        }
        with (path := tmp_path / "a").open("w", newline="") as file:
            csv.writer(file, **options).writerows(rows)
        ours = [[*line[:5]] for line in read_ranges(path)]
        assert ours == [[n, a, b, n if g == "NA" else g, d] for n, a, b, g, d in rows], seed
        assert read_param_file(path, options["delimiter"])["bounds"] == [row[1:3] for row in ours]


def table(text, encoding="utf-8"):
    with open("a.csv", "w", encoding=encoding) as file:  # noqa: PTH123
        file.write(text)
    return "a.csv"


@pytest.mark.parametrize(
    "text",
    [
        "# beta c run\n1 200 1\n1.2 1200 2\n",
        "# made up\n# beta c\n1 200\n# the second\n1.2 1200\n",
        "# beta c\n1 1 200\n2 1.2 1200\n",
        '"beta" "c"\n"low" 1 200\n"high" 1.2 1200\n',
        'beta,c\n1,$200\n1.2,"$1,200"\n',
        '"Spread rate\n(per year)",c,note\n1,200,"a\nb"\n1.2,1200,\n',
    ],
)
def test_columns_stay_under_their_headers(text):
    design = jf.cases(table(text))
    assert design.to_dataarray().values.tolist() == [[1, 1.2], [200, 1200]]


def test_a_dollar_sign_settles_the_comma_and_spaces_are_plain():
    design = jf.cases(table('town,c\nNew\xa0York\xa0,"$1,200"\n'))
    assert (design.town.item(), design.treatment_cost.item()) == ("New York", 1200)
    assert jf.cases(table("eps_i (%)\n14.3\n")).cure_efficacy.item() == 0.143


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("discount_rate,0.03\n\ntown,c\nElm,200\n", "row 1 .* To set discount_rate"),
        ("# gamma = 0.2\ntown,c\nElm,200\n", "To set mortality_rate"),
        ("town,c\nElm,200\nOak,300\nGrand total,500\n", "row 4 is labelled 'Grand total'"),
        ("town,c\nElm,200\nOak,300\n,500\n", "row 4 is the total"),
        ("town,c,price\nElm,200,250\n", "numbers in the column 'price'"),
        ("town,c\n# Elm,200\nOak,300\n", "row 2 begins with #"),
        ("c zip note\n200 1\n", "spaces cannot show"),
        ('town,c\n"Big" elm,200\n', "after a closing quote"),
    ],
)
def test_doubtful_tables_run_with_a_warning(text, message):
    with pytest.warns(jf.SweepWarning, match=message):
        jf.cases(table(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'town,c,note\nOak,1,"\nYew,2,"\nFir,3,elm\n',
            "row 2 .* either one cell .* or several rows",
        ),
        ("years,c\n30,200\n", "argument years="),
        ("subsidy,c\n100,200\n", "Did you mean 'flat_subsidy'"),
        ("infested share pct,c\n0.5,200\n", r"'infested_share \(%\)'"),
        ("eps_i\n250%\n", r"has 250%, which is 2\.5\.$"),
    ],
)
def test_refusals_point_the_right_way(text, message):
    with pytest.raises(ValueError, match=message):
        jf.cases(table(text))


def test_a_guessed_code_page_is_doubted():
    path = table("town;c\nŁódź;1\n", "cp1250")
    with pytest.warns(jf.SweepWarning, match="'Łódź'. Pass encoding="):
        jf.cases(path)
    assert jf.cases(path, encoding="cp1250").town.item() == "Łódź"


def test_workbooks_are_read_as_they_are_shown():
    book = openpyxl.Workbook()
    for row in (["Spillover weight (%)"], [0.5], [150]):
        book.active.append(row)
    book.active["A2"].number_format = "0%"
    book.save("a.xlsx")
    assert jf.cases("a.xlsx").spillover_weight.values.tolist() == [0.5, 1.5]
    for place, value, message in (
        ("A3", "#DIV/0!", "row 3.* has '#DIV/0!'"),
        ("XFD1000000", 1, "stray cell"),
    ):
        book.active[place] = value
        book.save("a.xlsx")
        with pytest.raises(ValueError, match=message):
            jf.cases("a.xlsx")


def test_series_are_paired_by_their_index():
    rates, costs = pd.Series({"Elm": 0.8, "Oak": 1.2}), pd.Series({"Oak": 300, "Elm": 200})
    assert jf.cases({"beta": rates, "c": costs}).treatment_cost.values.tolist() == [200, 300]
    with pytest.raises(ValueError, match="different orders"):
        jf.cases({"beta": rates, "c": costs, "town": ["Elm", "Oak"]})


def test_a_distribution_is_never_made_uniform():
    expected = jf.sample(table("beta 0.1 10 NA logunif"), 8)
    xr.testing.assert_identical(
        jf.sample(table("name low high distribution\nbeta 0.1 10 LogUnif"), 8), expected
    )
    for text, message in (
        ("beta,0.1,10,LogUniform", "as its group"),
        ("name,mean,sd\nbeta,1,2", "'mean' and 'sd'"),
    ):
        with pytest.raises(ValueError, match=message):
            jf.sample(table(text), 8)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"discount_rate": 3}, "If you meant 3%, give 0.03"),
        ({"gamma": 30}, "If you meant 30%"),
        ({"policy_start": 2027}, "policy_start .* calendar year"),
        ({"times": [2025, 2030]}, "times .* calendar year"),
        ({"years": 2050}, "years .* calendar year"),
        ({"flat_subsidy": 0.5, "scenarios": "flat_subsidy"}, "50% of the cost"),
    ],
)
def test_a_likely_slip_runs_with_a_warning(slip, message):
    with pytest.warns(jf.SweepWarning, match=message):
        result = jf.simulate(**{"scenarios": "no_treatment", "outputs": "survival"} | slip)
    assert result.status.item() == 0


def test_joined_samples_are_doubted():
    pest, death = jf.sample({"beta": (0.5, 1.5)}, 64), jf.sample({"gamma": (0.1, 0.6)}, 64)
    with pytest.raises(ValueError, match=r"in one sample\(\)"):
        jf.policy(pest, death)
    with pytest.warns(jf.SweepWarning, match="diagonal"):
        jf.policy(xr.merge([pest, death]))
    with warnings.catch_warnings(action="error", category=jf.SweepWarning):
        jf.policy(pest.assign(mortality_rate=pest.spread_rate / 3))
