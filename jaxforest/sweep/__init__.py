"""The game and the epidemic over a design: what a block computes, and its labels."""

from .evaluate import ALL_OUTPUTS, Evaluation, evaluate
from .labels import REASONS, call_record, model_axes
from .money import doubt_money, varies_treatment_alone
from .policy import policy
from .scenarios import listed_scenarios, restore_scenarios, supplies_functions
from .simulate import YEARS, Dynamics, every_year, simulate

__all__ = [
    "ALL_OUTPUTS",
    "REASONS",
    "YEARS",
    "Dynamics",
    "Evaluation",
    "call_record",
    "doubt_money",
    "evaluate",
    "every_year",
    "listed_scenarios",
    "model_axes",
    "policy",
    "restore_scenarios",
    "simulate",
    "supplies_functions",
    "varies_treatment_alone",
]
