"""The smooth stand-in that the search climbs: against differences, and against the true model."""

import jax
import numpy as np
import pytest
from conftest import hand_plan

import jaxforest as jf
from jaxforest.planning.shooting import PUBLIC, SUBSIDY, Shooting, Smoothing
from jaxforest.planning.timeline import Timeline

TOWN = {"infested_share": 0.1, "dying_share": 0.05, "dying_gap": -0.05, "discount_rate": 0.03}
SPREAD = np.array([0.7, 1.0, 1.4])


def stand_in(years, period, confidence=None, **changes):
    params = jf.Params(spread_rate=SPREAD, **TOWN | changes)
    members = jax.tree.map(lambda x: x + 0 * SPREAD, params)
    return Shooting(members, Timeline.of(years, period), confidence=confidence)


def some_controls(periods, highest_private):
    controls = np.random.default_rng(0).uniform(0.2, 0.9, (periods, 6))
    controls[:, SUBSIDY] *= highest_private
    return controls


@pytest.mark.parametrize("smoothing", [Smoothing(0.01), Smoothing(0.05, relaxed=1.0)])
@pytest.mark.parametrize(("policy_start", "confidence"), [(0, None), (2, None), (0, 0.6)])
def test_the_slopes_are_those_of_central_differences(smoothing, policy_start, confidence):
    model = stand_in(4, 1.5, confidence, policy_start=policy_start)
    controls = some_controls(3, 1 if smoothing.relaxed else 250)
    slopes = model.slopes(controls, smoothing)
    for cell in np.ndindex(controls.shape):
        step = np.zeros_like(controls)
        step[cell] = 1e-5 * controls[cell]
        up, down = (model.outcome(controls + side * step, smoothing) for side in (1, -1))
        for slope, high, low in zip(slopes, up, down, strict=True):
            difference = (high - low) / (2 * step[cell])
            np.testing.assert_allclose(slope[..., *cell], difference, rtol=1e-5, atol=1e-7)


def test_without_rounding_it_is_the_true_model():
    controls = some_controls(3, 250)
    found = stand_in(6, 2).outcome(controls, Smoothing(1e-9))
    plan = hand_plan(controls[:, PUBLIC], controls[:, SUBSIDY], [0, 2, 4])
    outputs = ["net_benefit", "survival", "town_spending"]
    runs = jf.simulate(jf.grid(beta=SPREAD), scenarios=plan, years=6, outputs=outputs, **TOWN)
    true = runs.mean("spread_rate").squeeze()
    assert found.net_benefit == pytest.approx(true.net_benefit.item(), rel=1e-3)
    assert found.survival == pytest.approx(true.survival.item(), abs=1e-3)
    np.testing.assert_allclose(found.spending, true.town_spending[1:], rtol=5e-3)


def test_the_budget_is_held_in_each_year_or_its_part_in_a_period():
    timeline = Timeline.of(4, 1.5)
    assert timeline.stretch_edges.tolist() == [0, 1, 1.5, 2, 3, 4]
    assert timeline.periods.tolist() == [0, 0, 1, 1, 2]
    np.testing.assert_allclose(timeline.period_means(np.array([3, 6, 0, 3, 7])), [4, 2, 7])
