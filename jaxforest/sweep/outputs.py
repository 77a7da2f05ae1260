"""The variables that `simulate` can give."""

import numpy as np

from ..engine import Output
from ..model.accounts import Totals
from ..model.types import Health
from ..solver.trajectories import Solution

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


def from_solution(name: str, solution: Solution, times: int) -> np.ndarray:
    """An output that the solver integrates, with a last axis for its value and derivatives.

    The solution is saved at the `times` asked for, and then at the end, if that is later.
    """
    forest, books = solution.forest, solution.books
    if name in Health._fields:
        return getattr(forest, name)[:, :times].swapaxes(2, 3)
    if name == "survival":
        return (forest.healthy[:, times - 1] + forest.infested[:, times - 1]).sum(axis=-1)
    assert books is not None
    if name == "town_spending":
        return np.diff(np.asarray(books.spent)[:, :times], axis=1, prepend=0)
    return np.asarray(books.peak if name == "peak_infested" else getattr(books.totals, name))[:, -1]
