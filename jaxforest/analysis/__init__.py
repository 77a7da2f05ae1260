"""Questions that take many sweeps to answer: what drives an outcome, and what to choose."""

from .compare import compare
from .gradients import gradients
from .rerun import rerun
from .sensitivity import sensitivity

__all__ = ["compare", "gradients", "rerun", "sensitivity"]
