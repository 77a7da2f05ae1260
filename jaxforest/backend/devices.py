"""Where lanes run, and in what precision."""

import os
from typing import NamedTuple

import jax
import numpy as np

_processes: list[int] = []
"""The first that ran any lanes. A forked process inherits its parent's."""


class Backend(NamedTuple):
    """By default this machine's processor, in double precision."""

    devices: tuple[jax.Device, ...] = ()
    """GPUs or other accelerators, which share each call."""
    dtype: np.dtype = np.dtype(float)

    @property
    def arithmetic(self) -> np.dtype:
        """A CPU computes in double precision, also what it stores in single."""
        return self.dtype if self.devices else np.dtype(float)


def note_process() -> None:
    _processes[:] = _processes or [os.getpid()]


def refuse_if_forked(need: str) -> None:
    """JAX's threads do not survive a fork, so a child that ran anything on JAX would hang."""
    if _processes and _processes != [os.getpid()]:
        raise RuntimeError(
            f"{need} needs JAX, which cannot run in a process that was forked after a sweep. "
            "Start the workers with multiprocessing.get_context('spawn')."
        )
