"""The warning that money cannot be compared across lengths of treatment."""

from collections.abc import Mapping

import xarray as xr

from ..errors import warn
from ..outputs import Output


def varies_treatment_alone(values: Mapping[str, xr.Variable]) -> bool:
    """Whether members differ in `treatment_years`, with no `survival_value` to match."""
    years, value = values["treatment_years"], values["survival_value"]
    paired = years.ndim and value.ndim and bool(value.min() < value.max())
    alone = [dim for dim in years.dims if not (paired and dim in value.dims)]
    return bool(alone) and bool((years.min(alone) < years.max(alone)).any())


def doubt_money(outputs: Mapping[str, Output]) -> None:
    """Warn of those outputs that are gains in dollars, given that treatment_years varies."""
    if gains := [name for name, x in outputs.items() if "USD" in x.units and x.better == "more"]:
        warn(
            f"Do not compare {', '.join(gains)} across treatment_years. survival_value is a tree's "
            "value over one treatment, so a shorter one makes even an untreated forest worth more. "
            "For one yearly value, give cases() a survival_value in proportion to treatment_years."
        )
