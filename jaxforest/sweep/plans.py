"""Plans: opened from their files, and run by those who must trust every member."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..design import Product
from ..engine import RunOptions
from ..errors import Status
from ..inputs import read_plan
from ..model.scenarios import TABLE_SUFFIXES, Scenario
from ..storage import open_netcdf
from .evaluate import evaluate
from .labels import REASONS
from .simulate import Dynamics


def open_plan(given: xr.Dataset | pd.DataFrame | str | os.PathLike[str]) -> xr.Dataset:
    """The Dataset that a file or a DataFrame holds. Anything else stays as it is."""
    if isinstance(given, pd.DataFrame):
        return read_plan(given)
    if not isinstance(given, str | os.PathLike):
        return given
    if Path(given).suffix.lower() in TABLE_SUFFIXES:
        return read_plan(given)
    with open_netcdf(given) as plan:
        return plan.load()


def run_plans(
    product: Product,
    scenarios: list[Scenario],
    outputs: list[str],
    times: np.ndarray,
    tolerance: float,
    options: RunOptions,
) -> xr.Dataset:
    """A run with no bar and no doubts about its timing. A member that fails is an error."""
    dynamics = Dynamics(scenarios, times[-1], times, tolerance)
    options = options._replace(progress=False)
    runs = evaluate(product, outputs, dynamics, options, quiet=True, check_timing=False).runs[0]
    if status := int(runs.status.max()):
        raise ValueError(f"No plan can be judged: a member has {REASONS[Status(status)]}.")
    return runs
