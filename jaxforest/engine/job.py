"""What a sweep computes for each block, and how its results are labelled."""

import abc
import copy
import functools
import importlib.metadata
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from ..backend import Backend
from ..calls import Json
from ..errors import Status
from ..outputs import Output
from ..storage import FORMAT, Arrays
from .memory import empty_arrays

STATUS_FLAGS = {
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(status.name for status in Status),
}


def axis(name: str, labels: Iterable[object], long_name: str, units: str = "1") -> xr.Variable:
    """The coordinate of a dimension."""
    return xr.Variable(name, np.array(list(labels)), {"long_name": long_name, "units": units})


class Job(abc.ABC):
    """The work of one kind of sweep. It is sent to Dask workers, so it must pickle."""

    outputs: dict[str, Output]
    axes: dict[str, xr.Variable]
    attrs: Json
    """All that decides the numbers, besides the design and the variables."""
    reasons: Mapping[Status, str]
    """What each status other than `good` means, and what to do about it."""
    fills_a_device: float
    """The fewest members that are worth the start of a GPU."""
    in_place_blocks = 1
    """How many blocks a thread takes as one, when it writes straight into the result."""

    @abc.abstractmethod
    def block_size(self, on_cpu: bool) -> int:
        """The most members that a block should have."""

    @abc.abstractmethod
    def __call__(self, columns: Arrays, backend: Backend, into: Arrays) -> None:
        """Fill arrays from `allocate` for these valid members, which lie along the first axis."""

    def allocate(self, members: int, floats: np.dtype) -> Arrays:
        """An empty array for each output, and for `status`."""
        shapes = {"status": ()} | {name: self.shape(name) for name in self.outputs}
        return empty_arrays({k: ((members, *x), self.dtype(k, floats)) for k, x in shapes.items()})

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of an output for one member."""
        return tuple(self.axes[dim].size for dim in self.outputs[name].dims)

    def sizes(self, name: str) -> dict[str, int]:
        """The same, by dimension."""
        return dict(zip(self.outputs[name].dims, self.shape(name), strict=True))

    def dtype(self, name: str, floats: np.dtype) -> np.dtype:
        return np.dtype(np.int8) if name == "status" else floats

    def chunks(self, name: str) -> tuple[int, ...]:
        """The part of a member's output that a file keeps together."""
        return self.shape(name)

    def variable_attrs(self, name: str) -> Json:
        return self.outputs[name].attrs | (copy.deepcopy(STATUS_FLAGS) if name == "status" else {})


def provenance() -> Json:
    """The global attributes that every result has."""
    return {
        "source": "jaxforest",
        "references": "Tilman & Haight, Public policy for management of forest pests within an "
        "ownership mosaic, arXiv:2312.05403",
        "jaxforest_format": FORMAT,
        **versions("scipy", "xarray"),
    }


@functools.cache
def versions(*libraries: str) -> Mapping[str, str]:
    return {f"{name.lower()}_version": importlib.metadata.version(name) for name in libraries}
