"""Sensitivity, gradients and comparison."""

import numpy as np
import pytest
import xarray as xr
from conftest import RANGES
from SALib.analyze import morris, sobol
from SALib.sample import morris as morris_design
from SALib.sample import sobol as sobol_design
from scipy import stats

import jaxforest as jf

THREE = {"spread_rate": (0.5, 1.5), "cure_efficacy": (0.35, 0.9), "treatment_cost": (200, 300)}
PROBLEM = {"num_vars": 3, "names": list(THREE), "bounds": list(THREE.values())}
# With no pest the net benefit is 50 Vₘ/τ*: a product, whose indices have a closed form.
NO_PEST = {"infested_share": 0, "scenarios": "no_treatment", "outputs": "net_benefit"}


def by_hand(points):
    runs = jf.simulate(
        jf.cases(dict(zip(THREE, points.T, strict=True))), scenarios="optimal", outputs="survival"
    )
    return runs.survival.values[:, 0]


@pytest.mark.filterwarnings("ignore:Do not compare net_benefit across treatment_years")
def test_sobol_indices_of_a_product():
    ranges = {"V_m": (0, 1000), "tau": stats.loguniform(1, 10), "c": (200, 300)}
    result = jf.sensitivity(ranges, 2048, second_order=True, **NO_PEST).squeeze()
    first, second = 1 / 3, 0.99 / (2 * np.log(10)) / (0.9 / np.log(10)) ** 2 - 1  # variance / mean²
    total = first + second + first * second
    np.testing.assert_allclose(result.first_order, np.array([first, second, 0]) / total, atol=0.01)
    np.testing.assert_allclose(
        result.total_order, np.array([total - second, total - first, 0]) / total, atol=0.01
    )
    assert (
        result.second_order[1, 0]
        == result.second_order[0, 1]
        == pytest.approx(first * second / total, abs=0.02)
    )
    assert result.first_order.dims == ("parameter",)
    grouped = jf.sensitivity(ranges, 512, groups={"value": ["V_m", "tau"]}, **NO_PEST).squeeze()
    np.testing.assert_allclose(
        grouped.first_order.sel(parameter=["value", "treatment_cost"]), [1, 0], atol=0.02
    )


def test_sobol_and_morris_match_salib_by_hand():
    options = {"outputs": "survival", "scenarios": "optimal", "seed": 3}
    expected = sobol.analyze(
        PROBLEM,
        by_hand(sobol_design.sample(PROBLEM, 64, calc_second_order=False, seed=3)),
        calc_second_order=False,
        seed=3,
    )
    result = jf.sensitivity(THREE, 64, **options).squeeze()
    for ours, theirs in {
        "first_order": "S1",
        "total_order": "ST",
        "total_order_conf": "ST_conf",
    }.items():
        np.testing.assert_allclose(result[ours], expected[theirs], atol=1e-8)
    points = morris_design.sample(PROBLEM, 10, seed=3)
    expected = morris.analyze(PROBLEM, points, by_hand(points), seed=3)
    result = jf.sensitivity(THREE, 10, method="morris", **options).squeeze()
    for name in ("mu", "mu_star", "mu_star_conf", "sigma"):
        np.testing.assert_allclose(result[name], expected[name], atol=1e-8)


@pytest.mark.parametrize("method", ["sobol", "morris"])
def test_seed_zero_repeats_and_a_file_reruns(method, tmp_path):
    ranges = THREE | {"gamma": stats.norm(0.3, 0.02)}
    options = {
        "method": method,
        "groups": {"pest": ["beta", "gamma"]},
        "base": jf.preset("high_value"),
    }
    first = jf.sensitivity(ranges, 16, out=tmp_path / "a.nc", **options)
    xr.testing.assert_identical(jf.rerun(tmp_path / "a.nc"), first)
    assert first.survival_value == 1500 and first.sizes["parameter"] == 3


