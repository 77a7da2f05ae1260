"""NetCDF files, written whole or block by block, and checks on those that are read back."""

import concurrent.futures
import contextlib
import json
import numbers
import os
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from ..design import Block, shape_of
from ..errors import warn
from .hdf5 import LOCK, OWN_UNITS, SPACED, open_lazily
from .paths import explained, flush, replacing

FORMAT = 1
Arrays = dict[str, np.ndarray]
_CHUNK_CACHE = 2**22
"""Bytes that HDF5 buffers for each variable. Blocks are whole chunks, so more gains nothing."""


class Streamed(NamedTuple):
    """A variable that is written block by block."""

    sizes: dict[Hashable, int]
    chunks: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, object]


@contextlib.contextmanager
def block_writer(
    path: Path,
    scratch: Path,
    frame: xr.Dataset,
    variables: dict[str, Streamed],
) -> Iterator[Callable[[Block, Arrays], None]]:
    """Write the coordinates in `frame`, and give a thread-safe function that writes one block.

    The disk catches up in the background. The file takes its name if the context ends well.
    """
    flushing: concurrent.futures.Future[None]

    def write(block: Block, arrays: Arrays) -> None:
        nonlocal flushing
        with LOCK, explained(path):
            for name, variable in variables.items():
                shape = shape_of(block) + tuple(variable.sizes.values())[len(block) :]
                file[name][(*block, ...)] = arrays[name].reshape(shape)
                if flushing.done():
                    flushing.result()
                    flushing = flusher.submit(flush, scratch)

    with replacing(path, scratch), concurrent.futures.ThreadPoolExecutor(1) as flusher:
        with explained(path):
            write_netcdf(frame, scratch)
            with LOCK:
                file = netCDF4.Dataset(scratch, "a")
        try:
            with LOCK, explained(path):
                _declare(file, frame, variables)
            flushing = flusher.submit(flush, scratch)
            yield write
        except BaseException:
            with LOCK, contextlib.suppress(OSError, RuntimeError):
                file.close()
            raise
        with explained(path):
            with LOCK:
                file.close()
            flushing.result()


def _declare(file: netCDF4.Dataset, frame: xr.Dataset, variables: dict[str, Streamed]) -> None:
    listed = (str(name) for name in frame.coords if name not in frame.dims)
    coordinates = " ".join(name for name in listed if " " not in name)
    if "coordinates" in file.ncattrs():
        file.delncattr("coordinates")
    for name, (sizes, chunks, dtype, attrs) in variables.items():
        for dim in sizes:
            if dim not in file.dimensions:
                file.createDimension(str(dim), sizes[dim])
        variable = file.createVariable(
            name,
            dtype,
            tuple(map(str, sizes)),
            chunksizes=chunks or None,
            fill_value=np.nan if dtype.kind == "f" else False,
        )
        variable.setncatts(attrs | {"coordinates": coordinates})
        variable.set_auto_maskandscale(False)
        variable.set_var_chunk_cache(_CHUNK_CACHE)


def open_netcdf(given: str | os.PathLike[str]) -> xr.Dataset:
    """Any NetCDF file, opened lazily."""
    name, path = os.fspath(given), Path(given).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {name}.")
    try:
        return open_lazily(path)
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise ValueError(f"{name} is damaged, or is not a NetCDF file ({error}).") from error


def open_result(given: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """A result of this package, opened lazily if it is a file. Anything else is refused."""
    name = "This dataset"
    if isinstance(given, str | os.PathLike):
        name, given = os.fspath(given), open_netcdf(given)
    if not isinstance(given, xr.Dataset):
        raise TypeError(f"Give a whole result or its path, not a {type(given).__name__}.")
    version = given.attrs.get("jaxforest_format")
    if not isinstance(version, numbers.Integral) or int(version) < 1:
        raise ValueError(f"{name} is not a jaxforest result: it has no jaxforest_format attribute.")
    if int(version) > FORMAT:
        raise ValueError(
            f"{name} has format {version}, which is newer than this release's format {FORMAT}. "
            "Upgrade jaxforest."
        )
    return given


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    # An encoding inherited from another file would cut longer labels to its own width.
    data = data.drop_encoding()
    for name, variable in data.variables.items():
        if variable.dtype == object or isinstance(variable.dtype, pd.api.extensions.ExtensionDtype):
            data = data.assign({name: (variable.dims, _storable(name, variable), variable.attrs)})
    for variable in data.variables.values():
        if _has_false_calendar(variable):
            variable.attrs = {
                OWN_UNITS if k == "units" else k: x for k, x in variable.attrs.items()
            }
    encoding = {name: {"_FillValue": None} for name in data.coords}
    if spaced := [name for name in data.coords if " " in str(name) and name not in data.dims]:
        data = data.drop_indexes(spaced, errors="ignore").reset_coords(spaced)
        data = data.assign_attrs({SPACED: json.dumps(spaced)})
    with LOCK.outer:
        if any(variable.chunks for variable in data.variables.values()):
            # On this thread: Dask's own would wait for the lock that it holds.
            later = data.to_netcdf(path, engine="netcdf4", encoding=encoding, compute=False)
            later.compute(scheduler="synchronous")
        else:
            data.to_netcdf(path, engine="netcdf4", encoding=encoding)


def _has_false_calendar(variable: xr.Variable) -> bool:
    """Whether its units say "since", as in "years since planting", and yet give no dates."""
    if "since" not in str(variable.attrs.get("units")):
        return False
    try:
        xr.decode_cf(xr.Dataset({"probe": ((), 0, variable.attrs)}))
    except ValueError:
        return True
    return False


def _storable(name: Hashable, variable: xr.Variable) -> np.ndarray:
    """Python's objects and pandas' own types as numbers, dates or text."""
    cells = np.asarray(
        variable.to_index() if variable.ndim == 1 else variable.values, object
    ).ravel()
    missing, kind = pd.isna(cells), pd.api.types.infer_dtype(cells)
    if kind in ("integer", "boolean") and not missing.any():
        values = np.array(cells.tolist())
    elif kind in ("integer", "floating", "mixed-integer-float", "integer-na"):
        values = np.where(missing, np.nan, cells).astype(float)
    elif kind in ("date", "datetime"):
        values = pd.to_datetime(cells, utc=True).tz_localize(None).to_numpy()
    else:
        if kind not in ("string", "empty"):
            warn(f"NetCDF has no type for the {kind} values of {name!r}. They are saved as text.")
        values = np.array(
            ["" if lost else str(x) for x, lost in zip(cells, missing, strict=True)], object
        )
    return values.reshape(variable.shape)
