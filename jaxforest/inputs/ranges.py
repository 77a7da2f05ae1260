"""Files of ranges, in SALib's format and as spreadsheets save it."""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .cells import Cell, Row, as_label
from .layout import HEAD, Form, Layout, find_table, is_comment_among_names
from .names import canonical, lookup, near_miss, words
from .numbers import is_number, to_numbers
from .remarks import doubt, few_messages
from .titles import mention_titles
from .units import heading, in_units, says_per_cent

_RANGES = Form(
    lookup,
    lambda name: near_miss(name, numeric=False),
    "has no range in it. A line looks like this: spread_rate 0.5 1.5",
    is_by_row=True,
)
_NUMBERS, _GROUP = slice(1, 3), 3
"""The columns of a range's two numbers, and that of its group. The distribution follows."""
_DISTRIBUTION = re.compile(
    r"(log\W?|trunc(ated)?\W?)?(unif(orm)?|norm(al)?|gauss(ian)?)|triang(le|ular)?|weibull|pert|exponential",
    re.IGNORECASE,
)
_OTHER_SPREAD = re.compile(r"var(iance)?|cv|width")
_SPREAD = re.compile(rf"sd|std(ev)?|sigma|se|deviation|error|{_OTHER_SPREAD.pattern}")
_NO_BOUND = re.compile(
    r"mean|mu|median|mode|cent(re|er)|estimate|value|base(line)?|default|best|loc|shape|scale"
    rf"|{_SPREAD.pattern}"
)
_HIGH = re.compile(r"hi(gh)?|upper|max(imum)?")
_BOUND = re.compile(rf"lo(w|wer)?|min(imum)?|{_HIGH.pattern}")


class RangeLine(NamedTuple):
    name: str
    first: float
    second: float
    group: str
    distribution: str
    where: str


@few_messages()
def read_ranges(path: str | os.PathLike[str]) -> list[RangeLine]:
    """Each line of a range file."""
    layout = find_table(path, _RANGES)
    header, delimiter = _header(layout), layout.delimiter
    titles = [
        x
        for x in layout.above
        if not is_comment_among_names(x) and not _names_numbers(x.cells[_NUMBERS])
    ]
    mention_titles(layout._replace(above=titles), path, None)
    rows = [row for row in layout.rows if not row.is_blank and not is_comment_among_names(row)]
    if len(rows) > HEAD:
        raise ValueError(
            f"{path} has over {HEAD} lines, and is no range file. Did you mean cases()?"
        )
    entries: dict[str, _Entry] = {}
    for row in rows:
        where = f"{path} row {row.number}"
        entries[where] = _entry(_uncommented(list(row.cells)), header, delimiter, where, path)

    names: list[str] = []
    for where, entry in entries.items():
        names = canonical([*names, heading(str(entry.name)).name], f"{where}: ")
    pairs = to_numbers(
        {where: entry.numbers for where, entry in entries.items()},
        lambda column, where: f"{where}, column {column + 2}",
        delimiter == ";",
    )
    unit = _unit_of(header, path)
    return [
        _line(name, entry, pairs[where], unit, where)
        for name, (where, entry) in zip(names, entries.items(), strict=True)
    ]


class _Entry(NamedTuple):
    """The cells of one range."""

    name: Cell
    first: Cell
    second: Cell
    group: Cell
    distribution: Cell

    @property
    def numbers(self) -> list[Cell]:
        return [self.first, self.second]


def _header(layout: Layout) -> Row | None:
    """The last row above the ranges that can name their columns. A comment keeps its `text`."""
    for row in reversed(layout.above):
        cells = [cell for cell in row.cells if cell != "#"]
        if is_comment_among_names(row):
            if _names_numbers(cells[_NUMBERS]) and len(cells) < 7:
                return Row(row.number, cells, "#")
        elif len(row.filled) > 2 or _names_bounds(cells[_NUMBERS]):
            return Row(row.number, cells)
    return None


def _unit_of(header: Row | None, path: object) -> str:
    """What a header says of both numbers, as in `low (%)`."""
    if header is None or not _names_numbers(header.cells[_NUMBERS]):
        return ""
    first, second = (heading(str(cell)).unit for cell in [*header.cells, "", ""][_NUMBERS])
    if says_per_cent(first) != says_per_cent(second):
        raise ValueError(f"{path} row {header.number} has one number in per cent. Use one unit.")
    return first if first == second else f"{first} {second}".strip()


