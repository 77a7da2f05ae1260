"""Surveys of a town's trees: how many looked healthy, infested or dying, and when."""

import numbers
import re
from typing import NamedTuple

import numpy as np

from ..values import first_true
from .cells import Cell, Percent, as_label, refuse_uncomputed
from .columns import GivenTable, Table, named_columns, read_columns
from .dates import to_years
from .layout import Form
from .names import words
from .numbers import is_number, to_numbers
from .pivots import fill_blanks, is_row_labels, is_total, without_total_row
from .remarks import doubt, few_messages, notice, some
from .units import doubt_words, has_other_scale, heading, says_per_cent
from .wards import WHOLE_FOREST, Row, added_up, as_owners

COUNTS = "healthy", "infested", "dying", "alive"
TOTALS = "trees_counted"
"""The attribute of a DataFrame that says how many trees each of its rows counts."""
_HEADERS = {
    "year": "year years date time",
    "healthy": "healthy",
    "infested": "infested infected",
    "dying": "dying dead",
    "alive": "alive living live",
    "trees": "trees total n stems",
    "owner": "owner owners ownership",
}
_FILLERS = re.compile(
    r"number|of|no|count|sum|survey|surveyed|assessed|as|share|percent|pct|per|cent"
)
_SAME_COUNT = (
    r"number|no|n|counts?|counted|trees?|stems?|all|total|assessed|surveyed|share|fraction"
    r"|proportion|cumulative|cum|so far|to date|ever|(?:incl|including|and|or) removed|or|and"
)
"""Words in a header that leave a count what it is."""
_MEANINGS = {"dying": "all trees that are dying or have died so far, removed ones too"}
_PARTS = {"ward", "district", "zone", "plot", "block", "route", "id"}
"""A column of numbers under such a header names a part of the town."""
_ROUNDED_SHARES, _ROUNDED_PER_CENTS = 0.016, 1.6
"""Three shares that are each rounded to a whole per cent miss their sum by up to 1.5 points."""
_MISCOUNT = 10
"""A total that is out by fewer trees than this may be a slip in counting."""
_INVENTORY = (
    "Give a row for each survey. If it has a row for each tree, count them first with "
    "count_trees or `jaxforest count`: see docs/calibration.md."
)


class _Column(NamedTuple):
    header: str
    cells: list[Cell]


class Surveys(NamedTuple):
    """In order of time."""

    years: np.ndarray
    counts: np.ndarray
    """With axes (survey, `COUNTS`). Each has either `alive` or the first two; the rest are NaN."""
    places: list[str]
    owners: np.ndarray
    """`public`, `private`, or `WHOLE_FOREST`."""

    def part(self, chosen: np.ndarray) -> "Surveys":
        """The surveys for which `chosen` is true."""
        places = [place for place, is_in in zip(self.places, chosen, strict=True) if is_in]
        return Surveys(self.years[chosen], self.counts[chosen], places, self.owners[chosen])


@few_messages()
def read_surveys(
    given: GivenTable, encoding: str | None = None, sheet: str | None = None
) -> Surveys:
    """From a file, a DataFrame or a mapping of columns."""
    lacking = f"has no header row that names year, healthy, infested and dying. {_INVENTORY}"
    table = read_columns(given, Form(_meaning, lambda _: None, lacking), encoding, sheet)
    columns, others = _columns(table)
    when, whose = columns.pop("year"), columns.pop("owner", None)
    values = _numbers(columns, table)
    is_share = any(map(_is_per_cent, columns.values()))
    if "trees" not in values:
        values |= _row_totals(others, values, table) | _known_totals(given, values)
    kept = without_total_row(when.cells, values, table.row)
    totalled = [name for name, x in values.items() if np.isfinite(np.delete(x, kept)).any()]
    values = {name: column[kept] for name, column in values.items()}
    _mention_unused(others, table)
    fill_blanks(values, totalled)

    def where(row: int) -> str:
        return table.row(kept[row])

    if "dead" in values:
        if (row := first_true(~(np.minimum(values["dying"], values["dead"]) >= 0))) is not None:
            raise ValueError(f"{where(row)} needs counts of 0 or more for both dying and dead.")
        values["dying"] = values["dying"] + values.pop("dead")

    years = to_years(when.header, [when.cells[row] for row in kept], where, table.source)
    places = [f"the survey of {year:.6g} ({where(row)})" for row, year in enumerate(years)]
    every = (values.get(name, np.full(len(years), np.nan)) for name in (*COUNTS, "trees"))
    rows = zip(np.column_stack(list(every)), places, strict=True)
    counts = np.array([_counts(row, place, is_share) for row, place in rows])
    if "trees" not in values and _may_be_per_cents(np.nansum(counts, axis=1)):
        raise ValueError(
            f"{table.source}: every survey adds up to about 100, so these may be per cents or "
            "counts. Add a column `trees` with the number of trees surveyed."
        )
    owners = as_owners([whose.cells[row] if whose else WHOLE_FOREST for row in kept], years, places)
    labelling = [*others, whose] if whose else others
    labels = [tuple(as_label(column.cells[row]) for column in labelling) for row in kept]
    surveys = added_up(list(map(Row, years, owners, counts, places, labels)))
    for survey in surveys:
        if np.nansum(survey.counts) < (1 if "trees" in values else 2):
            raise _not_counts(survey.counts, survey.place, _INVENTORY)
    return Surveys(
        np.array([survey.year for survey in surveys]),
        np.array([survey.counts for survey in surveys]),
        [survey.place for survey in surveys],
        np.array([survey.owner for survey in surveys]),
    )


