"""From a town's inventory and surveys to a design: the likelihood, the sampler and their checks."""

from .calibrate import calibrate
from .inventory import count_trees

__all__ = ["calibrate", "count_trees"]
