"""Tables written as CSV and xlsx, so that a spreadsheet shows what the result holds."""

import datetime
import itertools
import numbers
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import warn
from ..inputs import FIXED_VALUES
from .tables import FLAGS, by_rows, check_columns, frames, sizes_of

if TYPE_CHECKING:
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet

_FORMULA = re.compile(r"(?=\s*[=+\-@]|[\t\r])")
_EXCEL_TEXT = 32_767
"""The most characters that Excel holds in one cell."""
_EXCEL_WHOLE = 10**15
"""Excel keeps 15 digits of a number."""
_EXCEL_FIRST_DAY = datetime.date(1900, 3, 1)
"""Excel has no dates before 1900, and counts that year's first two months unlike other programs."""
_EXCEL_TITLE = 29
"""Excel allows a sheet's title 31 characters, and openpyxl numbers those that repeat."""
_NARROWEST = 18
"""Characters in a column of a plain table, so that a number shows all its digits."""
_LINE = 15
"""The height of a line of text in a workbook, in points."""
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Look(NamedTuple):
    """How a workbook shows a column."""

    number_format: str = "General"
    width: float = 13
    """In characters."""


class Sheet(NamedTuple):
    title: str
    parts: Iterable[pd.DataFrame]
    """Its rows, in one piece or in several."""
    looks: Sequence[Look] = ()
    """One for each column, if the sheet is laid out for print."""


def write_csv(result: xr.Dataset, path: Path) -> None:
    groups = by_rows(sizes_of(result))
    dims = max(groups or [tuple(result.dims)], key=len)
    texts = [x.values.ravel() for x in result.variables.values() if not _is_numeric(x)]
    is_plain = all(str(_text(x)).isascii() for x in itertools.chain(result.variables, *texts))
    write_rows(frames(result, dims), path, is_ascii=is_plain)


def write_rows(parts: Iterable[pd.DataFrame], path: Path, *, is_ascii: bool) -> None:
    """One CSV table."""
    too_long: set[str] = set()
    # Without the mark at its start, Excel would read the file in its own code page.
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        for index, frame in enumerate(parts):
            frame = frame.copy(deep=False)  # its columns are replaced, and the caller keeps it
            for name in frame.select_dtypes(exclude=["number", "bool", "datetime"]):
                frame[name] = frame[name].map(_quoted)
            too_long.update(str(name) for name, column in frame.items() if _is_too_long(column))
            frame.rename(columns=_quoted).to_csv(file, header=not index, index=False)
    if too_long:
        warn(
            f"The CSV file is whole, but Excel cannot hold its {', '.join(sorted(too_long))}: it "
            f"keeps 15 digits of a number, and {_EXCEL_TEXT:,} characters of a text. An .xlsx file "
            "keeps long numbers apart."
        )


def write_workbook(result: xr.Dataset, path: Path) -> None:
    for name, variable in result.variables.items():
        if variable.ndim and not _is_numeric(variable):
            _refuse_long_text(name, variable.values.ravel())
    groups = by_rows(sizes_of(result))
    flags = [name for name in FLAGS if name in result.data_vars]
    sheets = []
    for dims, names in sorted(groups.items(), key=lambda group: (not group[0], len(group[0]))):
        beside = [name for name in flags if set(result[name].dims) <= set(dims)]
        title = "by " + ", ".join(map(str, dims[-2:])) if dims else "overall"
        sheets.append(Sheet(title, frames(result[list(dict.fromkeys(names + beside))], dims)))
    if not groups:
        sheets.append(Sheet("design", frames(result, tuple(result.dims))))
    about = pd.DataFrame(_about(result), None, ["name", "meaning", "units", "value"], object)
    write_sheets([*sheets, Sheet(FIXED_VALUES, [about])], path)


def write_sheets(sheets: Iterable[Sheet], path: Path) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for sheet in sheets:
        _fill(book.create_sheet(re.sub(r"[\\/*?:\[\]']", " ", sheet.title)[:_EXCEL_TITLE]), sheet)
    book.save(path)


