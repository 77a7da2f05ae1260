"""The one lock on HDF5, which is not thread-safe, and lazy results that stay with their file."""

import contextlib
import json
import threading
import weakref
from collections.abc import Hashable
from pathlib import Path
from typing import Literal

import netCDF4
import xarray as xr
from xarray.backends.locks import HDF5_LOCK
from xarray.backends.lru_cache import LRUCache

# xarray imports Dask when it first needs to, and that import fails if two threads begin it at once.
with contextlib.suppress(ImportError):
    import dask  # noqa: F401
SPACED = "coordinates_with_spaces"
"""The attribute for coordinates that NetCDF's own list, which spaces divide, cannot name."""
OWN_UNITS = "units_as_given"
"""The attribute for units that xarray would take for a calendar, and fail to open."""


class _Lock:
    """Ours, and within it xarray's. A thread may take it again.

    `outer` alone goes round calls of xarray, which takes its own lock for some of what it does.
    """

    def __init__(self) -> None:
        self.outer, self._depth = threading.RLock(), 0

    def acquire(self, blocking: bool = True) -> bool:
        if not self.outer.acquire(blocking):
            return False
        with contextlib.ExitStack() as undo:
            undo.callback(self.outer.release)
            if not self._depth and not HDF5_LOCK.acquire(blocking):
                return False
            self._depth += 1
            undo.pop_all()
        return True

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            HDF5_LOCK.release()
        self.outer.release()

    __enter__ = acquire

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "LOCK"


LOCK = _Lock()
_MOST_OPEN = 128
"""Files that stay open at once, as in xarray's own cache. Others are opened again when read."""
_handles: LRUCache[Hashable, netCDF4.Dataset] = LRUCache(_MOST_OPEN, lambda _, file: file.close())
_readers: weakref.WeakKeyDictionary[xr.backends.FileManager, Path] = weakref.WeakKeyDictionary()


def open_lazily(path: Path) -> xr.Dataset:
    """The file that has this name now, and never a later one."""
    path = path.resolve()
    with LOCK:
        manager = xr.backends.CachingFileManager(  # type: ignore[type-var]
            _open_same, str(path), _identity(path), mode="r", lock=LOCK, cache=_handles
        )
        _readers[manager] = path
        store = xr.backends.NetCDF4DataStore(manager, mode="r", lock=LOCK)
        try:
            data = xr.open_dataset(store, cache=False)
        except ValueError:  # an older file with units such as "years since planting"
            data = xr.open_dataset(store, cache=False, decode_times=False)
    for variable in data.variables.values():
        variable.encoding = {}  # or a join would cut longer labels to this file's width
        if OWN_UNITS in variable.attrs:
            variable.attrs["units"] = variable.attrs.pop(OWN_UNITS)
    if SPACED in data.attrs:
        data = data.set_coords(json.loads(data.attrs.pop(SPACED)))
        data.set_close(store.close)
    data.encoding["source"] = str(path)
    return data


def close_readers(path: Path) -> None:
    """Let go of a file that our lazy results hold open."""
    with LOCK:
        for manager in [manager for manager, held in _readers.items() if held == path]:
            manager.close()


def _identity(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _open_same(path: str, identity: tuple[int, ...], mode: Literal["r"]) -> netCDF4.Dataset:
    file = netCDF4.Dataset(path, mode)
    if _identity(Path(path)) != identity:
        file.close()
        raise OSError(
            f"{path} has been replaced since this result was opened, so its numbers are gone. "
            "Give each sweep its own out=, or call .load() on a result that you want to keep."
        )
    return file
