"""Files that appear whole or not at all."""

import contextlib
import errno
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock

from ..arguments import FilePath
from ..errors import in_words, warn
from .hdf5 import close_readers


def writable_path(given: FilePath, sparing: Iterable[object] = ()) -> Path:
    """The path itself, past any link, once it is known that a file can be put there.

    `sparing` has the call's inputs, whose files it must not replace.
    """
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"The output must be a path, such as 'result.nc', not {given!r}.")
    path = Path(given).expanduser().resolve()
    if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
        what = "read-only" if path.is_file() else "a directory or a device"
        raise OSError(f"Cannot write {given}: it is {what}. Name a file that may be replaced.")
    for source in (Path(x).expanduser() for x in sparing if isinstance(x, str | os.PathLike)):
        if path.exists() and source.exists() and path.samefile(source):
            raise ValueError(f"Writing {given} would replace the file that is read. Name another.")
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
def whole_file(path: Path) -> Iterator[Path]:
    """A scratch file to write, which then takes the place of `path`."""
    scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.writing")
    with replacing(path, scratch), explained(path):
        yield scratch


@contextlib.contextmanager
def replacing(path: Path, scratch: Path) -> Iterator[None]:
    """Give `scratch` the name `path` if the context ends well, and else remove it."""
    try:
        yield
        with explained(path):
            flush(scratch)
            with contextlib.suppress(OSError):  # no earlier file, or a disk without permissions
                shutil.copymode(path, scratch)
            try:
                scratch.replace(path)
            except PermissionError:  # Windows replaces no file that is open
                close_readers(path)
                scratch.replace(path)
        _flush_folder(path.parent)
    finally:
        with contextlib.suppress(OSError):
            os.truncate(scratch, 0)  # HDF5 cannot close a file on a full disk, and would hold it
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that says what to do."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # HDF5 reports a full disk as a RuntimeError
        raise OSError(
            f"Cannot write {path} ({error}). Any earlier file is intact. If the disk is full, "
            "free some space and repeat the call. If another program has the file open, close it. "
            "If the disk has no locks, set HDF5_USE_FILE_LOCKING=FALSE before starting Python."
        ) from error


def flush(path: Path) -> None:
    with path.open("r+b") as file:
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a disk that cannot be asked
                raise


def _flush_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, where the system lets a folder be synced."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Keep other runs from writing to this path."""
    marker = path.with_name(path.name + ".lock")
    if not (has_locks := _has_locks(path.parent)):
        warn(
            f"The disk of {path} has no locks, so only the file {marker.name} keeps other runs "
            "from writing to it. If this run is killed, you may have to delete that file."
        )
    lock = (filelock.FileLock if has_locks else filelock.SoftFileLock)(marker, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise OSError(
            f"Another run is writing {path}. Wait for it, or choose another path. If none is, the "
            f"lock is stale: delete {marker}."
        ) from None
    try:
        yield
    finally:
        if has_locks:
            with contextlib.suppress(OSError):  # Windows keeps an open file; filelock removes it
                marker.unlink()
        lock.release()


def _has_locks(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def require_disk(size: int, path: Path) -> None:
    """Refuse to start a file that would not fit on its disk."""
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise OSError(
            f"Writing {path} needs {in_words(size)} of disk, but {in_words(free)} is free. "
            "Choose another disk, or ask for fewer outputs or times."
        )
