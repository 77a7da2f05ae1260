"""The values that parameters may take, alone and together."""

import itertools
import math
import reprlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .names import INPUTS

_ROUNDING = 1e-12


class Constraint(NamedTuple):
    """A condition on one or two parameters. If it holds at the corners of a box, it does within."""

    names: tuple[str, ...]
    holds: Callable[..., Any]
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
    _, _, _, low, high, positive = INPUTS[name]
    if math.isfinite(high):
        return Constraint(
            (name,),
            lambda x: (x >= low) & (x <= high),
            f"{name} must be between {low:g} and {high:g}",
        )
    if positive:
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


JOINT = (
    _at_most("private_loss_cost", "delta_m"),
    _at_most("survival_value", "delta_m_public"),
    _at_most("owner_value_min", "owner_value_max"),
    _sum_to_one("infested_share", "dying_share"),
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


def constraints_on(values: Mapping[str, Any]) -> Iterator[Constraint]:
    """The limits that involve only these inputs."""
    yield from map(bound, values)
    yield from (
        constraint for constraint in JOINT if all(name in values for name in constraint.names)
    )


def constraints_in_doubt(values: Mapping[str, np.ndarray]) -> Iterator[Constraint]:
    """The limits that some of these values may break: those that fail at a corner of their box."""
    ends = {name: {float(x.min()), float(x.max())} for name, x in values.items()}
    for constraint in constraints_on(values):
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
        holds = constraint.holds(*(columns[name] for name in constraint.names))
        if not holds.all():
            row, name = int(holds.argmin()), constraint.names[0]
            values = [columns[one][row] for one in constraint.names]
            raise ValueError(constraint.complaint(values, where(row, name), per_cent(row, name)))


def as_numbers(name: str, given: Any) -> np.ndarray:
    """A copy of the values as floats, of their own precision. Text and truth values are refused."""
    try:
        values = (
            np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else np.asarray(given)
        )
        if values.dtype.kind == "O" and not any(isinstance(x, str | bool) for x in values.flat):
            values = values.astype(float)
        if values.dtype.kind in "iuf":
            return values.astype(np.float32 if values.dtype == np.float32 else float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be given as numbers, not {reprlib.repr(given)}.")
