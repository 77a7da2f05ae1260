"""The arguments `device` and `dtype`."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import numpy as np
from numpy.typing import DTypeLike

Devices: TypeAlias = "str | jax.Device | Sequence[str | jax.Device] | None"
"""The argument `device`."""
_COMPILED_FOR = "cpu"
"""The platform that our own compiler serves, with no need of a JAX device."""


def find_devices(device: Devices) -> tuple[jax.Device, ...]:
    """The accelerators that a `device=` argument asks for; none, if it asks for the CPU."""
    if device == _COMPILED_FOR:  # JAX may have been told to leave out its own CPU
        return ()
    return tuple(dict.fromkeys(x for x in _named(device) if x.platform != _COMPILED_FOR))


def _named(device: Devices) -> list[jax.Device]:
    if device is None:
        device = jax.default_device.value or jax.default_backend()
    if isinstance(device, jax.Device):
        return [device]
    if isinstance(device, list | tuple) and device:
        found = [one for item in device for one in _named(item)]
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


def device_names(device: Devices) -> Devices:
    """A `device=` argument that another process can take: JAX's devices do not pickle."""
    if isinstance(device, jax.Device):
        return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"
    return list(map(device_names, device)) if isinstance(device, list | tuple) else device


def as_dtype(dtype: DTypeLike) -> np.dtype:
    """float64 or float32."""
    try:
        if np.dtype(dtype) in (np.float64, np.float32):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise ValueError(f"dtype must be 'float64' or 'float32', but is {dtype!r}.")
