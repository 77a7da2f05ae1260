"""Where the table lies in a file: its sheet or its separator, and its first row.

One rule serves every kind of table. It begins at the first name that we know and that has its
value next to it, and the separator is the one that gives the most such names.
"""

import itertools
import os
import re
from collections.abc import Callable
from typing import NamedTuple

from .cells import Row
from .files import load
from .numbers import is_number
from .remarks import doubt, notice
from .splitting import LONGEST_LINE, split_lines, split_rows
from .units import heading
from .workbooks import Sheet

HEAD = 200
"""A table must begin within this many rows."""
LONGEST_NAME, WIDEST = 100, 200
"""In looking for a header, only so many characters of a cell, and cells of a row, are read. That
keeps the search quick in any file."""
_DELIMITERS = "\t;,| "
"""The separators that are tried. Of two that serve equally well, the earlier is taken."""
_COMMENT = re.compile(r"\s*#(?!\d|N/A|[A-Z/0]+[!?])")
_YEAR = re.compile(r"(19|20)\d\d")
"""The one kind of number that often heads a column."""


class Form(NamedTuple):
    """One kind of table."""

    knows: Callable[[str], object]
    """Whether a text is one of its names."""
    resembles: Callable[[str], object]
    lacking: str
    """What to say of a file that has no such table."""
    is_by_row: bool = False
    """Whether each row begins with a name. If not, the names are a header."""
    has_words: bool = False
    """Whether its values may be words, so that no number need show where the header is."""
    has_side_sheets: bool = False
    """Whether its workbook is expected to list parameters on other sheets."""


class Layout(NamedTuple):
    above: list[Row]
    rows: list[Row]
    """From the header on; or, if each row has a name, from the first of those."""
    delimiter: str
    """Empty for a workbook."""
    source: str
    sheet: Sheet | None = None
    other_sheets: tuple[Sheet, ...] = ()


class _Start(NamedTuple):
    """A row at which a table may begin, and the evidence for it, the strongest first."""

    with_values: int = 0
    """Known names, if there is a value next to them."""
    misspelt: int = 0
    """Other names with a value."""
    bare: int = 0
    """Known names that have none. The table is then faulty, but we can say where."""
    row: Row | None = None

    @property
    def evidence(self) -> tuple[int, int, int]:
        return self.with_values, self.misspelt, self.bare


def find_table(
    path: str | os.PathLike[str], form: Form, encoding: str | None = None, sheet: str | None = None
) -> Layout:
    content, guess = load(path, encoding)
    if not isinstance(content, str):
        mention_unused(path, "is a workbook", encoding=encoding)
        return _in_workbook(content, sheet, form, path)
    mention_unused(path, "is a text file", sheet=sheet)
    layout = _in_text(content, form, path)
    return layout._replace(source=f"{path} (read as {guess})") if guess else layout