def needs_totals(totals: np.ndarray) -> bool:
    """Whether rows that add up so could be taken for per cents or shares, without `trees`."""
    return _may_be_per_cents(totals) or bool((totals == 1).any())


def _may_be_per_cents(totals: np.ndarray) -> bool:
    rounding = 1 if len(totals) > 1 else 0  # one survey of 99 trees may well be just that
    return bool((abs(totals - 100) <= rounding).all())


def _known_totals(given: object, counted: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The totals that `count_trees` noted on its DataFrame, if the rows still add up to them."""
    totals = np.sum(list(counted.values()), axis=0)
    noted = getattr(given, "attrs", {}).get(TOTALS, ())
    return {"trees": totals} if np.array_equal(noted, totals) else {}


def _meaning(header: str) -> str | None:
    """Which of the columns in `_HEADERS` a header names, if just one."""
    parts = [word for word in words(heading(header).name) if not _FILLERS.fullmatch(word)]
    if len(parts) > 1:
        parts = [word for word in parts if word not in ("trees", "stems", "n", "or")] or ["trees"]
    found = {
        next((name for name, own in _HEADERS.items() if word in own.split()), None)
        for word in parts
    }
    return found.pop() if len(found) == 1 else None


def _columns(table: Table) -> tuple[dict[str, _Column], list[_Column]]:
    """The columns that we know, by their meaning, and the others."""
    found = [_Column(header, list(cells)) for header, cells in named_columns(table)]
    names = [_meaning(column.header) for column in found]
    if "year" not in names and found and is_row_labels(*found[0]):
        names[0] = "year"
    living = COUNTS[:2] if set(COUNTS[:2]) <= set(names) else ["alive"]
    if not set(needed := ["year", "dying", *living]) <= set(names):
        raise ValueError(
            f"{table.source} needs the columns year and dying, and either healthy and infested "
            f"or alive. It has {some([repr(x.header) for x in found])}. {_INVENTORY}"
        )
    columns: dict[str, _Column] = {}
    for name, column in zip(names, found, strict=True):
        if name == "dying" and _is_dead_beside_dying(column, columns.get(name)):
            _check_header(name, column, table.source)
            name = "dead"
        if name in columns:
            raise ValueError(
                f"{table.source} gives {name} twice, as {columns[name].header!r} and as "
                f"{column.header!r}. Join them, or keep one."
            )
        if name:
            columns[name] = column
            _check_header(name, column, table.source)
    for name in [*needed, "dead"] if "dead" in columns else needed:
        header, cells = columns[name]
        for row, cell in enumerate(cells):
            if not is_total(columns["year"].cells[row]):
                refuse_uncomputed(cell, f"{table.row(row)}, column {header!r}")
    if all(map(is_total, columns["year"].cells)):
        raise ValueError(f"{table.source} has no surveys in it.")
    return columns, [column for name, column in zip(names, found, strict=True) if not name]


def _is_dead_beside_dying(one: _Column, other: _Column | None) -> bool:
    """Whether one column counts only the dying, and the other only the dead, in the same unit."""
    if other is None or _is_per_cent(one) != _is_per_cent(other):
        return False
    kinds = [sorted({"dead", "dying"} & set(words(x.header))) for x in (one, other)]
    return sorted(kinds) == [["dead"], ["dying"]]


def _check_header(name: str, column: _Column, source: str) -> None:
    if name in ("year", "owner", "dead"):
        return
    unit = heading(column.header).unit
    if has_other_scale(unit) or (name == "trees" and _is_per_cent(column)):
        raise ValueError(
            f"{source}: {column.header!r} must count the trees at each survey. Convert its "
            "values, and correct the unit."
        )
    understood = "|".join([_SAME_COUNT, *_HEADERS[name].split()])
    meaning = _MEANINGS.get(name, "the trees so counted at each survey")
    doubt_words(column.header, unit, column.cells, understood, meaning, source)


def _is_per_cent(column: _Column) -> bool:
    signs = (isinstance(x, Percent) or (isinstance(x, str) and "%" in x) for x in column.cells)
    return says_per_cent(column.header) or any(signs)


def _row_totals(
    others: list[_Column], counted: dict[str, np.ndarray], table: Table
) -> dict[str, np.ndarray]:
    """Take a pivot table's last column out of `others`, as `trees`, if it sums the counts."""
    for column in others[-1:]:
        if is_total(column.header) and all(map(is_number, column.cells)):
            totals = _numbers({"trees": column}, table)
            sums = np.nansum(list(counted.values()), axis=0)
            if not _is_per_cent(column) and np.array_equal(totals["trees"], sums):
                others.pop()
                return totals
    return {}


def _mention_unused(others: list[_Column], table: Table) -> None:
    for header, cells in others:
        names_rows = header == "row_name" or _PARTS & set(words(header))
        if not names_rows and any(map(is_number, cells)):
            doubt(
                "unused numbers",
                f"{table.source} has numbers in the column {header!r}, which is not used. "
                f"Surveys have year, owner, {', '.join(COUNTS)} and trees.",
                repr(header),
            )
        else:
            notice("unused", f"{table.source}: the column {header!r} is not used.", repr(header))


def _numbers(columns: dict[str, _Column], table: Table) -> dict[str, np.ndarray]:
    """Each column, with NaN where it is empty. In a count, 1,200 has no decimals."""

    def prepared(cell: Cell) -> float | str | None:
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

    cells = {name: list(map(prepared, column.cells)) for name, column in columns.items()}
    values = to_numbers(
        {name: ["0" if x is None else x for x in column] for name, column in cells.items()},
        lambda row, name: f"{table.row(row)}, column {columns[name].header!r}",
        table.semicolons,
    )
    return {
        name: np.where([x is None for x in cells[name]], np.nan, values[name]) for name in cells
    }


def _in_words(row: np.ndarray) -> str:
    named = zip((*COUNTS, "trees"), row, strict=False)
    return ", ".join(f"{name} {x:g}" for name, x in named if not np.isnan(x))


def _not_counts(row: np.ndarray, place: str, advice: str) -> ValueError:
    return ValueError(
        f"{place} has {_in_words(row)}, which are not counts of trees. Give counts, or add a "
        f"column `trees` with the number surveyed. {advice}".strip()
    )


def _counts(row: np.ndarray, place: str, is_share: bool) -> np.ndarray:
    """One survey's `COUNTS`, from a row of those and `trees` that may be shares or per cents."""
    healthy, infested, dying, alive, trees = row
    found = _in_words(row)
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
        if is_share or not are_whole:
            raise _not_counts(row, place, "")
        return counts
    if trees == total == 0:  # a ward with no such trees
        return counts
    if (
        trees % 1
        or trees < (1 if are_whole else 2)
        or not (
            total == trees
            or abs(total - 1) < _ROUNDED_SHARES
            or abs(total - 100) < _ROUNDED_PER_CENTS
        )
    ):
        raise ValueError(
            f"{place} has {found}. They must add up to the whole number `trees`, to 1, or to 100."
        )
    if (
        not (is_share or total == trees)
        and are_whole
        and total > 2
        and abs(trees - total) < _MISCOUNT
    ):
        raise ValueError(
            f"{place} has {found}, which may be per cents or miscounts. Correct them, or put (%) "
            "in the headers."
        )
    return np.round(counts * trees / total)
