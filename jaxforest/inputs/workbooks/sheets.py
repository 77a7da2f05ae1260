"""A workbook's sheets, each with its values and its markup put together."""

import datetime
import zipfile
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

from ..cells import Row, Uncomputed, check_size
from ..numbers import is_number
from ..remarks import doubt, some
from .markup import Markup, Place
from .ods import read_ods
from .xlsx import read_xlsx, refuse_huge_sheets


class Sheet(NamedTuple):
    title: str
    rows: list[Row]
    is_hidden: bool
    markup: Markup | None
    """None if it could not be read."""

    def headings_over(self, header: Row) -> list[str]:
        """Text that is merged across some columns, just above a header, and is not a title."""
        above = self.rows[header.number - 2] if header.number > 1 else Row(0, [])
        is_title = len(above.filled) == 1 and above.filled == above.cells[:1]
        return [
            str(above.cells[first.column])
            for first, last in (self.markup.merged if self.markup and not is_title else [])
            if last.row == above.number - 1 and first.column < min(last.column, len(above.cells))
        ]

    def refuse_uncomputed(self, name: object) -> None:
        if self.markup and self.markup.uncomputed:
            raise ValueError(_uncomputed(f"{name} sheet {self.title!r}", self.markup))

    def mention_doubts(self, name: object) -> None:
        """Say what the user cannot see of this sheet, and what we cannot know of it."""
        where, markup = f"{name} sheet {self.title!r}", self.markup
        if markup is None:
            return doubt(
                "markup",
                f"{where}: its number formats, formulas, merged cells and hidden rows cannot be "
                "known, so each value is taken as it is stored. Save it as xlsx.",
            )
        if markup.uncomputed:
            doubt("uncomputed", _uncomputed(where, markup))
        if markup.stale:
            doubt(
                "stale",
                f"{where} is marked for recalculation, so the results of its formulas may be out "
                f"of date: {some(markup.stale)}. Recalculate it in a spreadsheet, and save it.",
            )
        width = len(self.rows[0].cells) if self.rows else 0
        hidden = [
            f"row {row.number}"
            for rows in markup.hidden_rows
            for row in self.rows[rows.start : rows.stop]
            if not row.is_blank
        ] + [
            f"column {Place(0, column).letters}"
            for columns in markup.hidden_columns
            for column in range(width)[columns.start : columns.stop]
            if any(row.cells[column] != "" for row in self.rows)
        ]
        if hidden:
            doubt(
                "hidden cells",
                f"{where} has hidden cells, which are read like the rest: {some(hidden)}. Show "
                "them, or delete them.",
            )


def _uncomputed(where: str, markup: Markup) -> str:
    return (
        f"{where} has formulas with no computed result, which count as empty: "
        f"{some(markup.uncomputed)}. Recalculate it in a spreadsheet, and save it."
    )


def read_workbook(path: Path, name: object) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with zipfile.ZipFile(path) as archive:
            markups = _markups(archive, name)
        with path.open("rb") as file:  # so that the content decides the format, not the name
            book = CalamineWorkbook.from_filelike(file)
        sheets = []
        for about in book.sheets_metadata:
            if about.typ == SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_name(about.name, load_merged_cells=False)
                values = sheet.to_python(skip_empty_area=False)
                markup = markups.get(about.name)
                rows = _as_shown([list(map(_plain, row)) for row in values], markup, name)
                is_hidden = about.visible != SheetVisibleEnum.Visible
                sheets.append(Sheet(about.name, rows, is_hidden, markup))
    except (zipfile.BadZipFile, CalamineError) as error:
        raise ValueError(
            f"{name} is a binary file, and no whole workbook. Save it as CSV or xlsx."
        ) from error
    return sheets


def _markups(archive: zipfile.ZipFile, name: object) -> dict[str, Markup]:
    """The markup of each sheet. There is none for a format that is not XML, such as xlsb."""
    refuse_huge_sheets(archive, name)
    try:
        return (
            read_ods(archive, name) if "content.xml" in archive.namelist() else read_xlsx(archive)
        )
    except (KeyError, ParseError):
        return {}


def _plain(value: object) -> object:
    """Whole numbers as integers, and all dates of one type, so that they are alike as labels."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if type(value) is datetime.date:
        return datetime.datetime.combine(value, datetime.time())
    return value


def _as_shown(cells: list[list[object]], markup: Markup | None, name: object) -> list[Row]:
    markup = markup or Markup()
    unread = markup.errors | dict.fromkeys(markup.uncomputed, Uncomputed())
    # Calamine leaves out the last rows and columns if they hold no value.
    height = max([len(cells), *(place.row + 1 for place in unread)])
    width = max([*map(len, cells[:1]), *(place.column + 1 for place in unread)], default=0)
    check_size(height, width, name)
    cells = [row + [""] * (width - len(row)) for row in cells + [[]] * (height - len(cells))]
    for (row, column), form in markup.formats.items():
        if row < height and column < width and type(value := cells[row][column]) in (int, float):
            cells[row][column] = form.applied(value)  # type: ignore[arg-type]
    for (row, column), shown in unread.items():
        cells[row][column] = shown
    # Text that is merged downwards names each of its rows. A number may be theirs or their sum.
    for first, last in markup.merged:
        if first.column >= width:
            continue
        for row in range(first.row + 1, min(last.row + 1, height)):
            text = cells[first.row][first.column]
            if isinstance(text, str) and not is_number(text) and cells[row][first.column] == "":
                cells[row][first.column] = text
    return [Row(number, row) for number, row in enumerate(cells, 1)]
