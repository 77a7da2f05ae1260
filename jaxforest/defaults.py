"""Defaults that the library's functions and the command's flags share. It imports nothing."""

from typing import Final


class DefaultYears(int):
    """Marks a `years` that the user did not give, so that `times` may set the length of a run."""


YEARS: Final = DefaultYears(50)
"""The length of a run, as in the paper's Figure 4."""
TOLERANCE: Final = 1e-4
"""The error allowed in a share of trees: one tree in 10,000."""
MEMBERS: Final = 1024
"""The size of an ensemble. Sobol' points are most even at a power of two."""
PLAN_YEARS: Final = 30
PLAN_PERIOD: Final = 1
"""Towns budget year by year."""
OBJECTIVE: Final = "net_benefit"
"""What a plan maximises, and what options are compared by."""
DENSITY: Final = 0.8
"""The least share of a chosen box's members in which the condition must hold."""
