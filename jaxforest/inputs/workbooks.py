"""The cells of a workbook, with the per cent signs and the errors that a spreadsheet shows."""

import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from .units import says_per_cent

MAX_CELLS, MAX_COLUMNS = 10**8, 20_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\b[^>]*\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")


class Percent(float):
    """A share that its cell shows as per cent."""

    def __str__(self) -> str:
        return f"{100 * self:.15g}%"

    __repr__ = __str__


def read_workbook(path: Path, name: object) -> dict[str, list[list[Any]]]:
    """The rows of each sheet."""
    from python_calamine import CalamineError

    try:
        with zipfile.ZipFile(path) as archive:
            parts = [x for x in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", x)]
            errors = [_inspect(archive.read(part), name) for part in parts]
        with path.open("rb") as file:
            frames = pd.read_excel(
                file, sheet_name=None, header=None, dtype=object, na_filter=False, engine="calamine"
            )
    except (zipfile.BadZipFile, CalamineError) as error:
        raise ValueError(
            f"{name} is a binary file, and no whole workbook. Save it as CSV or xlsx."
        ) from error
    sheets = {title: frame.to_numpy().tolist() for title, frame in frames.items()}
    texts = (x for rows in sheets.values() for row in rows for x in row if isinstance(x, str))
    if parts and (any(errors) or any(map(says_per_cent, texts))):
        _as_shown(path, sheets)
    return sheets


def check_size(rows: int, columns: int, name: object) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise ValueError(
            f"{name} reaches row {rows:,} and column {columns:,}; the limits are {MAX_COLUMNS:,} "
            f"columns and {MAX_CELLS:,} cells. Look for a stray cell, or split the table."
        )


def _inspect(sheet: bytes, name: object) -> bool:
    """Refuse a sheet too large to lay out, which the reader would die of. Say if it has errors."""
    from openpyxl.utils import column_index_from_string

    rows, letters = 0, {b"A"}
    for cell in _FILLED_CELL.finditer(sheet):
        letters.add(cell[1])
        rows = max(rows, int(cell[2]))
    check_size(rows, max(column_index_from_string(x.decode()) for x in letters), name)
    return b't="e"' in sheet


def _as_shown(path: Path, sheets: dict[str, list[list[Any]]]) -> None:
    """Put in what the quick reader leaves out."""
    import openpyxl

    with path.open("rb") as file:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            rows = sheets.get(sheet.title)
            shown = sheet.iter_rows(1, len(rows), 1, len(rows[0])) if rows else ()
            for row, cells in zip(rows or (), shown, strict=False):
                for index, cell in enumerate(cells):
                    scales = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
                    if cell.data_type == "e":
                        row[index] = cell.value
                    elif scales and type(row[index]) in (int, float):
                        row[index] = Percent(row[index])