def _fill(worksheet: "WriteOnlyWorksheet", sheet: Sheet) -> None:
    from openpyxl.utils import get_column_letter

    worksheet.freeze_panes = "B2" if sheet.looks else "A2"
    if sheet.looks:
        worksheet.page_setup.orientation, worksheet.page_setup.fitToHeight = "landscape", 0
        worksheet.sheet_properties.pageSetUpPr.fitToPage = True
    row_numbers = itertools.count(1)
    for index, frame in enumerate(sheet.parts):
        check_columns(len(frame.columns))
        rows = frame.itertuples(index=False, name=None)
        if not index:
            rows = itertools.chain([tuple(frame.columns)], rows)
            widths = [x.width for x in sheet.looks] or [
                max(len(str(x)) + 2, _NARROWEST) for x in frame
            ]
            for column, width in enumerate(widths, 1):
                worksheet.column_dimensions[get_column_letter(column)].width = width
        for row, number in zip(rows, row_numbers, strict=False):
            if sheet.looks:
                worksheet.row_dimensions[number].height = _height(row, sheet.looks)
            cells = itertools.zip_longest(row, sheet.looks)
            worksheet.append([_cell(worksheet, *cell, is_heading=number == 1) for cell in cells])


def _height(row: Sequence[object], looks: Sequence[Look]) -> float:
    """Not every spreadsheet makes room for wrapped text by itself."""
    texts = [(x, look.width) for x, look in zip(row, looks, strict=True) if isinstance(x, str)]
    return _LINE * max([1, *(len(textwrap.wrap(text, int(width) - 1)) for text, width in texts)])


def _cell(
    worksheet: "WriteOnlyWorksheet", value: object, look: Look | None, *, is_heading: bool
) -> object:
    value = _for_excel(value)
    if look is None and not isinstance(value, str):
        return value
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(worksheet, value)
    if isinstance(value, str):
        cell.data_type = "s"  # never a formula
    if look:
        from openpyxl.styles import Alignment, Font

        side = "left" if look.number_format == "General" else "right"
        cell.alignment = Alignment(side, "top", wrap_text=True)
        cell.number_format = look.number_format
        cell.font = Font("Calibri", 11, bold=is_heading)
    return cell


def _about(result: xr.Dataset) -> Iterator[tuple[object, ...]]:
    """A row for each variable and setting. A text that one cell cannot hold goes on in the next."""
    entries: list[tuple[object, object, object, object]] = [
        (name, x.attrs.get("long_name"), x.attrs.get("units"), None if x.ndim else x.values[()])
        for name, x in result.variables.items()
    ]
    for name, setting in result.attrs.items():
        values = np.ravel(setting) if isinstance(setting, np.ndarray | list | tuple) else None
        if values is not None:
            setting = str((values.astype(str) if values.dtype.kind in "Mm" else values).tolist())
        entries.append((name, "setting", None, setting))
    for name, meaning, units, value in entries:
        if isinstance(text := _for_excel(value), str) and len(text) > _EXCEL_TEXT:
            for part, start in enumerate(range(0, len(text), _EXCEL_TEXT), 1):
                title = name if part == 1 else f"{name} (part {part})"
                yield title, meaning, units, text[start : start + _EXCEL_TEXT]
        else:
            yield name, meaning, units, value


def _for_excel(value: object) -> float | bool | datetime.date | str | None:
    """The value itself if Excel has a type that holds it exactly, and else its text."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, np.timedelta64):  # NumPy counts it among the integers
        value = pd.Timedelta(value)
    elif isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, numbers.Integral):
        if abs(int(value)) < _EXCEL_WHOLE:
            return value  # type: ignore[return-value]
    elif isinstance(value, float):
        if np.isfinite(value):
            return value
    elif isinstance(value, datetime.date):
        has_zone = getattr(value, "tzinfo", None) is not None
        if not has_zone and value.toordinal() >= _EXCEL_FIRST_DAY.toordinal():
            return value
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(_text(value)))


def _refuse_long_text(name: object, cells: np.ndarray) -> None:
    if (length := max(map(len, map(str, cells)), default=0)) > _EXCEL_TEXT:
        raise ValueError(
            f"{name} has a text of {length:,} characters, and a cell in Excel has room for "
            f"{_EXCEL_TEXT:,}. Shorten it, or write a .csv or .nc file."
        )


def _is_too_long(column: pd.Series) -> bool:
    if column.dtype.kind in "iu":
        return bool(((column >= _EXCEL_WHOLE) | (column <= -_EXCEL_WHOLE)).any())
    return column.dtype.kind == "O" and any(len(str(x)) > _EXCEL_TEXT for x in column.unique())


def _is_numeric(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "biufcMm"


def _text(cell: object) -> object:
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell


def _quoted(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    cell = _text(cell)
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
