"""Results into files and back: NetCDF, resuming and locks."""

from .checkpoint import Checkpoint
from .hdf5 import open_lazily
from .netcdf import FORMAT, Arrays, Streamed, block_writer, open_netcdf, open_result
from .paths import require_disk, whole_file, writable_path
from .save import Destination, save, save_sheets
from .spreadsheets import Look, Sheet
from .tables import check_table, sizes_of, table_format

__all__ = [
    "FORMAT",
    "Arrays",
    "Checkpoint",
    "Destination",
    "Look",
    "Sheet",
    "Streamed",
    "block_writer",
    "check_table",
    "open_lazily",
    "open_netcdf",
    "open_result",
    "require_disk",
    "save",
    "save_sheets",
    "sizes_of",
    "table_format",
    "whole_file",
    "writable_path",
]
