"""Small tests that many checks make on a user's numbers."""

import numpy as np
from numpy.typing import ArrayLike


def first_true(marks: ArrayLike) -> int | None:
    """The position of the first mark, such as that of the first bad row, or None."""
    positions = np.flatnonzero(marks)
    return int(positions[0]) if positions.size else None


def is_calendar_year(values: ArrayLike) -> np.ndarray:
    """Which values look like a date, such as 2026, and not like a number of years."""
    years = np.asarray(values)
    return (years >= 1900) & (years <= 2200)


def calendar_hint(name: str, value: float) -> str:
    """What to say of a calendar year that stands where a number of years belongs."""
    return (
        f"{name} has {value:g}, which looks like a calendar year. It counts years from the start "
        "of the run, which is 0: subtract the year in which the run starts."
    )
