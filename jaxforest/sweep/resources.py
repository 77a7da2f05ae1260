"""What the machine has to offer: devices, cores, memory and disk."""

import os
import shutil
from pathlib import Path
from typing import Any

import jax
import numpy as np
import psutil


def find_devices(device: Any) -> list[Any]:
    """The JAX devices that a `device=` argument asks for."""
    if device is None:
        device = jax.default_device.value or jax.default_backend()
    if isinstance(device, jax.Device):
        return [device]
    if isinstance(device, list | tuple) and device:
        found = [one for item in device for one in find_devices(item)]
        if len({one.platform for one in found}) > 1:
            raise ValueError(f"device={device!r} mixes kinds of device. Choose one kind.")
        return found
    kind, _, index = str(device).lower().partition(":")
    if kind not in ("cpu", "gpu", "cuda", "rocm", "tpu") or (index and not index.isdigit()):
        raise ValueError(
            f"device must be 'cpu', 'gpu', one of them with a number ('gpu:1'), a JAX device "
            f"or a list of these, but is {device!r}."
        )
    try:
        found = jax.local_devices(backend=kind)
    except RuntimeError as error:
        raise ValueError(
            f"device={device!r} was asked for, but JAX finds no {kind.upper()} here. Install "
            "jaxforest with its cuda extra and check the driver, or use device='cpu'."
        ) from error
    if index and int(index) >= len(found):
        raise ValueError(
            f"device={device!r} was asked for, but the last is {kind}:{len(found) - 1}."
        )
    return [found[int(index)]] if index else found


def as_dtype(dtype: Any) -> np.dtype:
    """float64 or float32."""
    try:
        if np.dtype(dtype) in (np.float64, np.float32):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise ValueError(f"dtype must be 'float64' or 'float32', but is {dtype!r}.")


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse what would not fit in the memory that is free now."""
    free = psutil.virtual_memory().available
    if size > free:
        raise ValueError(
            f"{what} needs {in_words(size)} of memory, but {in_words(free)} is free. {remedy}"
        )


def require_disk(size: int, path: Path) -> None:
    """Refuse to start a file that would not fit on its disk."""
    free = shutil.disk_usage(path.parent).free
    if size > free:
        raise OSError(
            f"Writing {path} needs {in_words(size)} of disk, but {in_words(free)} is free. "
            "Choose another disk, or ask for fewer outputs or times."
        )


def in_words(size: float) -> str:
    """A number of bytes, as people say it."""
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 1000 or unit == "TB":
            break
    return f"{size:,.1f} {unit}"