def test_over_time_and_for_the_static_game():
    series = jf.sensitivity(
        THREE, 16, outputs="dying", scenarios="optimal", times=[0, 50]
    ).squeeze()
    assert series.total_order[0].isnull().all() and "constant" in series.reason[0].item()
    final = jf.sensitivity(THREE, 16, outputs="survival", scenarios="optimal").squeeze()
    np.testing.assert_allclose(series.total_order[1], final.total_order, atol=1e-9)
    static = jf.sensitivity(THREE, 16, outputs="direct_effect", infested_share=0.2)
    assert static.total_order.dims == ("output", "assessed", "parameter")
    assert (static.total_order.sel(parameter="treatment_cost") == 0).all()


def test_noise_gets_no_indices():
    with pytest.warns(jf.SweepWarning, match="constant"):
        result = jf.sensitivity(
            {"public_share": (0.1, 0.9), "alpha": (0, 9)},
            16,
            scenarios=["no_treatment", "optimal"],
            outputs="survival",
        )
    assert result.first_order[0, 0].isnull().all() and result.first_order[0, 1].notnull().all()


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        (
            {"a": (500, 901), "b": (900, 1300)},
            "owner_value_min=901 and owner_value_max=900.*narrow them",
        ),
        ({"a": stats.norm(900, 100), "c": (1, 2)}, "must not exceed"),
        (
            {"beta": (1e8, 1e9), "c": (1, 2)},
            "member 0 under no_treatment .spread_rate=.*step limit",
        ),
    ],
)
def test_unsound_studies_are_refused(ranges, message):
    with pytest.raises(ValueError, match=message):
        jf.sensitivity(ranges, 4)


@pytest.mark.parametrize(
    "name", ["treatment_cost", "public_loss_cost", "spread_rate", "policy_start"]
)
def test_gradients_through_slides_match_finite_differences(name):
    design = xr.concat(
        [jf.preset("case_study"), jf.preset("low_value")],
        "case",
        coords="minimal",
        compat="override",
    ).drop_vars("preset")
    design["policy_start"] = ("case", [2.0, 4.4])
    options = {"scenarios": ["public_only", "optimal"], "outputs": ["survival", "net_benefit"]}
    result = jf.gradients(design, wrt=name, **options).squeeze("parameter")
    up, down = (
        jf.simulate(design.assign({name: design[name] * f}), tolerance=1e-7, **options)
        for f in (1.002, 0.998)
    )
    for output in options["outputs"]:
        ours, change = result.sel(output=output), (up[output] - down[output]) / 0.004
        np.testing.assert_allclose(ours.derivative, change / design[name], rtol=0.02)
        np.testing.assert_allclose(ours.elasticity, change / ours.value, rtol=0.02)


def test_gradients_at_awkward_points():
    design = jf.grid(infested_share=[0, 0.3])
    result = jf.gradients(design, scenarios="optimal")
    assert np.isfinite(result.derivative).all()
    assert result.derivative.dims == ("infested_share", "output", "scenario", "parameter")
    assert result.elasticity.sel(output="net_benefit", parameter="survival_value")[
        0, 0
    ] == pytest.approx(1)
    now, later = jf.simulate(
        jf.grid(policy_start=[0, 0.002]), infested_share=0.3, scenarios="optimal", tolerance=1e-7
    ).survival[:, 0]
    slope = result.derivative.sel(output="survival", parameter="policy_start")[1, 0]
    assert slope == pytest.approx(float(later - now) / 0.002, rel=0.02)


def test_gradients_of_the_static_game():
    result = jf.gradients(outputs="subsidy", wrt=["c", "a"], infested_share=0.1).squeeze()
    k = jf.policy(infested_share=0.1).direct_effect[1]  # where all treat, s* = c − ak
    np.testing.assert_allclose(result.derivative.sel(assessed="infested"), [1, -k])


