"""What a sweep computes for each block, and how its results are labelled."""

import abc
import functools
import importlib.metadata
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import unknown
from ..model.types import Health, Owners
from ..solver.machine import Machine, aligned
from ..solver.refine import Status

FORMAT = 1
Arrays = dict[str, np.ndarray]


class Output(NamedTuple):
    """A variable of a result. `dims` are those that follow the design's."""

    dims: tuple[str, ...]
    units: str
    long_name: str

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name, "units": self.units}


STATUS_FLAGS = {
    "flag_values": np.array(list(Status), np.int8),
    "flag_meanings": " ".join(status.name for status in Status),
}


def axis(name: str, labels: Iterable[Any], long_name: str, units: str = "1") -> xr.Variable:
    """The coordinate of a dimension."""
    return xr.Variable(name, np.array(list(labels)), {"long_name": long_name, "units": units})


def model_axes() -> dict[str, xr.Variable]:
    """The model's own dimensions. Not built on import, since xarray would then import Dask."""
    return {
        "owner": axis("owner", Owners._fields, "owner of the tree"),
        "assessed": axis("assessed", Health._fields, "assessed state of the tree"),
        "state": axis("state", Health._fields, "true state of the tree"),
    }


class Job(abc.ABC):
    """The work of one kind of sweep. It is sent to Dask workers, so it must pickle."""

    outputs: dict[str, Output]
    axes: dict[str, xr.Variable]
    attrs: dict[str, Any]
    """All that decides the numbers, besides the design and the variables."""
    members_last = False
    """Whether the job computes members side by side, so that a result best has them adjacent."""
    in_place_blocks = 1
    """How many blocks a thread takes as one, when it writes straight into the result."""

    @abc.abstractmethod
    def block_size(self, on_cpu: bool) -> int:
        """The most members that a block should have."""

    @abc.abstractmethod
    def __call__(self, columns: Arrays, machine: Machine, into: Arrays) -> None:
        """Fill arrays from `allocate` for these valid members, which lie along the first axis."""

    def allocate(self, members: int, floats: np.dtype) -> Arrays:
        """An empty array for each output, and for `status`."""

        def empty(name: str) -> np.ndarray:
            own = self.shape(name) if name in self.outputs else ()
            dtype = self.dtype(name, floats)
            if self.members_last:
                return np.moveaxis(aligned((*own, members), dtype), -1, 0)
            return aligned((members, *own), dtype)

        return {name: empty(name) for name in dict.fromkeys([*self.outputs, "status"])}

    def shape(self, name: str) -> tuple[int, ...]:
        """The shape of an output for one member."""
        return tuple(self.axes[dim].size for dim in self.outputs[name].dims)

    def dtype(self, name: str, floats: np.dtype) -> np.dtype:
        return np.dtype(np.int8) if name == "status" else floats

    def variable_attrs(self, name: str) -> dict[str, Any]:
        return self.outputs[name].attrs | (STATUS_FLAGS if name == "status" else {})


def choose(kind: str, given: Any, known: Collection[str], default: Iterable[str]) -> list[str]:
    """The names asked for, each once: one name, several, or `None` for the default."""
    names = list(default if given is None else as_list(given))
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown(kind, name, known)
    if not names:
        raise ValueError(f"The list of {kind}s is empty. Choose from: {', '.join(known)}.")
    return list(dict.fromkeys(map(str, names)))


def as_list(given: Any) -> list[Any]:
    """Several things as a list, or one thing as a list of one."""
    if isinstance(given, np.ndarray | xr.DataArray):
        return np.ravel(given).tolist()
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


@functools.cache
def provenance() -> Mapping[str, Any]:
    """The global attributes that every result has."""
    libraries = "jaxforest", "jax", "jaxlib", "diffrax", "numpy", "xarray"
    return {
        "Conventions": "CF-1.11",
        "source": "jaxforest",
        "references": "Tilman & Haight, Public policy for management of forest pests within an "
        "ownership mosaic, arXiv:2312.05403",
        "jaxforest_format": FORMAT,
        **{f"{name}_version": importlib.metadata.version(name) for name in libraries},
    }
