"""From a town's surveys to a design."""

import json
import math
import os
from collections.abc import Mapping

import numpy as np
import scipy
import xarray as xr
from tqdm import tqdm

from ..arguments import as_list, real_number, whole_number
from ..defaults import MEMBERS
from ..design import Range, Ranges, along, as_ranges, describe_ranges, draw, grid
from ..engine import RunOptions, progress_bar, versions, with_run_options
from ..errors import warn
from ..inputs import (
    START_YEAR,
    GivenTable,
    Surveys,
    as_numbers,
    canonical,
    point_out_slips,
    read_surveys,
)
from ..machine import require_memory
from ..model.parameters import GAPS, SHARES
from ..model.types import Owners
from ..storage import Destination
from ..sweep import Scenarios, checked_scenarios, describe_scenarios, doubt_timing
from ..values import is_calendar_year
from . import checks, evidence
from .history import Draws, acted_since, as_history, restarted
from .likelihood import Likelihood
from .posterior import WALKERS, Posterior, draw_posterior

_CANDIDATES = 8192
"""Draws from the priors, of which the likeliest start the sampler."""
_MOST_CANDIDATES = 2**17
"""More are drawn while few are valid, as under wide priors on the gaps."""
_JUDGED = 2048
"""The draws behind the p-values and the bands, however few members are asked for."""
_VALID_PER_WALKER = 4
"""So many valid candidates for each walker give the sampler a choice of starts."""
_BYTES_PER_MEMBER, _BYTES_PER_SURVEY = 1000, 200
"""About the memory that a member takes, with its working copies; and more for each survey."""
_PRIOR_ENDS = [0.001, 0.5, 0.999]
"""The quantiles at which a prior is checked for slips."""


