"""Jobs that give the derivatives of outputs beside their values."""

import abc
import math
from typing import Generic, TypeVar

import numpy as np

from ..backend import Backend
from ..engine import Job, axis
from ..model.parameters import DEFAULTS
from ..outputs import Output
from ..storage import Arrays
from .policy import PolicyJob
from .simulate import SimulateJob

Inner = TypeVar("Inner", bound=Job)


class _Gradients(Job, Generic[Inner]):
    """A job's outputs, each with one more axis, `part`: the value, and then each derivative."""

    def __init__(self, job: Inner, wrt: list[str]) -> None:
        self.job = job
        self.attrs = job.attrs
        self.reasons = job.reasons
        self.wrt = tuple(map(list(DEFAULTS).index, wrt))
        self.fills_a_device = job.fills_a_device / len(wrt)
        self.axes = job.axes | {"part": axis("part", ["value", *wrt], "")}
        self.outputs: dict[str, Output] = {
            name: output if name == "status" else output._replace(dims=(*output.dims, "part"))
            for name, output in job.outputs.items()
        }

    def block_size(self, on_cpu: bool) -> int:
        return max(self.job.block_size(on_cpu) // len(self.wrt), 1)

    @abc.abstractmethod
    def pairs(self, columns: Arrays, backend: Backend, runs: int) -> Arrays:
        """Arrays with a row for each run and parameter, whose slots hold values and then slopes."""

    def __call__(self, columns: Arrays, backend: Backend, into: Arrays) -> None:
        runs, copies = into["status"].size, len(self.wrt)
        found = self.pairs(columns, backend, runs)
        status = found.pop("status").reshape(runs, copies).max(axis=1)
        into["status"][...] = status.reshape(into["status"].shape)
        for name, pairs in found.items():
            # From axes (run, parameter, slot, value or slope, number), to the parameter last.
            pairs = pairs.reshape(runs, copies, pairs.shape[1], 2, -1)
            values, slopes = pairs.transpose(3, 0, 2, 4, 1)
            parts = into[name].reshape(*values.shape[:-1], 1 + copies)
            parts[..., 0], parts[..., 1:] = values[..., 0], slopes
            parts[status != 0] = np.nan  # if one derivative failed, none is given


class SimulateGradients(_Gradients[SimulateJob]):
    def __init__(self, job: SimulateJob, wrt: list[str]) -> None:
        if job.request.instants:
            raise ValueError(
                "Treatment and the annual accounts jump in time, so they have no derivative. "
                "Ask for the present values, such as public_spending."
            )
        super().__init__(job, wrt)

    def pairs(self, columns: Arrays, backend: Backend, runs: int) -> Arrays:
        blank = self.job.request.blank(runs * len(self.wrt), backend.dtype, parts=2)
        self.job.solve(columns, backend, found := {x: blank[x] for x in self.outputs}, self.wrt)
        return found


class PolicyGradients(_Gradients[PolicyJob]):
    def pairs(self, columns: Arrays, backend: Backend, runs: int) -> Arrays:
        rows = runs * len(self.wrt)
        found = {
            name: np.empty((rows, 1, 2 * math.prod(self.job.shape(name))), backend.dtype)
            for name in self.job.names
        } | {"status": np.empty((rows, 1, 1), np.int8)}
        repeated = {name: x.repeat(len(self.wrt)) if x.ndim else x for name, x in columns.items()}
        self.job.solve(repeated, backend, found, np.tile(self.wrt, runs))
        return found
