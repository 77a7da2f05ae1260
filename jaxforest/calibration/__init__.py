"""From a town's surveys to a design: the likelihood, the sampler, and the checks on both."""

from .calibrate import calibrate

__all__ = ["calibrate"]
