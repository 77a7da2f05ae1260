"""The model fitted to an outbreak of emerald ash borer in Virginia, and a test of its forecast."""

import warnings

from common import HERE, save_figure

import jaxforest as jf

# A dead stem is not mistaken for a living one, nor a living one for dead.
errors = ["healthy_as_dying", "infested_as_dying", "dying_as_healthy", "dying_as_infested"]
survey = {"overdispersion": 0.02, **dict.fromkeys(errors, 0)}
rates = {"spread_rate": (0.2, 3), "mortality_rate": (0.05, 1.5), "infested_share": (0, 0.3)}
error_rates = {"healthy_as_infested": (0, 0.3), "infested_as_healthy": (0, 0.9)}
levels = [0.05, 0.5, 0.95]

for name, priors in (("the paper's", rates), ("estimated", rates | error_rates)):
    for holdout in (1, 0):
        with warnings.catch_warnings():  # the p-values that they warn of are printed below
            warnings.filterwarnings("ignore", "The (forecast misses|model does not fit)")
            fit = jf.calibrate(HERE / "ash_surveys.csv", priors, 4096, holdout=holdout, **survey)
        print(f"\nError rates: {name}. Fitted up to {fit.year[-1 - holdout].item():g}.")
        estimates = fit[[rate for rate in priors if rate != "infested_share"]]
        print(estimates.quantile(levels).to_dataframe().T.round(2))
        print(f"p_value = {fit.p_value.item():.2g}")
        if holdout:
            last = fit.isel(survey=-1).sel(counted=["healthy", "infested", "dying"])
            forecast = last.predicted.quantile(levels, "member").to_pandas().T.round()
            print(forecast.assign(found=last.surveyed))
            print(f"forecast_p_value = {fit.forecast_p_value.item():.2g}")
        if holdout and priors is rates:
            save_figure(jf.plot.calibration(fit), "ash")
