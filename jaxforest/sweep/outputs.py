"""The variables that `simulate` can give."""

import jax
import numpy as np

from ..engine import Output
from ..model.accounts import Totals
from ..model.types import Health
from ..solver.program import Record

_ONCE, _SERIES = ("scenario",), ("scenario", "time", "owner")
ANNUAL = {
    "annual_benefit": ("benefit", "benefit of surviving trees"),
    "annual_town_spending": ("town_spending", "town's spending on treatment"),
    "annual_owner_spending": ("owner_spending", "owners' spending on treatment"),
    "annual_loss_cost": ("loss_cost", "town's cost of lost trees"),
    "annual_net_value": ("net_value", "town's net value"),
}
USUAL = {
    **{name: Output(_SERIES, "1", f"share of all trees {name}") for name in Health._fields},
    "survival": Output(_ONCE, "1", "share of trees surviving at the last time"),
    "peak_infested": Output(_ONCE, "1", "highest share of trees infested"),
    "public_spending": Output(_ONCE, "USD", "present value of public treatment per tree"),
    "subsidy_spending": Output(_ONCE, "USD", "present value of subsidies per tree"),
    "owner_spending": Output(_ONCE, "USD", "present value of owners' spending per tree"),
    "net_benefit": Output(_ONCE, "USD", "present value of net benefit per tree"),
    "status": Output(_ONCE, "1", "status of the run"),
}
AT_AN_INSTANT = {
    "treatment_probability": Output((*_SERIES, "assessed"), "1", "chance of treatment"),
    "subsidy_paid": Output(("scenario", "time", "assessed"), "USD", "subsidy for one treatment"),
    **{
        name: Output(
            _SERIES,
            "USD year-1",
            f"{text}, as a rate at that instant, per tree of the whole forest",
        )
        for name, (_, text) in ANNUAL.items()
    },
}
OUTPUTS = USUAL | AT_AN_INSTANT
OUTPUTS["town_spending"] = Output(
    ("scenario", "time"), "USD", "town's spending per tree since the last saved time"
)
IN_BOOKS = {*Totals._fields, "peak_infested", "town_spending"}


def from_records(name: str, values: np.ndarray, columns: Record, times: int) -> np.ndarray:
    """An output, from values with axes (lane, time, column); or its derivative, from theirs.

    They are saved at the `times` asked for, and then at the end, if that is later.
    """

    def read(part: object) -> np.ndarray:
        first, *rest = jax.tree.leaves(part)
        return values[:, :times, first : first + 1 + len(rest)]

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
        return np.concatenate([getattr(book, ANNUAL[name][0]) for book in books], -1)
    return read(instant.subsidy if name == "subsidy_paid" else instant.treated)
