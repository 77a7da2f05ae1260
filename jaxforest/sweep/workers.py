"""Compute blocks on threads, or on a Dask cluster, with a bounded number in flight."""

import concurrent.futures
import itertools
import math
import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ..errors import unknown, whole_number
from ..solver.machine import Machine
from ..solver.refine import Status
from .job import Arrays, Job, provenance
from .limits import limits_in_doubt
from .resources import as_dtype, cores, find_devices
from .space import Blocks, Space, shape_of


class Crew(NamedTuple):
    """The options that say how a sweep is run."""

    dtype: np.dtype
    device: Any
    workers: int
    client: Any
    progress: bool | None
    mask: bool
    kind: str
    """The kind of device, as JAX names it."""

    @property
    def on_cpu(self) -> bool:
        return self.kind == "cpu"

    def capacity(self) -> int:
        """The blocks that can run at once. A cluster may grow while it works."""
        return max(sum(self.client.nthreads().values()), 1) if self.client else self.workers


def hire(
    dtype: Any, device: Any, workers: Any, client: Any, progress: Any, on_invalid: Any
) -> Crew:
    """Check the options, and that the devices exist where the work will run."""
    if on_invalid not in ("raise", "mask"):
        raise unknown("on_invalid", on_invalid, ["raise", "mask"])
    if client is None:
        device = find_devices(device)  # now: a default device may be set for this thread alone
        kind, count, _ = _survey(device)
    elif not hasattr(client, "get_executor"):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    elif workers is not None:
        raise ValueError("workers= counts local threads, and a client has its own. Give one.")
    else:
        kind, count, theirs = client.submit(_survey, device, pure=False).result()
        if theirs != (ours := provenance()["jaxforest_version"]):
            raise ValueError(f"The workers have jaxforest {theirs}. Install {ours} on them too.")
    if workers is None:
        workers = cores() if kind == "cpu" else 2 * count
    workers = whole_number("workers", workers, 1)
    return Crew(as_dtype(dtype), device, workers, client, progress, on_invalid == "mask", kind)


def compute(
    job: Job,
    space: Space,
    blocks: Blocks,
    crew: Crew,
    keep: Callable[[int, Arrays], None],
    done: Iterable[int] = (),
    into: Callable[[int], Arrays] | None = None,
) -> None:
    """Compute each block that is not `done`, and hand it to `keep`, which must be thread-safe.

    `into` gives the arrays that a block must end up in.
    """
    done = set(done)
    waiting = (index for index in range(len(blocks)) if index not in done)

    def members(index: int) -> int:
        return math.prod(shape_of(blocks[index]))

    def task(index: int) -> tuple[Job, Arrays, int, int, Any, np.dtype, bool]:
        columns = space.columns(blocks[index])
        return job, columns, members(index), index, crew.device, crew.dtype, crew.mask

    def submit(index: int) -> concurrent.futures.Future[Any]:
        if crew.client:
            return pool.submit(_compute_block, *task(index))
        place = into(index) if into else None
        return pool.submit(lambda: keep(index, _compute_block(*task(index), place)))

    def receive(index: int, arrays: Arrays) -> None:
        for name, place in (into(index) if into else {}).items():
            place[...] = arrays[name]
        keep(index, arrays)

    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    bar = tqdm(
        total=math.prod(space.shape),
        initial=sum(map(members, done)),
        unit=" members",
        unit_scale=True,
        delay=0 if crew.progress else 2,
        disable=not (interactive if crew.progress is None else crew.progress),
    )
    if crew.client:
        pool = crew.client.get_executor(pure=False)
    else:
        pool = concurrent.futures.ThreadPoolExecutor(crew.workers)
    flying: dict[concurrent.futures.Future[Any], int] = {}
    try:
        while True:
            room = max(2 * crew.capacity() - len(flying), 0)
            flying |= {submit(index): index for index in itertools.islice(waiting, room)}
            if not flying:
                return
            for future in concurrent.futures.wait(flying, 5, "FIRST_COMPLETED").done:
                index, arrays = flying.pop(future), future.result()
                if crew.client:
                    receive(index, arrays)
                bar.update(members(index))
    finally:
        for future in flying:
            future.cancel()
        pool.shutdown(wait=not crew.client)
        bar.close()


def _survey(device: Any) -> tuple[str, int, str]:
    devices = find_devices(device)
    return devices[0].device_kind, len(devices), provenance()["jaxforest_version"]


def _compute_block(
    job: Job,
    columns: Arrays,
    members: int,
    index: int,
    device: Any,
    dtype: np.dtype,
    mask: bool,
    into: Arrays | None = None,
) -> Arrays:
    devices = find_devices(device)
    machine = Machine(devices[index % len(devices)], dtype)
    arrays = into or job.allocate(members, dtype)
    if mask:
        _fill_valid(job, columns, machine, arrays)
    else:
        job(columns, machine, arrays)
    return arrays


def _fill_valid(job: Job, columns: Arrays, machine: Machine, into: Arrays) -> None:
    """Run the members that keep every limit, and mark the rest."""
    invalid = np.zeros(len(into["status"]), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        for limit in limits_in_doubt(columns):
            invalid |= ~limit.holds(*(columns[name] for name in limit.names))
    if not invalid.any():
        return job(columns, machine, into)
    if not invalid.all():
        stand_in = invalid.argmin()  # a valid member runs in the place of each invalid one
        mended = {n: np.where(invalid, x[stand_in], x) for n, x in columns.items() if x.ndim}
        job(columns | mended, machine, into)
    for name, array in into.items():
        mark = np.int8(Status.invalid_parameters) if name == "status" else np.nan
        np.copyto(array.T, mark, where=invalid)
