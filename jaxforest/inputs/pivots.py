"""What a pivot table adds to surveys: its totals, and its blanks for counts of none."""

import re
from collections.abc import Callable, Collection

import numpy as np

from ..values import is_calendar_year
from .cells import Cell, as_label
from .names import words

_TOTAL = re.compile(r"(grand )?totals?( result)?|all|sum|summe|gesamt(ergebnis)?|total général")
"""The label of a total, as Excel, LibreOffice, pandas and R write it."""


def is_total(cell: object) -> bool:
    return _TOTAL.fullmatch(" ".join(words(cell))) is not None


def is_row_labels(header: str, cells: list[Cell]) -> bool:
    """Whether a first column with no name of its own holds a calendar year in each cell."""
    years = [re.search(r"\d{4}", as_label(cell)) for cell in cells if not is_total(cell)]
    return words(header) in (["row", "name"], ["row", "labels"]) and all(
        year and is_calendar_year(int(year[0])) for year in years
    )


def without_total_row(
    labels: list[Cell], counts: dict[str, np.ndarray], where: Callable[[int], str]
) -> list[int]:
    """The rows that are surveys. One that is labelled as their total must be that."""
    kept = [row for row, label in enumerate(labels) if not is_total(label)]
    for row in sorted(set(range(len(labels))) - set(kept)):
        for name, column in counts.items():
            total = np.nansum(column[kept])
            if not np.isnan(column[row]) and not np.isclose(total, column[row], 1e-9):
                raise ValueError(
                    f"{where(row)} has {labels[row]!r} as its year, but has {column[row]:g} for "
                    f"{name}, where the other rows add up to {total:g}. Correct it, or remove it."
                )
    return kept


def fill_blanks(counts: dict[str, np.ndarray], totalled: Collection[str]) -> None:
    """Put 0 in the blanks that a total shows to be none: their row's, or their column's.

    A table with both `healthy` and `alive` is no pivot table: its blanks are what was not counted.
    """
    if {"healthy", "alive"} <= counts.keys():
        return
    parts = {name: column for name, column in counts.items() if name != "trees"}
    sums = np.nansum(list(parts.values()), axis=0)
    for name, column in parts.items():
        is_none = sums == counts["trees"] if "trees" in counts else name in totalled
        column[np.isnan(column) & is_none] = 0
