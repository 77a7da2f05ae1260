"""Posteriors against closed forms and a grid, and the warnings that doubt them."""

import numpy as np
import pytest
import scipy
import xarray as xr
from conftest import STATES

import jaxforest as jf
from jaxforest.calibration import posterior

SEEN = np.array(jf.model.accuracy(jf.Params()), float).T
PERFECT = {f"{a}_as_{b}": 0 for a in STATES for b in STATES if a != b}
LEVELS = [0.05, 0.5, 0.95]


def assessed(*designs, years, **options):
    runs = jf.simulate(*designs, times=years, **{"scenarios": "no_treatment"} | options)
    return (
        runs[STATES].sum("owner").to_dataarray().squeeze().transpose(..., "variable").values @ SEEN
    )


def made_up(years=(0, 2, 3.5, 6), trees=500, **options):
    truth = {"beta": 0.8, "gamma": 0.25, "infested_share": 0.05}
    counts = np.round(trees * assessed(years=years, **truth | options))
    return {"year": 2015 + np.array(years), **dict(zip(STATES, counts.T, strict=True))}


def test_one_survey_without_errors_gives_a_dirichlet():
    survey = {"year": [2024], "healthy": [156], "infested": [30], "dying": [14]}
    found = jf.calibrate(survey, n=4096, **PERFECT)
    for name, count in (("infested_share", 30), ("dying_share", 14)):
        exact = scipy.stats.beta(count + 1, 202 - count).ppf(LEVELS)
        np.testing.assert_allclose(found[name].quantile(LEVELS), exact, atol=0.003)


def test_one_survey_gives_the_true_shares_behind_it():
    found = jf.calibrate({"year": [2024], "healthy": [7800], "infested": [1500], "dying": [700]})
    true = np.linalg.solve(SEEN.T, [0.78, 0.15, 0.07])
    assert found.infested_share.median() == pytest.approx(true[1], abs=0.003)
    assert jf.policy(found).subsidy.dims == ("member", "assessed")


@pytest.mark.parametrize(("scenario", "scatter"), [("no_treatment", 0), ("public_only", 0.01)])
def test_a_posterior_against_a_grid(scenario, scatter):
    surveys = made_up(scenarios=scenario)
    counts = np.transpose([surveys[name] for name in STATES])
    rates, fixed = np.linspace(0.2, 3, 2001), {"gamma": 0.25, "infested_share": 0.05}
    chances = assessed(
        jf.grid(beta=rates), years=surveys["year"] - 2015, scenarios=scenario, **fixed
    )
    if scatter:
        law = scipy.stats.dirichlet_multinomial(chances * (1 / scatter - 1), counts.sum(1))
    else:
        law = scipy.stats.multinomial(counts.sum(1), chances / chances.sum(-1, keepdims=True))
    weights = scipy.special.softmax(law.logpmf(counts).sum(1))
    exact = np.interp(LEVELS, weights.cumsum() - weights / 2, rates)
    found = jf.calibrate(
        surveys, {"beta": (0.2, 3)}, 4096, scenario=scenario, overdispersion=scatter, **fixed
    )
    np.testing.assert_allclose(found.spread_rate.quantile(LEVELS), exact, atol=0.06 * np.ptp(exact))


def test_the_design_starts_from_the_last_survey_and_reruns(scratch):
    priors = {"beta": (0.2, 3), "gamma": (0.05, 1.5)}
    found = jf.calibrate(made_up(), priors, 16, c=200, out="a.nc")
    xr.testing.assert_identical(jf.rerun("a.nc"), found)
    first = found[["spread_rate", "mortality_rate"]].assign(
        infested_share=found.first_infested_share
    )
    past = jf.simulate(first, scenarios="no_treatment", years=6).isel(time=-1, scenario=0)
    np.testing.assert_allclose(past.dying.sum("owner"), found.dying_share, atol=1e-4)
    future = jf.simulate(xr.load_dataset("a.nc"), years=3)
    np.testing.assert_allclose(future.infested[:, 0, 0].sum("owner"), found.infested_share)
    assert future.treatment_cost == 200 and "survey" not in future.dims
    assert found.p_value > 0.3 and found.effective_sample_size > 1000
    assert jf.compare(future).members == 16


@pytest.mark.parametrize(
    ("priors", "changes", "message"),
    [
        ({"beta": (0.2, 0.75)}, {}, "spread_rate pile up against the upper end.*Widen"),
        ({"beta": (0.2, 3), "c": (100, 400)}, {}, "almost nothing about treatment_cost"),
        ({"beta": (0.2, 3)}, {"infested": [60, 170, 60, 160]}, "does not fit.*overdispersion=0.02"),
    ],
)
def test_it_says_when_not_to_believe_it(priors, changes, message):
    with pytest.warns(jf.SweepWarning, match=message):
        jf.calibrate(made_up() | changes, priors, 8, gamma=0.25, infested_share=0.05)


def test_chains_cut_short_are_doubted(monkeypatch):
    monkeypatch.setattr(posterior, "_ROUND", 9)
    monkeypatch.setattr(posterior, "_MOST_ROUNDS", 1)
    with pytest.warns(jf.SweepWarning, match="has not converged"):
        jf.calibrate(made_up(), {"beta": (0.2, 3)}, 8, gamma=0.25)


def test_counts_that_the_error_rates_rule_out_name_their_survey():
    surveys = made_up() | {"healthy": [400, 400, 10, 200], "infested": [60, 90, 450, 150]}
    with pytest.raises(ValueError, match=r"survey of 2018\.5.*impossible"):
        jf.calibrate(surveys, {"beta": (0.2, 3)})