@with_run_options(without=["dtype", "on_invalid"])
def calibrate(
    surveys: GivenTable,
    priors: Ranges | None = None,
    n: int = MEMBERS,
    *,
    scenario: Scenarios = "no_treatment",
    overdispersion: float = 0,
    holdout: int = 0,
    seed: int = 0,
    encoding: str | None = None,
    sheet: str | None = None,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """A design of `n` equally likely members, given surveys of the trees as they were assessed.

    The design starts at the last survey: that is its `start_year`, and its shares and gaps are the
    true ones then. In `priors` and `fixed` they mean the first survey.

    Args:
        surveys: A file, DataFrame or mapping with `year` and the counts `healthy`, `infested` and
            `dying`; or `alive` in place of the first two. `owner` says whose trees a row counts.
        priors: Ranges, as for `sample`, of the parameters to estimate. `infested_share` is always
            one unless it is fixed. If all surveys have one time, so is `dying_share`, and so are
            the gaps if the owners were counted apart.
        n: The number of members.
        scenario: What was done from the first survey on. A plan with a `start_year` is placed by
            the calendar. In a list, each plan takes over from what comes before it.
        overdispersion: From 0 to below 1: how much more the counts scatter than chance explains.
        holdout: How many of the last survey times to leave out of the fit, and forecast.
        seed: The same seed gives the same draws.
        encoding: As for `cases`.
        sheet: As for `cases`.
        out: A file to save the result in.
        fixed: Parameters held at one value, such as the survey's error rates.
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    overdispersion = real_number("overdispersion", overdispersion, 0, 0.99)
    data = read_surveys(surveys, encoding, sheet)
    size = n * (_BYTES_PER_MEMBER + _BYTES_PER_SURVEY * len(data.years))
    require_memory(size, f"A calibration with n={n:,}", "Lower n.")
    holdout = whole_number("holdout", holdout, 0)
    is_held = _held_out(data, holdout)
    fixed = dict(zip(canonical(fixed), fixed.values(), strict=True))
    if START_YEAR in fixed:
        data = _on_the_calendar(data, fixed.pop(START_YEAR))
    ranges = _with_first_state(priors, fixed, data.part(~is_held))
    history = as_history(scenario, float(data.years[0]), float(data.years[-1]))
    destination = Destination(
        out,
        sparing=[surveys, priors, *as_list(scenario)],
        sizes={"the draws": {"member": n}, "the surveys": {"survey": len(data.years)}},
    )

    fitted, held, all_surveys = (
        Likelihood(part, history, overdispersion, fixed, options)
        for part in (data.part(~is_held), data.part(is_held), data)
    )
    rng = np.random.default_rng(seed)
    _check_priors(all_surveys, ranges)
    with progress_bar(options, unit=" rounds") as bar:
        posterior = _fit(fitted, ranges, n, rng, bar)
    if n > (available := math.prod(posterior.points.shape[:2])):
        warn(f"The sampler made {available:,} draws, so the {n:,} members repeat some. Lower n.")
    judged = draw(ranges, posterior.thinned(_JUDGED))
    p_value = checks.fit_p_value(fitted, fitted.seen(judged), rng)
    draws = draw(ranges, posterior.thinned(n))

    result = _design(all_surveys, draws).assign(
        evidence.of_surveys(all_surveys, draws, rng)
        | evidence.over_time(all_surveys, judged, rng)
        | evidence.of_priors(ranges)
    )
    result["effective_sample_size"] = evidence.variable(
        (), posterior.effective, "effective size of the chains"
    )
    result["p_value"] = evidence.variable((), p_value, "posterior predictive p-value")
    checks.doubt_sampler(posterior, ranges, fitted.failed + all_surveys.failed)
    checks.doubt_like_owners(fitted, {*fixed, *draws})
    checks.doubt_fit(p_value, overdispersion)
    if holdout:
        forecast = checks.forecast_p_value(held, held.seen(judged), rng)
        result["held_out"] = evidence.variable(
            "survey", is_held.astype("i1"), "1 if left out of the fit"
        )
        result["forecast_p_value"] = evidence.variable(
            (), forecast, "p-value of the surveys held out"
        )
        checks.doubt_forecast(forecast, np.unique(held.surveys.years))
    result = result.set_coords([name for name in ("year", "surveyed_owner") if name in result])
    return destination.deliver(
        result,
        "calibrate",
        priors=describe_ranges(ranges),
        n=n,
        scenario=json.loads(result.attrs["scenarios"]),
        overdispersion=overdispersion,
        holdout=holdout,
        seed=seed,
        **fixed,
    )


def _held_out(surveys: Surveys, holdout: int) -> np.ndarray:
    times = np.unique(surveys.years)
    if holdout >= len(times):
        raise ValueError(
            f"holdout={holdout} leaves nothing to fit: the surveys have {len(times)} different "
            f"times. Give {len(times) - 1} or less."
        )
    return surveys.years > times[-1 - holdout]


def _on_the_calendar(surveys: Surveys, given: float) -> Surveys:
    """Surveys that count years from `start_year`. Those with calendar years need none."""
    start_year = as_numbers(START_YEAR, given)
    if start_year.ndim or not np.isfinite(start_year):
        raise ValueError(f"start_year must be one finite number, but is {given!r}.")
    if not is_calendar_year(surveys.years).any():
        return surveys._replace(years=surveys.years + start_year)
    if start_year != surveys.years[-1]:
        warn(
            f"start_year={start_year:g} is not used: the surveys have their own years, and a "
            f"calibration starts at the last, {surveys.years[-1]:.6g}. Leave it out here. To say "
            "when a plan began, give the plan a start_year."
        )
    return surveys


def _with_first_state(
    priors: Ranges | None, fixed: Mapping[str, float], surveys: Surveys
) -> list[Range]:
    """The priors, and flat ones for what must be estimated of the state at the first survey."""
    ranges = (
        [] if priors is None or (isinstance(priors, Mapping) and not priors) else as_ranges(priors)
    )
    given = {*fixed, *(one.name for one in ranges)}
    if START_YEAR in given:
        raise ValueError("start_year is the year of the last survey, so it takes no prior.")
    needed = {"infested_share": (0, 1)}
    if not np.ptp(surveys.years):
        needed["dying_share"] = 0, 1
        if len(set(surveys.owners)) > 1:  # a share that is fixed may leave no room for a gap
            pairs = zip(GAPS, SHARES, strict=True)
            needed |= {gap: (-1, 1) for gap, share in pairs if share not in fixed}
    if missing := {name: ends for name, ends in needed.items() if name not in given}:
        ranges += as_ranges(missing)
    if not ranges:
        raise ValueError("Everything is fixed, so there is nothing to estimate. Give a prior.")
    return ranges


def _check_priors(model: Likelihood, ranges: list[Range]) -> None:
    """Refuse or doubt what is wrong in the whole of the priors, before any sampling."""
    history, surveys = model.history, model.surveys
    product = model.product({one.name: one.quantile(_PRIOR_ENDS) for one in ranges})
    point_out_slips({name: x.values for name, x in product.values.items()})
    if elapsed := float(np.ptp(surveys.years)):
        doubt_timing([history.later or history.first], product, elapsed)
    public_share = product.values["public_share"].values
    for owner, share in zip(Owners._fields, (public_share, 1 - public_share), strict=True):
        if owner in surveys.owners and not share.any():
            raise ValueError(
                f"The surveys count {owner} trees, but with public_share={public_share.max():g} "
                "there are none. Correct it, or the column owner."
            )


def _fit(
    model: Likelihood, ranges: list[Range], n: int, rng: np.random.Generator, bar: tqdm
) -> Posterior:
    sobol = scipy.stats.qmc.Sobol(len(ranges), seed=rng)
    starts = sobol.random(_CANDIDATES)
    seen = model.seen(draw(ranges, starts))
    while _count_valid(seen) < _VALID_PER_WALKER * WALKERS and len(starts) < _MOST_CANDIDATES:
        more = sobol.random(len(starts))
        starts, seen = np.vstack([starts, more]), np.vstack([seen, model.seen(draw(ranges, more))])
    model.refuse_impossible(draw(ranges, starts), seen)

    def log_chance(points: np.ndarray) -> np.ndarray:
        return model.log_chances(model.seen(draw(ranges, points))).sum(axis=1)

    chances = model.log_chances(seen).sum(axis=1)
    on_log_scale = np.array([one.name == "infested_share" for one in ranges])
    return draw_posterior(log_chance, starts, chances, on_log_scale, rng, bar.update, n)


def _count_valid(seen: np.ndarray) -> int:
    return int(np.isfinite(seen[:, 0, 0]).sum())


def _design(model: Likelihood, draws: Draws) -> xr.Dataset:
    """The members, with their clock set to the last survey."""
    history, years = model.history, np.unique(model.surveys.years)
    product = model.product(draws)
    past = history.run(product, years, model.options)
    today = restarted(product, past.forest[:, -1], years[-1] - years[0])
    waiting = today.pop("policy_start")
    firsts = {
        name: np.broadcast_to(product.values[name].values, product.shape).copy() for name in SHARES
    }
    firsts |= {name: draws[name] for name in (*GAPS, "policy_start") if name in draws}
    fixed = {name: x for name, x in model.fixed.items() if name not in today}
    if "policy_start" in draws:
        today["policy_start"] = waiting
    elif "policy_start" in fixed:
        fixed["policy_start"] = waiting[0]

    design = along("member", {**draws, **today}).assign(evidence.of_first_survey(firsts))
    design = design.assign_coords(grid(**fixed, start_year=years[-1]).coords)
    design.member.attrs["chains"] = WALKERS  # so that `drivers` knows which members are akin
    scenarios = describe_scenarios(checked_scenarios(history.scenarios, product))
    design.attrs = past.attrs | dict(versions("emcee"))
    design.attrs |= {"title": "Forest pest policy: calibration", "scenarios": json.dumps(scenarios)}
    del design.attrs["optional_inputs"]
    if (since := acted_since(history, years[-1])) is not None:
        design.attrs["town_acted_since"] = since
    return design
