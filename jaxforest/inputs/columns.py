"""The columns of a table under their headers, from a file or from memory."""

import functools
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .cells import Cell, Cells, Row, as_label
from .layout import Form, Layout, find_table, is_comment, mention_unused
from .numbers import is_number
from .remarks import doubt, notice
from .titles import mention_titles
from .units import heading

GivenTable: TypeAlias = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | Mapping[str, ArrayLike]
"""A text file or a workbook; or columns in memory."""


class Table(NamedTuple):
    """Columns of cells under their headers. A header may be empty."""

    columns: list[tuple[str, Cells]]
    source: str
    row: Callable[[int], str]
    """Where a row stands, in words."""
    semicolons: bool = False


def read_columns(given: GivenTable, form: Form, encoding: str | None, sheet: str | None) -> Table:
    """The table in a text file, a workbook, a DataFrame or a mapping of columns."""
    if not isinstance(given, str | os.PathLike):
        mention_unused("The table", "is not a file", encoding=encoding, sheet=sheet)
        if isinstance(given, xr.Dataset):  # its mapping leaves the coordinates out
            known = [name for name in given.coords if form.knows(str(name))]
            given = {name: given[name] for name in (*given.data_vars, *known)}
        return _in_memory(given)
    layout = find_table(given, form, encoding, sheet)
    header, *body = (row for row in layout.rows if not row.is_blank)
    headers, delimiter = [str(cell).strip() for cell in header.cells], layout.delimiter
    _refuse_raised_headers(layout, form, body)
    mention_titles(
        layout._replace(other_sheets=()) if form.has_side_sheets else layout, given, header
    )
    if delimiter:
        data = [row for row in body if row.text[:1] != "#"]
        headers = _align(headers, header, data, delimiter, given)
    numeric = [index for index, text in enumerate(headers) if form.knows(heading(text).name)]
    if form.has_words:
        is_whole = functools.partial(_is_as_wide, len(headers))
        body = [row for row in body if not _is_comment_among_words(row, len(headers), given)]
        _doubt_long_rows(body, len(headers), given)
    else:
        is_whole = functools.partial(_has_numbers, numeric)
        body = [row for row in body if not _is_left_out(row, numeric, given)]
    if delimiter:
        for row in body:
            _refuse_joined_rows(row, is_whole, delimiter, given)
            _doubt_short_row(row, len(headers), numeric, delimiter, given)

    def where(index: int) -> str:
        return f"{given} row {body[index].number}"

    cells = itertools.zip_longest(headers, *(row.cells for row in body), fillvalue="")
    return Table(
        [(str(text), rest) for text, *rest in cells], layout.source, where, delimiter == ";"
    )


def named_columns(table: Table) -> Iterator[tuple[str, Cells]]:
    """The columns with a header. One without must be empty, or come first and name the rows."""
    is_first = True
    for index, (header, cells) in enumerate(table.columns):
        if header and not re.fullmatch(r"Unnamed: \d+", header):
            is_first = False
            yield header, cells
        elif (used := next((i for i, x in enumerate(cells) if as_label(x)), None)) is None:
            continue
        elif not is_first:
            raise ValueError(
                f"{table.row(used)} has {cells[used]!r} in column {index + 1}, which has no "
                "header. Name the column (or the first, if that holds row names), or put quotes "
                "round cells that hold the delimiter."
            )
        elif not counts_rows(cells):
            yield "row_name", cells


def counts_rows(cells: Iterable[Cell]) -> bool:
    """Whether these are 0, 1, 2… or 1, 2, 3…"""
    return any(
        all(as_label(cell) == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1)
    )


def _in_memory(table: pd.DataFrame | Mapping[str, ArrayLike]) -> Table:
    """A DataFrame or a mapping as a `Table`. Columns of true numbers stay arrays."""
    if isinstance(table, pd.DataFrame):
        if any(table.index.names):
            table = table.reset_index()
        elif not pd.api.types.is_numeric_dtype(table.index):
            table = table.reset_index(names="row_name")
    elif isinstance(table, Mapping):
        table = _paired(table)
    else:
        raise TypeError(
            f"A table is a mapping of columns, a DataFrame or a path, not {type(table).__name__}."
        )
    columns = [(str(name), np.asanyarray(column)) for name, column in table.items()]
    shapes = {column.shape for _, column in columns} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        found = ", ".join(f"{name} {column.shape}" for name, column in columns)
        raise ValueError(
            f"A table's columns must be flat and of one length, but their shapes are: {found}."
        )
    shape = shapes.pop() if shapes else (1,)
    full = ((name, x if x.ndim else np.full(shape, x)) for name, x in columns)
    cells = [(name, x.tolist() if x.dtype.kind in "OU" else x) for name, x in full]
    return Table(cells, "the table", lambda row: f"the table at case={row}")


