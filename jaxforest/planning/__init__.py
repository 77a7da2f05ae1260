"""The best plan within a budget: the search, and the smooth model that it climbs."""

from .optimize import optimize

__all__ = ["optimize"]
