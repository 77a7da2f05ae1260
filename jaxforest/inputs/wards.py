"""Rows of a survey that count parts of the forest: each owner's trees, and wards to add up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..model.types import Owners
from .cells import as_label
from .names import words
from .pivots import is_total
from .remarks import doubt, notice

WHOLE_FOREST = ""
"""The owner of a row that counts both owners' trees."""


class Row(NamedTuple):
    year: float
    owner: str
    counts: np.ndarray
    """NaN for what was not counted."""
    place: str
    labels: tuple[str, ...]
    """Its cells in the columns that are not used, such as the name of a ward."""


def as_owners(cells: Sequence[object], years: np.ndarray, places: Sequence[str]) -> list[str]:
    """Whose trees each row counts."""
    texts = [as_label(cell) for cell in cells]
    owners = [
        WHOLE_FOREST if text in ("NA", "#N/A") or is_total(text) else " ".join(words(text))
        for text in texts
    ]
    for row, owner in enumerate(owners):
        if owner not in (*Owners._fields, WHOLE_FOREST):
            problem = (
                f"{places[row]} has the owner {texts[row]!r}. Write public or private, or leave "
                "it empty for the whole forest."
            )
            if set(owners) & set(Owners._fields) or len(set(years)) < len(years):
                raise ValueError(problem)
            doubt("owner", f"Each row is taken as the whole forest, but {problem}")
            return [WHOLE_FOREST] * len(owners)
    return owners


def added_up(rows: Sequence[Row]) -> list[Row]:
    """One row for each time and owner, in order of time.

    A row that counts the living together stays apart from one that tells them apart.
    """
    groups: dict[tuple[float, str, bytes], list[Row]] = {}
    for row in _without_totals(rows):
        groups.setdefault((row.year, row.owner, np.isnan(row.counts).tobytes()), []).append(row)
    for group in groups.values():
        _doubt_repeats(group)
    if years := [year for (year, *_), group in groups.items() if len(group) > 1]:
        first = f"{min(years):.6g}"
        notice("added", f"Rows with the same time and owner are added up, as in {first}.")
    return [
        group[0]._replace(counts=np.sum([row.counts for row in group], axis=0))
        for _, group in sorted(groups.items())
    ]


def _without_totals(rows: Sequence[Row]) -> list[Row]:
    """Leave out a row that is the total of others of its time, so that no tree counts twice."""
    by_year: dict[float, list[Row]] = {}
    for row in rows:
        by_year.setdefault(row.year, []).append(row)
    kept = []
    for together in by_year.values():
        plain = [row for row in together if not any(map(is_total, row.labels))]
        for row in together:
            others = [x for x in plain if x is not row and row.owner in (x.owner, WHOLE_FOREST)]
            if not _is_total_of(row, others):
                kept.append(row)
    return kept


def _is_total_of(row: Row, others: list[Row]) -> bool:
    if not others:
        return False
    sums = np.sum([other.counts for other in others], axis=0)
    adds_up = np.array_equal(row.counts, sums, equal_nan=True)
    if any(map(is_total, row.labels)):
        if not adds_up:
            raise ValueError(
                f"{row.place} is labelled as a total, but the other rows of that time do not add "
                "up to it. Correct it, or remove it."
            )
        return True
    if adds_up and row.owner == WHOLE_FOREST and all(other.owner for other in others):
        doubt(
            "owners' total",
            f"{row.place} repeats the owners' rows of that time, so it is left out.",
            row.place,
        )
        return True
    if adds_up and sum(np.nansum(other.counts) > 0 for other in others) > 1:
        doubt(
            "total",
            f"{row.place} is the sum of the other rows of that time, and is added to them. If it "
            "is their total, remove it.",
            row.place,
        )
    return False


def _doubt_repeats(group: list[Row]) -> None:
    seen: dict[tuple[bytes, tuple[str, ...]], Row] = {}
    for row in group:
        if (first := seen.setdefault((row.counts.tobytes(), row.labels), row)) is not row:
            doubt(
                "repeated",
                f"{row.place} is the same as {first.place}, and both are counted. Remove one, or "
                "tell them apart in a column such as ward.",
                row.place,
            )
