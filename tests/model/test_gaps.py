"""Each owner's own state at time 0."""

import numpy as np
import pytest
import xarray as xr
from conftest import STATES, hand_plan

import jaxforest as jf


def test_each_owner_starts_as_the_gaps_say():
    shares = {"public_share": 0.25, "infested_share": 0.2, "dying_share": 0.3}
    run = jf.simulate(scenarios="optimal", years=1, infested_gap=0.1, dying_gap=-0.2, **shares)
    first = run.isel(time=0, scenario=0)
    np.testing.assert_allclose(first.infested / [0.25, 0.75], [0.275, 0.175])
    np.testing.assert_allclose(first.dying / [0.25, 0.75], [0.15, 0.35])


@pytest.mark.parametrize("scenario", ["public_only", "subsidy_only", "optimal", "plan"])
def test_a_run_that_is_stopped_and_restarted_equals_the_unbroken_one(scenario):
    if scenario == "plan":
        chances = np.random.default_rng(0).uniform(size=(5, 3))
        scenario = hand_plan(chances, 250 * chances[::-1], range(0, 20, 4))
        scenario = scenario.assign_coords(start_year=2014)
    options = {"scenarios": scenario, "tolerance": 1e-7, "outputs": STATES}
    unbroken = jf.simulate(years=20, start_year=2014, **options).squeeze("scenario")
    stop = unbroken.sel(time=9)
    state = {f"{x}_share": stop[x].sum().item() for x in STATES[1:]}
    state |= {f"{x}_gap": (stop[x].values / [0.4, 0.6]) @ [1, -1] for x in STATES[1:]}
    rest = jf.simulate(years=11, start_year=2023, **state, **options).squeeze("scenario")
    for name in STATES:
        np.testing.assert_allclose(rest[name], unbroken[name][9:], atol=2e-6)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"infested_gap": 0.1}, "infested_gap must be small enough"),
        ({"dying_share": 0.1, "dying_gap": -0.2}, "dying_gap must be small enough"),
        ({"dying_share": 0.8, "dying_gap": 0.5}, "dying_gap must be small enough .* sum to"),
        ({"dying_gap": 20}, "dying_gap must be between -1 and 1"),
    ],
)
def test_a_gap_that_leaves_an_owner_out_of_bounds_is_named(values, message):
    with pytest.raises(ValueError, match=message):
        jf.simulate(**values)


def test_a_gap_that_only_rounding_takes_out_of_bounds_runs():
    run = jf.simulate(years=1, infested_share=0.04, infested_gap=0.1 + 1e-8)
    assert run.infested.min() == 0 and not run.status.any()


def test_gaps_and_the_calendar_rerun_and_their_loss_is_noticed():
    run = jf.simulate(years=2, dying_share=0.2, dying_gap=-0.1, start_year=2026)
    xr.testing.assert_identical(jf.rerun(run), run)
    with pytest.warns(jf.SweepWarning, match="has lost its dying_gap"):
        jf.rerun(run.drop_vars("dying_gap"))
