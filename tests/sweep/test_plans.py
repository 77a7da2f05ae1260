"""Plans as scenarios."""

import jax
import numpy as np
import pytest
import xarray as xr
from conftest import STATES, hand_plan
from scipy.integrate import solve_ivp

import jaxforest as jf


def random_plan(periods, seed=0):
    rng, shape = np.random.default_rng(seed), (len(periods), 3)
    return hand_plan(rng.uniform(0, 1, shape), rng.uniform(100, 250, shape), periods)


def test_a_plan_against_scipy(x64):
    plan, start = random_plan([0, 1.5, 4, 6]), 0.7
    town = jf.model.prepare(jf.Params())
    seen = np.array(jf.model.accuracy(jf.Params())).T
    saved = jax.jit(
        lambda *state: [e.direct for e in jf.model.effects(town, jf.model.Health(*state))]
    )

    def rate(t, y, public, subsidy):
        trees = y[:6].reshape(2, 3)
        k = np.array(saved(*trees.sum(0)))
        treated = np.array([public, ((1100 - (250 - subsidy) / k) / 425).clip(0, 1)])
        h, i, _ = seen @ treated.T
        new = (1 - 0.97 * h) * trees[:, 0] * trees[:, 1].sum() - 0.5 * i * trees[:, 1]
        died = 0.3 * (1 - 0.5 * i) * trees[:, 1]
        spent = (trees @ seen * treated * [[250] * 3, subsidy]).sum() / 3
        return [*np.array([-new, new - died, died]).T.ravel(), spent]

    edges, path = [0, start, 1.5, 4, 6, 8, 10], [[0.396, 0.004, 0, 0.594, 0.006, 0, 0]]
    nothing = np.zeros(3), np.zeros(3)
    periods = [
        nothing,
        *zip(plan.public_treatment.values, plan.subsidy.values, strict=True),
        nothing,
    ]
    for begin, end, controls in zip(edges, edges[1:], periods, strict=False):
        path.append(
            solve_ivp(rate, (begin, end), path[-1], args=controls, rtol=1e-9, atol=1e-11).y[:, -1]
        )
    path = np.array(path)

    options = {"policy_start": start, "tolerance": 1e-6, "outputs": ["dying", "town_spending"]}
    with pytest.warns(jf.SweepWarning, match="ends in year 8, before the run does in year 10"):
        run = jf.simulate(scenarios=[plan], times=edges, **options).sel(scenario="plan")
    np.testing.assert_allclose(run.dying, path[:, [2, 5]], atol=1e-6)
    np.testing.assert_allclose(run.town_spending.cumsum(), path[:, 6], rtol=1e-5)
    pure = jf.solver.solve(jf.Params(policy_start=start), plan, edges)
    np.testing.assert_allclose(pure.forest.private.dying, path[:, 5], atol=2e-5)


def test_spending_between_saved_times_adds_up():
    names = ["town_spending", "public_spending", "subsidy_spending"]
    runs = jf.simulate(times=[0, 0.5, 7, 30], outputs=names)
    assert (runs.town_spending.sel(time=0) == 0).all()
    total = runs.public_spending + runs.subsidy_spending
    np.testing.assert_allclose(runs.town_spending.sum("time"), total, rtol=1e-9)


def test_a_plan_shows_in_the_treatment_and_stops_at_its_end():
    plan = random_plan([0, 2])
    with pytest.warns(jf.SweepWarning, match="From then on the town does nothing"):
        run = jf.simulate(scenarios=plan, years=5, outputs="treatment_probability").squeeze()
    public = run.treatment_probability.sel(owner="public")
    np.testing.assert_allclose(public[:4], plan.public_treatment[[0, 0, 1, 1]])
    assert (public[4:] == 0).all()


def test_a_plan_runs_in_every_analysis_and_reruns_from_a_file(scratch):
    plan, ranges = hand_plan(periods=[0, 2, 4]), {"beta": (0.8, 1.2), "c": (240, 260)}
    scenarios = ["no_public_action", plan, jf.Scenario.from_plan(plan * 0, "idle")]
    runs = jf.simulate(jf.sample(ranges, 8), scenarios=scenarios, years=6, out="a.nc").load()
    np.testing.assert_allclose(runs.survival[:, 0], runs.survival[:, 2], atol=1e-4)
    xr.testing.assert_identical(jf.rerun("a.nc"), runs)
    assert jf.compare(runs, "survival").probability_best.sel(scenario="plan") == 1

    options = {"scenarios": plan, "years": 6, "outputs": "survival"}
    assert jf.sensitivity(ranges, 32, **options).total_order.idxmax("parameter") == "spread_rate"
    ends = jf.simulate(jf.grid(beta=[0.999, 1.001]), tolerance=1e-7, **options).survival
    slope = jf.gradients(wrt="beta", **options).derivative.item()
    assert slope == pytest.approx(ends.diff("spread_rate").item() / 0.002, rel=1e-2)


def test_a_plans_assessments_may_come_in_any_order():
    plan = random_plan([0, 1])
    shuffled = plan.sel(assessed=STATES[::-1]).transpose()
    assert jf.Scenario.from_plan(shuffled) == jf.Scenario.from_plan(plan)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (hand_plan(subsidy=300), "subsidy of 300, but treatment_cost"),
        (hand_plan(public=50), "a chance from 0 to 1, but is 50"),
        (hand_plan(subsidy=np.nan), "0 or more, but is nan"),
        (hand_plan().isel(assessed=[0, 1]), "needs the dimensions period and assessed"),
        (hand_plan().drop_vars("subsidy"), "public_treatment and subsidy"),
        (hand_plan().expand_dims(budget=[1, 2]), "a plan for each budget"),
        (hand_plan(periods=[3, 1]), "rising order"),
    ],
)
def test_a_faulty_plan_is_refused(plan, message):
    with pytest.raises(ValueError, match=message):
        jf.simulate(scenarios=[plan])
