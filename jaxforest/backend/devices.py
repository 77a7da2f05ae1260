"""Where lanes run, and in what precision."""

import os
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from numpy.typing import DTypeLike

Devices: TypeAlias = "str | jax.Device | Sequence[str | jax.Device] | None"
"""The argument `device`."""
_COMPILED_FOR = "cpu"
"""The platform that our own compiler serves, with no need of a JAX device."""
_processes: list[int] = []
"""Those that have started JAX. A forked process inherits its parent's."""


class Backend(NamedTuple):
    """By default this machine's processor, in double precision."""

    devices: tuple[jax.Device, ...] = ()
    """GPUs or other accelerators, which share each call."""
    dtype: np.dtype = np.dtype(float)

    @property
    def arithmetic(self) -> np.dtype:
        """A CPU computes in double precision, also what it stores in single."""
        return self.dtype if self.devices else np.dtype(float)


def find_devices(device: Devices) -> tuple[jax.Device, ...]:
    """The accelerators that a `device=` argument asks for; none, if it asks for the CPU."""
    if not _processes:
        _processes.append(os.getpid())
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


def refuse_if_forked(need: str) -> None:
    """JAX's threads do not survive a fork, so a child that ran anything on JAX would hang."""
    if _processes and _processes[0] != os.getpid():
        raise RuntimeError(
            f"{need} needs JAX, which cannot run in a process that was forked after a sweep. "
            "Start the workers with multiprocessing.get_context('spawn')."
        )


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
