"""The numerical method and its error control, on diffrax."""

from .problem import Problem, vector_field
from .solve import Trajectory, solve
from .stepper import AveragedTreatment
from .switching import RegimeByRegime

__all__ = ["AveragedTreatment", "Problem", "RegimeByRegime", "Trajectory", "solve", "vector_field"]
