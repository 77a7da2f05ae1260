"""From a user's file to a table of named values, and the names and bounds that they keep."""

from .bounds import JOINT, as_numbers, bound, constraints_in_doubt, fitting_part
from .names import (
    DIFFERENCES,
    INPUTS,
    START_YEAR,
    attributes,
    canonical,
    dimensions,
    lookup,
    near_miss,
    target,
)
from .ranges import names_high_first, names_no_bounds, read_ranges
from .remarks import doubt, few_messages
from .slips import point_out_slips
from .surveys import COUNTS, Surveys, read_surveys
from .tables import read_table
from .wards import WHOLE_FOREST

__all__ = [
    "COUNTS",
    "DIFFERENCES",
    "INPUTS",
    "JOINT",
    "START_YEAR",
    "WHOLE_FOREST",
    "Surveys",
    "as_numbers",
    "attributes",
    "bound",
    "canonical",
    "constraints_in_doubt",
    "dimensions",
    "doubt",
    "few_messages",
    "fitting_part",
    "lookup",
    "names_high_first",
    "names_no_bounds",
    "near_miss",
    "point_out_slips",
    "read_ranges",
    "read_surveys",
    "read_table",
    "target",
]
