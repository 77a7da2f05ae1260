"""The questions to an ensemble, for members that are no independent, smooth sample."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import ensemble
from scipy import stats

import jaxforest as jf

PEST = {"spread_rate": (0.2, 1.2), "mortality_rate": (0.2, 0.4)}
IDLE = {
    "treatment_cost": (200, 300),
    "survival_value": (500, 1500),
    "private_loss_cost": (100, 200),
    "cure_efficacy": (0.3, 0.9),
}


def crossed(x):
    return np.vstack([x.repeat(5, axis=1), np.tile(np.arange(5.0), x.shape[1])])


def saltelli(a, b):
    return np.hstack([a, b, *(np.where(np.arange(6)[:, None] == n, b, a) for n in range(6))])


DESIGNS = {
    "crossed": lambda rng: crossed(rng.random((6, 150))),
    "resampled": lambda rng: rng.random((6, 300))[:, rng.geometric(0.01, 2000) % 300],
    "batches with one seed": lambda rng: np.tile(rng.random((6, 200)), 4),
    "saltelli": lambda rng: saltelli(*rng.random((2, 6, 128))),
    "mostly zero": lambda rng: rng.random((6, 500)) * (rng.random((6, 500)) < 0.1),
    "crossed zeros": lambda rng: crossed(rng.random((6, 300)) * (rng.random((6, 300)) < 0.3)),
    "few values, repeated": lambda rng: np.tile(rng.integers(4, size=(6, 100)) / 3, 5),
    "long tails": lambda rng: rng.lognormal(0, 1.5, (6, 1000)),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_true_drivers_pass_the_noise_and_the_idle_seldom(name):
    passes = []
    for seed in range(25):
        x = DESIGNS[name](np.random.default_rng(seed))
        y = x[0] + 0.8 * x[1] + x[0] * x[1]
        runs = ensemble(x, y=y, net_benefit=(("member", "scenario"), np.c_[0 * y, y - y.mean()]))
        found, learning = jf.drivers(runs, "y"), jf.compare(runs).value_of_learning
        passes.append([found[k] > found[f"{k}_noise"] for k in ("first_order", "delta")])
        passes[-1].append(learning > 0)
    passes = np.mean(passes, axis=0)
    assert passes[:, :2].min() > 0.9 and passes[:, 2:6].mean(axis=1).max() <= 0.05


def test_the_interval_knows_that_copies_add_nothing():
    x = np.random.default_rng(0).random((3, 300))
    once, copies = (jf.drivers(ensemble(x, y=x[0] + x[1]), "y") for x in (x, np.tile(x, 8)))
    for name in "first_order", "first_order_conf", "delta", "delta_conf", "delta_noise":
        np.testing.assert_allclose(copies[name], once[name], atol=0.025)


def test_sobol_points_give_no_more_false_drivers_than_chance():
    passes = []
    for seed in range(60):
        x = np.pi * (2 * stats.qmc.Sobol(8, seed=seed).random(1024).T - 1)
        y = np.sin(x[0]) + 7 * np.sin(x[1]) ** 2 + 0.1 * x[2] ** 4 * np.sin(x[0])
        found = jf.drivers(ensemble(x, y=y), "y")
        passes.append(found.delta > found.delta_noise)
    assert np.all(passes, axis=0)[:3].all() and np.mean(passes, axis=0)[3:].mean() <= 0.02


def test_nor_do_they_in_a_small_sample_in_any_order():
    ranges, passes = PEST | IDLE | {"recovery_rate": (0.5, 1.5), "public_share": (0.2, 0.6)}, []
    for seed in range(60):
        order = np.random.default_rng(seed).permutation(list(ranges)).tolist()
        design = jf.sample({name: ranges[name] for name in order}, 512, seed=seed)
        runs = jf.simulate(design, scenarios="no_treatment", outputs="survival")
        found = jf.drivers(runs, "survival").squeeze("scenario").sel(parameter=list(ranges))
        passes.append(found.delta > found.delta_noise)
    assert np.all(passes, axis=0)[:2].all() and np.mean(passes, axis=0)[2:].mean() <= 0.015


def test_a_grid_is_exact():
    axes = {
        "spread_rate": np.linspace(0.5, 1.5, 11),
        "treatment_cost": np.linspace(200, 300, 11),
        "discount_rate": [0, 0.03],
    }
    runs = jf.simulate(jf.grid(**axes), scenarios="optimal").squeeze("scenario")
    runs = runs.assign_coords(ratio=runs.treatment_cost / runs.spread_rate)
    found = jf.drivers(runs, "survival", over=list(axes))
    for name in "spread_rate", "treatment_cost":
        one, means = found.sel(parameter=name), runs.survival.mean(axes.keys() - {name})
        assert one.first_order == pytest.approx((means.var() / runs.survival.var()).item())
        assert one.first_order_conf == one.first_order_noise == 0 < one.delta
    idle = found.sel(parameter="discount_rate")  # it moves only the solver's steps
    assert idle.first_order == idle.delta == 0


def test_a_parameter_that_is_mostly_zero_can_explain_all():
    shares = np.append(np.linspace(0.001, 0.05, 51), np.zeros(461))
    runs = jf.simulate(jf.cases({"infested_share": shares}), scenarios="no_treatment")
    assert jf.drivers(runs, "survival").first_order.item() > 0.99


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The surveys say almost nothing about")
def test_a_calibrations_chains_give_no_false_drivers():
    surveys = {
        "year": [2018, 2022, 2026],
        "healthy": [706, 615, 389],
        "infested": [89, 139, 211],
        "dying": [5, 46, 200],
    }
    priors = {"spread_rate": (0.2, 2), "mortality_rate": (0.05, 0.8)}
    today = jf.calibrate(pd.DataFrame(surveys), priors | IDLE, 8192)
    found = jf.drivers(jf.simulate(today, scenarios="no_treatment", outputs="survival"), "survival")
    for name in "first_order", "delta":
        passes = (found[name] > found[f"{name}_noise"]).squeeze("scenario")
        assert passes.sel(parameter=["mortality_rate", "infested_share"]).all()
        assert not passes.sel(parameter=list(IDLE)).any()


def test_a_far_draw_is_worth_no_learning():
    """The second option loses less as the first parameter grows, but on average it always loses."""
    rng = np.random.default_rng(0)
    x = np.stack([rng.lognormal(0, 1, 2000), rng.random(2000)])
    payoff = -100 * np.exp(-x[0] / 2) + np.where(x[1] < 0.05, 60.0, -5)
    found = jf.compare(ensemble(x, net_benefit=(("member", "scenario"), np.c_[0 * payoff, payoff])))
    assert found.value_of_learning[0] < 0.01 * found.value_of_information


def test_no_spread_rate_changes_the_choice_of_scenario():
    """Nested runs show that `optimal` is best at every rate, however far out."""
    ranges = IDLE | {"spread_rate": stats.lognorm(0.3), "policy_start": (0, 10)}
    ranges |= {"survival_value": (375, 1500), "infested_as_healthy": (0.2, 0.7)}
    found = jf.compare(jf.simulate(jf.sample(ranges, 2048), outputs="net_benefit"))
    assert found.value_of_learning.sel(parameter="spread_rate") <= 0.1 * found.value_of_information


def test_options_are_paired_only_on_the_same_members():
    def joined(*designs):
        parts = [
            jf.simulate(design, scenarios=name, outputs="net_benefit", years=5)
            for design, name in zip(designs, ["no_public_action", "optimal"], strict=True)
        ]
        return xr.concat(parts, "scenario", data_vars="all", coords="different", compat="equals")

    one = jf.sample(PEST, 32)
    for other in jf.sample(PEST, 32, seed=1), one.roll(member=1), jf.sample(IDLE, 32):
        with pytest.raises(ValueError, match="differs from one scenario to the next"):
            jf.compare(joined(one, other))
    slower = one.assign(spread_rate=one.spread_rate / 2)  # as an option might make it
    assert jf.compare(joined(one, slower)).members == jf.compare(joined(one, one)).members == 32


@pytest.mark.filterwarnings("ignore:No box has a density")
@pytest.mark.parametrize("copies", [1, 4])
def test_a_box_is_as_dense_in_new_members_as_it_says(copies):
    def draw(seed, members):
        x = np.random.default_rng(seed).random((8, members))
        return x, x[0] + x[1] + x[2] + 0.5 * x[3] < 1

    (fresh, holds), gaps = draw(99, 50_000), []
    for seed in range(12):
        x, found = (np.tile(part, copies) for part in draw(seed, 600))
        boxes = jf.discover(ensemble(x, holds=found).holds)
        box = boxes.sel(box=boxes.chosen)
        low = box.low.where(box.low > box.lowest, 0).values[:, None]
        high = box.high.where(box.high < box.highest, 1).values[:, None]
        inside = ((low <= fresh) & (fresh <= high)).all(axis=0)
        true = holds[inside].mean(), holds[inside].sum() / holds.sum()
        gaps.append(np.subtract([box.density, box.coverage], true))
    assert abs(np.mean(gaps, axis=0)).max() < 0.05
