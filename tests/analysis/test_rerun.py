"""Any result reruns to the very same."""

import random

import pytest
import xarray as xr

import jaxforest as jf

QUICK = {"scenarios": ["optimal", jf.Scenario("half", public=0.5)], "years": 4}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["policy", "simulate", "gradients", "sensitivity"])
def test_a_random_call_reruns_identically(kind, seed, tmp_path):
    rng = random.Random(seed)
    ranges = {"β": (0.8, 1.2), "W_m": (50, 300), "gamma": (0.2, 0.4)}
    fixed = rng.choice([{}, {"delta_m": 1300}, {"Δ′_m": 2500, "c": 200}])
    options = {"outputs": rng.sample(["town_payoff_treated", "direct_effect"], 2)}
    if kind != "policy":
        options = QUICK | {"outputs": rng.sample(["net_benefit", "dying"], 2)}
        options |= rng.choice([{}, {"times": [1, 2.5]}, {"tolerance": 1e-3}])
    if kind == "sensitivity":
        options |= rng.choice([{}, {"groups": {"pest": ["beta", "γ"]}}]) | {"seed": seed}
        options |= rng.choice([{"method": "morris"}, {"second_order": True}])
        options["base"] = rng.choice([None, jf.preset("high_value")])
        designs = [ranges, 4]
    else:
        designs = [
            jf.sample(ranges, 2),
            jf.grid(a=[700, 600]),
            jf.preset("high_value", "no_spillover"),
        ]
        designs += [] if fixed else [jf.grid(delta_m=[1200, 900])]
        rng.shuffle(designs)
        options |= {"wrt": ["c", "beta"]} if kind == "gradients" else {}
    first = getattr(jf, kind)(*designs, **options, **fixed, out=tmp_path / "a.nc").load()
    for again in (jf.rerun(first), jf.rerun(tmp_path / "a.nc", out=tmp_path / "b.nc").load()):
        xr.testing.assert_identical(again, first)
        assert [x.dims for x in again.values()] == [x.dims for x in first.values()]
