"""A plan that was saved as a table, and perhaps edited; and the town that its workbook holds."""

import functools
import os
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..model.plans import DAY
from ..model.types import Health
from ..values import first_true, is_calendar_year
from .cells import Row, as_label
from .columns import Table, named_columns, read_columns
from .dates import Where
from .layout import Form
from .names import INPUTS, START_YEAR, lookup, words
from .numbers import to_numbers
from .remarks import few_messages, notice, some
from .units import doubt_words, has_other_scale, heading, says_per_cent
from .workbooks import read_workbook

FIXED_VALUES = "units and fixed values"
"""The title of the last sheet in a result's workbook."""
UNREAD = "unread_parameters"
"""The attribute of a plan from a table that names the parameters which have a column there."""
_LEVERS = "public_treatment", "subsidy"
_CHOICES = [f"{lever}_{state}" for lever in _LEVERS for state in Health._fields]
_TIMES = "period", "year", "period_end"
_NEEDS = (
    f"A plan's table has the columns period or year, and {', '.join(_CHOICES)}. save() or optimize "
    "writes one; a report is not a plan."
)


@few_messages()
def read_plan(given: str | os.PathLike[str] | pd.DataFrame) -> xr.Dataset:
    """The plan as a Dataset. Its `budget` is NaN unless the table has that column."""
    form = Form(
        lambda header: _name(header) in _CHOICES,
        lambda _: None,
        f"holds no plan. {_NEEDS}",
        has_side_sheets=True,
    )
    table = read_columns(given, form, None, None)
    rows = _rows(table)
    start_year = _start_year(rows, table.row)
    if "period" not in rows:
        rows["period"] = (rows.year - (start_year or 0)).round(9)
    _refuse_conflicts(rows.drop(columns="year", errors="ignore"), table.row)
    periods = rows.groupby("period").first()

    def lever(name: str) -> xr.Variable:
        columns = [f"{name}_{state}" for state in Health._fields]
        return xr.Variable(("period", "assessed"), periods[columns].to_numpy())

    coords = {
        "period": periods.index.to_numpy(),
        "assessed": list(Health._fields),
        "budget": np.nan,
    }
    coords |= {x: ("period", periods[x].to_numpy()) for x in ("period_end", "budget") if x in rows}
    coords |= {} if start_year is None else {START_YEAR: start_year}
    unread = filter(None, (lookup(header) for header, _ in table.columns))
    attrs: dict[str, object] = {UNREAD: " ".join(unread)}
    if not isinstance(given, pd.DataFrame) and zipfile.is_zipfile(Path(given).expanduser()):
        acted = _fixed_values(_sheets(given)).get("town_acted_since")
        attrs |= {"town_acted_since": acted} if isinstance(acted, int | float) else {}
    return xr.Dataset({name: lever(name) for name in _LEVERS}, coords, attrs)


def _name(header: str) -> str:
    return "_".join(words(heading(header).name))


def _rows(table: Table) -> pd.DataFrame:
    """The columns that say what is done, when, and within what budget."""
    headers: dict[str, str] = {}
    columns, unused = {}, []
    for header, cells in named_columns(table):
        if (name := _name(header)) == "status":
            continue
        if name not in (*_TIMES, *_CHOICES, "budget"):
            unused.append(header)
        elif name in headers:
            raise ValueError(f"{table.source} has both {headers[name]!r} and {header!r}. Keep one.")
        else:
            _check_unit(header, list(cells), table.source)
            headers[name], columns[name] = header, list(cells)
    missing = [name for name in _CHOICES if name not in columns]
    if "period" not in columns and "year" not in columns:
        missing.append("period")
    if missing or not columns[_CHOICES[0]]:
        raise ValueError(f"{table.source} lacks {some(missing) or 'rows'}. {_NEEDS}")
    if "period_end" in columns and "period" not in columns:
        raise ValueError(f"{table.source} has period_end, but no period. Give both, or only year.")
    if unused:
        notice("unused", f"{table.source}: these are no part of the plan: {some(unused)}.")
    values = _numbers(
        columns, lambda row, name: f"{table.row(row)}, column {headers[name]!r}", table.semicolons
    )
    return pd.DataFrame(values)


