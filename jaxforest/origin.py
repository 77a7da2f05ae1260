"""Which code is running, for a cache that must never hand back another program."""

import contextlib
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path


def _source() -> str | None:
    """A digest of this package's files, if they can be read."""
    with contextlib.suppress(OSError):
        texts = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
        return hashlib.sha256(b"\0".join(texts)).hexdigest() if texts else None
    return None


_AT_IMPORT = _source()
_HOMES = {"jaxforest", "jax", "jaxlib", "jaxtyping", "numpy", "diffrax", "equinox"}
_HOMES |= sys.stdlib_module_names


def running_code() -> str | None:
    """A digest of the code that has been imported; or None, if the files no longer describe it.

    That is so after an upgrade, since modules are imported on first use; and once a program has
    put a function of its own in the place of one of ours.
    """
    return _AT_IMPORT if _source() == _AT_IMPORT and not any(_replaced()) else None


def _replaced() -> Iterator[bool]:
    """For each function of the model and the solver, whether a user wrote it."""
    for name, module in list(sys.modules.items()):
        if name.startswith(("jaxforest.model.", "jaxforest.solver.")):
            classes = [x for x in vars(module).values() if isinstance(x, type)]
            for holder in (module, *(x for x in classes if x.__module__ == name)):
                for value in filter(callable, vars(holder).values()):
                    home = getattr(value, "__globals__", {}).get("__name__")
                    home = home or getattr(value, "__module__", None) or "builtins"
                    yield not home.startswith("namedtuple_") and home.split(".")[0] not in _HOMES
