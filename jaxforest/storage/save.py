"""Save a result in the format that its file's name asks for."""

import os
from collections.abc import Iterable, Mapping, Sequence

import xarray as xr

from ..arguments import FilePath
from ..calls import call_record
from ..design import unstacked_index
from .netcdf import write_netcdf
from .paths import require_disk, whole_file, writable_path
from .spreadsheets import Sheet, write_csv, write_rows, write_sheets, write_workbook
from .tables import Sizes, check_table, sizes_of, table_format


def save(result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> None:
    """Write a result, or any part or combination of results, to a file.

    A name that ends in `.csv` or `.xlsx` gives tables, and any other NetCDF. An earlier file of
    that name stays intact until the new one is whole. A stacked dimension is saved with its levels
    as coordinates.
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else result.name)
    if not isinstance(result, xr.Dataset):
        raise TypeError(
            f"save takes a result and then a path, but got {type(result).__name__} first."
        )
    result, target = unstacked_index(result), writable_path(path)
    check_table(path, sizes_of(result))
    require_disk(result.nbytes, target)
    write = {".csv": write_csv, ".xlsx": write_workbook}.get(table_format(path), write_netcdf)
    with whole_file(target) as scratch:
        write(result, scratch)


class Destination:
    """A call's `out=`, which may be None: checked before any work, and written after it.

    Args:
        out: The file to write.
        sparing: The call's inputs. A file among them must not be replaced.
        sizes: The dimensions of each variable to come, so that a table too small is refused now.
    """

    def __init__(
        self,
        out: FilePath | None,
        *,
        sparing: Iterable[object] = (),
        sizes: Mapping[str, Sizes] | None = None,
    ) -> None:
        self.out = out
        if out is not None:
            writable_path(out, sparing)
            check_table(out, sizes or {})

    def deliver(self, result: xr.Dataset, function: str, /, **arguments: object) -> xr.Dataset:
        """Record in the result which call made it, save it if asked, and give it back."""
        result.attrs |= call_record(function, **arguments)
        if self.out is not None:
            save(result, self.out)
        return result


def save_sheets(sheets: Sequence[Sheet], path: str | os.PathLike[str]) -> None:
    """Write tables that are already laid out. A CSV file takes the first, which must be ASCII."""
    with whole_file(writable_path(path)) as scratch:
        if table_format(path) == ".csv":
            write_rows(sheets[0].parts, scratch, is_ascii=True)
        else:
            write_sheets(sheets, scratch)
