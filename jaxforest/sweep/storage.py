"""NetCDF files that appear whole or not at all, and checks on those that are read back."""

import concurrent.futures
import contextlib
import numbers
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends.locks import HDF5_LOCK

from ..solver.machine import without_collection
from .job import FORMAT, Arrays, Job
from .resources import require_disk
from .space import Slab, Space, shape_of, unstacked_index


def save(result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> None:
    """Write a result, or any part or combination of results, to a NetCDF file.

    An earlier file of that name stays intact until the new one is whole, and a program that has
    it open can go on reading it. A stacked dimension is saved with its levels as coordinates.
    """
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else result.name)
    if not isinstance(result, xr.Dataset):
        raise TypeError(
            f"save takes a result and then a path, but got {type(result).__name__} first."
        )
    path = writable_path(path)
    require_disk(result.nbytes, path)
    scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.writing")
    with _replacing(path, scratch), _explained(path):
        _write(result, scratch)


@contextlib.contextmanager
def block_writer(
    path: Path,
    scratch: Path,
    frame: xr.Dataset,
    job: Job,
    space: Space,
    floats: np.dtype,
    extent: tuple[int, ...],
) -> Iterator[Callable[[Slab, Arrays], None]]:
    """Write the coordinates in `frame`, and give a thread-safe function that writes one block.

    The disk catches up in the background. The file takes its name if the context ends well.
    """
    flushing: concurrent.futures.Future[None]

    def write(slab: Slab, arrays: Arrays) -> None:
        nonlocal flushing
        with _sole_use_of_hdf5(), _explained(path):
            for name in job.outputs:
                file[name][(*slab, ...)] = arrays[name].reshape(shape_of(slab) + job.shape(name))
                if flushing.done():
                    flushing.result()
                    flushing = flusher.submit(_flush, scratch)

    with _replacing(path, scratch), concurrent.futures.ThreadPoolExecutor(1) as flusher:
        with _explained(path):
            _write(frame, scratch)
            file = netCDF4.Dataset(scratch, "a")
        try:
            with _explained(path):
                _declare(file, job, space, floats, extent)
            flushing = flusher.submit(_flush, scratch)
            yield write
        except BaseException:
            with _sole_use_of_hdf5(), contextlib.suppress(OSError, RuntimeError):
                file.close()
            raise
        with _explained(path):
            file.close()
            flushing.result()


def _declare(
    file: netCDF4.Dataset, job: Job, space: Space, floats: np.dtype, extent: tuple[int, ...]
) -> None:
    coordinates = file.getncattr("coordinates")
    file.delncattr("coordinates")
    for dim, size in space.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(str(dim), size)
    for name, output in job.outputs.items():
        # A chunk of a time series has one scenario, which is how notebooks select them.
        apart = "scenario" if "time" in output.dims else None
        own = [1 if dim == apart else job.axes[dim].size for dim in output.dims]
        variable = file.createVariable(
            name,
            job.dtype(name, floats),
            tuple(map(str, (*space.sizes, *output.dims))),
            chunksizes=(*extent, *own) or None,
            fill_value=False if name == "status" else np.nan,
        )
        variable.setncatts(job.variable_attrs(name) | {"coordinates": coordinates})
        variable.set_auto_maskandscale(False)
        variable.set_var_chunk_cache(2**22)


def open_lazily(path: Path) -> xr.Dataset:
    """The file that has this name now.

    Given a path, newer releases of xarray reuse any open handle on it, even one on a file that
    has since been replaced. A manager of our own never does.
    """
    opener: Any = netCDF4.Dataset
    manager = xr.backends.CachingFileManager(opener, str(path.resolve()), mode="r")
    data = xr.open_dataset(xr.backends.NetCDF4DataStore(manager, mode="r"), cache=False)
    data.encoding["source"] = str(path)
    return data


def open_result(given: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """A result of this package, opened lazily if it is a file. Anything else is refused."""
    name = "This dataset"
    if isinstance(given, str | os.PathLike):
        name, path = os.fspath(given), Path(given).expanduser()
        if not path.is_file():
            raise FileNotFoundError(f"There is no file {name}.")
        try:
            given = open_lazily(path)
        except (OSError, RuntimeError, ValueError, AttributeError) as error:
            raise ValueError(f"{name} is damaged, or is not a NetCDF file ({error}).") from error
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


def writable_path(given: Any) -> Path:
    """The path itself, past any link, once it is known that a file can be put there."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"The output must be a path, such as 'result.nc', not {given!r}.")
    path = Path(given).expanduser().resolve()
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        what = "read-only" if path.is_file() else "a directory or a device"
        raise OSError(f"Cannot write {given}: it is {what}. Name a file that may be replaced.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {given}: create the directory {path.parent} first.")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise type(error)(
            f"Cannot write {given}: {error.strerror}. Choose another directory."
        ) from error
    return path


@contextlib.contextmanager
def _replacing(path: Path, scratch: Path) -> Iterator[None]:
    try:
        yield
        with _explained(path):
            _flush(scratch)
            if path.exists():
                shutil.copymode(path, scratch)
            scratch.replace(path)
    finally:
        with contextlib.suppress(OSError):
            os.truncate(scratch, 0)  # HDF5 cannot close a file on a full disk, and would hold it
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:  # HDF5 reports a full disk as a RuntimeError
        raise OSError(
            f"Cannot write {path} ({error}). Any earlier file is intact. If the disk is full, "
            "free some space and repeat the call."
        ) from error


@contextlib.contextmanager
def _sole_use_of_hdf5() -> Iterator[None]:
    """HDF5 is not thread-safe, and collecting garbage on another thread could close a file."""
    with HDF5_LOCK, without_collection():
        yield


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _write(data: xr.Dataset, path: Path) -> None:
    # An encoding inherited from another file would cut longer labels to its own width.
    data = unstacked_index(data).drop_encoding()
    for name, variable in data.variables.items():
        if variable.dtype == object or isinstance(variable.dtype, pd.api.extensions.ExtensionDtype):
            values = np.asarray(variable.values, object)
            text = np.array(["" if pd.isna(x) else str(x) for x in values.flat], object)
            data = data.assign({name: (variable.dims, text.reshape(values.shape), variable.attrs)})
    encoding = {name: {"_FillValue": None} for name in data.coords}
    data.to_netcdf(path, engine="netcdf4", encoding=encoding)
