"""Files of ranges, in SALib's format and as spreadsheets save it."""

import os
import re
from typing import Any, NamedTuple

import numpy as np

from ..errors import warn
from .files import DELIMITERS, Row, load, split_line
from .layout import HEAD, choose_sheet
from .names import canonical, lookup, near_miss, words
from .numbers import is_number, to_numbers
from .tables import as_label
from .units import heading, in_units, says_per_cent

_DISTRIBUTION = re.compile(
    r"(log\W?|trunc(ated)?\W?)?(unif(orm)?|norm(al)?|gauss(ian)?)|triang(le|ular)?|weibull|pert|exponential",
    re.IGNORECASE,
)
_NO_BOUND = re.compile(
    r"mean|mu|median|mode|cent(re|er)|estimate|value|base(line)?|default|best|loc|shape|scale"
    r"|sd|std(ev)?|sigma|se|deviation|error|var(iance)?|cv|width"
)
_BOUND = re.compile(r"lo(w|wer)?|min(imum)?|hi(gh)?|upper|max(imum)?")


class RangeLine(NamedTuple):
    name: str
    first: float
    second: float
    group: str
    distribution: str
    where: str


def read_ranges(path: str | os.PathLike[str]) -> list[RangeLine]:
    """Each line of a range file."""
    rows, delimiter = _rows(path)
    header: Row | None = None
    entries: dict[str, list[Any]] = {}
    for row in rows:
        cells, where = [*_uncommented(row.cells), *[""] * 5], f"{path} row {row.number}"
        name, numbers = heading(str(cells[0]))[0], sum(map(is_number, cells[1:3]))
        if str(cells[0]).startswith("#") or not "".join(map(str, cells)).strip():
            if (
                not entries
                and _names_no_bounds([x for x in row.cells if x != "#"][:3])
                and len(row.cells) < 7
            ):
                header = row._replace(cells=[x for x in row.cells if x != "#"], text="#")
        elif (
            entries or lookup(name) or numbers == 2 or (numbers and near_miss(name, numeric=False))
        ):
            entries[where] = _in_order(cells, header, delimiter, where, path)
        elif len(row.cells) > 2:
            header = row._replace(text="")
    if not entries:
        raise ValueError(f"{path} has no range in it. A line looks like this: spread_rate 0.5 1.5")

    names: list[str] = []
    for where, cells in entries.items():
        names = canonical([*names, heading(str(cells[0]))[0]], f"{where}: ")
    pairs = to_numbers(
        {where: cells[1:3] for where, cells in entries.items()},
        lambda column, where: f"{where}, column {column + 2}",
        delimiter == ";",
    )
    return [
        _line(name, cells, pairs[where], where)
        for name, (where, cells) in zip(names, entries.items(), strict=True)
    ]


def _rows(path: str | os.PathLike[str]) -> tuple[list[Row], str]:
    content, _ = load(path)
    if not isinstance(content, str):
        return choose_sheet(content, None, lambda rows: any(map(_is_range, rows[:HEAD])), path), ""
    lines = content.split("\n")
    if sum(line.strip()[:1] not in "#" for line in lines) > HEAD:
        raise ValueError(
            f"{path} has over {HEAD} lines, and is no range file. Did you mean cases()?"
        )

    def row(number: int, line: str, mark: str) -> Row:
        cells = split_line(line, mark, "'" if line.startswith("'") else '"')
        if mark == " ":  # in aligned columns, a name is all that comes before the first number
            first = next((i for i, cell in enumerate(cells) if is_number(cell)), 1)
            cells = [" ".join(cells[:first]), *cells[first:]]
        return Row(number, cells)

    readings = {x: [row(n, line, x) for n, line in enumerate(lines, 1)] for x in f"{DELIMITERS}:"}
    delimiter = max(readings, key=lambda mark: sum(map(_is_range, readings[mark])))
    return readings[delimiter], delimiter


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
        if header and _names_no_bounds(header.cells):
            doubt = (
                f"{path} row {header.number} calls the numbers {header.cells[1]!r} and "
                f"{header.cells[2]!r}, but {where} names no distribution, so they would be the "
                "ends of a uniform one. End the line with NA and norm, or with NA and unif."
            )
            if not header.text:
                raise ValueError(doubt)
            warn(doubt)
    return cells[:5]


def _is_titled(header: Row | None, word: str) -> bool:
    return header is not None and word in "".join(map(str, header.cells[3:4])).lower()


def _names_no_bounds(cells: list[Any]) -> bool:
    titles = [words(cell) for cell in cells[1:3]]
    return len(titles) == 2 and any(
        any(map(_NO_BOUND.fullmatch, title)) and not any(map(_BOUND.fullmatch, title))
        for title in titles
    )


def _line(name: str, cells: list[Any], pair: np.ndarray, where: str) -> RangeLine:
    group, kind = (as_label(cell) for cell in cells[3:5])
    kind = "unif" if kind in ("", "NA") else kind.lower()
    if says_per_cent(str(cells[0])) and kind not in ("unif", "logunif", "norm"):
        raise ValueError(
            f"{where}: the numbers of {kind} cannot both be per cent. Give shares of one."
        )
    first, second = in_units(name, str(cells[0]), cells[1:3], pair, where)
    return RangeLine(name, first, second, name if group in ("", "NA") else group, kind, where)


def _is_range(row: Row) -> bool:
    cells = _uncommented(row.cells)
    return (
        len(cells) > 2
        and all(map(is_number, cells[1:3]))
        and bool(re.match(r"[^\W\d]", str(cells[0])))
        and not re.search(r"\s\d+$", str(cells[0]))
    )
