"""Checks on the plain arguments that many functions share."""

import numbers
import os
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from .errors import unknown

FilePath: TypeAlias = str | os.PathLike[str]


def whole_number(name: str, value: object, least: int) -> int:
    """`value` as an integer, or an error if it is none, or is less than `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, but is {value!r}.")
    return int(value)


def real_number(name: str, value: object, low: float, high: float, context: str = "") -> float:
    """`value` as a float, or an error if it is out of range. `context` follows the range there."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low <= float(value) <= high
    ):
        raise ValueError(
            f"{name} must be a number from {low:g} to {high:,g}{context}, but is {value!r}."
        )
    return float(value)


def choose(kind: str, given: object, known: Collection[str], default: Iterable[str]) -> list[str]:
    """The names asked for, each once: one name, several, or `None` for the default."""
    names = list(default if given is None else as_list(given))
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown(kind, name, known)
    if not names:
        raise ValueError(f"The list of {kind}s is empty. Choose from: {', '.join(known)}.")
    return list(dict.fromkeys(map(str, names)))


def as_list(given: object) -> list[Any]:
    """Several things as a list, or one thing as a list of one. The caller checks what they are."""
    if isinstance(given, np.ndarray | xr.DataArray):
        return np.ravel(given).tolist()
    if isinstance(given, str | xr.Dataset | pd.DataFrame) or not isinstance(given, Iterable):
        return [given]
    return list(given)
