"""Finished blocks, kept beside the output until it is whole, so that a sweep can resume.

An HDF5 file that is killed while it grows may be unreadable, so blocks are appended to a plain
file too. Each record has a checksum, and a torn or damaged one is simply computed again.
"""

import contextlib
import glob
import io
import json
import struct
import threading
import zlib
from pathlib import Path

import numpy as np

from .netcdf import Arrays
from .paths import sole_writer

_HEADER = struct.Struct("<QQQ")  # the block's index, its length in bytes, and a checksum
_LARGEST_READ = 2**31 - 4096
"""Linux reads no more bytes at once. No block is so large, so such a length is damage."""


class Checkpoint(contextlib.AbstractContextManager["Checkpoint"]):
    """The blocks of the sweep with this identity. It holds the lock on `path` while open."""

    def __init__(self, path: Path, identity: str) -> None:
        self.target = path
        self.path = path.with_name(f"{path.name}.{identity}.partial")
        self.scratch = self.path.with_suffix(".writing")
        self.done: dict[int, int] = {}
        self.size = 0
        self._adding = threading.Lock()

    def __enter__(self) -> "Checkpoint":
        with contextlib.ExitStack() as stack:
            stack.enter_context(sole_writer(self.target))
            stack.callback(self._tidy)
            self._remove("writing")
            self._file = stack.enter_context(self.path.open("a+b", buffering=0))
            while (record := self._record(self.size)) is not None:
                index, payload = record
                if payload is not None:
                    self.done[index] = self.size
                self.size = self._file.tell()
            self._file.truncate(self.size)
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def add(self, index: int, arrays: Arrays) -> None:
        """Append one block."""
        layout = json.dumps({name: [x.dtype.str, x.shape] for name, x in arrays.items()})
        parts = [np.frombuffer(layout.encode() + b"\n", np.uint8)]
        parts += [np.ascontiguousarray(x).reshape(-1).view(np.uint8) for x in arrays.values()]
        checksum = index
        for part in parts:
            checksum = zlib.crc32(part.data, checksum)
        header = _HEADER.pack(index, sum(part.size for part in parts), checksum)
        with self._adding:
            try:
                for rest in (memoryview(header), *(part.data for part in parts)):
                    while rest:
                        rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._file.truncate(self.size)
                raise OSError(
                    error.errno,
                    f"Cannot write {self.path}: {error.strerror}. Free some space and repeat "
                    f"the call; the {len(self.done):,} finished blocks are kept.",
                ) from error
            self.done[index], self.size = self.size, self._file.tell()

    def read(self, index: int) -> Arrays:
        """One block."""
        record = self._record(self.done[index])
        if record is None or (payload := record[1]) is None:
            raise OSError(f"{self.path} was damaged during the run. Repeat the call to mend it.")
        offset = payload.index(b"\n") + 1
        arrays = {}
        for name, (dtype, shape) in json.loads(payload[:offset]).items():
            arrays[name] = np.ndarray(shape, dtype, payload, offset)
            offset += arrays[name].nbytes
        return arrays

    def clear(self) -> None:
        """Remove the blocks of all sweeps aimed at this path: the finished file replaces them."""
        self._file.close()
        self._remove("partial")

    def _record(self, offset: int) -> tuple[int, bytes | None] | None:
        """The block at this offset, with no payload if it is damaged; None if it is torn."""
        room = self._file.seek(0, io.SEEK_END) - self._file.seek(offset) - _HEADER.size
        if room < 0:
            return None
        index, length, checksum = _HEADER.unpack(self._file.read(_HEADER.size))
        if not 0 < length <= min(room, _LARGEST_READ):
            return None
        payload = self._file.read(length)
        return index, payload if zlib.crc32(payload, index) == checksum else None

    def _remove(self, suffix: str) -> None:
        pattern = f"{glob.escape(self.target.name)}.{'[0-9a-f]' * 16}.{suffix}"
        for leftover in self.target.parent.glob(pattern):
            leftover.unlink(missing_ok=True)

    def _tidy(self) -> None:
        if not self.done and self.path.exists() and not self.path.stat().st_size:
            self.path.unlink()