def _paired(table: Mapping[str, ArrayLike]) -> Mapping[str, ArrayLike]:
    """Put labelled columns in one order."""
    series = {
        name: x if isinstance(x, pd.Series) else x.to_series()
        for name, x in table.items()
        if (hasattr(x, "to_series") and np.ndim(x) == 1 and not isinstance(x, pd.Index))
        or isinstance(x, pd.Series)
    }
    indexes = [column.index for column in series.values()]
    if all(index.equals(indexes[0]) for index in indexes):
        return table
    names = ", ".join(map(str, series))
    if any(len(index) != len(indexes[0]) for index in indexes):
        return table
    if not all(index.is_unique and set(index) == set(indexes[0]) for index in indexes):
        doubt("index", f"The columns {names} have different indexes, and are paired by position.")
        return table
    if any(np.ndim(x) for name, x in table.items() if name not in series):
        raise ValueError(
            f"The columns {names} have their index in different orders, so the other columns "
            "could follow either. Join them in one DataFrame first."
        )
    return {name: series[name][indexes[0]] if name in series else x for name, x in table.items()}


def _refuse_raised_headers(layout: Layout, form: Form, body: list[Row]) -> None:
    """A header of two rows, saved without its merged cells, leaves some names a row too high."""
    if layout.delimiter == " ":  # spaces cannot show which column a cell is in
        return
    header = layout.rows[0]
    for above in layout.above[-2:]:
        for column, (upper, lower) in enumerate(zip(above.cells, header.cells, strict=False)):
            if not str(lower).strip() and form.knows(heading(str(upper)).name):
                cells = [row.cells[column] for row in body if column < len(row.cells)]
                # A title, or a line such as `Year, 2024`, may stand above the rows' numbers.
                is_title = counts_rows(cells) and all(
                    re.search(r"\d", str(cell)) for cell in above.filled[1:]
                )
                if any(map(is_number, cells)) and not is_title:
                    raise ValueError(
                        f"{layout.source} row {above.number} has {upper!r} above a column with no "
                        f"header. If it is that column's name, move it to row {header.number}. If "
                        "it is a title, name the column."
                    )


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
            str(row.cells[0]).isdigit() and row.text.count('"') < 2 * len(headers) for row in body
        )
        if numbered or any(row.cells[-1] for row in body):
            if all(row.text.count('"') >= 2 * len(row.cells) for row in body):
                raise ValueError(
                    f"{path} row {body[0].number} has one cell more than the header. Either the "
                    "first column holds row names, or the last lacks a name. Name that column."
                )
            return ["", *headers]
    return headers


def _is_left_out(row: Row, numeric: list[int], path: object) -> bool:
    """Whether a row is a comment, and not data with a label that begins with #."""
    if not is_comment(row) or row.text[:1] == '"':
        return False
    if not any(is_number(cell) for index, cell in enumerate(row.cells) if index in numeric):
        return True
    is_label = 0 not in numeric and _has_numbers(numeric, row.cells)
    if is_label or 0 in numeric:
        fate = "is read as data. To leave it out, delete it" if is_label else "is left out"
        place = f"row {row.number}"
        doubt(fate, f"{path} {place} begins with # and has numbers. It {fate}.", place)
    return not is_label


def _is_comment_among_words(row: Row, width: int, path: object) -> bool:
    """The same where no number tells data from a comment. Data has several cells."""
    if not is_comment(row) or row.text[:1] == '"':
        return False
    if len(row.filled) < min(width, 2) or len(row.cells) < width:
        notice("comment", f"{path} row {row.number} is taken as a comment.", f"row {row.number}")
        return True
    message = (
        f"{path} row {row.number} begins with #, but is read as data. To leave it out, delete it."
    )
    doubt("comment as data", message, f"row {row.number}")
    return False


def _doubt_long_rows(rows: list[Row], width: int, path: object) -> None:
    """Words that have slid into the next column may pass unnoticed, unlike numbers."""
    long = [row for row in rows if len(row.cells) > width]
    if len(long) == len(rows):  # then none has slid against the others
        return
    for row in long:
        doubt(
            "long row",
            f"{path} row {row.number} has {len(row.cells)} cells under {width} headers, so they "
            "may have slid. Put quotes round a cell that holds the separator.",
            f"row {row.number}",
        )


def _has_numbers(columns: list[int], cells: Sequence[Cell]) -> bool:
    return all(i < len(cells) and is_number(cells[i]) for i in columns)


def _is_as_wide(width: int, cells: Sequence[Cell]) -> bool:
    return len(cells) >= width


def _refuse_joined_rows(
    row: Row, is_whole: Callable[[list[str]], bool], delimiter: str, path: object
) -> None:
    """Refuse a row of several lines if more than one of them could be a whole row."""
    if "\n" in row.text:
        lines = [
            line.split(None if delimiter == " " else delimiter) for line in row.text.split("\n")
        ]
        if sum(map(is_whole, lines)) > 1:
            raise ValueError(
                f"{path} row {row.number} has a quote that closes {len(lines) - 1} line(s) later. "
                "That is either one cell with a line break, or several rows with ditto or inch "
                "marks. Remove the marks, or the line break."
            )


def _doubt_short_row(
    row: Row, width: int, numeric: list[int], delimiter: str, path: object
) -> None:
    """Between spaces, an empty cell lets the later ones slide."""
    if delimiter == " " and max(numeric, default=width) < len(row.cells) < width:
        doubt(
            "short row",
            f"{path} row {row.number} has {len(row.cells)} cells under {width} headers. The last "
            "are taken as missing, but spaces cannot show which are. Save the table as CSV.",
            f"row {row.number}",
        )
