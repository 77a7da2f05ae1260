"""From a town's surveys to a design."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr

from ..arguments import real_number, whole_number
from ..design import Range, along, as_ranges, describe_ranges, draw, grid
from ..engine import RunOptions, progress_bar, versions, with_run_options
from ..errors import warn
from ..inputs import COUNTS, INPUTS, canonical, point_out_slips, read_surveys
from ..model.scenarios import as_scenario
from ..storage import check_table, save, writable_path
from ..sweep import call_record
from .likelihood import Likelihood
from .posterior import Posterior, doubt_marginal, draw_posterior

_STATE = "infested_share", "dying_share"
_CANDIDATES = 8192
_POOR_FIT = 0.01
_FORECAST = np.linspace(0, 10, 41)
"""Years after the last survey."""
_LEVELS, _PRIOR_LEVELS = [0.05, 0.5, 0.95], np.linspace(0.002, 0.998, 84)


@with_run_options(without=["dtype", "on_invalid"])
def calibrate(
    surveys: Any,
    priors: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    n: int = 1024,
    *,
    scenario: Any = "no_treatment",
    overdispersion: float = 0,
    seed: int = 0,
    encoding: str | None = None,
    sheet: str | None = None,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """A design of `n` equally likely members, given surveys of the trees as they were assessed.

    Its `infested_share` and `dying_share` are the true shares at the last survey, so a sweep
    starts from today. In `priors` and `fixed` they mean the first survey.

    Args:
        surveys: A file, DataFrame or mapping with `year` and the counts `healthy`, `infested` and
            `dying`; or `alive` in place of the first two.
        priors: Ranges, as for `sample`, of the parameters to estimate. `infested_share` is always
            one unless it is fixed, and so is `dying_share` if there is only one survey.
        n: The number of members.
        scenario: What was done from the first survey on.
        overdispersion: From 0 to below 1: how much more the counts scatter than chance explains.
        seed: The same seed gives the same draws.
        encoding: As for `cases`.
        sheet: As for `cases`.
        out: A file to save the result in.
        fixed: Parameters held at one value, such as the survey's error rates.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    overdispersion = real_number("overdispersion", overdispersion, 0, 0.99)
    data = read_surveys(surveys, encoding, sheet)
    fixed = dict(zip(canonical(fixed), fixed.values(), strict=True))
    ranges = _with_first_state(priors, fixed, len(data.years))
    if out is not None:
        writable_path(out)
        check_table(out, {"the draws": {"member": n}, "the surveys": {"survey": len(data.years)}})

    rng = np.random.default_rng(seed)
    model = Likelihood(data, as_scenario(scenario), overdispersion, fixed, options)
    starts = scipy.stats.qmc.Sobol(len(ranges), seed=rng).random(_CANDIDATES)
    from_prior = draw(ranges, starts)
    point_out_slips({name: x.values for name, x in model.product(from_prior).values.items()})
    at_starts = model.predict(from_prior).seen
    model.refuse_impossible(from_prior, at_starts)
    chances = model.log_chances(at_starts).sum(axis=1)

    def log_chance(points: np.ndarray) -> np.ndarray:
        return model.log_chances(model.predict(draw(ranges, points)).seen).sum(axis=1)

    grow = np.array([one.name == "infested_share" for one in ranges])
    with progress_bar(options, unit=" rounds") as bar:
        posterior = draw_posterior(log_chance, starts, chances, grow, rng, bar.update)
    if n > (available := math.prod(posterior.points.shape[:2])):
        warn(f"The sampler made {available:,} draws, so the {n:,} members repeat some. Lower n.")
    many = draw(ranges, posterior.thinned(2048, rng))
    judged = model.predict(many).seen
    p_value = model.p_value(judged, model.replicate(judged, rng))

    draws = draw(ranges, posterior.thinned(n, rng))
    true, seen = model.predict(draws)
    result = _design(draws, fixed, true[:, -1], float(np.ptp(data.years)))
    firsts = dict(zip(_STATE, true[:, 0, 1:].T, strict=True))
    firsts |= {name: x for name, x in draws.items() if name == "policy_start"}
    past = np.linspace(data.years[0], data.years[-1], 40, endpoint=False)
    moments = np.union1d(past, data.years[-1] + _FORECAST)
    made_up = np.where(model.used, model.replicate(seen, rng), np.nan)
    evidence: dict[str, Any] = {
        "year": ("survey", data.years, "year of the survey", "year"),
        "counted": ("counted", list(COUNTS), "what a tree was counted as", "1"),
        "surveyed": (("survey", "counted"), data.counts, "trees counted", "1"),
        "predicted": (("member", "survey", "counted"), made_up, "trees predicted", "1"),
        "moment": ("moment", moments, "year of the prediction", "year"),
        "level": ("level", _LEVELS, "quantile of the prediction", "1"),
        "predicted_share": (
            ("level", "moment", "counted"),
            np.quantile(model.shares_over_time(many, moments, rng), _LEVELS, axis=0),
            "share that a survey would find",
            "1",
        ),
        "estimated": ("estimated", list(draws), "estimated parameter", "1"),
        "prior_level": ("prior_level", _PRIOR_LEVELS, "quantile of the prior", "1"),
        "prior": (
            ("estimated", "prior_level"),
            [x.quantile(_PRIOR_LEVELS) for x in ranges],
            "prior, in each parameter's own units",
            "1",
        ),
        "effective_sample_size": ((), posterior.effective, "effective size of the chains", "1"),
        "p_value": ((), p_value, "posterior predictive p-value", "1"),
    }
    for name, values in firsts.items():
        meaning = f"{INPUTS[name].meaning} at the first survey"
        evidence[f"first_{name}"] = "member", values, meaning, INPUTS[name].units
    for name, (dims, values, meaning, units) in evidence.items():
        result[name] = dims, values, {"long_name": meaning, "units": units, "role": "evidence"}
    last = model.run(model.product({name: x[:1] for name, x in draws.items()}), data.years)
    result = result.set_coords("year").assign_attrs(
        last.attrs | dict(versions("emcee")), title="Forest pest policy: calibration"
    )
    result.attrs |= call_record(
        "calibrate",
        priors=describe_ranges(ranges),
        n=n,
        scenario=last.arguments["scenarios"],
        overdispersion=overdispersion,
        seed=seed,
        **fixed,
    )
    _doubts(posterior, ranges, p_value, model)
    if out is not None:
        save(result, out)
    return result


