"""The best plan within a budget: the search, and the smooth model that it climbs."""

from .optimize import optimize
from .timeline import stretch_edges

__all__ = ["optimize", "stretch_edges"]
