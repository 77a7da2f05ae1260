"""Where a sampled parameter's values came from, as attributes that go with them into results."""

import json
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from ..calls import Json
from .distributions import Range, describe_ranges

_ORIGIN = "sample", "distribution", "sample_size", "sample_checksum"


def note_origin(draws: xr.Variable, source: Range, method: str, names: Iterable[Hashable]) -> None:
    (record,) = describe_ranges([source]).values()
    del record["group"]
    if record["args"] is None:  # one of SciPy's newer random variables, which prints its arguments
        record["distribution"] = str(source.distribution)
    found = (
        f"{method} of {' '.join(map(str, names))}",
        json.dumps(record, default=lambda array: array.tolist()),
        draws.size,
        _checksum(draws.values),
    )
    draws.attrs |= dict(zip(_ORIGIN, found, strict=True))


def origin_of(values: xr.Variable) -> Json:
    """Those attributes, unless the sample has since been changed or joined to another.

    xarray keeps attributes through both. Of a selection, the checksum can say nothing.
    """
    if not all(key in values.attrs for key in _ORIGIN):
        return {}
    is_whole = _checksum(values.values) == values.attrs["sample_checksum"]
    is_true = is_whole or values.size < values.attrs["sample_size"]
    return {key: values.attrs[key] for key in _ORIGIN} if is_true else {}


def _checksum(values: np.ndarray) -> str:
    """It is the same in any order."""
    return f"{np.ravel(values).astype(float, copy=False).view(np.uint64).sum():016x}"
