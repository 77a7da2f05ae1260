"""A policy map and an ensemble of trajectories, written to demo/."""

import time
from pathlib import Path

from common import RANGES, save_figure

import jaxforest as jf

folder = Path("demo")
folder.mkdir(exist_ok=True)
start = time.perf_counter()

maps = jf.policy(jf.simplex(300), out=folder / "policy.nc")
save_figure(jf.plot.policy_map(maps), "policy", folder)
print(
    f"Policy map: {maps.sizes['point']:,} states, "
    f"subsidies up to ${float(maps.subsidy.max()):.0f} per tree"
)

runs = jf.simulate(jf.sample(RANGES, 4096), out=folder / "ensemble.nc")
save_figure(jf.plot.trajectories(runs.load()), "ensemble", folder)
print(f"Survival after 50 years, over {runs.sizes['member']:,} plausible forests:")
print(runs.survival.quantile([0.05, 0.5, 0.95], "member").T.to_pandas().round(3))
seconds = time.perf_counter() - start
print(f"Wrote policy.nc, ensemble.nc and a PNG of each to {folder}/ in {seconds:.0f} s")
