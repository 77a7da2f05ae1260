"""`drivers`, against closed forms, brute force and SALib."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import RANGES, ensemble, reads
from scipy import stats

import jaxforest as jf
from jaxforest.cli import main

ISHIGAMI_FIRST_ORDER = [0.3139, 0.4424, 0, 0]


def ishigami(x1, x2, x3, *_):
    return np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)


def angles(members, method="random", seed=0):
    """Three for the function, and one that it ignores."""
    if method == "sobol":
        unit = stats.qmc.Sobol(4, seed=seed).random(members)
    else:
        unit = np.random.default_rng(seed).random((members, 4))
    return np.pi * (2 * unit.T - 1)


@pytest.fixture(scope="module")
def ishigami_delta():
    """By brute force: fine histograms of the outcome, with each parameter held at many values."""
    x = angles(2**15, "sobol")
    edges = np.quantile(ishigami(*angles(2**19, "sobol")), np.arange(1, 400) / 400)

    def shift(parameter, value):
        outcome = ishigami(*(value if i == parameter else x[i] for i in range(3)))
        shares = np.bincount(np.searchsorted(edges, outcome), minlength=400) / outcome.size
        return abs(shares - 1 / 400).sum() / 2

    values = np.pi * (np.arange(32) + 0.5) / 32
    return [np.mean([shift(i, value) for value in values]) for i in range(3)]


@pytest.mark.parametrize("method", ["random", "sobol"])
def test_the_ishigami_functions_indices(method, ishigami_delta):
    x = angles(2**14, method)
    found = jf.drivers(ensemble(x, y=ishigami(*x)), "y")
    assert found.parameter.values.tolist() == ["x1", "x2", "x3", "x4"]
    assert (abs(found.first_order - ISHIGAMI_FIRST_ORDER) <= 1.5 * found.first_order_conf).all()
    assert found.first_order_conf.max() < 0.015
    np.testing.assert_allclose(found.delta[:3], ishigami_delta, atol=0.03)
    # The third acts only together with the first, which delta sees and first_order does not.
    assert (found.first_order > found.first_order_noise).values.tolist() == [1, 1, 0, 0]
    assert (found.delta > found.delta_noise)[:3].all()
    assert found.delta[3] <= found.delta_noise[3]


@pytest.mark.filterwarnings("ignore")
def test_salib_agrees():
    from SALib.analyze import delta

    x = angles(8192)
    problem = {"num_vars": 4, "names": list("abcd"), "bounds": [[-np.pi, np.pi]] * 4}
    theirs = delta.analyze(problem, x.T, ishigami(*x), num_resamples=5, seed=1)
    ours = jf.drivers(ensemble(x, y=ishigami(*x)), "y")
    np.testing.assert_allclose(ours.first_order, theirs["S1"], atol=0.06)
    key = "delta" if "delta" in theirs else "delta_raw"  # it was renamed in 1.6
    np.testing.assert_allclose(ours.delta, theirs[key], atol=0.08)


def test_intervals_cover_and_noise_is_seldom_passed():
    found = xr.concat(
        [
            jf.drivers(ensemble(x := angles(1000, seed=seed), y=ishigami(*x)), "y")
            for seed in range(200)
        ],
        "trial",
    )
    error = abs(found.first_order - ISHIGAMI_FIRST_ORDER)
    assert (error <= found.first_order_conf).mean("trial").min() > 0.9
    for name in "first_order", "delta":
        width = (found[f"{name}_conf"].mean("trial") / (1.96 * found[name].std("trial")))[:2]
        assert ((width > 0.8) & (width < 1.6)).all()
        idle = found.sel(parameter="x4")
        assert (idle[name] > idle[f"{name}_noise"]).mean() <= 0.04
        assert idle[name].quantile(0.9) > idle[f"{name}_noise"].mean() / 4  # nor is it far too high


def test_a_correlated_parameter_is_credited_with_what_it_tells():
    cause, other = np.random.default_rng(0).standard_normal((2, 50_000))
    follower = 0.6 * cause + 0.8 * other
    found = jf.drivers(ensemble([cause, follower], y=cause), "y")
    np.testing.assert_allclose(found.first_order, [1, 0.36], atol=0.015)


def test_a_long_tail_and_a_true_or_false_outcome():
    rng = np.random.default_rng(0)
    long, flat = rng.lognormal(size=20_000), rng.random(20_000)
    runs = ensemble([long, flat], y=long, rare=flat < 0.02, half=flat < 0.5)
    assert jf.drivers(runs, "y").first_order[0] == pytest.approx(1)
    # Knowing it moves the chance p to 0 or 1, which is 2p(1 − p) on average.
    assert jf.drivers(runs, "half").delta[1] == pytest.approx(0.5, abs=0.02)
    rare = jf.drivers(runs, "rare")
    assert rare.delta[1] > rare.delta_noise[1] and rare.delta[0] <= rare.delta_noise[0]


def test_equal_values_stay_together_whatever_the_order_of_the_rows():
    idle, cause = (x.ravel() for x in np.meshgrid([0.0, 1, 2], np.arange(200.0), indexing="ij"))
    runs = ensemble([idle, cause], y=cause**2)
    found = jf.drivers(runs, "y")
    assert found.first_order[0] == 0 and found.delta[0] == 0 and found.first_order[1] > 0.999
    shuffled = runs.isel(member=np.random.default_rng(0).permutation(600))
    xr.testing.assert_allclose(jf.drivers(shuffled, "y"), found)


def test_the_seed_decides_the_noise_and_nothing_global_changes():
    runs = ensemble(x := angles(500), y=ishigami(*x))
    before = np.random.get_state()[1].copy(), list(warnings.filters)  # noqa: NPY002
    one, same, other = (jf.drivers(runs, "y", seed=seed) for seed in (1, 1, 2))
    assert one.identical(same) and not one.delta_noise.equals(other.delta_noise)
    assert (np.random.get_state()[1] == before[0]).all()  # noqa: NPY002
    assert warnings.filters == before[1]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("drivers") / "runs.nc"
    scenarios = ["no_treatment", "optimal"]
    jf.simulate(jf.sample(RANGES, 2048), scenarios=scenarios, times=[0, 20, 50], out=path).close()
    return path


def test_the_model_agrees_with_a_sobol_design(path):
    found = jf.drivers(path, "survival")
    sobol = jf.sensitivity(RANGES, 1024, outputs="survival", scenarios=["no_treatment", "optimal"])
    assert found.first_order.dims == ("scenario", "parameter")
    np.testing.assert_allclose(found.first_order, sobol.first_order[0], atol=0.03)
    untreated = found.sel(scenario="no_treatment")
    matters = untreated.parameter[untreated.delta > untreated.delta_noise]
    assert matters.values.tolist() == ["spread_rate", "mortality_rate"]


def test_a_file_is_read_in_parts_and_only_for_its_outcome(path, monkeypatch):
    whole = jf.drivers(xr.load_dataset(path), "dying")
    assert whole.delta.dims == ("scenario", "time", "owner", "parameter")
    assert whole.delta.sel(time=0).isnull().all() and "constant" in whole.reason[0, 0, 0].item()
    assert whole.delta.sel(time=[20, 50]).notnull().all()
    module = sys.modules["jaxforest.analysis.drivers"]
    monkeypatch.setattr(module, "_NUMBERS_AT_ONCE", 4096)
    with reads() as read:
        xr.testing.assert_identical(jf.drivers(path, "dying"), whole)
    assert read["dying"] == 4096 and {"healthy", "survival", "status"}.isdisjoint(read)
    xr.testing.assert_identical(jf.drivers(xr.open_dataset(path, chunks={}), "dying"), whole)


def test_files_tables_and_the_command(path, scratch, capsys):
    found = jf.drivers(path, "survival", out="a.nc")
    xr.testing.assert_identical(xr.load_dataset("a.nc"), found)
    main(["drivers", str(path), "survival", "--select", "scenario=optimal", "--out", "a.csv"])
    assert "spread_rate" in capsys.readouterr().out
    table = pd.read_csv("a.csv").set_index("parameter")
    np.testing.assert_allclose(table.delta, found.delta.sel(scenario="optimal"))
    with pytest.raises(ValueError, match="Rerun its ensemble"):
        jf.rerun("a.nc")
    with pytest.raises(ValueError, match="would replace the file that is read"):
        jf.drivers(path, "survival", out=path)
    with pytest.raises(SystemExit, match="would replace the file that is read"):
        main(["drivers", str(path), "--select", "scenario=optimal", "--out", str(path)])


def test_cases_grids_and_designs():
    rng = np.random.default_rng(0)
    table = {"town": [f"T{n}" for n in range(64)], "c": rng.uniform(200, 300, 64), "beta": [1] * 64}
    towns = jf.policy(jf.cases(table), infested_share=0.1).sel(assessed="infested")
    assert jf.drivers(towns, "subsidy").parameter.values.tolist() == ["treatment_cost"]

    grid = jf.grid(c=np.linspace(200, 300, 12), a=np.linspace(500, 700, 12))
    runs = jf.policy(grid, infested_share=0.1).sel(assessed="infested")
    found = jf.drivers(runs, "subsidy", over=["c", "a"])
    exact = runs.subsidy.mean("owner_value_min").var() / runs.subsidy.var().item()
    assert found.first_order.sel(parameter="treatment_cost") == pytest.approx(
        exact.item(), abs=0.02
    )
    xr.testing.assert_allclose(jf.drivers(runs.stack(case=runs.subsidy.dims), "subsidy"), found)

    design = jf.sample({"beta": (0.5, 1.5), "c": (200, 300)}, 64)
    assert jf.drivers(design.assign(y=design.spread_rate), "y").first_order[0] == pytest.approx(1)
    crossed = jf.policy(design, jf.grid(a=[500, 600]), infested_share=0.1)
    crossed = crossed.sel(assessed="infested")
    both = jf.drivers(crossed, "subsidy", over=["member", "a"])
    assert both.first_order_noise.sel(parameter="spread_rate") > 0.08  # as for 64 members, not 128


def test_a_parameter_that_a_swept_difference_sets_is_left_out():
    design = jf.sample({"W_m": (100, 200), "c": (200, 300)}, 64), jf.grid(delta_m=[900, 1200])
    runs = jf.policy(*design, infested_share=0.1).sel(assessed="infested")
    assert jf.drivers(runs, "subsidy").sizes == {"delta_m": 2, "parameter": 2}


def test_bad_input_is_named(path):
    runs = xr.load_dataset(path)[["survival", "public_spending", "dying"]]
    failed = runs.where(runs.member != 7)
    for result, outcome, message in [
        (failed, "survival", r"survival is NaN.*member=7, scenario=no_treatment.*dropna"),
        (runs.sel(time=0), "dying", "dying is constant"),
        (runs.assign(survival=0.5 + 1e-6 * runs.survival), "survival", "survival is constant"),
        (runs.reset_coords(drop=True), "survival", "No parameter varies along member"),
        (runs.isel(member=slice(8)), "survival", "at least 32 members, but there are 8"),
        (runs.isel(member=0), "survival", "drivers needs an ensemble"),
        (runs, ["survival"], "Unknown outcome"),
        (runs.sel(time=slice(60, 70)), "dying", "dying is empty"),
        (runs, "survivel", "Did you mean 'survival'"),
        (runs.assign_coords(mine=runs.survival), "survival", "mine differs along scenario"),
        (
            runs.assign_coords(mine=failed.survival[:, 0].variable),
            "survival",
            "mine is not a finite",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            jf.drivers(result, outcome)
    assert jf.drivers(failed.dropna("member"), "survival").members == 2047
    with pytest.warns(jf.SweepWarning, match="constant there"):
        spending = jf.drivers(runs, "public_spending")
    assert spending.delta.isnull().all("parameter").values.tolist() == [True, False]


def test_the_plot_has_the_bars_and_their_noise(path):
    found = jf.drivers(path, "survival").sel(scenario="optimal")
    (panel,) = jf.plot.auto(found)
    found = found.sortby(-found.first_order)
    names = "first_order", "first_order_noise", "delta", "delta_noise"
    widths = [bar.get_width() for bar in panel.patches]
    np.testing.assert_allclose(widths, np.concatenate([found[name] for name in names]))
    assert panel.get_yticklabels()[0].get_text() == "Pest spread rate"
    assert jf.plot.auto(found.delta)[0].has_data()
    assert len(jf.plot.auto(jf.drivers(path, "dying"))) == 4
