"""Words and units in place of names."""

import textwrap
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..calendars import common_start_year
from ..design import PRESETS
from ..inputs import INPUTS
from ..model.scenarios import SCENARIOS
from ..sweep import ALL_OUTPUTS

_OURS = {"scenario": {*SCENARIOS, "plan"}, "preset": set(PRESETS), "owner": {"public", "private"}}


def literal(text: object) -> str:
    """A user's text, which Matplotlib would set as mathematics, or leave out of a legend."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def sentence(text: str, width: int = 1000) -> str:
    return textwrap.fill(text[:1].upper() + text[1:], width, break_on_hyphens=False)


def meaning(name: object) -> str:
    """What a parameter or an output is. Any other name stays as it is."""
    if name in INPUTS:
        return INPUTS[str(name)].meaning
    return ALL_OUTPUTS[str(name)].attrs["long_name"] if name in ALL_OUTPUTS else literal(name)


def units(data: Any) -> str:
    return literal(data.attrs.get("units", "1")).replace("year-1", "per year")


def label(data: Any, width: int = 32, text: str | None = None) -> str:
    """An axis label, from the data's own attributes."""
    text = text or (
        literal(data.attrs["long_name"]) if "long_name" in data.attrs else meaning(data.name)
    )
    shown = units(data)
    return sentence(
        text + ("" if shown == "1" else f" ({'years' if shown == 'year' else shown})"), width
    )


def names_along(data: Any, dim: Hashable) -> list[Any]:
    """The labels of a dimension; for the rows of a table, their text."""
    own = [x for x in data.coords.values() if x.dims == (dim,) and x.dtype.kind in "OUT"]
    if own and dim not in INPUTS and data[dim].dtype.kind in "iu":
        for columns in (*([x] for x in own), own):  # the first that tells the rows apart
            names = [
                ", ".join(map(str, row)) for row in zip(*(x.values for x in columns), strict=True)
            ]
            if len(set(names)) == len(names):
                return names
        return [f"{name} ({number})" for name, number in zip(names, data[dim].values, strict=True)]
    return np.ravel(data[dim]).tolist()


def caption(data: Any, dim: Hashable, value: Any) -> str:
    """One position along a dimension."""
    if dim in ("assessed", "state"):
        return f"{'Assessed' if dim == 'assessed' else 'Truly'} {value}"
    if dim in ("parameter", "other_parameter", "output"):
        return (
            sentence(meaning(value)) if value in INPUTS or value in ALL_OUTPUTS else literal(value)
        )
    if value in _OURS.get(str(dim), ()):
        return sentence(value.replace("_", " "))
    if not isinstance(value, int | float):
        return literal(value)
    if dim == "time":
        return f"Year {value + (common_start_year(data) or 0):g}"
    if "long_name" not in data[dim].attrs:
        return f"{literal(dim).replace('_', ' ')} = {value:g}"
    unit = {"1": "", "year": "years"}.get(units(data[dim]), units(data[dim]))
    number = f"{value:g} {unit}".strip()
    return sentence(
        f"{literal(data[dim].long_name)}{' ' if dim in ('case', 'member') else ' = '}{number}"
    )
