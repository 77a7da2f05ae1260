"""How a sweep is run, as against what it computes."""

import functools
import inspect
import sys
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from tqdm import tqdm

from ..arguments import whole_number
from ..backend import Devices, as_dtype, cores, device_names, find_devices
from ..errors import unknown
from .job import versions

if TYPE_CHECKING:
    from dask.distributed import Client

_THREADS_PER_GPU = 2
"""While one waits for the device, the other prepares a block."""
_PATIENCE = 2
"""Seconds before a bar appears that nobody asked for."""
_HELP = """
    Options of the run:
        dtype: `"float64"` or `"float32"`.
        device: `"cpu"`, `"gpu"`, `"gpu:1"`, or JAX devices; by default JAX's own choice.
        workers: Threads; by default one for each core.
        client: A `dask.distributed.Client` to run the blocks on.
        progress: Whether to show a bar; by default on long work in a terminal or notebook.
        on_invalid: `"mask"` gives invalid members NaN and a `status`, instead of an error.
"""


class RunOptions(NamedTuple):
    """The options that say how a sweep is run."""

    dtype: np.dtype
    device: Devices
    workers: int
    client: "Client | None"
    progress: bool | None
    mask: bool
    """Whether invalid members get NaN and a status, in place of an error."""
    kind: str
    """The kind of device, as JAX names it."""
    versions: Mapping[str, str]
    """Those of the libraries in the processes that compute the blocks."""

    @property
    def on_cpu(self) -> bool:
        return self.kind == "cpu"

    @property
    def recorded(self) -> dict[str, str]:
        """The options that decide the numbers."""
        return {"dtype": self.dtype.name, "on_invalid": "mask" if self.mask else "raise"}

    def capacity(self) -> int:
        """The blocks that can run at once. A cluster may grow while it works."""
        return max(sum(self.client.nthreads().values()), 1) if self.client else self.workers


def run_options(
    *,
    dtype: DTypeLike = "float64",
    device: Devices = None,
    workers: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
    on_invalid: Literal["raise", "mask"] = "raise",
) -> RunOptions:
    """Check the options, and that the devices exist where the work will run."""
    if on_invalid not in ("raise", "mask"):
        raise unknown("on_invalid", on_invalid, ["raise", "mask"])
    if client is None:
        device = find_devices(device)  # now: a default device may be set for this thread alone
        kind, count, theirs = _survey(device)
    elif not hasattr(client, "get_executor"):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    elif workers is not None:
        raise ValueError("workers= counts local threads, and a client has its own. Give one.")
    else:
        device = device_names(device)
        kind, count, theirs = client.submit(_survey, device, pure=False).result()
        ours, found = (x["jaxforest_version"] for x in (versions("jaxforest"), theirs))
        if found != ours:
            raise ValueError(f"The workers have jaxforest {found}. Install {ours} on them too.")
    if workers is None:
        workers = cores() if kind == "cpu" else _THREADS_PER_GPU * count
    workers = whole_number("workers", workers, 1)
    return RunOptions(
        as_dtype(dtype), device, workers, client, progress, on_invalid == "mask", kind, theirs
    )


def _survey(device: Devices) -> tuple[str, int, Mapping[str, str]]:
    """The kind and number of these devices, and the libraries' versions, in this process."""
    devices = find_devices(device)
    return (
        devices[0].device_kind,
        len(devices),
        versions("jaxforest", "jax", "jaxlib", "diffrax", "numpy"),
    )


def with_run_options(*, without: Collection[str] = ()) -> Callable[..., Callable[..., xr.Dataset]]:
    """Offer the options of a run as keywords, to a function that takes them as one, `options`."""
    offered = {
        name: keyword
        for name, keyword in inspect.signature(run_options).parameters.items()
        if name not in without
    }

    def decorate(function: Callable[..., xr.Dataset]) -> Callable[..., xr.Dataset]:
        @functools.wraps(function)
        def public(*arguments: object, **keywords: Any) -> xr.Dataset:  # noqa: ANN401
            given = {name: keywords.pop(name) for name in offered if name in keywords}
            return function(*arguments, options=run_options(**given), **keywords)

        signature = inspect.signature(function)
        *named, rest = (p for p in signature.parameters.values() if p.name != "options")
        vars(public)["__signature__"] = signature.replace(
            parameters=[*named, *offered.values(), rest]
        )
        lines = [x for x in _HELP.split("\n") if x.partition(":")[0].strip() not in without]
        public.__doc__ = (
            inspect.cleandoc(function.__doc__ or "") + "\n" + textwrap.dedent("\n".join(lines))
        )
        return public

    return decorate


def progress_bar(options: RunOptions, **settings: object) -> tqdm:
    """Shown if asked for, or else on long work at a terminal or in a notebook."""
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = interactive if options.progress is None else options.progress
    return tqdm(delay=0 if options.progress else _PATIENCE, disable=not shown, **settings)
