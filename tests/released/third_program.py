"""A program written against the third release, which calls what that added.

The files `tests/data/third_*` are what it wrote under that release.
"""

import jaxforest as jf

counts = {"year": [2026], "healthy": [780], "infested": [150], "dying": [70]}
town = jf.calibrate(counts, n=8)
plan = jf.optimize(town, budget=25, years=4, period=2, out="third_optimize.nc")
jf.save(plan, "third_optimize.xlsx")
jf.report(plan, trees=4000, title="Elm Street", out="third_report.nc")

pests = jf.sample({"spread_rate": (0.5, 1.5), "cure_efficacy": (0.35, 0.9)}, 128)
runs = jf.simulate(pests, scenarios="optimal", outputs="survival").squeeze()
jf.drivers(runs, "survival", out="third_drivers.nc")
jf.discover(runs.survival < 0.85, out="third_discover.nc")