def _with_first_state(priors: Any, fixed: Mapping[str, Any], surveys: int) -> list[Range]:
    ranges = (
        [] if priors is None or (isinstance(priors, Mapping) and not priors) else as_ranges(priors)
    )
    given = {*fixed, *(one.name for one in ranges)}
    if missing := [name for name in _STATE[: 1 + (surveys == 1)] if name not in given]:
        ranges += as_ranges(dict.fromkeys(missing, (0, 1)))
    if not ranges:
        raise ValueError("Everything is fixed, so there is nothing to estimate. Give a prior.")
    return ranges


def _design(
    draws: dict[str, np.ndarray], fixed: Mapping[str, Any], today: np.ndarray, elapsed: float
) -> xr.Dataset:
    """The members, with their clock set to the last survey."""
    design = along("member", draws | dict(zip(_STATE, today[:, 1:].clip(0, 1).T, strict=True)))
    design = design.assign_coords(
        grid(**{k: x for k, x in fixed.items() if k not in _STATE}).coords
    )
    if "policy_start" in design:
        design["policy_start"] = design.policy_start.copy(
            data=np.maximum(design.policy_start.values - elapsed, 0)
        )
    return design


def _doubts(posterior: Posterior, ranges: list[Range], p_value: float, model: Likelihood) -> None:
    if not posterior.converged:
        warn(
            "The sampler has not converged: its chains are worth about "
            f"{posterior.effective:,.0f} draws, and may have missed some. Estimate fewer "
            "parameters, or narrow the priors, and compare two seeds."
        )
    if model.failed:
        warn(
            f"{model.failed:,} draws could not be simulated, and were taken as impossible. "
            "Narrow the priors."
        )
    for prior, quantiles in zip(ranges, posterior.points.T, strict=True):
        doubt_marginal(prior, quantiles)
    if p_value < _POOR_FIT:
        more = max(2 * model.overdispersion, 0.02)
        warn(
            f"The model does not fit these surveys (p = {p_value:.2g}), so its intervals are too "
            f"narrow. Try overdispersion={min(more, 0.99):g}; and check the scenario, the error "
            "rates, and whether trees were already dying (dying_share)."
        )
