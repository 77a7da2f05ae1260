"""From a user's file to a table of named values, and the names and bounds that they keep."""

from .bounds import JOINT, as_numbers, bound, constraints_in_doubt, fitting_part
from .columns import GivenTable
from .dates import MONTH_NAMES
from .inventory import TypedWord, read_inventory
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
from .plans import FIXED_VALUES, UNREAD, read_plan, read_town
from .ranges import names_high_first, names_no_bounds, read_ranges
from .remarks import doubt, few_messages, some
from .slips import point_out_slips
from .surveys import COUNTS, TOTALS, Surveys, needs_totals, read_surveys
from .tables import read_table
from .wards import WHOLE_FOREST

__all__ = [
    "COUNTS",
    "DIFFERENCES",
    "FIXED_VALUES",
    "INPUTS",
    "JOINT",
    "MONTH_NAMES",
    "START_YEAR",
    "TOTALS",
    "UNREAD",
    "WHOLE_FOREST",
    "GivenTable",
    "Surveys",
    "TypedWord",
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
    "needs_totals",
    "point_out_slips",
    "read_inventory",
    "read_plan",
    "read_ranges",
    "read_surveys",
    "read_table",
    "read_town",
    "some",
    "target",
]
