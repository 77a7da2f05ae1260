"""An inventory, with a row for each tree and visit, counted into surveys."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arguments import as_list, real_number
from ..errors import unknown
from ..model.types import Health, Owners
from .cells import Uncomputed, as_label, refuse_uncomputed
from .columns import GivenTable, Table, named_columns, read_columns
from .dates import LAST_YEAR, to_years, without_time_of_day
from .layout import Form
from .names import words
from .remarks import doubt, few_messages, notice, some
from .units import heading

_LISTED = 40
"""The values that a message lists. More than any scale of ratings has."""
_SHOWN = 60
"""The characters of a value that a message shows."""


class TypedWord(str):
    """A value from the command. Unless a cell holds it whole, `Good,Fair` stands for two."""


class _Column(NamedTuple):
    """Some rows of a column. A city has few distinct cells, so each is read only once."""

    header: str
    cells: list[object]
    """Each distinct cell once."""
    codes: np.ndarray
    """For each row, which of them it holds."""

    def part(self, chosen: np.ndarray) -> "_Column":
        codes, used = pd.factorize(self.codes[chosen])
        return _Column(self.header, [self.cells[code] for code in used], codes)

    def merged(self, key: Callable[[object], str]) -> "_Column":
        """The first of the cells that have the same key stands for them all."""
        codes, _ = pd.factorize(pd.Series(map(key, self.cells)))
        firsts = np.unique(codes, return_index=True)[1]
        return _Column(self.header, [self.cells[first] for first in firsts], codes[self.codes])

    @property
    def keys(self) -> list[str]:
        return [_key(cell) for cell in self.cells]

    def rows_with(self, keys: Iterable[str]) -> np.ndarray:
        wanted = set(keys)
        return np.array([key in wanted for key in self.keys], bool)[self.codes]

    def tally(self) -> str:
        """Its values with their counts, the most common first."""
        _, cells, codes = self.merged(_key)
        counts = np.bincount(codes)
        ranked = np.argsort(-counts, kind="stable")
        return some([f"{_text(cells[i])[:_SHOWN]!r} ({counts[i]:,})" for i in ranked], _LISTED)


@few_messages()
def read_inventory(
    given: GivenTable,
    condition: str,
    ratings: Mapping[str, object],
    date: str | float,
    only: Mapping[str, object],
    owner: str | None,
    encoding: str | None,
    sheet: str | None,
) -> pd.DataFrame:
    """The surveys, from the arguments of `count_trees`. `ratings` has its four lists."""
    if not isinstance(date, str):
        real_number("date", date, 0, LAST_YEAR, ", or the name of a column")
    is_one_owner = owner is None or _key(owner) in Owners._fields
    names = [condition, *only]
    if isinstance(date, str):
        names.append(date)
    if owner is not None and not is_one_owner:
        names.append(owner)
    form = Form(
        lambda header: any(_names(name, header) for name in names),
        lambda _: None,
        f"has no header row that names the column {condition!r}, with trees beneath it.",
        has_words=True,
    )
    table = read_columns(given, form, encoding, sheet)
    rated = _column(table, "condition", condition)
    if not len(rated.codes):
        raise ValueError(f"{table.source} has no trees in it.")
    rows = np.arange(len(rated.codes))
    for name, wanted in only.items():
        rows = rows[_kept(_column(table, "only", name).part(rows), wanted, table.source)]
    states = _states(rated.part(rows), ratings, table.source)
    is_counted = states != "ignore"
    rows, states = rows[is_counted], states[is_counted]

    visits = pd.DataFrame({state: states == state for state in Health._fields})
    years = _years(table, date, rows) if isinstance(date, str) else np.full(len(rows), date)
    visits["year"] = pd.Series(years).groupby(np.floor(years)).transform("mean")
    if owner is not None:
        visits["owner"] = _one_owner(table, owner) if is_one_owner else _owners(table, owner, rows)
    groups = ["year", "owner"] if owner is not None else ["year"]
    surveys = visits.groupby(groups, as_index=False).sum()
    if not (surveys.year % 1).any():
        surveys["year"] = surveys.year.astype(int)
    return surveys[["year", *Health._fields, *groups[1:]]]


def _text(cell: object) -> str:
    """A cell with tidy spacing, and 4.0 as 4, since pandas and spreadsheets hold a rating so."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", " ".join(as_label(cell).split()))


def _key(cell: object) -> str:
    return _text(cell).casefold()


def _day(cell: object) -> str:
    return without_time_of_day(as_label(cell))


def _names(name: object, header: str) -> bool:
    """Whether a name is this header's, in any case and punctuation, with or without its unit."""
    own = words(name)
    return own in (words(header), words(heading(header).name)) if own else name == header


