"""The axes of the model, and what each status of a run means."""

import xarray as xr

from ..engine import axis
from ..errors import Status
from ..model.types import Health, Owners
from ..solver.mesh import STEP_LIMIT


def model_axes() -> dict[str, xr.Variable]:
    """The model's own dimensions. Not built on import: xarray would import Dask's arrays."""
    return {
        "owner": axis("owner", Owners._fields, "owner of the tree"),
        "assessed": axis("assessed", Health._fields, "assessed state of the tree"),
        "state": axis("state", Health._fields, "true state of the tree"),
    }


REASONS = {
    Status.invalid_parameters: "invalid parameters",
    Status.step_limit_reached: f"the tolerance not met within the step limit of {STEP_LIMIT:,} a "
    "year (lower the rates, or loosen the tolerance)",
    Status.not_finite: "numbers that overflow, or a rule that gives no chance from 0 to 1",
    Status.undecided: "a forest so near a tipping point, or thresholds so close together, that no "
    "precision decides the outcome (move a parameter a little)",
    Status.hidden_jump: "a jump in a rule that the solver cannot follow for this tolerance, for "
    "derivatives or for treatment over time (write it as jf.model.Gate(margin), with a margin that "
    "passes straight through 0)",
}
