"""A sampled sweep says from what, and how, it was drawn."""

import json

import numpy as np
import xarray as xr
from scipy import stats

import jaxforest as jf

RANGES = {"beta": stats.lognorm(0.3, scale=0.9), "c": (200, 300)}


def test_the_file_holds_all_that_is_needed_to_draw_the_sample_again(scratch):
    jf.simulate(jf.sample(RANGES, 8, method="lhs", seed=7), outputs="survival", out="a.nc").close()
    runs = xr.load_dataset("a.nc")
    method, _, _, seed, _, *names = runs.spread_rate.sample.split()
    records = {name: json.loads(runs[name].distribution) for name in names}
    ranges = {
        k: getattr(stats, x["distribution"])(*x["args"], **x["kwds"]) for k, x in records.items()
    }
    again = jf.sample(ranges, int(runs.spread_rate.sample_size), method=method, seed=int(seed))
    for name in names:
        np.testing.assert_array_equal(again[name], runs[name])
    assert jf.rerun(runs.isel(member=[1, 2])).spread_rate.attrs == runs.spread_rate.attrs


def test_a_sample_that_was_changed_or_joined_claims_no_origin():
    design = jf.sample(RANGES, 8)
    dearer = design.assign(
        treatment_cost=design.treatment_cost.copy(data=design.treatment_cost + 9)
    )
    found = jf.policy(dearer)
    assert "distribution" in found.spread_rate.attrs
    assert "distribution" not in found.treatment_cost.attrs
    joined = xr.concat([design, jf.sample(RANGES, 8, seed=1)], "member")
    assert "sample" not in jf.policy(joined).spread_rate.attrs
