"""The model's rates, fitted to an outbreak of emerald ash borer in Virginia."""

from common import HERE, save_figure

import jaxforest as jf

# A dead stem is not mistaken for a living one, nor a living one for dead.
errors = ["healthy_as_dying", "infested_as_dying", "dying_as_healthy", "dying_as_infested"]
priors = {"spread_rate": (0.2, 3), "mortality_rate": (0.05, 1.5), "infested_share": (0, 0.3)}
fit = jf.calibrate(
    HERE / "ash_surveys.csv", priors, 4096, overdispersion=0.02, **dict.fromkeys(errors, 0)
)
save_figure(jf.plot.calibration(fit), "ash")
print(fit[[*priors, "dying_share"]].quantile([0.05, 0.5, 0.95]).to_dataframe().T.round(2))
print(f"p = {fit.p_value.item():.2f}")
