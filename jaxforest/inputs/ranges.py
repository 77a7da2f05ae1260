"""Files of ranges, in SALib's format and as spreadsheets save it."""

import os
import re
from typing import Any, NamedTuple

import numpy as np

from .cells import Row, as_label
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
        if not is_comment_among_names(x) and not _names_numbers(x.cells[1:3])
    ]
    mention_titles(layout._replace(above=titles), path, None)
    rows = [row for row in layout.rows if not row.is_blank and not is_comment_among_names(row)]
    if len(rows) > HEAD:
        raise ValueError(
            f"{path} has over {HEAD} lines, and is no range file. Did you mean cases()?"
        )
    entries: dict[str, list[Any]] = {}
    for row in rows:
        cells, where = [*_uncommented(row.cells), *[""] * 5], f"{path} row {row.number}"
        entries[where] = _in_order(cells, header, delimiter, where, path)

    names: list[str] = []
    for where, cells in entries.items():
        names = canonical([*names, heading(str(cells[0]))[0]], f"{where}: ")
    pairs = to_numbers(
        {where: cells[1:3] for where, cells in entries.items()},
        lambda column, where: f"{where}, column {column + 2}",
        delimiter == ";",
    )
    unit = _unit_of(header, path)
    return [
        _line(name, cells, pairs[where], unit, where)
        for name, (where, cells) in zip(names, entries.items(), strict=True)
    ]


def _header(layout: Layout) -> Row | None:
    """The last row above the ranges that can name their columns. A comment keeps its `text`."""
    for row in reversed(layout.above):
        cells = [cell for cell in row.cells if cell != "#"]
        if is_comment_among_names(row):
            if _names_numbers(cells[1:3]) and len(cells) < 7:
                return Row(row.number, cells, "#")
        elif len(row.filled) > 2 or _names_bounds(cells[1:3]):
            return Row(row.number, cells)
    return None


def _unit_of(header: Row | None, path: object) -> str:
    """What a header says of both numbers, as in `low (%)`."""
    if header is None or not _names_numbers(header.cells[1:3]):
        return ""
    first, second = (heading(str(cell))[1] for cell in [*header.cells, "", ""][1:3])
    if says_per_cent(first) != says_per_cent(second):
        raise ValueError(f"{path} row {header.number} has one number in per cent. Use one unit.")
    return first if first == second else f"{first} {second}".strip()


def _uncommented(cells: list[Any]) -> list[Any]:
    """The cells before a comment. The name of a group may hold a #, as SALib allows."""
    for index, cell in enumerate(map(str, cells[1:]), 1):
        has_distribution = _DISTRIBUTION.fullmatch(
            "".join(map(str, cells[4:])).partition("#")[0].strip()
        )
        is_group = (
            index == 3
            and cell != "#"
            and (has_distribution or not re.search(r"(^|\s)#(?!\d)", cell))
        )
        if "#" in cell and not is_group and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cell):
            return [*cells[:index], cell.partition("#")[0].strip()]
    return cells


def _in_order(
    cells: list[Any], header: Row | None, delimiter: str, where: str, path: object
) -> list[Any]:
    """A row's name, two numbers, group and distribution, once it is known to hold no more."""
    is_group = _is_titled(header, "group") or (
        str(cells[3]).isdigit() and cells[4] in ("unif", "logunif", "norm", "lognorm")
    )
    if any(str(cell).strip() for cell in cells[5:]) or (is_number(cells[3]) and not is_group):
        raise ValueError(
            f"{where} has more than two numbers, or more than five cells. Give a name, two "
            "numbers, and if wanted a group (or NA) and a distribution. For a group that is a "
            "number, add the header name, low, high, group."
        )
    if header and not header.text and len(header.cells) > 3 and not _is_titled(header, "group"):
        if _is_titled(header, "dist"):
            cells = [*cells[:3], cells[4], cells[3]]
        elif str(header.cells[3]).strip() and delimiter != " ":
            raise ValueError(
                f"{path} row {header.number} has {header.cells[3]!r} in column 4, which is for "
                "groups."
            )
    if str(cells[4]).strip() in ("", "NA"):
        if _DISTRIBUTION.fullmatch(str(cells[3]).strip()):
            raise ValueError(
                f"{where} has {cells[3]!r} as its group. If it is the distribution: Put NA "
                "before it. If it is a group, put unif after it."
            )
        if header and names_no_bounds(header.cells[1:3]):
            problem = (
                f"{path} row {header.number} calls the numbers {header.cells[1]!r} and "
                f"{header.cells[2]!r}, but {where} names no distribution, so they would be the "
                "ends of a uniform one. End the line with NA and norm, or with NA and unif."
            )
            if not header.text:
                raise ValueError(problem)
            doubt("no bounds", problem, where)
    elif str(cells[4]).strip().lower() in ("norm", "lognorm") and header and not header.text:
        first, second = [*header.cells, "", ""][1:3]
        if _says(first, _SPREAD) or _says(second, _OTHER_SPREAD):
            raise ValueError(
                f"{path} row {header.number} calls the numbers {first!r} and {second!r}, but "
                f"{where} needs a mean and then a standard deviation. Give those."
            )
    return cells[:5]


def _is_titled(header: Row | None, word: str) -> bool:
    return header is not None and word in "".join(map(str, header.cells[3:4])).lower()


def names_no_bounds(titles: list[Any]) -> bool:
    """Whether the titles of two numbers call them something else than ends, such as a mean."""
    return len(titles) == 2 and any(_says(x, _NO_BOUND) and not _says(x, _BOUND) for x in titles)


def names_high_first(titles: list[Any]) -> bool:
    return _says(titles[0], _HIGH) and not _says(titles[1], _HIGH)


def _names_numbers(titles: list[Any]) -> bool:
    return names_no_bounds(titles) or _names_bounds(titles)


def _names_bounds(titles: list[Any]) -> bool:
    return any(_says(title, _BOUND) for title in titles)


def _says(title: object, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words(title)))


def _line(name: str, cells: list[Any], pair: np.ndarray, unit: str, where: str) -> RangeLine:
    group, kind = (as_label(cell) for cell in cells[3:5])
    kind = "unif" if kind in ("", "NA") else kind.lower()
    unit = f"{heading(str(cells[0]))[1]} {unit}".strip()
    if says_per_cent(unit) and kind not in ("unif", "logunif", "norm"):
        raise ValueError(
            f"{where}: the numbers of {kind} cannot both be per cent. Give shares of one."
        )
    first, second = in_units(name, str(cells[0]), unit, cells[1:3], pair, where)
    return RangeLine(name, first, second, name if group in ("", "NA") else group, kind, where)