def test_compare_on_a_table_worked_by_hand():
    table = xr.Dataset(
        {"net_benefit": (("member", "scenario"), [[0.0, 4, 1], [0, -2, 1], [3, 3, 1], [0, 0, 1]])},
        {"scenario": ["x", "y", "z"]},
    )
    result = jf.compare(table, baseline="z", quantiles=[0, 1])
    np.testing.assert_allclose(result.expected_gain, [-0.25, 0.25, 0])
    np.testing.assert_allclose(result.gain, [[-1, 2], [-3, 3], [0, 0]])
    np.testing.assert_allclose(result.probability_best, [1 / 8, 3 / 8, 1 / 2])
    np.testing.assert_allclose(result.expected_regret, [1.5, 1, 1.25])
    np.testing.assert_allclose(result.worst_regret, [4, 3, 3])
    assert result.value_of_information == 9 / 4 - 5 / 4
    assert jf.compare(-table, minimise=True).expected_regret.equals(result.expected_regret)
    with pytest.raises(ValueError, match="NaN in 1 "):
        jf.compare(table.where(table != 4))
    with pytest.raises(ValueError, match="Unknown baseline"):
        jf.compare(table, baseline="w")


def test_compare_across_a_lever(tmp_path):
    runs = jf.simulate(
        jf.grid(policy_start=[0, 5, 10]),
        jf.sample(RANGES, 16),
        scenarios=["no_treatment", "optimal"],
    )
    result = jf.compare(runs, "survival", across="policy_start", baseline=10, out=tmp_path / "a.nc")
    np.testing.assert_allclose(result.probability_best.sel(scenario="no_treatment"), 1 / 3)
    assert result.expected_gain.sel(scenario="optimal").idxmax() == 0
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)
    assert jf.compare(
        runs, across=["policy_start", "scenario"]
    ).probability_best.sum() == pytest.approx(1)


def test_compare_knows_which_way_is_better_and_adds_in_float64():
    runs = jf.simulate(jf.sample(THREE, 16), scenarios=["no_treatment", "optimal"])
    choice = jf.compare(runs, "peak_infested")
    assert choice.better == "less" and choice.probability_best[1] == 1
    assert jf.compare(runs, "peak_infested", minimise=False).probability_best[0] == 1
    with pytest.warns(jf.SweepWarning, match="Say which"):
        jf.compare(runs.assign(mine=runs.survival), "mine")
    many = xr.Dataset({"survival": (("member", "scenario"), np.full((2**20, 2), 0.7, "f"))})
    np.testing.assert_allclose(jf.compare(many, "survival").expected_value, 0.7, atol=1e-7)


@pytest.mark.filterwarnings("ignore:Do not compare net_benefit across treatment_years")
def test_morris_ignores_a_far_cut_and_gives_no_sign_for_a_group():
    def effects(high):
        ranges = {"V_m": stats.truncnorm(-8, high, 1000, 20), "tau": (2, 4), "c": (1, 2)}
        return jf.sensitivity(
            ranges, 8, method="morris", groups={"g": ["tau", "c"]}, **NO_PEST
        ).squeeze()

    cut, whole = effects(8), effects(np.inf)
    np.testing.assert_allclose(cut.mu_star, whole.mu_star)
    assert cut.mu.isnull().values.tolist() == [False, True] and "group" in cut.sigma.comment
    assert {"salib_version", "scipy_version"} <= set(cut.attrs)


def test_a_derivative_at_a_kink_is_that_of_one_side():
    design = jf.grid(flat_subsidy=[249.99, 250, 250.01])
    options = {"outputs": "subsidy_spending", "scenarios": "flat_subsidy", "years": 10}
    left, at, right = jf.gradients(design, wrt="flat_subsidy", **options).derivative.values.ravel()
    assert left > 1 and right == 0 and np.isclose(at, [left, right], rtol=1e-3).any()


def test_a_comparison_in_the_towns_own_dollars():
    runs = jf.simulate(jf.sample({"beta": (0.5, 1.5)}, 8), years=10)
    each, town = jf.compare(runs), jf.compare(runs, trees=3000)
    np.testing.assert_allclose(town.gain, 3000 * each.gain)
    np.testing.assert_array_equal(town.probability_best, each.probability_best)
    assert jf.compare(runs, "survival", trees=3000).expected_value.units == "trees"
