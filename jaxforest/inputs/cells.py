"""Rows of cells, and the cells of a workbook that hold more than their value."""

import decimal
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

MAX_CELLS, MAX_COLUMNS = 10**8, 20_000
"""More would not fit in memory. The second is a little above Excel's own limit."""
Cell: TypeAlias = object
"""Text, a number, a date, or anything else that a table in memory may hold."""
Cells: TypeAlias = list[Cell] | np.ndarray
"""A column. One that came as true numbers stays an array."""


class Row(NamedTuple):
    number: int
    """Its number as an editor or a spreadsheet shows it."""
    cells: Sequence[Cell]
    text: str = ""
    """The row as it stands in a text file, where a quoted cell may carry it over several lines."""

    @property
    def is_blank(self) -> bool:
        return not any(map(str.strip, map(str, self.cells)))

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if str(cell).strip()]

    @property
    def texts(self) -> list[str]:
        return list(map(str, self.cells))


class Percent(float):
    """A share that its cell shows as per cent."""

    def __str__(self) -> str:
        return f"{100 * self:.15g}%"

    __repr__ = __str__


class WithUnit(float):
    """A number whose format shows words beside it, as in `36 months`."""

    unit: str


class Uncomputed(str):
    """The empty cell of a formula that no spreadsheet has computed."""


def refuse_uncomputed(cell: object, where: str) -> None:
    if isinstance(cell, Uncomputed):
        raise ValueError(
            f"{where} has a formula with no computed result. Recalculate the workbook in a "
            "spreadsheet, and save it."
        )


def hundredth(value: float) -> float:
    """Moving the point gives the very number that typing 0.143 would; dividing 14.3 need not."""
    return float(decimal.Decimal(repr(value)).scaleb(-2))


def as_label(cell: Cell) -> str:
    text = str(cell) if isinstance(cell, str) or not pd.isna(cell) else ""
    return text.replace("\xa0", " ").replace("\u202f", " ").strip().strip("\u200b\ufeff")


def check_size(rows: int, columns: int, name: object) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise ValueError(
            f"{name} reaches row {rows:,} and column {columns:,}; the limits are {MAX_COLUMNS:,} "
            f"columns and {MAX_CELLS:,} cells. Look for a stray cell, or split the table."
        )
