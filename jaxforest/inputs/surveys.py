"""Surveys of a town's trees: how many looked healthy, infested or dying, and when."""

import datetime
import itertools
import logging
import numbers
import os
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import warn
from .layout import Table, Vocabulary, read_columns
from .names import words
from .numbers import is_number, to_numbers
from .tables import as_label, in_memory, named_columns
from .units import heading, says_per_cent

COUNTS = "healthy", "infested", "dying", "alive"
_HEADERS = {
    "year": "year years date time",
    "healthy": "healthy",
    "infested": "infested infected",
    "dying": "dying dead",
    "alive": "alive living live",
    "trees": "trees total n stems",
}
_FILLERS = {
    "number",
    "of",
    "no",
    "count",
    "survey",
    "surveyed",
    "assessed",
    "as",
    "share",
    "percent",
    "pct",
    "per",
    "cent",
}
_log = logging.getLogger("jaxforest")


class Surveys(NamedTuple):
    """In order of time."""

    years: np.ndarray
    counts: np.ndarray
    """With axes (survey, `COUNTS`). Each has either `alive` or the first two; the rest are NaN."""
    places: list[str]


def read_surveys(given: Any, encoding: str | None = None, sheet: str | None = None) -> Surveys:
    """From a file, a DataFrame or a mapping of columns."""
    vocabulary = Vocabulary(
        _meaning, lambda _: None, "the columns year, healthy, infested and dying."
    )
    is_file = isinstance(given, str | os.PathLike)
    table = read_columns(given, vocabulary, encoding, sheet) if is_file else in_memory(given)
    columns, headers = _columns(table)
    years = _years(columns.pop("year"), table)
    places = [f"the survey of {year:.6g} ({table.row(row)})" for row, year in enumerate(years)]
    values = _numbers(columns, headers, table)
    rows = zip(
        *(values.get(name, np.full(len(years), np.nan)) for name in (*COUNTS, "trees")),
        places,
        strict=True,
    )
    is_share = any(says_per_cent(f"{headers[name]}{columns[name]}") for name in columns)
    counts = np.array([_counts(np.array(row), place, is_share) for *row, place in rows])
    if "trees" not in values and (abs(np.nansum(counts, axis=1) - 100) <= (len(counts) > 1)).all():
        raise ValueError(
            f"{table.source}: every survey adds up to about 100, so these may be per cents or "
            "counts. Add a column `trees` with the number of trees surveyed."
        )
    order = np.argsort(years)
    for first, second in itertools.pairwise(order):
        if years[first] == years[second]:
            raise ValueError(
                f"{places[first]} and {places[second]} have one date. Add them up, or remove one."
            )
    return Surveys(years[order], counts[order], [places[row] for row in order])


def _meaning(header: str) -> str | None:
    parts = [word for word in words(heading(header)[0]) if word not in _FILLERS]
    if len(parts) > 1:
        parts = [word for word in parts if word not in ("trees", "stems", "n", "or")] or ["trees"]
    found = {
        next((name for name, own in _HEADERS.items() if word in own.split()), None)
        for word in parts
    }
    return found.pop() if len(found) == 1 else None


def _columns(table: Table) -> tuple[dict[str, list[Any]], dict[str, str]]:
    columns: dict[str, list[Any]] = {}
    headers: dict[str, str] = {}
    for header, cells in named_columns(table):
        name = _meaning(header) or (
            "year"
            if header == "row_name"
            and not any(_meaning(x) == "year" for x, _ in table.columns)
            and all(isinstance(x, datetime.date | np.datetime64) for x in cells)
            else None
        )
        if name in columns:
            raise ValueError(
                f"{table.source} gives {name} twice, as {headers[name]!r} and as {header!r}. "
                "Join them, or keep one."
            )
        if name:
            columns[name], headers[name] = list(cells), header
        elif header != "row_name" and any(map(is_number, cells)):
            warn(
                f"{table.source} has numbers in the column {header!r}, which is not used. "
                f"Surveys have year, {', '.join(COUNTS)} and trees."
            )
        else:
            _log.warning("%s: the column %r is not used.", table.source, header)
    if not (
        {"year", "dying"} <= set(columns)
        and ("alive" in columns or {"healthy", "infested"} <= set(columns))
    ):
        raise ValueError(
            f"{table.source} needs the columns year and dying, and either healthy and infested "
            f"or alive. It has {[header for header, _ in table.columns if header]}."
        )
    if not columns["year"]:
        raise ValueError(f"{table.source} has no surveys in it.")
    return columns, headers


