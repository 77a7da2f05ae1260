"""The unit that a header states: per cent is converted, and any other scale is refused."""

import decimal
import re
from typing import Any

import numpy as np

from .names import INPUTS, lookup

_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_OTHER_SCALE = re.compile(
    r"thousand|million|000|\bk\b|\bk(usd|eur)|\bcents?\b|‰|\b(month|mo|week|day|decade)(s|ly)?\b|daily|\blog",
    re.IGNORECASE,
)


def heading(header: str) -> tuple[str, str]:
    """A header's name, and the unit in brackets after it."""
    if match := None if lookup(header) and "%" not in header else _UNIT.fullmatch(header):
        return match[1], match[2]
    return header, "%" if "%" in header else ""


def in_units(
    name: str, header: str, typed: list[Any], values: np.ndarray, source: str
) -> np.ndarray:
    """Apply a header's per cent, and refuse units that the parameter cannot have."""
    unit, units = heading(header)[1], INPUTS[name].units
    problem = f"{source}: {header!r} must be in {'shares of one' if units == '1' else units}"
    signs = "".join(cell for cell in typed if isinstance(cell, str))
    per_cent = says_per_cent(unit)
    if (
        _OTHER_SCALE.search(unit)
        or (units in ("USD", "year") and (per_cent or "%" in signs))
        or (units != "USD" and re.search("[$€£]", signs))
    ):
        raise ValueError(f"{problem}. Convert its values, and correct the unit.")
    if not per_cent:
        return values
    marked = np.array(["%" in str(cell) for cell in typed] or False)
    if not marked.all() and 0 < np.max(values, where=~marked, initial=0) <= 1:
        raise ValueError(
            f"{source}: {header!r} is ambiguous: it says per cent, but its values look like "
            f"shares of one. If {values[0]:g} means {100 * values[0]:g}%, take the % out of the "
            f"header. If it means {values[0]:g}%, put a % in each cell."
        )
    # Moving the point gives the very number that typing 0.143 would; dividing 14.3 need not.
    shares = [float(decimal.Decimal(repr(value)).scaleb(-2)) for value in values.tolist()]
    return np.where(marked, values, shares)


def says_per_cent(text: str) -> bool:
    return re.search(r"%|per[\s_.]?cent|(?<![a-z])pct(?![a-z])", text, re.IGNORECASE) is not None
