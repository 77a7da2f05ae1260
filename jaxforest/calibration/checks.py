"""Whether to believe a calibration: its p-values, and the warnings that doubt it."""

from collections.abc import Collection

import numpy as np
import scipy

from ..design import Range
from ..errors import warn
from ..inputs import INPUTS
from ..model.parameters import GAPS
from ..model.types import Owners
from .likelihood import Likelihood
from .posterior import Posterior

_POOR_FIT = 0.01
"""The p-value below which a fit is doubted. It is lower than is usual, since the p-value of the
very surveys that were fitted is seldom extreme."""
_POOR_FORECAST = 0.05
"""The usual level, since a forecast has not seen the surveys that test it."""
_UNLIKE_OWNERS = 0.001
"""Two owners' first surveys differ beyond doubt below this p-value."""
_ROOT_VARIANCE = 1 / 4
"""The variance of the square root of a Poisson count, whatever its mean."""
_LEAST_OVERDISPERSION = 0.02
"""The first value to suggest: the one with which the manual fits a real outbreak."""
_AS_WIDE_AS_PRIOR = 0.8
"""The prior's own 90% interval spans 0.9 of its quantiles. Draws that span this learnt nothing."""
_CROWDED, _NEAR_END = 0.14, 0.35
"""Signs that draws are cut off by a flat prior. If they are as dense at its end as further in, the
nearest 5% lie within a tenth of the median's distance from it; and that median must be near."""
_IN_TAIL = 0.02
"""Under a prior with tails, draws are held back if half of them lie in its last 2%."""


def fit_p_value(model: Likelihood, seen: np.ndarray, rng: np.random.Generator) -> float:
    """How often made-up surveys lie as far from their member's expectation as the real ones.

    The distance is Freeman and Tukey's, between square roots of counts.
    """
    expected = np.maximum(seen, 0) * model.used * model.trees[:, None]
    made_up, real = (
        ((np.sqrt(counts) - np.sqrt(expected)) ** 2).sum((-2, -1))
        for counts in (model.replicate(seen, rng), model.counts)
    )
    return float(np.mean(made_up >= real))


def forecast_p_value(model: Likelihood, seen: np.ndarray, rng: np.random.Generator) -> float:
    """How often made-up surveys lie as far from the whole forecast as the real ones.

    The members' own spread is part of a forecast, so the distance is Mahalanobis's from their mean.
    """
    made_up = np.sqrt(model.replicate(seen, rng)[:, model.used])
    covariance = np.cov(made_up.T) + _ROOT_VARIANCE * np.eye(made_up.shape[1])
    offsets = np.vstack([np.sqrt(model.counts[model.used]), made_up]) - made_up.mean(axis=0)
    real, *others = (offsets * np.linalg.solve(covariance, offsets.T).T).sum(axis=1)
    return float(np.mean(np.array(others) >= real))


def doubt_sampler(posterior: Posterior, ranges: list[Range], failed: int) -> None:
    if not posterior.converged:
        warn(
            "The sampler has not converged: its chains are worth about "
            f"{posterior.effective:,.0f} draws, and may have missed some. Estimate fewer "
            "parameters, or narrow the priors, and compare two seeds."
        )
    if failed:
        warn(
            f"{failed:,} draws could not be simulated, and were taken as impossible. "
            "Narrow the priors."
        )
    for prior, quantiles in zip(ranges, posterior.points.T, strict=True):
        _doubt_marginal(prior, quantiles)


def doubt_fit(p_value: float, overdispersion: float) -> None:
    if p_value < _POOR_FIT:
        more = max(2 * overdispersion, _LEAST_OVERDISPERSION)
        warn(
            f"The model does not fit these surveys (p = {p_value:.2g}), so its intervals are too "
            f"narrow. Try overdispersion={min(more, 0.99):g}; and check the scenario, the error "
            "rates, and whether trees were already dying (dying_share)."
        )


def doubt_forecast(p_value: float, years: np.ndarray) -> None:
    if p_value < _POOR_FORECAST:
        warn(
            f"The forecast misses the surveys held out, of {', '.join(f'{x:.6g}' for x in years)} "
            f"(forecast_p_value = {p_value:.2g}), so do not trust it for later years either. "
            "plot.calibration shows which way it errs. Check the scenario and the error rates, "
            "and whether the crews' way of assessing has changed."
        )


def doubt_like_owners(model: Likelihood, given: Collection[str]) -> None:
    """Warn if both owners are taken to start alike, although their first surveys differ."""
    surveys = model.surveys
    is_first = (surveys.years == surveys.years[0]) & np.isin(surveys.owners, Owners._fields)
    if set(GAPS) & set(given) or sorted(surveys.owners[is_first]) != sorted(Owners._fields):
        return
    counts, trees = model.counts[is_first], model.trees[is_first]
    if not np.array_equal(*model.used[is_first]):  # only one tells the living apart
        return
    table = (counts * (model.effective_trees(trees) / trees)[:, None])[:, counts.any(axis=0)]
    if scipy.stats.chi2_contingency(table).pvalue < _UNLIKE_OWNERS:
        warn(
            f"Public and private trees differ in the first survey, of {surveys.years[0]:.6g}, but "
            "are taken to start alike. Give a prior to infested_gap, and if trees were dying then, "
            "to dying_share and dying_gap."
        )


def _doubt_marginal(prior: Range, quantiles: np.ndarray) -> None:
    """Warn if the draws of one parameter are still its prior, or are cut off by it."""
    low, high = np.quantile(quantiles, [0.05, 0.95])
    if high - low > _AS_WIDE_AS_PRIOR:
        return warn(
            f"The surveys say almost nothing about {prior.name}: its draws are still your prior. "
            "Fix it, or give it a prior that you believe, or add surveys in which it matters."
        )
    declared = INPUTS[prior.name]
    for side, distance, end, bound in (
        ("lower", quantiles, 0, declared.low),
        ("upper", 1 - quantiles, 1, declared.high),
    ):
        nearest, middle = np.quantile(distance, [0.05, 0.5])
        is_crowded = nearest < _CROWDED * middle and middle < _NEAR_END
        is_cut = is_crowded if prior.is_flat else middle < _IN_TAIL
        if is_cut and not (prior.is_flat and prior.quantile(end) == bound):
            warn(
                f"The draws of {prior.name} pile up against the {side} end of its prior, near "
                f"{prior.quantile(abs(end - nearest)):.3g}. Widen the prior there."
            )
