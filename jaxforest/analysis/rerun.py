"""The same sweep again, from a result alone."""

import json
import os

import xarray as xr

from ..calibration import calibrate
from ..design import unstacked_index
from ..planning import optimize
from ..storage import open_result, save
from ..sweep import (
    policy,
    simulate,
)
from .gradients import gradients
from .replay import call_for
from .sensitivity import sensitivity

_FUNCTIONS = {
    f.__name__: f for f in (policy, simulate, sensitivity, gradients, optimize, calibrate)
}
"""The functions whose results hold all that they were made from."""


def rerun(result_or_path: xr.Dataset | str | os.PathLike[str], **options: object) -> xr.Dataset:
    """Compute a result again from its own coordinates and attributes. A subset gives that subset.

    Args:
        result_or_path: Any result but those of `compare`, `drivers`, `discover` and `report`.
        options: They replace those of the first call: `out`, `device`, a tighter `tolerance`,
            other `scenarios`. A scenario with a function of your own must come again in
            `scenarios`, and the result's other scenarios then stay.
    """
    old = unstacked_index(open_result(result_or_path))
    name = "This dataset" if isinstance(result_or_path, xr.Dataset) else os.fspath(result_or_path)
    if (made_by := old.attrs.get("sweep")) not in (None, *_FUNCTIONS):
        raise ValueError(
            f"{name} comes from {made_by}(), and does not hold what that was given. Rerun its "
            f"ensemble or its plan, and give that to {made_by}() again."
        )
    try:
        call = call_for(old, options)
        function = _FUNCTIONS[call.function]
    except (KeyError, json.JSONDecodeError, RuntimeError, OSError) as error:
        raise ValueError(
            f"{name} is damaged, or has been cut too far: it lacks {error}."
        ) from error
    finally:
        if not isinstance(result_or_path, xr.Dataset):
            old.close()

    if not call.labels:
        return function(*call.designs, **call.arguments)
    out = call.arguments.pop("out", None)  # it is for the selection, not for the whole
    new = function(*call.designs, **call.arguments)
    new = new.sel({dim: labels for dim, labels in call.labels.items() if dim in new.dims})
    if out is not None:
        save(new, out)
    return new