def _years(cells: list[Any], table: Table) -> np.ndarray:
    texts = [as_label(cell) for cell in cells]
    plain = [bool(re.fullmatch(r"-?\d+([.,]\d*)?", text)) for text in texts]
    if all(plain):
        years = np.array([float(text.replace(",", ".")) for text in texts])
        if years.max() > 3000:
            raise ValueError(
                f"{table.row(int(years.argmax()))} has the year {years.max():.8g}. Write a year, "
                "or a date as 2024-06-30."
            )
        return years

    def reading(day_first: bool) -> list[float]:
        found = []
        for text in texts:
            if short := re.fullmatch(r"(\d\d?)[-./](\d\d?)[-./](\d{4})( .*)?", text):
                text = f"{short[3]}-{int(short[1 + day_first]):02}-{int(short[2 - day_first]):02}"
            is_date = re.search(r"\d{4}", text) and not text.isdigit()
            date = pd.to_datetime(text, errors="coerce") if is_date else pd.NaT
            found.append(
                np.nan
                if pd.isna(date)
                else date.year + (date.day_of_year - 1) / (365 + date.is_leap_year)
            )
        return found

    readings = np.array([reading(True), reading(False)])
    if not (whole := np.isfinite(readings).all(axis=1)).any():
        row = np.isnan(readings[np.isnan(readings).sum(axis=1).argmin()]).argmax()
        row = plain.index(False) if plain.count(True) > len(plain) / 2 else row
        raise ValueError(
            f"{table.row(row)} has {texts[row]!r} as its year. Give all as years, or all as "
            "dates such as 2024-06-30."
        )
    if whole.all() and (differ := readings[0] != readings[1]).any():
        row = differ.argmax()
        raise ValueError(
            f"{table.row(row)} has {texts[row]!r}, which could have the day or the month first. "
            "Write dates as 2024-06-30."
        )
    return readings[whole.argmax()]


def _numbers(
    columns: dict[str, list[Any]], headers: dict[str, str], table: Table
) -> dict[str, np.ndarray]:
    """Each column, with NaN where it is empty. In a count, 1,200 has no decimals."""

    def prepared(cell: Any) -> Any:
        if (text := as_label(cell)) in ("", "NA", "#N/A"):
            return None
        if not isinstance(cell, str):
            return (
                float(cell)
                if isinstance(cell, numbers.Real) and not isinstance(cell, bool)
                else text
            )
        return (
            text.replace(",", "")
            if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", text) and not table.semicolons
            else text
        )

    cells = {name: list(map(prepared, column)) for name, column in columns.items()}
    values = to_numbers(
        {name: ["0" if x is None else x for x in column] for name, column in cells.items()},
        lambda row, name: f"{table.row(row)}, column {headers[name]!r}",
        table.semicolons,
    )
    return {
        name: np.where([x is None for x in cells[name]], np.nan, values[name]) for name in cells
    }


def _counts(row: np.ndarray, place: str, is_share: bool) -> np.ndarray:
    healthy, infested, dying, alive, trees = row
    found = ", ".join(
        f"{name} {x:g}" for name, x in zip((*COUNTS, "trees"), row, strict=True) if not np.isnan(x)
    )
    told_apart = not np.isnan(healthy + infested)
    if (
        (row < 0).any()
        or np.isnan(dying)
        or not (told_apart or (np.isnan(row[:2]).all() and alive >= 0))
    ):
        raise ValueError(
            f"{place} needs counts of 0 or more for dying, and for healthy and infested or else "
            f"for alive. It has {found or 'none'}."
        )
    if told_apart and abs(alive - healthy - infested) > 1e-6:
        raise ValueError(
            f"{place} has {found}, but alive must be healthy and infested together. Correct it, "
            "or leave it empty."
        )
    counts = np.array([healthy, infested, dying, np.nan if told_apart else alive])
    total, are_whole = np.nansum(counts), not (counts % 1 > 0).any()
    if np.isnan(trees):
        if is_share or not are_whole or total <= 1:
            raise ValueError(
                f"{place} has {found}, which are not counts of trees. Give counts, or add a "
                "column `trees` with the number surveyed."
            )
        return counts
    if (
        trees % 1
        or trees < 1
        or not (total == trees or abs(total - 1) < 0.016 or abs(total - 100) < 1.6)
    ):
        raise ValueError(
            f"{place} has {found}. They must add up to the whole number `trees`, to 1, or to 100."
        )
    if not (is_share or total == trees) and are_whole and total > 2 and abs(trees - total) < 10:
        raise ValueError(
            f"{place} has {found}, which may be per cents or miscounts. Correct them, or put (%) "
            "in the headers."
        )
    return np.round(counts * trees / total)
