"""Values that are valid, but more likely a slip than meant."""

from collections.abc import Mapping

import numpy as np

from ..errors import calendar_hint, is_calendar_year, warn


def point_out_slips(values: Mapping[str, np.ndarray]) -> None:
    """Warn of each input that is probably in the wrong unit."""
    for name, given in values.items():
        if name in ("policy_start", "treatment_years") and is_calendar_year(given).any():
            warn(calendar_hint(name, given[is_calendar_year(given)].min()))
        elif name == "discount_rate" and ((given >= 0.5) & (given <= 100)).any():
            _per_cent(name, np.nanmax(given[given <= 100]))
        elif (
            name in ("mortality_rate", "spillover_weight")
            and 10 <= given.min() <= given.max() <= 100
        ):
            _per_cent(name, given.min())
        elif name == "flat_subsidy" and 0 < given.max() <= 1:
            warn(
                f"flat_subsidy is {given.max():g}, in dollars for each treatment. If you meant "
                f"{given.max():.0%} of the cost, multiply it by treatment_cost."
            )


def _per_cent(name: str, value: float) -> None:
    warn(
        f"{name} has {value:g}, which is {value:.0%}. If you meant {value:g}%, give "
        f"{value / 100:g}."
    )
