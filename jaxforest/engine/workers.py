"""Compute blocks on threads, or on a Dask cluster, with a bounded number in flight."""

import concurrent.futures
import contextvars
import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..backend import Backend, stoppable
from ..design import Blocks, Product, shape_of
from ..errors import Status
from ..inputs import constraints_in_doubt
from ..storage import Arrays
from .devices import Devices, find_devices
from .job import Job
from .options import RunOptions, progress_bar

_QUEUED = 2
"""Blocks in flight for each thread: one that runs, and one that is ready."""
_LOOK_EVERY = 5
"""Seconds between looks at how many threads there are, since a cluster may grow."""


class _Task(NamedTuple):
    """All that a thread or a Dask worker needs to compute one block."""

    job: Job
    columns: Arrays
    members: int
    device: Devices
    dtype: np.dtype
    mask: bool


def compute(
    job: Job,
    product: Product,
    blocks: Blocks,
    options: RunOptions,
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

    def task(index: int) -> _Task:
        columns = product.columns(blocks[index])
        return _Task(job, columns, members(index), options.device, options.dtype, options.mask)

    def compute_here(index: int) -> None:
        keep(index, _compute_block(task(index), into(index) if into else None))

    def submit(index: int) -> concurrent.futures.Future[Arrays]:
        if options.client:
            return pool.submit(_compute_block, task(index))
        return pool.submit(contextvars.copy_context().run, compute_here, index)

    def receive(index: int, arrays: Arrays) -> None:
        for name, place in (into(index) if into else {}).items():
            place[...] = arrays[name]
        keep(index, arrays)

    if options.client:
        pool = options.client.get_executor(pure=False)
    else:
        pool = concurrent.futures.ThreadPoolExecutor(options.workers)
    flying: dict[concurrent.futures.Future[Arrays], int] = {}
    counts = {"total": math.prod(product.shape), "initial": sum(map(members, done))}
    try:
        with progress_bar(options, unit=" members", unit_scale=True, **counts) as bar, stoppable():
            while True:
                room = max(_QUEUED * options.capacity() - len(flying), 0)
                flying |= {submit(index): index for index in itertools.islice(waiting, room)}
                if not flying:
                    return
                for future in concurrent.futures.wait(flying, _LOOK_EVERY, "FIRST_COMPLETED").done:
                    index, arrays = flying.pop(future), future.result()
                    if options.client:
                        receive(index, arrays)
                    bar.update(members(index))
    finally:
        for future in flying:
            future.cancel()
        pool.shutdown(wait=not options.client)


def _compute_block(task: _Task, into: Arrays | None = None) -> Arrays:
    backend = Backend(find_devices(task.device), task.dtype)
    arrays = into or task.job.allocate(task.members, task.dtype)
    if task.mask:
        _fill_valid(task.job, task.columns, backend, arrays)
    else:
        task.job(task.columns, backend, arrays)
    return arrays


def _fill_valid(job: Job, columns: Arrays, backend: Backend, into: Arrays) -> None:
    """Run the members that keep every constraint, and mark the rest."""
    invalid = np.zeros(len(into["status"]), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        for constraint in constraints_in_doubt(columns):
            invalid |= np.logical_not(
                constraint.holds(*(columns[name] for name in constraint.names))
            )
    if not invalid.any():
        return job(columns, backend, into)
    if not invalid.all():
        stand_in = invalid.argmin()  # a valid member runs in the place of each invalid one
        mended = {n: np.where(invalid, x[stand_in], x) for n, x in columns.items() if x.ndim}
        job(columns | mended, backend, into)
    for name, array in into.items():
        mark = np.int8(Status.invalid_parameters) if name == "status" else np.nan
        np.copyto(array.T, mark, where=invalid)
