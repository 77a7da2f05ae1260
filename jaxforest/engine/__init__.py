"""Runs a job over a product of designs, in blocks, on threads, devices or Dask."""

from .job import Job, axis, provenance, versions
from .options import RunOptions, progress_bar, with_run_options
from .runner import run

__all__ = [
    "Job",
    "RunOptions",
    "axis",
    "progress_bar",
    "provenance",
    "run",
    "versions",
    "with_run_options",
]
