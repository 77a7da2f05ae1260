"""Values that are valid, but more likely a slip than meant."""

from collections.abc import Mapping

import numpy as np

from ..errors import warn
from ..values import calendar_hint, is_calendar_year

_AS_PER_CENT = {"discount_rate": 0.5, "mortality_rate": 10, "spillover_weight": 10}
"""From these values up to 100, a parameter was more likely typed in per cent."""


def point_out_slips(values: Mapping[str, np.ndarray]) -> None:
    """Warn of each input that has any value which is probably in the wrong unit."""
    for name, given in values.items():
        if name in ("policy_start", "treatment_years"):
            if (years := given[is_calendar_year(given)]).size:
                warn(calendar_hint(name, years[0]))
        elif name in _AS_PER_CENT:
            if (large := given[(given >= _AS_PER_CENT[name]) & (given <= 100)]).size:
                value = large[0]
                warn(
                    f"{name} has {value:g}, which is {value:.0%}. If you meant {value:g}%, give "
                    f"{value / 100:g}."
                )
        elif name == "flat_subsidy" and (shares := _shares_among_dollars(given)).size:
            warn(
                f"flat_subsidy has {shares[-1]:g}, in dollars for each tree treated. If you meant "
                f"{shares[-1]:.0%} of the cost, multiply it by treatment_cost."
            )


def _shares_among_dollars(given: np.ndarray) -> np.ndarray:
    """The values up to 1, unless they are only the low end of a fine grid or of a sample."""
    small, rest = given[(given > 0) & (given <= 1)], given[given > 1]
    if not rest.size:
        return small
    stands_apart = rest.min() >= 10
    was_typed = small == small.round(3)
    return small[was_typed & stands_apart]
