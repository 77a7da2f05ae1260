"""The best plan within a budget: the search, and the smooth model that it climbs."""

from .budgets import as_budgets, doubt_budgets, overspends
from .optimize import optimize
from .timeline import stretch_edges

__all__ = ["as_budgets", "doubt_budgets", "optimize", "overspends", "stretch_edges"]
