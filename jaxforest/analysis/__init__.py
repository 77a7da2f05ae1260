"""Questions that take many runs to answer: what drives an outcome, and what to choose."""

from .compare import compare
from .discover import discover, outcome_between
from .drivers import drivers
from .gradients import gradients
from .rerun import rerun
from .sensitivity import sensitivity

__all__ = ["compare", "discover", "drivers", "gradients", "outcome_between", "rerun", "sensitivity"]