def _check_unit(header: str, cells: list[object], source: str) -> None:
    unit, is_chance = heading(header).unit, _name(header).startswith("public_treatment")
    meaning = "years" if _name(header) in _TIMES else "dollars for one tree"
    meaning = "a chance from 0 to 1" if is_chance else meaning
    has_wrong_sign = any(("$" if is_chance else "%") in str(cell) for cell in cells)
    if has_other_scale(unit) or says_per_cent(unit) or has_wrong_sign:
        raise ValueError(f"{source}: {header!r} must hold {meaning}. Convert its values and unit.")
    doubt_words(header, unit, cells, "usd|dollars?|years?|chance|per|tree", meaning, source)


def _start_year(rows: pd.DataFrame, where: Where) -> float | None:
    """The calendar year of period 0, if the table has calendar years."""
    if "year" not in rows:
        return None
    if "period" not in rows:
        return float(rows.year.min()) if is_calendar_year(rows.year).all() else None
    starts = (rows.year - rows.period).to_numpy()
    if (row := first_true(abs(starts - starts[0]) > DAY)) is not None:
        raise ValueError(
            f"{where(row)} has period {rows.period[row]:g} in the year {rows.year[row]:g}, but "
            f"{where(0)} has period {rows.period[0]:g} in {rows.year[0]:g}. Change period, "
            "period_end and year alike, or keep only year."
        )
    return float(starts[0])


def _refuse_conflicts(rows: pd.DataFrame, where: Where) -> None:
    """A CSV file repeats each period for every member, and an edit may have missed some."""
    firsts = rows.index.to_series().groupby(rows.period).transform("first").to_numpy()
    values = rows.to_numpy()
    if (conflicts := np.argwhere(values != values[firsts])).size:
        row, column = conflicts[0]
        raise ValueError(
            f"{where(row)} has {values[row, column]:g} for {rows.columns[column]} in period "
            f"{rows.period[row]:g}, but {where(firsts[row])} has {values[firsts[row], column]:g}. "
            "Keep one row for each period, or change all of its rows alike."
        )


@few_messages()
def read_town(path: str | os.PathLike[str]) -> xr.Dataset | None:
    """The members and the budget, from the other sheets of a plan's workbook, if all are there."""
    if not zipfile.is_zipfile(Path(path).expanduser()):
        return None
    sheets = _sheets(path)
    cells = {k: x for k, x in _fixed_values(sheets).items() if k in (*INPUTS, "budget")}
    fixed = {name: [cell] for name, cell in cells.items() if as_label(cell)}
    values = _numbers(fixed, lambda _, name: f"{path} sheet {FIXED_VALUES!r}, for {name},")
    town = xr.Dataset(coords={name: value[0] for name, value in values.items()})
    varying = cells.keys() - {*fixed, "budget"}
    # The first sheet that has all that varies, and no periods, has a row for each member.
    headers = {title: set(rows[0].cells) for title, rows in sheets.items() if rows}
    titles = (x for x, names in headers.items() if varying <= names and "period" not in names)
    if title := next(titles, None):
        header, *body = (row for row in sheets[title] if not row.is_blank)
        columns = {
            str(name): [row.cells[index] for row in body]
            for index, name in enumerate(header.cells)
            if name in varying
        }
        where = functools.partial(_on_sheet, f"{path} sheet {title!r}", body)
        town = town.assign_coords({k: ("member", x) for k, x in _numbers(columns, where).items()})
    return town if cells and varying <= town.coords.keys() else None


def _sheets(path: str | os.PathLike[str]) -> dict[str, list[Row]]:
    return {sheet.title: sheet.rows for sheet in read_workbook(Path(path).expanduser(), path)}


def _fixed_values(sheets: dict[str, list[Row]]) -> dict[str, object]:
    """Each row of that sheet has a name, a meaning, a unit and a value."""
    rows = (row.cells[:4] for row in sheets.get(FIXED_VALUES, []) if len(row.cells) >= 4)
    return {str(name): value for name, _, _, value in rows}


def _on_sheet(sheet: str, rows: list[Row], index: int, column: str) -> str:
    return f"{sheet} row {rows[index].number}, column {column!r}"


def _numbers(
    columns: dict[str, list[object]], where: Callable[[int, str], str], semicolons: bool = False
) -> dict[str, np.ndarray]:
    """A budget with no limit is saved as the text `inf`."""
    is_unlimited = [as_label(cell) == "inf" for cell in columns.get("budget", [])]
    if not any(is_unlimited):
        return to_numbers(columns, where, semicolons)
    limits = [0 if as_label(cell) == "inf" else cell for cell in columns["budget"]]
    values = to_numbers(columns | {"budget": limits}, where, semicolons)
    return values | {"budget": np.where(is_unlimited, np.inf, values["budget"])}
