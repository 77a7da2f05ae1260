"""Compiled programs on disk, so that a new process neither traces nor compiles them.

JAX's own cache is a global setting, and must trace a program to find it. This one goes by all
that a program was made from. Whatever is wrong with a file, the program is simply compiled again.
"""

import contextlib
import functools
import gzip
import hashlib
import importlib.metadata
import os
import pickle
import platform
import re
import sys
import tempfile
from pathlib import Path

import jax
import platformdirs
from jax.experimental import serialize_executable

SWITCH = "JAXFOREST_NO_CACHE"
_MOST_BYTES = 50 * 2**20
"""About a hundred programs. Those that were used longest ago go first."""


def path_for(device: jax.Device, description: str) -> Path | None:
    """Where the program with this description is kept, unless the cache is turned off."""
    if os.environ.get(SWITCH, "") not in ("", "0"):
        return None
    with contextlib.suppress(OSError, RuntimeError, KeyError):  # as for a user who has no home
        made_for = device.client.platform_version, device.device_kind, device.id
        key = repr((_origin(), os.environ.get("XLA_FLAGS"), made_for, description))
        folder = platformdirs.user_cache_path("jaxforest", appauthor=False)
        return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.program"
    return None


def load(path: Path, device: jax.Device) -> jax.stages.Compiled | None:
    with contextlib.suppress(Exception), path.open("rb") as file:
        # A program is code, so another user's is not run.
        if not hasattr(os, "getuid") or os.fstat(file.fileno()).st_uid == os.getuid():
            content = gzip.decompress(file.read())  # it fails if the checksum does
            name, code, inputs, outputs = pickle.loads(content)
            if name == path.name:
                with contextlib.suppress(OSError):
                    os.utime(path)
                return serialize_executable.deserialize_and_load(
                    code, inputs, outputs, device.client, [device]
                )
    return None


def keep(path: Path, program: jax.stages.Compiled) -> None:
    """A file takes its name in one step, so no other process sees half of it."""
    with contextlib.suppress(Exception):
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        content = gzip.compress(
            pickle.dumps((path.name, *serialize_executable.serialize(program))), compresslevel=1
        )
        handle, scratch = tempfile.mkstemp(".program", "writing-", path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(content)
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        total = 0
        for old in sorted(path.parent.glob("*.program"), key=lambda x: -x.stat().st_mtime):
            if (total := total + old.stat().st_size) > _MOST_BYTES:
                old.unlink()


@functools.cache
def _origin() -> str:
    """A digest of this package's source, the libraries that trace it, and the processor."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    libraries = map(importlib.metadata.version, ["jax", "jaxlib", "diffrax", "equinox", "numpy"])
    digest.update(repr((sys.version, *libraries, _processor())).encode())
    return digest.hexdigest()


def _processor() -> list[str]:
    """Its model and its instructions. Where those are not listed, the name of the machine."""
    with contextlib.suppress(OSError):
        text = Path("/proc/cpuinfo").read_text()
        if lines := re.findall(r"(?m)^(?:model name|flags|Features|CPU part)\s*:.*", text):
            return sorted(set(lines))
    return [platform.node(), platform.machine()]
