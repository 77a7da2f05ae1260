"""A town that surveys, fits, plans and comes back, against equations that SciPy integrates."""

import numpy as np
import pytest
import xarray as xr
from conftest import STATES, hand_plan
from scipy.integrate import solve_ivp

import jaxforest as jf

SPREAD, MORTALITY = 0.9, 0.3
SEEN = np.array([[0.89, 0.1, 0.01], [0.49, 0.5, 0.01], [0.01, 0.19, 0.8]])
FIRST = np.outer([0.4, 0.6], [0.97, 0.03, 0])
PRIORS = {"spread_rate": (0.2, 3), "mortality_rate": (0.05, 1.5)}


def risk_of_death(infested, protection, cure):
    """Within the three years of one treatment, for a tree in each state."""
    x, g = SPREAD * (1 - protection) * infested, MORTALITY * (1 - cure)
    caught, died = -np.expm1(-3 * x), -np.expm1(-3 * g)
    return np.array([(x * died - g * caught) / (x - g), died, 1])


def rates(_, y, public, subsidy):
    """Of both owners' trees, and of the town's outlay. `subsidy=None` keeps owners idle."""
    trees = y[:6].reshape(2, 3)
    shares = trees.sum(0)
    saved = risk_of_death(shares[1], 0, 0) - risk_of_death(shares[1], 0.97, 0.5)
    effect = (shares * saved) @ SEEN / (shares @ SEEN)
    private = np.zeros(3) if subsidy is None else (1100 - (250 - subsidy) / effect) / 425
    treated = np.array([public, private.clip(0, 1)])
    healthy, infested, _ = SEEN @ treated.T
    new = SPREAD * (1 - 0.97 * healthy) * trees[:, 0] * shares[1] - 0.5 * infested * trees[:, 1]
    died = MORTALITY * (1 - 0.5 * infested) * trees[:, 1]
    paid = [np.full(3, 250), np.zeros(3) if subsidy is None else subsidy]
    return [
        *np.array([-new, new - died, died]).T.ravel(),
        (trees @ SEEN * treated * paid).sum() / 3,
    ]


def a_year_on(trees, public=(0, 0, 0), subsidy=(0, 0, 0)):
    """The forest a year later, and what the town spent."""
    controls = np.array(public), None if subsidy is None else np.array(subsidy)
    end = solve_ivp(rates, (0, 1), [*trees.ravel(), 0], args=controls, rtol=1e-8, atol=1e-10).y
    return end[:6, -1].reshape(2, 3), end[6, -1]


def survey(year, trees, rng=None, counted=1500):
    """A row for each owner: a random sample, or without `rng` the expected counts."""
    chances = trees @ SEEN / trees.sum(1, keepdims=True)
    counts = rng.multinomial(counted, chances) if rng else np.round(counted * chances)
    return [
        {"year": year, "owner": owner, **dict(zip(STATES, row, strict=True))}
        for owner, row in zip(("public", "private"), counts, strict=True)
    ]


def table(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def assert_holds(fit, trees):
    """Each true value lies within the middle 99% of the draws, and those have learnt something."""
    public, private = trees / trees.sum(1, keepdims=True)
    truth = {"spread_rate": SPREAD, "mortality_rate": MORTALITY}
    for position, state in enumerate(STATES[1:], 1):
        truth[f"{state}_share"] = trees[:, position].sum()
        truth[f"{state}_gap"] = public[position] - private[position]
    for name in truth.keys() & fit.data_vars.keys():
        low, high = np.quantile(fit[name], [0.005, 0.995])
        assert low - 1e-6 <= truth[name] <= high + 1e-6, name
        assert high - low < (0.8 if name == "spread_rate" else 0.3), name


@pytest.mark.slow
def test_three_rounds_of_survey_fit_and_plan(scratch):
    rng, trees, rows = np.random.default_rng(0), FIRST, []
    for year in range(2021, 2026):
        rows += survey(year, trees, rng)
        trees, _ = a_year_on(trees)
    done, year = ["no_public_action"], 2026
    for _ in range(3):
        rows += survey(year, trees, rng)
        fit = jf.calibrate(table(rows), PRIORS, 512, scenario=done)
        assert fit.start_year == year
        assert_holds(fit, trees)

        some = fit.isel(member=slice(8))
        jf.optimize(some, budget=20, years=6, period=2, discount_rate=0.03, out=f"{year}.nc")
        plan = xr.load_dataset(f"{year}.nc")
        assert plan.start_year == year and plan.status == 0
        done.append(plan)
        for _ in range(2):
            trees, spent = a_year_on(trees, plan.public_treatment[0], plan.subsidy[0])
            assert 12 < spent < 23  # the true town is not the mean of the eight
            year += 1
    assert abs(fit.dying_gap.median()) > 1e-3


def test_street_trees_alone_tell_of_the_private_ones():
    trees, rows = FIRST, survey(2014, FIRST)[:1]
    for year in range(2015, 2023):
        trees, _ = a_year_on(trees, public=(0.3, 0.8, 0), subsidy=None)
        rows += survey(year, trees)[:1]
    ours = jf.Scenario("ours", public=(0.3, 0.8, 0), private="untreated")
    fit = jf.calibrate(table(rows), PRIORS, 512, scenario=ours)
    assert_holds(fit, trees)
    assert fit.dying_gap.median() < -0.1
    assert fit.surveyed_owner.values.tolist() == ["public"] * 9


@pytest.fixture(scope="module")
def late_starter():
    """A town that did nothing from 2021, and followed a plan from 2025."""
    plan = hand_plan((1, 1, 0), (240, 240, 0), [0, 2]).assign_coords(start_year=2025)
    trees, rows = FIRST, survey(2021, FIRST)
    for year in range(2021, 2028):
        trees, _ = a_year_on(trees, *[(1, 1, 0), (240, 240, 0)] * (year >= 2025))
        rows += survey(year + 1, trees)
    return table(rows), plan, trees


def test_a_plan_is_placed_among_the_surveys_by_the_calendar(late_starter, scratch):
    surveys, plan, trees = late_starter
    fit = jf.calibrate(surveys, PRIORS, 512, scenario=plan, out="a.nc")
    assert_holds(fit, trees)
    assert fit.spread_rate.median() == pytest.approx(SPREAD, abs=0.03)
    xr.testing.assert_identical(jf.rerun("a.nc"), fit)


def test_a_plan_without_a_calendar_counts_from_the_first_survey_with_a_warning(late_starter):
    surveys, plan, _ = late_starter
    with pytest.warns(jf.SweepWarning) as caught:
        jf.calibrate(surveys, n=8, scenario=plan.drop_vars("start_year"))
    assert any("followed since the first survey, in 2021" in str(x.message) for x in caught)


def test_a_plan_that_had_a_forerunner_asks_for_it(late_starter):
    surveys, plan, _ = late_starter
    with pytest.warns(jf.SweepWarning, match="had treated or subsidised since 2023.*List all"):
        jf.calibrate(surveys, n=8, scenario=plan.assign_attrs(town_acted_since=2023), beta=SPREAD)


@pytest.mark.parametrize(
    ("years", "message"), [((2025, 2023), "have 2025, 2023"), ((2025, None), "have 2025, none")]
)
def test_plans_in_no_sure_order_are_refused(late_starter, years, message):
    plans = [hand_plan().assign_coords({"start_year": x} if x else {}) for x in years]
    with pytest.raises(ValueError, match=message):
        jf.calibrate(late_starter[0], scenario=plans)
