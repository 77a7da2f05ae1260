"""How a sweep is run, as against what it computes."""

import contextlib
import functools
import inspect
import sys
import textwrap
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import jax
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from tqdm import tqdm

from ..arguments import whole_number
from ..backend import announcing
from ..errors import unknown
from ..machine import cores
from .devices import Devices, as_dtype, device_names, find_devices
from .job import versions

if TYPE_CHECKING:
    from dask.distributed import Client

_THREADS_FOR_GPUS = 2
"""While one waits for the devices, the other prepares a block."""
_PATIENCE = 2
"""Seconds before a bar appears that nobody asked for."""
_HELP = """
    Options of the run:
        dtype: `"float64"` or `"float32"`.
        device: `"cpu"`, `"gpu"`, `"gpu:1"`, or JAX devices; by default JAX's own choice
            for large work, and the CPU for small.
        workers: Threads; by default one for each core.
        client: A `dask.distributed.Client` to run the blocks on.
        progress: Whether to show a bar; by default on long work in a terminal or notebook.
        on_invalid: `"mask"` gives invalid members NaN and a `status`, instead of an error.
"""


class RunOptions(NamedTuple):
    """The options that say how a sweep is run."""

    dtype: np.dtype
    device: Devices
    """None unless the user has chosen one."""
    workers: int | None
    """None leaves it to `for_work`."""
    client: "Client | None"
    progress: bool | None
    mask: bool
    """Whether invalid members get NaN and a status, in place of an error."""
    kind: str
    """The kind of device, as JAX names it."""
    versions: Mapping[str, str]
    """Those of the libraries in the processes that compute the blocks."""
    cores: int

    @property
    def on_cpu(self) -> bool:
        return self.kind == "cpu"

    @property
    def recorded(self) -> dict[str, str]:
        """The options that decide the numbers."""
        return {"dtype": self.dtype.name, "on_invalid": "mask" if self.mask else "raise"}

    def for_work(self, share: float) -> "RunOptions":
        """For work that fills this share of a GPU. Less than a whole is done sooner on the CPU."""
        if self.device is None and share < 1:
            self = self._replace(device="cpu", kind="cpu")
        usual = self.cores if self.on_cpu else _THREADS_FOR_GPUS
        return self._replace(workers=self.workers or usual)

    def capacity(self) -> int:
        """The blocks that can run at once. A cluster may grow while it works."""
        return max(sum(self.client.nthreads().values()), 1) if self.client else self.workers or 1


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
        device = jax.default_device.value if device is None else device  # it is this thread's own
        kind, theirs = _survey(device)
    elif not hasattr(client, "get_executor"):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    elif workers is not None:
        raise ValueError("workers= counts local threads, and a client has its own. Give one.")
    else:
        device = device_names(device)
        kind, theirs = client.submit(_survey, device, pure=False).result()
        ours, found = (x["jaxforest_version"] for x in (versions("jaxforest"), theirs))
        if found != ours:
            raise ValueError(f"The workers have jaxforest {found}. Install {ours} on them too.")
    return RunOptions(
        dtype=as_dtype(dtype),
        device=device,
        workers=None if workers is None else whole_number("workers", workers, 1),
        client=client,
        progress=progress,
        mask=on_invalid == "mask",
        kind=kind,
        versions=theirs,
        cores=cores(),
    )


def _survey(device: Devices) -> tuple[str, Mapping[str, str]]:
    """The kind of these devices, and the libraries' versions, in this process."""
    kind = next((x.device_kind for x in find_devices(device)), "cpu")
    return kind, versions("jaxforest", "jax", "jaxlib", "diffrax", "numpy", "llvmlite")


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


@contextlib.contextmanager
def progress_bar(options: RunOptions, **settings: object) -> Iterator[tqdm]:
    """Shown if asked for, or else on long work at a terminal or in a notebook.

    It says at once when a program is being compiled, also for a sweep within that has no bar.
    """
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    shown = interactive if options.progress is None else options.progress

    @contextlib.contextmanager
    def compiling() -> Iterator[None]:
        bar.set_description("compiling")
        try:
            yield
        finally:
            bar.set_description(refresh=False)
            bar.clear()  # until it is next due

    with (
        tqdm(delay=0 if options.progress else _PATIENCE, disable=not shown, **settings) as bar,
        announcing(compiling) if shown else contextlib.nullcontext(),
    ):
        yield bar
