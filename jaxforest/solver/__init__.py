"""The numerical method and its error control, on diffrax."""

from .problem import Problem, vector_field
from .solve import Trajectory, solve
from .stepper import AveragedTreatment

__all__ = ["AveragedTreatment", "Problem", "Trajectory", "solve", "vector_field"]
