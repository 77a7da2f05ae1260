"""What a calibration holds beside its design: the surveys, its predictions, and the priors."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..design import Range
from ..inputs import COUNTS, INPUTS, WHOLE_FOREST
from ..model.types import Owners
from .history import Draws
from .likelihood import SURVEYED, Likelihood

_FORECAST = np.linspace(0, 10, 41)
"""Years after the last survey."""
_LEVELS = [0.05, 0.5, 0.95]
_PRIOR_LEVELS = np.linspace(0.002, 0.998, 84)
"""The quantiles of each prior that are kept: enough to draw its density."""
_PAST_MOMENTS = 40
"""Times between the first survey and the last, for a smooth curve."""


def variable(
    dims: str | tuple[str, ...], values: ArrayLike, meaning: str, units: str = "1"
) -> xr.Variable:
    """A variable that is marked as evidence, so that a sweep does not take it for an input."""
    return xr.Variable(dims, values, {"long_name": meaning, "units": units, "role": "evidence"})


def of_surveys(model: Likelihood, draws: Draws, rng: np.random.Generator) -> dict[str, xr.Variable]:
    """The counts, and those that each member might have given."""
    surveys = model.surveys
    made_up = np.where(model.used, model.replicate(model.seen(draws), rng), np.nan)
    found = {
        "year": variable("survey", surveys.years, "year of the survey", "year"),
        "counted": variable("counted", list(COUNTS), "what a tree was counted as"),
        "surveyed": variable(("survey", "counted"), surveys.counts, "trees counted"),
        "predicted": variable(("member", "survey", "counted"), made_up, "trees predicted"),
    }
    if (surveys.owners != WHOLE_FOREST).any():
        found["surveyed_owner"] = variable("survey", surveys.owners, "whose trees were counted")
    return found


def of_priors(ranges: list[Range]) -> dict[str, xr.Variable]:
    quantiles = np.array([prior.quantile(_PRIOR_LEVELS) for prior in ranges])
    return {
        "estimated": variable("estimated", [x.name for x in ranges], "estimated parameter"),
        "prior_level": variable("prior_level", _PRIOR_LEVELS, "quantile of the prior"),
        "prior": variable(
            ("estimated", "prior_level"), quantiles, "prior, in each parameter's own units"
        ),
    }


def of_first_survey(values: Draws) -> dict[str, xr.Variable]:
    """Parameters that the design gives at the last survey, as they were at the first."""
    return {
        f"first_{name}": variable(
            "member", x, f"{INPUTS[name].meaning} at the first survey", INPUTS[name].units
        )
        for name, x in values.items()
    }


def over_time(model: Likelihood, draws: Draws, rng: np.random.Generator) -> dict[str, xr.Variable]:
    """The shares that a survey would find, from the first one to ten years after the last."""
    years, owners = model.surveys.years, model.surveys.owners
    past = np.linspace(years[0], years[-1], _PAST_MOMENTS, endpoint=False)
    moments = np.unique([*past.round(6).clip(years[0]), *years, *(years[-1] + _FORECAST)])
    seen = model.seen_in(draws, moments)
    seen = seen[np.isfinite(seen).all(axis=(1, 2, 3))].clip(0, 1)
    # A member has the same error at each moment, so that the band is smooth.
    sampling_error = rng.standard_normal((len(seen), 1, 1))

    def levels(owner: str) -> np.ndarray:
        """The median share, and the band of a survey that is as large as those near it."""
        chances = seen[:, :, SURVEYED.index(owner)]
        own = (owners == owner) | (owner not in owners)
        trees = model.effective_trees(np.interp(moments, years[own], model.trees[own]))
        # The arcsine of the root of a share of n trees has a standard deviation of 1/(2√n).
        angles = np.arcsin(np.sqrt(chances)) + sampling_error / (2 * np.sqrt(trees[:, None]))
        low, _, high = np.quantile(np.sin(angles.clip(0, np.pi / 2)) ** 2, _LEVELS, axis=0)
        return np.array([low, np.median(chances, axis=0), high])

    found = {
        "moment": variable("moment", moments, "year of the prediction", "year"),
        "level": variable("level", _LEVELS, "quantile of the prediction"),
        "predicted_share": variable(
            ("level", "moment", "counted"), levels(WHOLE_FOREST), "share that a survey would find"
        ),
    }
    if (owners != WHOLE_FOREST).any():
        found["owner"] = variable("owner", list(Owners._fields), "owner of the tree")
        found["predicted_owner_share"] = variable(
            ("level", "moment", "counted", "owner"),
            np.stack([levels(owner) for owner in Owners._fields], axis=-1),
            "share that a survey of one owner's trees would find",
        )
    return found
