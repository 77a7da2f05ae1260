"""The outputs of `simulate`, from what the solver records."""

import jax
import numpy as np

from ..model.accounts import Totals
from ..model.types import Health
from ..outputs import ANNUAL
from ..solver.program import Record

IN_BOOKS = {*Totals._fields, "peak_infested", "town_spending"}


def from_records(name: str, values: np.ndarray, columns: Record, times: int) -> np.ndarray:
    """An output, from values with axes (lane, time, column); or its derivative, from theirs.

    They are saved at the `times` asked for, and then at the end, if that is later.
    """

    def read(part: object) -> np.ndarray:
        places = jax.tree.leaves(part)  # they lie side by side
        return values[:, :times, places[0] : places[-1] + 1]

    forest, money, instant = columns.forest, columns.money, columns.instant
    if name in Health._fields:
        return read(getattr(forest, name))
    if name == "survival":
        return read((forest.healthy, forest.infested))[:, -1].sum(axis=-1)
    if name in IN_BOOKS:
        assert money is not None
        if name == "town_spending":
            return np.diff(read(money.spent)[..., 0], axis=1, prepend=0)
        column = columns.peak if name == "peak_infested" else getattr(money.present_values, name)
        return values[:, -1, np.asarray(column)]
    assert instant is not None
    if name in ANNUAL:
        books = jax.tree.map(read, instant.accounts)
        return np.concatenate([getattr(book, name.removeprefix("annual_")) for book in books], -1)
    return read(instant.subsidy if name == "subsidy_paid" else instant.treated)
