"""Workbooks are read as a spreadsheet shows them, in each format."""

import random
import re
import warnings
import zipfile
from typing import NamedTuple

import openpyxl
import pytest

import jaxforest as jf
from jaxforest.inputs import read_surveys

pytestmark = pytest.mark.usefixtures("scratch")


class Cell(NamedTuple):
    value: object
    code: str = "General"
    shown: str = ""
    formula: bool = False
    """If so, `value` is its stored result: None for none, and 0 for a writer's stand-in."""


def cells(rows):
    return [[x if isinstance(x, Cell) else Cell(x) for x in row] for row in rows]


def rewrite(path, edit):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, text in parts.items():
            new.writestr(name, edit(text))
    return path


def xlsx(rows, merged=(), hidden_row=None, draft=None):
    """openpyxl stores no results, so each formula is its own result, copied in afterwards."""
    book, rows = openpyxl.Workbook(), cells(rows)
    for number, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            value = f"={cell.value}" if cell.formula else cell.value
            book.active.cell(number, column, value).number_format = cell.code
    for row, column, down, across in merged:
        book.active.merge_cells(None, row + 1, column + 1, row + down, column + across)
    if hidden_row:
        book.active.row_dimensions[hidden_row].hidden = True
    if draft:
        sheet = book.create_sheet("draft")
        sheet.sheet_state = "hidden"
        for row in draft:
            sheet.append(row)
    book.calculation.fullCalcOnLoad = any(x.formula and not x.value for row in rows for x in row)
    book.save("a.xlsx")
    return rewrite("a.xlsx", lambda x: re.sub(r"(<f>([\d.]+)</f>)<v ?(/|></v)>", r"\1<v>\2</v>", x))


