"""How often the 90% intervals of `calibrate` hold the truth, on made-up surveys.

Each town is drawn from the priors, so a correct sampler covers 90% of them. The last survey is held
out, and a correct `forecast_p_value` is 0.05 or more in 95% of them.
Usage: python sweeps/interval_coverage.py [TOWNS]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jaxforest as jf

STATES = ["healthy", "infested", "dying"]
PRIORS = {"spread_rate": (0.4, 1.6), "mortality_rate": (0.1, 0.6), "infested_share": (0.01, 0.1)}
YEARS, TREES = [0, 2, 3, 6, 8], 400

towns = jf.sample(PRIORS, int(sys.argv[1]) if len(sys.argv) > 1 else 200, method="random")
runs = jf.simulate(towns, scenarios="no_treatment", times=YEARS, outputs=STATES).squeeze("scenario")
true = runs[STATES].sum("owner").to_dataarray().transpose("member", "time", "variable").values
rng, covered = np.random.default_rng(1), []
for index, seen in enumerate(true @ np.array(jf.model.accuracy(jf.Params()), float).T):
    counts = rng.multinomial(TREES, seen / seen.sum(axis=1, keepdims=True))
    surveys = {"year": YEARS, **dict(zip(STATES, counts.T, strict=True))}
    with warnings.catch_warnings(action="ignore", category=jf.SweepWarning):  # every town counts
        fit = jf.calibrate(surveys, PRIORS, holdout=1, seed=index)
    truth = {name: towns[name].values[index] for name in PRIORS}
    truth |= {"infested_share": true[index, -1, 1], "dying_share": true[index, -1, 2]}
    covered.append(
        {name: 0.05 <= (fit[name] < x).mean().item() <= 0.95 for name, x in truth.items()}
        | {"forecast passes": fit.forecast_p_value.item() >= 0.05}
    )
print(pd.DataFrame(covered).mean().round(3).to_string())
