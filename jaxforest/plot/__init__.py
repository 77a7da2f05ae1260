"""Matplotlib figures from results or their files. Each returns its axes, and shows nothing."""

from .auto import auto
from .bars import drivers, learning
from .boxes import discovery
from .calibrations import calibration
from .comparisons import comparison
from .game import best_responses, town_utility
from .outcomes import outcome
from .plans import plan
from .reports import report
from .sensitivities import gradients, sensitivity
from .series import accounts, trajectories
from .triangles import paths, policy_map, simplex

__all__ = [
    "accounts",
    "auto",
    "best_responses",
    "calibration",
    "comparison",
    "discovery",
    "drivers",
    "gradients",
    "learning",
    "outcome",
    "paths",
    "plan",
    "policy_map",
    "report",
    "sensitivity",
    "simplex",
    "town_utility",
    "trajectories",
]
