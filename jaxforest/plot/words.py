"""Words and units in place of names."""

import re
import textwrap
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from ..calendars import common_start_year
from ..design import PRESETS
from ..inputs import INPUTS
from ..model.scenarios import SCENARIOS
from ..sweep import ALL_OUTPUTS

Labelled: TypeAlias = xr.Dataset | xr.DataArray
Label: TypeAlias = str | float
"""One position along a dimension."""
_OUR_LABELS = {
    "scenario": {*SCENARIOS, "plan"},
    "preset": set(PRESETS),
    "owner": {"public", "private"},
}
"""The labels that are our own names, and so may be put into words. A user's stay as they are."""


def literal(text: object) -> str:
    """A user's text, escaped so that Matplotlib neither sets it as mathematics nor hides it."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def in_words(text: object) -> str:
    """The same, with a space for each _ in the name of a parameter or an output."""

    def spaced(word: re.Match[str]) -> str:
        return word[0].replace("_", " ") if word[0] in {*INPUTS, *ALL_OUTPUTS} else word[0]

    return literal(re.sub(r"\w+", spaced, str(text)))


def sentence(text: str, width: int = 1000) -> str:
    """The text with a capital, in lines of this width."""
    return textwrap.fill(text[:1].upper() + text[1:], width, break_on_hyphens=False)


def meaning(name: object) -> str:
    """What a parameter or an output is. Any other name stays as it is."""
    if name in INPUTS:
        return INPUTS[str(name)].meaning
    return ALL_OUTPUTS[str(name)].attrs["long_name"] if name in ALL_OUTPUTS else literal(name)


def units(data: xr.DataArray) -> str:
    return literal(data.attrs.get("units", "1")).replace("year-1", "per year")


def label(data: xr.DataArray, width: int = 32, text: str | None = None) -> str:
    """An axis label, from the data's own attributes."""
    text = text or (
        in_words(data.attrs["long_name"]) if "long_name" in data.attrs else meaning(data.name)
    )
    shown = units(data)
    return sentence(
        text + ("" if shown == "1" else f" ({'years' if shown == 'year' else shown})"), width
    )


def names_along(data: Labelled, dim: Hashable) -> Sequence[Label]:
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


def caption(data: Labelled, dim: Hashable, value: Label) -> str:
    """One position along a dimension."""
    if dim in ("assessed", "state"):
        return f"{'Assessed' if dim == 'assessed' else 'Truly'} {value}"
    if dim in ("parameter", "other_parameter", "output"):
        return (
            sentence(meaning(value)) if value in INPUTS or value in ALL_OUTPUTS else literal(value)
        )
    if isinstance(value, str) and value in _OUR_LABELS.get(str(dim), ()):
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


def whose_dollars(comparison: xr.Dataset) -> str:
    """What follows the name of an amount in a comparison, if it is known whose it is."""
    if "trees" in comparison.attrs:
        return ", for the whole town"
    return ", per tree" if comparison.attrs.get("outcome") in ALL_OUTPUTS else ""


def judged_by(comparison: xr.Dataset) -> str:
    """The outcome of a comparison, as a note under its figure."""
    outcome = meaning(comparison.attrs["outcome"])
    if "trees" not in comparison.attrs:
        return f"Judged by {outcome}"
    outcome = re.sub(" per tree|share of (all )?", "", outcome)
    return f"Judged by {outcome}, in a forest of {comparison.attrs['trees']:,} trees"
