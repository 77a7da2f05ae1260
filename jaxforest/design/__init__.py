"""Builders of designs, the distributions that they draw from, and the product of designs."""

from .blocks import Block, Blocks, shape_of
from .builders import PRESETS, along, cases, grid, preset, sample, simplex
from .distributions import Range, Ranges, as_ranges, describe_ranges, draw, restore_ranges
from .estimates import narrowed_gaps
from .product import MAX_MEMBERS, Product, StoredDesign, cross, too_many_members, unstacked_index

__all__ = [
    "MAX_MEMBERS",
    "PRESETS",
    "Block",
    "Blocks",
    "Product",
    "Range",
    "Ranges",
    "StoredDesign",
    "along",
    "as_ranges",
    "cases",
    "cross",
    "describe_ranges",
    "draw",
    "grid",
    "narrowed_gaps",
    "preset",
    "restore_ranges",
    "sample",
    "shape_of",
    "simplex",
    "too_many_members",
    "unstacked_index",
]
