"""The game and the epidemic over a design: what a block computes, and its labels."""

from .evaluate import ALL_OUTPUTS, Evaluation, evaluate
from .labels import REASONS, model_axes
from .money import doubt_money, varies_treatment_alone
from .plans import open_plan, run_plans
from .policy import policy
from .scenarios import (
    Scenarios,
    checked_scenarios,
    describe_scenarios,
    listed_scenarios,
    restore_scenarios,
    supplies_functions,
)
from .simulate import TIGHTEST, Dynamics, every_year, simulate
from .timing import doubt_timing

__all__ = [
    "ALL_OUTPUTS",
    "REASONS",
    "TIGHTEST",
    "Dynamics",
    "Evaluation",
    "Scenarios",
    "checked_scenarios",
    "describe_scenarios",
    "doubt_money",
    "doubt_timing",
    "evaluate",
    "every_year",
    "listed_scenarios",
    "model_axes",
    "open_plan",
    "policy",
    "restore_scenarios",
    "run_plans",
    "simulate",
    "supplies_functions",
    "varies_treatment_alone",
]
