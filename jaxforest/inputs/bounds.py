"""The values that parameters may take, alone and together."""

import itertools
import math
import reprlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from ..model.parameters import GAPS, SHARES
from .names import INPUTS

Values: TypeAlias = np.ndarray | float
_ROUNDING = 1e-12
"""By which two shares may add up to over 1."""
_GAP_ROUNDING = 1e-6
"""A gap is worked out from other shares, which may have had single precision."""


class Constraint(NamedTuple):
    """A condition on a few parameters. If it holds at the corners of a box, it does within."""

    names: tuple[str, ...]
    holds: Callable[..., np.ndarray | bool]
    demand: str

    def complaint(self, values: list[float], where: str, per_cent: bool = False) -> str:
        """Why these values, which `where` has, perhaps written as `per_cent`, are refused."""
        if len(values) > 1:
            found = " and ".join(f"{n}={v:.15g}" for n, v in zip(self.names, values, strict=True))
            return f"{self.demand}, but {where} has {found}."
        (value,) = values
        if per_cent:
            return f"{self.demand}, but {where} has {100 * value:.15g}%, which is {value:.15g}."
        is_percentage = INPUTS[self.names[0]].high == 1 and 2 <= value <= 100
        hint = f" Did you mean {value:g}%? That is {value / 100:g}." if is_percentage else ""
        found = "NaN" if math.isnan(value) else f"{value:.15g}"
        return f"{self.demand}, but {where} has {found}.{hint}"


def bound(name: str) -> Constraint:
    """The declared bounds of one input. NaN and infinity fail them."""
    low, high = INPUTS[name].low, INPUTS[name].high
    if math.isfinite(high):
        return Constraint(
            (name,),
            lambda x: (x >= low) & (x <= high),
            f"{name} must be between {low:g} and {high:g}",
        )
    if math.isinf(low):
        return Constraint((name,), np.isfinite, f"{name} must be a finite number")
    if INPUTS[name].positive:
        return Constraint(
            (name,),
            lambda x: (x > low) & (x < high),
            f"{name} must be a finite number above {low:g}",
        )
    return Constraint(
        (name,),
        lambda x: (x >= low) & (x < high),
        f"{name} must be a finite number, {low:g} or more",
    )


def _at_most(small: str, large: str) -> Constraint:
    return Constraint((small, large), lambda x, y: x <= y, f"{small} must not exceed {large}")


def _sum_to_one(first: str, second: str) -> Constraint:
    demand = f"{first} and {second} must sum to at most 1"
    return Constraint((first, second), lambda x, y: x + y <= 1 + _ROUNDING, demand)


def _least_share(share: Values, gap: Values, public_share: Values) -> Values:
    """The lower of the two owners' shares of trees in one state."""
    return np.minimum(share + (1 - public_share) * gap, share - public_share * gap)


def _gap_fits(state: str) -> Constraint:
    return Constraint(
        (f"{state}_gap", f"{state}_share", "public_share"),
        lambda gap, share, s: _least_share(share, gap, s) >= -_GAP_ROUNDING,
        f"{state}_gap must be small enough to leave each owner a share of {state} trees of 0 or "
        f"more (public trees have {state}_share + (1 − public_share)·gap, and private trees "
        f"{state}_share − public_share·gap)",
    )


def _gaps_leave_healthy() -> Constraint:
    def holds(
        i_gap: Values, d_gap: Values, infested: Values, dying: Values, s: Values
    ) -> np.ndarray | bool:
        return _least_share(1 - infested - dying, -i_gap - d_gap, s) >= -_GAP_ROUNDING

    return Constraint(
        (*GAPS, *SHARES, "public_share"),
        holds,
        "infested_gap and dying_gap must be small enough for each owner's infested and dying "
        "shares to sum to at most 1",
    )


def fitting_part(values: Mapping[str, Values]) -> Values:
    """The largest factor, up to 1, by which both gaps can be multiplied and fit the shares."""
    (infested, dying), gaps = ([values[name] for name in names] for names in (SHARES, GAPS))
    part: Values = 1.0
    for share, gap in zip(
        (1 - infested - dying, infested, dying), (-sum(gaps), *gaps), strict=True
    ):
        needed = -_least_share(0.0, gap, values["public_share"])
        room = np.maximum(share, 0)
        is_over = needed > room + _GAP_ROUNDING
        part = np.minimum(part, np.where(is_over, room / np.maximum(needed, _GAP_ROUNDING), 1.0))
    return part


JOINT = (
    _at_most("private_loss_cost", "delta_m"),
    _at_most("survival_value", "delta_m_public"),
    _at_most("owner_value_min", "owner_value_max"),
    _sum_to_one("infested_share", "dying_share"),
    _gap_fits("infested"),
    _gap_fits("dying"),
    _gaps_leave_healthy(),
    _sum_to_one("healthy_as_infested", "healthy_as_dying"),
    _sum_to_one("infested_as_healthy", "infested_as_dying"),
    _sum_to_one("dying_as_healthy", "dying_as_infested"),
    Constraint(
        ("cure_efficacy", "recovery_rate"),
        lambda cure, recovery: (cure < 1) | (recovery > 0),
        "recovery_rate must be above 0 where cure_efficacy is 1, or a treated tree spreads the "
        "pest for ever",
    ),
)


def constraints_on(values: Collection[str]) -> Iterator[Constraint]:
    """The limits that involve only these inputs."""
    yield from map(bound, values)
    yield from (
        constraint for constraint in JOINT if all(name in values for name in constraint.names)
    )


def constraints_in_doubt(values: Mapping[str, np.ndarray]) -> Iterator[Constraint]:
    """The limits that some of these values may break: those that fail at a corner of their box."""
    ends = {name: {float(x.min()), float(x.max())} for name, x in values.items()}
    if all(ends.get(name) == {0} for name in GAPS):  # their limits then follow from the others
        ends = {name: x for name, x in ends.items() if name not in GAPS}
    for constraint in constraints_on(ends):
        corners = itertools.product(*(ends[name] for name in constraint.names))
        if not all(itertools.starmap(constraint.holds, corners)):
            yield constraint


def check_rows(
    columns: Mapping[str, np.ndarray],
    where: Callable[[int, str], str],
    per_cent: Callable[[int, str], bool],
) -> None:
    """Refuse the first row that breaks a limit; `where` names a row and a parameter's column."""
    for constraint in constraints_on(columns):
        holds = np.asarray(constraint.holds(*(columns[name] for name in constraint.names)))
        if not holds.all():
            row, name = int(holds.argmin()), constraint.names[0]
            values = [columns[one][row] for one in constraint.names]
            raise ValueError(constraint.complaint(values, where(row, name), per_cent(row, name)))


def as_numbers(name: str, given: object) -> np.ndarray:
    """A copy of the values as floats, of their own precision. Text and truth values are refused."""
    try:
        values = (
            np.ma.filled(given.astype(float), np.nan)
            if isinstance(given, np.ma.MaskedArray)
            else np.asarray(given)
        )
        if values.dtype.kind == "O" and not any(isinstance(x, str | bool) for x in values.flat):
            values = values.astype(float)
        if values.dtype.kind in "iuf":
            return values.astype(np.float32 if values.dtype == np.float32 else float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be given as numbers, not {reprlib.repr(given)}.")