def _uncommented(cells: list[Cell]) -> list[Cell]:
    """The cells before a comment. The name of a group may hold a #, as SALib allows."""
    for index, cell in enumerate(map(str, cells[1:]), 1):
        has_distribution = _DISTRIBUTION.fullmatch(
            "".join(map(str, cells[_GROUP + 1 :])).partition("#")[0].strip()
        )
        is_group = (
            index == _GROUP
            and cell != "#"
            and (has_distribution or not re.search(r"(^|\s)#(?!\d)", cell))
        )
        if "#" in cell and not is_group and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cell):
            return [*cells[:index], cell.partition("#")[0].strip()]
    return cells


def _entry(
    cells: list[Cell], header: Row | None, delimiter: str, where: str, path: object
) -> _Entry:
    """A row's cells under their names, once it is known to hold no more, and no other meaning."""
    width = len(_Entry._fields)
    entry = _Entry(*[*cells, *[""] * width][:width])
    is_group = _is_titled(header, "group") or (
        str(entry.group).isdigit() and entry.distribution in ("unif", "logunif", "norm", "lognorm")
    )
    if any(str(cell).strip() for cell in cells[width:]) or (
        is_number(entry.group) and not is_group
    ):
        raise ValueError(
            f"{where} has more than two numbers, or more than five cells. Give a name, two "
            "numbers, and if wanted a group (or NA) and a distribution. For a group that is a "
            "number, add the header name, low, high, group."
        )
    if (
        header
        and not header.text
        and len(header.cells) > _GROUP
        and not _is_titled(header, "group")
    ):
        if _is_titled(header, "dist"):
            entry = entry._replace(group=entry.distribution, distribution=entry.group)
        elif str(header.cells[_GROUP]).strip() and delimiter != " ":
            raise ValueError(
                f"{path} row {header.number} has {header.cells[_GROUP]!r} in column 4, which is "
                "for groups."
            )
    _check_distribution(entry, header, where, path)
    return entry


def _check_distribution(entry: _Entry, header: Row | None, where: str, path: object) -> None:
    """Refuse a distribution that the group or the header shows to be other than was meant."""
    kind = str(entry.distribution).strip()
    first, second = [*header.cells, "", ""][_NUMBERS] if header else ("", "")
    if kind in ("", "NA"):
        if _DISTRIBUTION.fullmatch(str(entry.group).strip()):
            raise ValueError(
                f"{where} has {entry.group!r} as its group. If it is the distribution: Put NA "
                "before it. If it is a group, put unif after it."
            )
        if header and names_no_bounds(header.cells[_NUMBERS]):
            problem = (
                f"{path} row {header.number} calls the numbers {first!r} and {second!r}, but "
                f"{where} names no distribution, so they would be the ends of a uniform one. End "
                "the line with NA and norm, or with NA and unif."
            )
            if not header.text:
                raise ValueError(problem)
            doubt("no bounds", problem, where)
    is_normal = kind.lower() in ("norm", "lognorm")
    is_misnamed = _says(first, _SPREAD) or _says(second, _OTHER_SPREAD)
    if is_normal and is_misnamed and header and not header.text:
        raise ValueError(
            f"{path} row {header.number} calls the numbers {first!r} and {second!r}, but "
            f"{where} needs a mean and then a standard deviation. Give those."
        )


def _is_titled(header: Row | None, word: str) -> bool:
    """Whether the header has this word above the column for groups."""
    return (
        header is not None and word in "".join(map(str, header.cells[_GROUP : _GROUP + 1])).lower()
    )


def names_no_bounds(titles: Sequence[Cell]) -> bool:
    """Whether the titles of two numbers call them something else than ends, such as a mean."""
    return len(titles) == 2 and any(_says(x, _NO_BOUND) and not _says(x, _BOUND) for x in titles)


def names_high_first(titles: Sequence[Cell]) -> bool:
    return _says(titles[0], _HIGH) and not _says(titles[1], _HIGH)


def _names_numbers(titles: Sequence[Cell]) -> bool:
    return names_no_bounds(titles) or _names_bounds(titles)


def _names_bounds(titles: Sequence[Cell]) -> bool:
    return any(_says(title, _BOUND) for title in titles)


def _says(title: object, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words(title)))


def _line(name: str, entry: _Entry, pair: np.ndarray, unit: str, where: str) -> RangeLine:
    group, kind = as_label(entry.group), as_label(entry.distribution)
    kind = "unif" if kind in ("", "NA") else kind.lower()
    unit = f"{heading(str(entry.name)).unit} {unit}".strip()
    if says_per_cent(unit) and kind not in ("unif", "logunif", "norm"):
        raise ValueError(
            f"{where}: the numbers of {kind} cannot both be per cent. Give shares of one."
        )
    first, second = in_units(name, str(entry.name), unit, entry.numbers, pair, where)
    return RangeLine(name, first, second, name if group in ("", "NA") else group, kind, where)