def _column(table: Table, argument: str, name: object) -> _Column:
    columns = list(named_columns(table))
    found = [x for x in columns if x[0] == name] or [x for x in columns if _names(name, x[0])]
    if not found:
        problem = unknown("column", name, [header for header, _ in columns])
        otherwise = {
            "date": " Or give one year, as a number.",
            "owner": " Or give public or private.",
        }
        raise ValueError(f"{table.source}, for {argument}: {problem}{otherwise.get(argument, '')}")
    if len(found) > 1:
        headers = " and ".join(repr(header) for header, _ in found)
        raise ValueError(f"{table.source} has the columns {headers}. Rename all but one.")
    ((header, cells),) = found
    for row, cell in enumerate(cells):
        if isinstance(cell, Uncomputed):
            refuse_uncomputed(cell, f"{table.row(row)}, column {header!r}")
    codes, distinct = pd.factorize(pd.Series(cells), use_na_sentinel=False)
    return _Column(header, list(distinct), codes)


def _values(given: object, is_found: Callable[[str], object]) -> list[str]:
    """The keys of one value or several."""
    keys: list[str] = []
    for value in as_list(given):
        is_several = isinstance(value, TypedWord) and not is_found(_key(value))
        parts = re.split(r",(?=[^\s,])", value) if is_several else [value]
        keys += map(_key, parts)
    return keys


def _kept(column: _Column, wanted: object, source: str) -> np.ndarray:
    """Which rows have one of the values or patterns that `only` gives for this column."""
    keys = set(column.keys)

    def matches(pattern: str) -> list[str]:
        return [key for key in keys if key == pattern or fnmatch.fnmatchcase(key, pattern)]

    found = {pattern: matches(pattern) for pattern in _values(wanted, matches)}
    is_kept = column.rows_with(key for matched in found.values() for key in matched)
    where = f"{source}, column {column.header!r}"
    if not is_kept.any():
        raise ValueError(
            f"{where} has no {wanted!r}, so only= keeps no tree. It has {column.tally()}. In a "
            "pattern, * stands for any text."
        )
    if unmatched := [pattern for pattern, matched in found.items() if not matched]:
        message = f"{where} has no {some(list(map(repr, unmatched)))}. Check the spelling in only=."
        doubt(f"unmatched {column.header}", message)
    rows = f"{is_kept.sum():,} of {len(is_kept):,} rows"
    notice(f"kept {column.header}", f"{where}: kept {rows}: {column.part(is_kept).tally()}.")
    return is_kept


def _states(column: _Column, ratings: Mapping[str, object], source: str) -> np.ndarray:
    """For each row, the name of the list that holds its rating."""
    keys = column.keys
    lists: dict[str, str] = {}
    for name, given in ratings.items():
        for key in _values(() if given is None else given, keys.__contains__):
            if lists.setdefault(key, name) != name:
                raise ValueError(
                    f"The rating {key!r} is in both {lists[key]} and {name}. Keep one."
                )
    where = f"{source}, column {column.header!r}"
    if not (is_listed := column.rows_with(lists)).all():
        listed = (
            f" Its other ratings are {column.part(is_listed).tally()}." if is_listed.any() else ""
        )
        raise ValueError(
            f"{where} has ratings that are in no list: {column.part(~is_listed).tally()}. Add each "
            f'to healthy, infested, dying or ignore; "" is an empty cell.{listed}'
        )
    states = np.array([lists[key] for key in keys])[column.codes]
    if (is_ignored := states == "ignore").all():
        raise ValueError(f"{where} has only ratings that are in ignore: {column.tally()}.")
    if is_ignored.any():
        notice("ignored", f"{where}: ignored {column.part(is_ignored).tally()}.")
    return states


def _years(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    """The time of each of these rows' visits."""
    column = _column(table, "date", name).part(rows).merged(_day)
    if (is_undated := column.rows_with(["", "na", "#n/a"])).any():
        raise ValueError(
            f"{table.row(rows[is_undated.argmax()])} has no date in the column {column.header!r} "
            f"({is_undated.sum():,} in all). Fill the dates in, or give one year for all trees, or "
            f"keep the dated ones with only={{{column.header!r}: '*[0-9]*'}}."
        )
    firsts = rows[np.unique(column.codes, return_index=True)[1]]
    years = to_years(column.header, column.cells, lambda i: table.row(firsts[i]), table.source)
    return years[column.codes]


def _one_owner(table: Table, owner: str) -> str:
    for header, _ in named_columns(table):
        if _names(owner, header):
            doubt(
                "owner",
                f"owner={owner!r} says that all the trees are {_key(owner)}, and the column "
                f"{header!r} is not read for it. To keep some of its rows, use only=.",
            )
    return _key(owner)


def _owners(table: Table, name: str, rows: np.ndarray) -> np.ndarray:
    column = _column(table, "owner", name).part(rows)
    if not column.rows_with(Owners._fields).all():
        raise ValueError(
            f"{table.source}, column {column.header!r} must hold public or private, but has "
            f"{column.tally()}. Count each owner's trees apart, as with "
            f"only={{{column.header!r}: ...}} and owner='public'."
        )
    return np.array(column.keys)[column.codes]
