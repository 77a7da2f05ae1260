"""Where the table lies in a file: its header, its rows, and what stands around them."""

import itertools
import logging
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..errors import warn
from .files import DELIMITERS, Row, load, split_rows
from .names import lookup
from .numbers import is_number
from .units import heading

HEAD = 200
"""The header must be among this many rows."""
_COMMENT = re.compile(r"\s*#(?!\d|N/A|[A-Z/0]+[!?])")
_log = logging.getLogger("jaxforest")


class Vocabulary(NamedTuple):
    """The headers that one kind of table has."""

    knows: Callable[[str], Any]
    resembles: Callable[[str], Any]
    wanted: str


class Table(NamedTuple):
    """Columns of cells under their headers. A header may be empty."""

    columns: list[tuple[str, list[Any]]]
    source: str
    row: Callable[[int], str]
    """Where a row stands, in words."""
    semicolons: bool = False


def read_columns(
    path: str | os.PathLike[str],
    vocabulary: Vocabulary,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table in a text file or a workbook."""
    content, guess = load(path, encoding)
    if isinstance(content, str):
        delimiter, above, rows = _text_rows(content, vocabulary, path)
    else:

        def holds_table(rows: list[Row]) -> bool:
            return bool(_header(rows[:HEAD], vocabulary)[0][2])

        delimiter, rows = "", choose_sheet(content, sheet, holds_table, path)
        top = _found(*_header(rows[:HEAD], vocabulary), vocabulary, path)
        above, rows = [row for row in rows if row.number < top], rows[top - 1 :]
    header, body = rows[0], [row for row in rows[1:] if not row.is_blank]
    headers = [str(cell).strip() for cell in header.cells]
    _mention_titles(above, headers, path)
    if delimiter:
        headers = _align(
            headers, header, [row for row in body if row.text[:1] != "#"], delimiter, path
        )
    numeric = [index for index, text in enumerate(headers) if vocabulary.knows(heading(text)[0])]
    body = [row for row in body if not _is_comment(row, numeric, path)]
    for row in body if delimiter else ():
        _check_row(row, len(headers), numeric, delimiter, path)

    def where(index: int) -> str:
        return f"{path} row {body[index].number}"

    cells = itertools.zip_longest(headers, *(row.cells for row in body), fillvalue="")
    source = f"{path}" + (f" (read as {guess})" if guess else "")
    return Table([(text, rest) for text, *rest in cells], source, where, delimiter == ";")


def choose_sheet(
    sheets: dict[str, list[list[Any]]],
    chosen: str | None,
    suits: Callable[[list[Row]], bool],
    path: object,
) -> list[Row]:
    """The rows of the sheet that was named, or of the only one that suits."""
    every = {
        title: list(itertools.starmap(Row, enumerate(rows, 1))) for title, rows in sheets.items()
    }
    if chosen is not None:
        titles = [chosen] if chosen in sheets else []
    else:
        titles = [title for title, rows in every.items() if suits(rows)] or list(sheets)[:1]
    if len(titles) != 1:
        raise ValueError(
            f"{path} has the sheets {list(sheets)}. Choose one with sheet=, or save it alone."
        )
    for title in [] if chosen else sorted(every.keys() - set(titles)):
        _mention_titles(every[title][:HEAD], [], f"{path} sheet {title!r}")
    return every[titles[0]]


def _text_rows(text: str, vocabulary: Vocabulary, path: object) -> tuple[str, list[Row], list[Row]]:
    """The delimiter, the rows above the header, and the rows from it on."""
    head = "\n".join(line[:10_000] for line in text.split("\n", HEAD)[:HEAD])
    readings = {mark: split_rows(head, mark, path, whole=False) for mark in DELIMITERS}
    found = {mark: _header(rows, vocabulary) for mark, rows in readings.items()}

    def merit(mark: str) -> tuple[int, ...]:
        """Spaces cut names in two, so they win only by exact names."""
        known, near, numbers = found[mark][0]
        return (
            (known and numbers > 0, known)
            if mark == " "
            else (known and numbers > 0, known, near, numbers)
        )

    delimiter = max(found, key=merit)
    top = _found(*found[delimiter], vocabulary, path)
    rows = split_rows(text.split("\n", top - 1)[-1], delimiter, path, top)
    return delimiter, [row for row in readings[delimiter] if row.number < top], rows


def _header(rows: list[Row], vocabulary: Vocabulary) -> tuple[tuple[int, ...], int]:
    """The likeliest header's score (known names, near ones, numbers below), and its number."""
    filled = [row for row in rows if not row.is_blank]
    best: tuple[tuple[int, ...], int] = (0, 0, 0), 0
    for index, row in enumerate(filled):
        if any(best[0][:2]) and best[0][2]:
            break  # a later row is data, whatever its cells spell
        names = [heading(str(cell)[:100])[0] for cell in row.cells[:200] if not is_number(cell)]
        known = sum(bool(vocabulary.knows(name)) for name in names)
        below = next((x for x in filled[index + 1 :] if not _COMMENT.match(str(x.cells[0]))), None)
        numbers = below is not None and any(map(is_number, below.cells))
        if _COMMENT.match(str(row.cells[0])) and filled[index + 1 : index + 2] != [below]:
            numbers = False
        near = (
            sum(bool(vocabulary.resembles(x)) for x in names) if numbers and not best[0][0] else 0
        )
        if (known or near) and (numbers or (known, near) > best[0][:2]):
            best = (known, near, numbers), row.number
    return best


def _found(score: tuple[int, ...], number: int, vocabulary: Vocabulary, path: object) -> int:
    if not any(score[:2]):
        raise ValueError(f"{path} has no header row that names {vocabulary.wanted}")
    return number


def _setting(row: Row) -> str | None:
    """The parameter to which a row gives a value, as in `discount_rate, 0.03`."""
    parts = [
        x.strip()
        for cell in row.cells[:200]
        for x in re.split("[=:]", str(cell)[:200])
        if x.strip()
    ]
    if len(parts) == 1:
        parts = parts[0].rsplit(None, 1)
    pairs = itertools.pairwise(parts)
    return next(
        (
            name
            for text, value in pairs
            if is_number(value.split()[0]) and (name := lookup(heading(text)[0]))
        ),
        None,
    )


def _mention_titles(rows: list[Row], headers: list[str], path: object) -> None:
    """Say what is left out, and warn where that may be data."""
    for row in rows:
        shown = row.text or ", ".join(str(cell) for cell in row.cells if cell != "")
        if name := _setting(row):
            warn(
                f"{path} row {row.number} ({shown!r}) lies outside the table, and is not used. "
                f"To set {name}, give it a column, or pass it as a keyword."
            )
        elif row.is_blank or _COMMENT.match(str(row.cells[0])):
            continue
        elif 0 < len(headers) <= 2 * sum(map(is_number, row.cells)) and len(row.cells) >= len(
            headers
        ):
            warn(f"{path} row {row.number} ({shown!r}) lies above the header, and is not used.")
        elif headers:
            _log.warning("%s row %d is taken as a title: %s", path, row.number, shown)


def _align(
    headers: list[str], header: Row, body: list[Row], delimiter: str, path: object
) -> list[str]:
    """The headers, where NumPy's has a cell too many or R's one too few."""
    widths = {len(row.cells) for row in body}
    if delimiter == " " and headers[0] == "#" and len(headers) not in widths:
        return headers[1:]
    if (
        widths == {len(headers) + 1}
        and headers[0]
        and all(x.text[0] == '"' for x in [header, *body])
    ):
        numbered = all(
            row.cells[0].isdigit() and row.text.count('"') < 2 * len(headers) for row in body
        )
        if numbered or any(row.cells[-1] for row in body):
            if all(row.text.count('"') >= 2 * len(row.cells) for row in body):
                raise ValueError(
                    f"{path} row {body[0].number} has one cell more than the header. Either the "
                    "first column holds row names, or the last lacks a name. Name that column."
                )
            return ["", *headers]
    return headers


def _is_comment(row: Row, numeric: list[int], path: object) -> bool:
    if not _COMMENT.match(str(row.cells[0])) or row.text[:1] == '"':
        return False
    if not any(is_number(cell) for index, cell in enumerate(row.cells) if index in numeric):
        return True
    is_label = 0 not in numeric and all(
        i < len(row.cells) and is_number(row.cells[i]) for i in numeric
    )
    if is_label or 0 in numeric:
        fate = "is read as data. To leave it out, delete it" if is_label else "is left out"
        warn(f"{path} row {row.number} begins with # and has numbers. It {fate}.")
    return not is_label


def _check_row(row: Row, width: int, numeric: list[int], delimiter: str, path: object) -> None:
    """Refuse a row that may be several, and doubt one whose cells may have slid."""
    if "\n" in row.text:
        lines = [
            line.split(None if delimiter == " " else delimiter) for line in row.text.split("\n")
        ]
        whole = [x for x in lines if all(i < len(x) and is_number(x[i]) for i in numeric)]
        if len(whole) > 1:
            raise ValueError(
                f"{path} row {row.number} has a quote that closes {len(lines) - 1} line(s) later. "
                "That is either one cell with a line break, or several rows with ditto or inch "
                "marks. Remove the marks, or the line break."
            )
    if delimiter == " " and max(numeric, default=width) < len(row.cells) < width:
        warn(
            f"{path} row {row.number} has {len(row.cells)} cells under {width} headers. The last "
            "are taken as missing, but spaces cannot show which are. Save the table as CSV."
        )