def ods(rows, merged=(), hidden_row=None, draft=None):
    spans = {(row, column): (down, across) for row, column, down, across in merged}

    def element(cell, span):
        settings = 'table:formula="of:=1"' * cell.formula
        settings += ' table:number-rows-spanned="{}" table:number-columns-spanned="{}"'.format(
            *span
        )
        if isinstance(cell.value, str):
            settings += ' office:value-type="string"'
        elif cell.value is not None:
            kind = "percentage" if cell.code.endswith("0%") else "float"
            settings += f' office:value-type="{kind}" office:value="{cell.value}"'
        text = f"<text:p>{cell.shown or cell.value}</text:p>" if cell.value else ""
        return f"<table:table-cell {settings}>{text}</table:table-cell>"

    def table(name, style, rows, spans, hidden):
        lines = [
            f'<table:table-row table:visibility="{"filter" if n + 1 == hidden else "visible"}">'
            + "".join(element(x, spans.get((n, i), (1, 1))) for i, x in enumerate(row))
            + "</table:table-row>"
            for n, row in enumerate(cells(rows))
        ]
        return f'<table:table table:name="{name}" {style}>{"".join(lines)}</table:table>'

    tables = table("Sheet", "", rows, spans, hidden_row)
    tables += table("draft", 'table:style-name="hidden"', draft, {}, None) if draft else ""
    space = 'xmlns:{0}="urn:oasis:names:tc:opendocument:xmlns:{0}:1.0"'.format
    spaces = " ".join(map(space, ["office", "table", "text", "style"]))
    with zipfile.ZipFile("a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {space('manifest')}/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}>"
            '<office:automatic-styles><style:style style:name="hidden" style:family="table">'
            '<style:table-properties table:display="false"/></style:style>'
            f"</office:automatic-styles><office:body><office:spreadsheet>{tables}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return "a.ods"


each_format = pytest.mark.parametrize("write", [xlsx, ods])


@each_format
def test_random_formats_and_formulas_read_back_exactly_or_are_refused(write):
    refused = 0
    for seed in range(60):
        rng = random.Random(seed)
        says_per_cent = rng.random() < 0.5
        per_cents = [rng.randint(2, 300) for _ in range(rng.randint(1, 4))]
        costs = [rng.randint(1, 9000) / 4 for _ in per_cents]
        rows = [[None]] * rng.randint(0, 2) + [["spillover_weight" + " (%)" * says_per_cent, "c"]]
        for n, cost in zip(per_cents, costs, strict=True):
            weight = rng.choice(
                [
                    Cell(n if says_per_cent else n / 100, "0.00"),
                    Cell(n / 100, "0.0%", f"{n},0 %"),
                    Cell(n, '0"%"', f"{n}%"),
                    Cell(n, "0\\%;[Red]-0", f"{n}%"),
                ]
            )
            money = Cell(cost, rng.choice(['"$"#,##0', "[$€-407] 0.0"]), f"${cost:,.0f}")
            rows.append([x._replace(formula=rng.random() < 0.3) for x in (weight, money)])
        if rng.random() < 0.3:
            refused += 1
            rows[-1][1] = Cell(rng.choice([None, 0]), formula=True)
            message = f"row {len(rows)}, column 'c' has a formula with no computed result"
            with pytest.raises(ValueError, match=message):
                jf.cases(write(rows))
            continue
        design = jf.cases(write(rows))
        assert design.spillover_weight.values.tolist() == [n / 100 for n in per_cents], seed
        assert design.treatment_cost.values.tolist() == costs, seed
    assert 5 < refused < 30


@each_format
def test_a_row_of_uncomputed_formulas_is_not_dropped_in_silence(write):
    with pytest.warns(jf.SweepWarning, match="no computed result, which count as empty: A3, B3"):
        jf.cases(write([["beta", "c"], [1, 200], [Cell(None, formula=True)] * 2]))
    with pytest.raises(ValueError, match=r"no computed result.*: A2"):
        jf.cases(write([["c"], [Cell(0, formula=True)]]))
    for row in ([2024, 800, Cell(0, formula=True), 800], [Cell(None, formula=True), 800, 0, 800]):
        with pytest.raises(ValueError, match=r"row 2.* formula with no computed result"):
            read_surveys(write([["year", "alive", "dead", "total"], row]))


@each_format
def test_a_header_merged_over_two_rows_keeps_its_parameter(write):
    rows = [["c", "Pest", None], [None, "beta", "gamma"], [100, 1, 0.3], [400, 2, 0.4]]
    with pytest.warns(jf.SweepWarning, match="'Pest' merged above"):
        design = jf.cases(write(rows, merged=[(0, 0, 2, 1), (0, 1, 1, 2)]))
    assert design.to_dataarray().values.tolist() == [[100, 400], [1, 2], [0.3, 0.4]]


@each_format
def test_a_merged_title_is_a_title_and_a_merged_label_names_each_row(write):
    rows = [["Our towns", None], ["town", "c"], ["Elm", 100], [None, 400]]
    design = jf.cases(write(rows, merged=[(0, 0, 1, 2), (2, 0, 2, 1)]))
    assert design.town.values.tolist() == ["Elm", "Elm"]


@each_format
def test_what_is_hidden_is_named(write):
    draft = [["beta"], [9]]
    with pytest.warns(jf.SweepWarning, match="hidden sheet 'draft'"):
        jf.cases(path := write([["Ausbreitung"], [1]], draft=draft))
    assert jf.cases(path, sheet="draft").spread_rate.item() == 9
    with pytest.raises(ValueError, match=r"'Sheet', 'draft' \(hidden\)"):
        jf.cases(write([["beta"], [1]], draft=draft))
    with pytest.warns(jf.SweepWarning, match="hidden cells.*: row 3"):
        assert jf.cases(write([["beta"], [1], [2]], hidden_row=3)).sizes["case"] == 2


@each_format
def test_a_format_gives_a_code_its_zeros_and_a_unit_its_warning(write):
    rows = [["zip", "tau"], [Cell(1234, "00000", "01234"), Cell(36, '0 "months"', "36 months")]]
    with pytest.warns(jf.SweepWarning, match="'months' in its number format"):
        assert jf.cases(write(rows)).zip.item() == "01234"


@each_format
def test_an_error_in_a_cell_is_named(write):
    error = Cell("#DIV/0!") if write is xlsx else Cell(1, shown="#DIV/0!", formula=True)
    with pytest.raises(ValueError, match="row 3, column 'beta' has '#DIV/0!'"):
        jf.cases(write([["beta"], [1], [error]]))


def test_a_style_that_is_not_ours_to_judge_does_not_stop_the_reading():
    path = xlsx([["eps_i (%)"], [Cell(0.5, "0%")]])
    rewrite(path, lambda text: re.sub(r"<fill><patternFill ?/></fill>", "<fill/>", text))
    with warnings.catch_warnings(action="error", category=jf.SweepWarning):
        assert jf.cases(path).cure_efficacy.item() == 0.5


def test_markup_that_cannot_be_read_is_said_to_be_unknown(monkeypatch):
    monkeypatch.setattr("jaxforest.inputs.workbooks.sheets.read_xlsx", lambda _: {})  # as for xlsb
    with pytest.warns(jf.SweepWarning, match="formats, formulas, .* cannot be known"):
        assert jf.cases(xlsx([["beta"], [2]])).spread_rate.item() == 2


def test_a_repeated_cell_cannot_fill_the_memory():
    repeat = '<table:table-row table:number-rows-repeated="1000000000" '
    with pytest.raises(ValueError, match="stray cell"):
        jf.cases(rewrite(ods([["beta"], [1]]), lambda x: x.replace("<table:table-row ", repeat)))
