"""`jaxforest calibrate`."""

from pathlib import Path
from typing import TYPE_CHECKING

import jaxforest as jf

from ...defaults import MEMBERS
from ..flags import Count, Fixed, Machine, Names, Out, Study

if TYPE_CHECKING:
    import xarray as xr


def calibrate(
    surveys: Path,
    /,
    *,
    priors: Names = None,
    n: Count = MEMBERS,
    scenario: list[str] | None = None,
    overdispersion: float = 0,
    holdout: int = 0,
    seed: int = 0,
    sheet: str | None = None,
    out: Out = None,
    config: Study = None,
    values: Fixed | None = None,
    run: Machine | None = None,
) -> None:
    """From a town's surveys to a design, which the other commands take as --design.

    Args:
        surveys: A table with the columns year, healthy, infested and dying, and perhaps owner.
        priors: What to estimate: NAME=LOW:HIGH for each, or one file of ranges.
        n: The number of members.
        scenario: What was done since the first survey, if any tree was treated. Repeat
            the flag for each plan that followed, the earliest first.
        overdispersion: How much more the counts scatter than chance explains, such as 0.02.
        holdout: How many of the last survey times to leave out of the fit, and forecast.
        seed: The same seed gives the same draws.
        sheet: The worksheet, if several hold surveys.
    """
    from .. import reading

    options: reading.Keywords = {"scenario": reading.history(scenario)} if scenario else {}
    options |= {"overdispersion": overdispersion, "holdout": holdout, "seed": seed, "sheet": sheet}
    options |= reading.options(run) | reading.fixed(values)
    show(jf.calibrate(surveys, reading.priors(priors), n, out=out, **options), out)


def show(result: "xr.Dataset", out: Out) -> None:
    """The estimates, and how well the model fits."""
    import numpy as np
    import pandas as pd

    from ...inputs import INPUTS
    from .. import printing

    names = list(dict.fromkeys([*result.estimated.values, "infested_share", "dying_share"]))
    print(f"Estimates, with the true shares in {result.year.values[-1]:.6g}:")
    if any(INPUTS[name].units == "USD" for name in names):
        print("Dollars are per tree.")
    levels = {"5%": 0.05, "median": 0.5, "95%": 0.95}
    quantiles = [np.quantile(result[name], list(levels.values())) for name in names]
    printing.show(pd.DataFrame(quantiles, names, list(levels)))
    effective = result.effective_sample_size.item()
    print(f"Fit: p = {result.p_value.item():.2g}, from {effective:,.0f} effective draws")
    if "forecast_p_value" in result:
        print(f"Forecast of the surveys held out: p = {result.forecast_p_value.item():.2g}")
    printing.whereabouts(result, out, ["member", "survey"])