def mention_unused(source: object, reason: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            doubt(name, f"{source} {reason}, so {name}={value!r} has no effect.")


def is_comment(row: Row) -> bool:
    return bool(row.cells and _COMMENT.match(str(row.cells[0])))


def is_comment_among_names(row: Row) -> bool:
    """Where each row begins with a name, `#1` is no label, so any # starts a comment."""
    first = str(row.filled[0]).lstrip() if row.filled else ""
    return first.startswith("#") and first not in ("#N/A", "#REF!", "#NAME?", "#VALUE!")


def _in_text(text: str, form: Form, path: object) -> Layout:
    head = "\n".join(line[:LONGEST_LINE] for line in text.split("\n", HEAD)[:HEAD])
    if form.is_by_row:  # a file of ranges is short, and SALib lets it have colons too
        readings = {
            mark: split_lines(text[: LONGEST_LINE * HEAD], mark) for mark in _DELIMITERS + ":"
        }
    else:
        readings = {mark: split_rows(head, mark, path, whole=False) for mark in _DELIMITERS}
    starts = {mark: _start(rows, form) for mark, rows in readings.items()}
    if (spaced := starts[" "].row) and not form.is_by_row:
        rivals = ";,|\t" if starts["\t"].with_values else ";,|"  # else a tab is one more space
        if any(_cuts_evenly(readings[mark], spaced.number) for mark in rivals):
            del starts[" "]

    def merit(mark: str) -> tuple[int, ...]:
        """Where the evidence is equal: no space, then the earlier row, then the more cells."""
        start = starts[mark]
        if start.row is None:
            return ()
        return *start.evidence, mark != " ", -start.row.number, len(start.row.cells)

    delimiter = max(starts, key=merit)
    top = _number(starts[delimiter], form, path)
    if form.is_by_row:
        rows = split_lines(text, delimiter)[top - 1 :]
    else:
        header = next(row for row in readings[delimiter] if row.number == top)
        unused = _unused_columns(header, form) if form.has_words else []
        rows = split_rows(text.split("\n", top - 1)[-1], delimiter, path, top, unused=unused)
    above = [row for row in readings[delimiter] if row.number < top]
    return Layout(above, rows, delimiter, str(path))


def _unused_columns(header: Row, form: Form) -> list[slice]:
    """Runs of named columns that are not wanted, even if the header is a cell too long or short."""
    wanted = [i for i, cell in enumerate(header.texts) if form.knows(cell) or not cell.strip()]
    limits = [-1, *wanted, len(header.cells)]
    return [slice(a + 2, b - 1) for a, b in itertools.pairwise(limits) if b - a > 3]


def _cuts_evenly(rows: list[Row], first: int) -> bool:
    """Whether the row of this number and the next two have as many cells, and more than one."""
    filled = [row for row in rows if row.number >= first and not row.is_blank]
    widths = {len(row.cells) for row in filled[:3]}
    return len(widths) == 1 and widths != {1}


def _in_workbook(sheets: list[Sheet], named: str | None, form: Form, path: object) -> Layout:
    starts = {sheet.title: _start(sheet.rows[:HEAD], form) for sheet in sheets}
    if named is not None:
        chosen = [sheet for sheet in sheets if sheet.title == named]
    else:
        chosen = [x for x in sheets if starts[x.title].with_values or starts[x.title].misspelt]
        chosen = chosen or [x for x in sheets if starts[x.title].bare][:1] or sheets[:1]
    if len(chosen) != 1:
        titles = ", ".join(
            f"{x.title!r} (hidden)" if x.is_hidden else repr(x.title) for x in sheets
        )
        how = (
            "Save the one that you mean" if form.is_by_row else "Choose one with sheet=, or save it"
        )
        raise ValueError(f"{path} has the sheets {titles}. {how} alone.")
    (sheet,) = chosen
    others = () if named else tuple(x for x in sheets if x is not sheet)
    if sheet.is_hidden and not named:
        doubt(
            "hidden sheet",
            f"{path} is read from its hidden sheet {sheet.title!r}, since no visible one has names "
            "that we know. Show that sheet, or delete it.",
        )
    elif form.has_side_sheets and others:
        notice("sheet", f"{path}: the table is taken from the sheet {sheet.title!r}.")
    elif any(other.rows for other in others):
        notice("sheet", f"{path}: only the sheet {sheet.title!r} is read.")
    if not starts[sheet.title].with_values:
        sheet.refuse_uncomputed(path)  # which may be why
    sheet.mention_doubts(path)
    top = _number(starts[sheet.title], form, path)
    return Layout(sheet.rows[: top - 1], sheet.rows[top - 1 :], "", str(path), sheet, others)


def _number(start: _Start, form: Form, path: object) -> int:
    if start.row is None:
        raise ValueError(f"{path} {form.lacking}")
    return start.row.number


def _start(rows: list[Row], form: Form) -> _Start:
    filled = [row for row in rows if not row.is_blank]
    if form.is_by_row:
        return _first_named_row(filled, form)
    return _header_over_words(filled, form) if form.has_words else _header(filled, form)


def _name(cell: object) -> str:
    return "" if is_number(cell) else heading(str(cell)[:LONGEST_NAME]).name


def _first_named_row(rows: list[Row], form: Form) -> _Start:
    """Each row has a name, and two numbers beside it."""
    start = _Start()
    for row in itertools.filterfalse(is_comment_among_names, rows):
        name = _name(row.cells[0])
        numbers = sum(is_number(str(cell).partition("#")[0]) for cell in row.cells[1:3])
        known = bool(form.knows(name))
        if known or numbers == 2 or (numbers and form.resembles(name)):
            start = _Start(
                start.with_values + (known and numbers == 2),
                start.misspelt + (not known and numbers == 2 and name[:1].isalpha()),
                start.bare + (numbers < 2),
                start.row or row,
            )
    return start._replace(bare=0) if start.with_values or start.misspelt else start


def _header(rows: list[Row], form: Form) -> _Start:
    """A row of names, with their values beneath them."""
    best, widest_title = _Start(), 0
    for index, row in enumerate(rows):
        has_numbers = any(is_number(x) and not _YEAR.fullmatch(str(x)) for x in row.cells[:WIDEST])
        # Under a row of words that is as wide, this may be data, whatever its cells spell.
        may_be_data = len(row.filled) <= widest_title
        if not has_numbers and not is_comment(row):
            widest_title = max(widest_title, len(row.filled))
        if may_be_data and has_numbers:
            continue
        below = next((x for x in rows[index + 1 :] if not is_comment(x)), None)
        if is_comment(row) and rows[index + 1 : index + 2] != [below]:
            below = None
        names = [_name(cell) for cell in row.cells[:WIDEST]]
        valued = [x for i, x in enumerate(names) if below and _has_number(below, i, len(row.cells))]
        known = sum(bool(form.knows(name)) for name in names)
        if any(map(form.knows, valued)):
            return _Start(known, row=row)
        misspelt = 0 if best.misspelt else sum(bool(form.resembles(name)) for name in valued)
        bare = 0 if may_be_data or has_numbers else known
        if (start := _Start(0, misspelt, bare, row)).evidence > best.evidence:
            best = start
    return best


def _header_over_words(rows: list[Row], form: Form) -> _Start:
    """The row with the most known names, and of those the widest, since a title may have one.

    With none, the widest row that is as long as the next lets an error list the columns.
    """
    starts = []
    for row, below in itertools.zip_longest(rows, rows[1:]):
        known = sum(bool(form.knows(str(cell)[:LONGEST_NAME])) for cell in row.cells[:WIDEST])
        heads_table = below is not None and len(below.cells) == len(row.cells)
        if known or heads_table:
            starts.append(_Start(known, bare=0 if known else len(row.filled), row=row))
    return max(starts, key=lambda x: (x.evidence, x.row and len(x.row.filled)), default=_Start())


def _has_number(row: Row, column: int, headers: int) -> bool:
    """Whether a row has a number under one of so many headers.

    The row may be shifted by a cell: NumPy's header has one too many, and R's one too few.
    """
    places = {column, column + len(row.cells) - headers}
    return any(0 <= place < len(row.cells) and is_number(row.cells[place]) for place in places)
