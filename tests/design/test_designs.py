"""Designs, labels, and the refusal of bad input."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import python
from scipy import stats

import jaxforest as jf
from jaxforest.design import Blocks


def test_a_product_is_labelled_and_each_point_is_its_own_run():
    sample = jf.sample({"β": (0.5, 1.5)}, 3)
    result = jf.simulate(jf.grid(public_share=[0.1, 0.7], c=200), sample, discount_rate=0.03)
    assert result.healthy.dims == ("public_share", "member", "scenario", "time", "owner")
    assert result.time.dtype == result.healthy.dtype == np.float64
    assert all({"units", "long_name"} <= set(x.attrs) for x in result.variables.values())
    alone = jf.simulate(
        public_share=0.7, c=200, beta=float(sample.spread_rate[2]), discount_rate=0.03
    )
    np.testing.assert_array_equal(result.net_benefit[1, 2], alone.net_benefit)


def test_a_design_of_ones_own_may_have_any_shape():
    rates = xr.DataArray(np.arange(1, 7).reshape(2, 3) / 4, dims=("x", "y"))
    result = jf.policy(xr.Dataset({"beta": rates, "gamma": rates.T / 3}))
    np.testing.assert_array_equal(
        result.direct_effect[1, 0], jf.policy(beta=1, gamma=1 / 3).direct_effect
    )


def test_precedence_and_differences():
    presets = jf.preset("high_value", "low_value")
    result = jf.policy(presets, jf.grid(delta_m=[500, 900]), c=111, delta_m_public=2000)
    assert result.treatment_cost == 111 and "delta_m_public" not in result.coords
    np.testing.assert_array_equal(result.survival_value, [[300, 700], [375, 775]])
    np.testing.assert_array_equal(result.public_loss_cost + result.survival_value, 2000)
    assert jf.policy(jf.grid(c=5), jf.preset("low_value")).treatment_cost == 5


@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
def test_samples_are_seeded_and_follow_their_distribution(method):
    ranges = {"beta": stats.gamma(4, scale=0.25), "c": (200, 300)}
    sample = jf.sample(ranges, 1000, method=method)
    assert sample.identical(jf.sample(ranges, 1000, method=method))
    assert not sample.equals(jf.sample(ranges, 1000, method=method, seed=1))
    assert stats.kstest(sample.spread_rate, ranges["beta"].cdf).pvalue > 0.01


def test_simplex_has_every_lattice_point_once():
    points = np.rint(jf.simplex(30).to_dataarray().values * 30)
    assert len(set(map(tuple, points.T))) == points.shape[1] == 31 * 32 // 2
    assert points.sum(0).max() == 30


def test_blocks_tile_any_shape():
    rng = np.random.default_rng(0)
    for _ in range(200):
        shape, size = tuple(rng.integers(1, 9, rng.integers(4)).tolist()), int(rng.integers(1, 60))
        numbers = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        parts = [numbers[block].ravel() for block in Blocks(shape, size)]
        assert max(map(len, parts)) <= size
        np.testing.assert_array_equal(np.concatenate(parts), numbers.ravel())


def test_times_and_years():
    assert jf.simulate(years=2.5).time.values.tolist() == [0, 1, 2, 2.5]
    assert jf.simulate(times=[60]).attrs["years"] == 60
    early, whole = jf.simulate(times=[10], years=50), jf.simulate()
    np.testing.assert_array_equal(early.net_benefit, whole.net_benefit)
    np.testing.assert_allclose(early.survival, 1 - whole.dying.sel(time=10).sum("owner"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jf.simulate(spred_rate=1), "Did you mean 'spread_rate'"),
        (lambda: jf.policy(xr.Dataset({"colour": ("x", [1.0])})), "Unknown parameter 'colour'"),
        (lambda: jf.policy(beta=1, spread_rate=2), "given twice"),
        (lambda: jf.policy(delta_m=900, V_m=2), "given twice"),
        (lambda: jf.policy(delta_m=100), "private_loss_cost must not exceed delta_m"),
        (
            lambda: jf.policy(cure_efficacy=50),
            "between 0 and 1, but the call has 50. Did you mean 50%",
        ),
        (lambda: jf.policy(gamma=0), "above 0"),
        (lambda: jf.policy(c=np.inf), "finite"),
        (lambda: jf.policy(c="250"), "as numbers"),
        (lambda: jf.policy(c=[1, 2]), r"grid\(treatment_cost"),
        (lambda: jf.policy(jf.cases({"c": [1, np.nan]})), "case=1 has NaN"),
        (
            lambda: jf.policy(jf.grid(a=[1, 950], b=[900, 1000])),
            "owner_value_min=950 and owner_value_max=900",
        ),
        (lambda: jf.policy(infested_share=0.6, dying_share=0.5), "sum to at most 1"),
        (lambda: jf.policy(infested_as_dying=0.6), "sum to at most 1"),
        (lambda: jf.policy(cure_efficacy=1, alpha=0), "for ever"),
        (lambda: jf.grid(c=[]), "not empty"),
        (lambda: jf.policy(jf.grid(c=[1, 2]), jf.cases({"c": [1]})), "swept by two designs"),
        (lambda: jf.policy(jf.grid(c=[1, 2]), c=3), "also given as a keyword"),
        (lambda: jf.policy(jf.cases({"a": [1]}), jf.cases({"c": [1]})), "both sweep 'case'"),
        (lambda: jf.simulate(xr.Dataset({"c": ("time", [1.0])})), "varies along time"),
        (lambda: jf.simulate(xr.Dataset({"c": ("scenario", [1.0])})), "needs the name 'scenario'"),
        (lambda: jf.simulate(scenarios=["optimum"]), "Did you mean 'optimal'"),
        (lambda: jf.simulate(scenarios=[]), "empty"),
        (lambda: jf.simulate(outputs=["survivl"]), "Did you mean 'survival'"),
        (lambda: jf.simulate(times=[0, 5, 5]), r"times\[2\] is 5"),
        (lambda: jf.simulate(times=[-1, 5]), r"times\[0\] is -1"),
        (lambda: jf.simulate(times=[30], years=20), "past years=20"),
        (lambda: jf.simulate(years=0), "years must be"),
        (lambda: jf.simulate(tolerance=1e-6, dtype="float32"), "in float32"),
        (lambda: jf.simulate(dtype="float16"), "dtype must be"),
        (lambda: jf.simulate(workers=0), "workers must be"),
        (lambda: jf.simulate(on_invalid="skip"), "raise, mask"),
        (lambda: jf.simulate(jf.grid(a=np.arange(1e4), c=np.arange(1e5))), "TB of memory.*out="),
        (lambda: jf.preset("high"), "Unknown preset"),
        (lambda: jf.sample({"c": (3, 2)}, 4), "low < high"),
        (lambda: jf.sample({"epsilon_i": (0.5, 1.5)}, 4), "between 0 and 1"),
        (lambda: jf.sample({"c": (1, 2)}, 2.5), "whole number"),
        (lambda: jf.cases({"a": [1, 2], "c": [1]}), "one length"),
        (lambda: jf.cases(pd.DataFrame({"spred_rate": [1.0]})), "Did you mean 'spread_rate'"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_design_is_refused_just_when_one_of_its_members_is_invalid():
    random, refused = np.random.default_rng(0), []
    for _ in range(40):
        low, high = random.uniform(400, 800, 3), random.uniform(600, 1000, 3)
        for design, invalid in (
            (jf.cases({"a": low, "b": high}), (low > high).any()),
            (jf.grid(a=low, b=high), low.max() > high.min()),
        ):
            refused.append(invalid)
            with pytest.raises(ValueError, match="must not exceed") if invalid else nullcontext():
                jf.policy(design)
    assert 10 < sum(refused) < 70


@pytest.mark.parametrize("sweep", [jf.policy, jf.simulate])
def test_mask_flags_invalid_points_and_runs_the_rest(sweep):
    with pytest.warns(jf.SweepWarning, match="invalid parameters"):
        result = sweep(jf.grid(a=[600, 1200, np.nan]), on_invalid="mask")
    assert (result.status[0] == 0).all() and (result.status[1:] == 1).all()
    for name, expected in sweep(a=600).drop_vars("status", errors="ignore").items():
        np.testing.assert_array_equal(result[name][0], expected)
        assert result[name][1:].isnull().all()
    with pytest.warns(jf.SweepWarning, match="invalid parameters"):
        assert (sweep(jf.grid(c=[200, 300]), a=1200, on_invalid="mask").status == 1).all()


@pytest.mark.parametrize("on_disk", [False, True])
def test_mask_over_blocks_that_are_valid_mixed_and_invalid(on_disk, tmp_path):
    infested, dying = np.arange(600) / 256, np.arange(256) / 1024  # their sums are exact
    design = jf.grid(infested_share=infested, dying_share=dying)
    valid = infested[:, None] + dying <= 1
    rows, columns = np.nonzero(valid)
    row, column = np.argwhere(~valid)[0]
    message = (
        f"{(~valid).sum():,} of {valid.size:,} runs are NaN: .* first at "
        f"infested_share={infested[row]}, dying_share={dying[column]}\\."
    )
    with pytest.warns(jf.SweepWarning, match=message):
        out = tmp_path / "a.nc" if on_disk else None
        result = jf.policy(design, on_invalid="mask", workers=4, out=out)
    np.testing.assert_array_equal(result.status, ~valid)
    alone = jf.policy(jf.cases({"infested_share": infested[rows], "dying_share": dying[columns]}))
    for name, expected in alone.items():
        np.testing.assert_array_equal(result[name].values[valid], expected)
        assert np.isnan(result[name].values[~valid]).all()


def test_progress_is_shown_when_asked(capsys):
    jf.policy(jf.simplex(3))
    assert not capsys.readouterr().err
    jf.policy(jf.simplex(3), progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.slow
def test_a_good_neighbour():
    python("""
import logging, os, sys, warnings
flags = "--xla_backend_extra_options=xla_cpu_use_multi_output_fusion=false"
os.environ["XLA_FLAGS"] = flags
import diffrax, jax, netCDF4, pandas, scipy.special, xarray
jax.numpy.ones(1)  # JAX has started first
filters = list(warnings.filters)
import jaxforest as jf
assert not {"matplotlib", "SALib", "dask"} & set(sys.modules)
assert warnings.filters == filters
assert abs(jf.simulate().survival[-1] - 0.8145) < 2e-4
assert jax.numpy.ones(1).dtype == "float32" and os.environ["XLA_FLAGS"] == flags
assert not logging.root.handlers
import matplotlib
matplotlib.use("agg")
style = dict(matplotlib.rcParams)
jf.plot.policy_map(jf.policy(jf.simplex(3)))
assert dict(matplotlib.rcParams) == style
""")
