"""Jobs that give the derivatives of outputs beside their values."""

from typing import Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import Backend
from ..engine import Job, axis
from ..model.parameters import DEFAULTS
from ..outputs import Output
from ..storage import Arrays
from .policy import PolicyJob, as_inputs, components, prepared, with_status
from .simulate import SimulateJob

Inner = TypeVar("Inner", bound=Job)


class _Gradients(Job, Generic[Inner]):
    """A job's outputs, each with one more axis, `part`: the value, and then each derivative."""

    def __init__(self, job: Inner, wrt: list[str]) -> None:
        self.job = job
        self.attrs = job.attrs
        self.reasons = job.reasons
        self.wrt = tuple(map(list(DEFAULTS).index, wrt))
        self.axes = job.axes | {"part": axis("part", ["value", *wrt], "")}
        self.outputs: dict[str, Output] = {
            name: output if name == "status" else output._replace(dims=(*output.dims, "part"))
            for name, output in job.outputs.items()
        }

    def block_size(self, on_cpu: bool) -> int:
        return self.job.block_size(on_cpu)


class SimulateGradients(_Gradients[SimulateJob]):
    def __init__(self, job: SimulateJob, wrt: list[str]) -> None:
        if job.request.instants:
            raise ValueError(
                "Treatment and the annual accounts jump in time, so they have no derivative. "
                "Ask for the present values, such as public_spending."
            )
        super().__init__(job, wrt)
        job.wrt = self.wrt

    def __call__(self, columns: Arrays, backend: Backend, into: Arrays) -> None:
        self.job(columns, backend, into)


class PolicyGradients(_Gradients[PolicyJob]):
    def __call__(self, columns: Arrays, backend: Backend, into: Arrays) -> None:
        statuses = np.empty((len(self.wrt), *into["status"].shape), np.int8)
        for place, (index, status) in enumerate(zip(self.wrt, statuses, strict=True), 1):
            places = [status]
            for part in (0, place):  # the value, and this derivative
                places += self.job.rows({name: into[name][..., part] for name in self.job.names})
            self.job.fill(places, columns, backend, _policy_kernel, np.int32(index))
        into["status"][:] = statuses.max(axis=0)


def _policy_kernel(names: tuple[str, ...], index: jax.Array, table: jax.Array) -> list[jax.Array]:
    """The status, the values, and their derivatives by the input with this index."""

    def values(inputs: list[jax.Array]) -> list[jax.Array]:
        return components(names, *prepared(inputs))

    inputs = as_inputs(table)
    seed = [jnp.full_like(x, index == i) for i, x in enumerate(inputs)]
    return with_status(jax.tree.leaves(jax.jvp(values, [inputs], [seed])))
