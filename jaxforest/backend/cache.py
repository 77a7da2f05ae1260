"""Machine code on disk, so that a new process neither traces nor compiles it.

A program is found without tracing it, so its key must hold all that it was made from. Where that
cannot be known, nothing is kept. Whatever is wrong with a file, the program is compiled again.
"""

import contextlib
import gzip
import hashlib
import os
import sys
import tempfile
from pathlib import Path

import platformdirs

from ..origin import running_code
from .lanes import Kernel

SWITCH = "JAXFOREST_NO_CACHE"
_MOST_BYTES = 50 * 2**20
"""Some hundreds of programs. Those that were used longest ago go first."""
_LIBRARIES = "jax", "jaxlib", "diffrax", "equinox", "numpy", "llvmlite"


def path_for(kernel: Kernel, machine: object) -> Path | None:
    """Where this kernel's code for this machine is kept, if it may be."""
    name = f"{kernel.function.__module__}.{kernel.function.__qualname__}"
    if os.environ.get(SWITCH, "") not in ("", "0") or not name.startswith("jaxforest."):
        return None
    with contextlib.suppress(OSError, RuntimeError, KeyError):  # as for a user who has no home
        if source := running_code():
            # The versions that were imported, which an upgrade since then has not changed.
            versions = [getattr(sys.modules.get(x), "__version__", None) for x in _LIBRARIES]
            key = repr((source, sys.version, versions, machine, name, *kernel[1:]))
            folder = platformdirs.user_cache_path("jaxforest", appauthor=False)
            return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.program"
    return None


def load(path: Path | None) -> bytes | None:
    if path is None:
        return None
    with contextlib.suppress(Exception), path.open("rb") as file:
        # A program is code, so another user's is not run.
        if not hasattr(os, "getuid") or os.fstat(file.fileno()).st_uid == os.getuid():
            name, _, code = gzip.decompress(file.read()).partition(b"\n")  # it has a checksum
            if name == path.name.encode():
                with contextlib.suppress(OSError):
                    os.utime(path)
                return code
    return None


def keep(path: Path | None, code: bytes) -> None:
    """A file takes its name in one step, so no other process sees half of it."""
    if path is None:
        return
    with contextlib.suppress(OSError):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        handle, scratch = tempfile.mkstemp(".program", "writing-", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(gzip.compress(path.name.encode() + b"\n" + code, compresslevel=1))
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        total = 0
        for old in sorted(path.parent.glob("*.program"), key=lambda x: -x.stat().st_mtime):
            if (total := total + old.stat().st_size) > _MOST_BYTES:
                old.unlink()
