"""Questions that take many sweeps to answer: what drives an outcome, and what to choose."""

from .calibrate import calibrate
from .compare import compare
from .gradients import gradients
from .optimize import optimize
from .rerun import rerun
from .sensitivity import sensitivity

__all__ = ["calibrate", "compare", "gradients", "optimize", "rerun", "sensitivity"]
