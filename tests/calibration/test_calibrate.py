"""Posteriors against closed forms and a grid, and the warnings that doubt them."""

import numpy as np
import pytest
import scipy
import xarray as xr
from conftest import STATES

import jaxforest as jf
from jaxforest.calibration import checks, posterior
from jaxforest.calibration.likelihood import Likelihood
from jaxforest.engine.options import run_options
from jaxforest.inputs import Surveys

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


ONE_RATE = {"priors": {"beta": (0.2, 3)}, "gamma": 0.25, "infested_share": 0.05}


def test_a_survey_held_out_has_no_say_in_the_fit(scratch):
    surveys = made_up()
    held = jf.calibrate(surveys, n=16, holdout=1, out="a.nc", **ONE_RATE)
    earlier = jf.calibrate({name: x[:-1] for name, x in surveys.items()}, n=2048, **ONE_RATE)
    assert held.held_out.values.tolist() == [0, 0, 0, 1] and held.forecast_p_value > 0.5
    assert held.start_year == 2021 and "forecast_p_value" not in earlier
    xr.testing.assert_identical(jf.rerun("a.nc"), held)

    surveys |= {"healthy": [*surveys["healthy"][:-1], 440], "dying": [*surveys["dying"][:-1], 40]}
    with pytest.warns(jf.SweepWarning, match="forecast misses the surveys held out, of 2021"):
        missed = jf.calibrate(surveys, n=16, holdout=1, **ONE_RATE)
    np.testing.assert_array_equal(missed.spread_rate, held.spread_rate)
    assert missed.p_value == held.p_value and missed.forecast_p_value < 0.01


def test_a_right_forecast_raises_one_false_alarm_in_twenty():
    """Each member gives a survey of its own, which the forecast of all members then judges."""
    rng = np.random.default_rng(0)
    seen = np.pad(rng.dirichlet([30, 12, 8], (1024, 1)), [(0, 0), (0, 0), (0, 1)])

    def p_value(chances):
        counts = [[*rng.multinomial(300, chances[0, :3]), np.nan]]
        surveys = Surveys(np.zeros(1), np.array(counts), [""], np.array([""]))
        model = Likelihood(surveys, None, 0, {}, run_options())
        return checks.forecast_p_value(model, seen, rng)

    assert scipy.stats.kstest([p_value(x) for x in seen[:400]], "uniform").pvalue > 0.01


def test_a_holdout_must_leave_something_to_fit():
    with pytest.raises(ValueError, match=r"holdout=4 leaves nothing to fit.*Give 3 or less"):
        jf.calibrate(made_up(), holdout=4)


def test_one_survey_of_each_owner_gives_the_gaps():
    survey = {"year": [2024] * 2, "owner": ["public", "private"], "healthy": [900, 600]}
    found = jf.calibrate(survey | {"infested": [80, 250], "dying": [20, 150]}, **PERFECT)
    medians = found[["infested_share", "dying_share", "infested_gap", "dying_gap"]].median()
    np.testing.assert_allclose(medians.to_dataarray(), [0.182, 0.098, -0.17, -0.13], atol=0.003)


def test_a_keyword_or_a_grid_replaces_an_estimate_with_a_notice(caplog):
    today = jf.calibrate(made_up(), {"beta": (0.2, 3)}, 4, gamma=0.25)
    expected = jf.simulate(today.drop_vars("spread_rate"), beta=2, years=3).survival
    assert "gives way" not in caplog.text
    np.testing.assert_array_equal(jf.simulate(today, beta=2, years=3).survival, expected)
    assert "calibration's spread_rate gives way" in caplog.text
    swept = jf.simulate(jf.grid(beta=[1, 2]), today, years=3).survival
    np.testing.assert_array_equal(swept.sel(spread_rate=2), expected)
    with pytest.raises(ValueError, match="swept and also given as a keyword"):
        jf.simulate(jf.sample({"beta": (0.2, 3)}, 4), beta=2)
