"""Compute blocks on threads, or on a Dask cluster, with a bounded number in flight."""

import concurrent.futures
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..backend import Backend, find_devices
from ..design import Blocks, Product, shape_of
from ..errors import Status
from ..inputs import constraints_in_doubt
from ..storage import Arrays
from .job import Job
from .options import RunOptions, progress_bar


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

    def task(index: int) -> tuple[Job, Arrays, int, int, Any, np.dtype, bool]:
        columns = product.columns(blocks[index])
        return job, columns, members(index), index, options.device, options.dtype, options.mask

    def submit(index: int) -> concurrent.futures.Future[Any]:
        if options.client:
            return pool.submit(_compute_block, *task(index))
        place = into(index) if into else None
        return pool.submit(lambda: keep(index, _compute_block(*task(index), place)))

    def receive(index: int, arrays: Arrays) -> None:
        for name, place in (into(index) if into else {}).items():
            place[...] = arrays[name]
        keep(index, arrays)

    bar = progress_bar(
        options,
        total=math.prod(product.shape),
        initial=sum(map(members, done)),
        unit=" members",
        unit_scale=True,
    )
    if options.client:
        pool = options.client.get_executor(pure=False)
    else:
        pool = concurrent.futures.ThreadPoolExecutor(options.workers)
    flying: dict[concurrent.futures.Future[Any], int] = {}
    try:
        while True:
            room = max(2 * options.capacity() - len(flying), 0)
            flying |= {submit(index): index for index in itertools.islice(waiting, room)}
            if not flying:
                return
            for future in concurrent.futures.wait(flying, 5, "FIRST_COMPLETED").done:
                index, arrays = flying.pop(future), future.result()
                if options.client:
                    receive(index, arrays)
                bar.update(members(index))
    finally:
        for future in flying:
            future.cancel()
        pool.shutdown(wait=not options.client)
        bar.close()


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
    backend = Backend(devices[index % len(devices)], dtype)
    arrays = into or job.allocate(members, dtype)
    if mask:
        _fill_valid(job, columns, backend, arrays)
    else:
        job(columns, backend, arrays)
    return arrays


def _fill_valid(job: Job, columns: Arrays, backend: Backend, into: Arrays) -> None:
    """Run the members that keep every constraint, and mark the rest."""
    invalid = np.zeros(len(into["status"]), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        for constraint in constraints_in_doubt(columns):
            invalid |= ~constraint.holds(*(columns[name] for name in constraint.names))
    if not invalid.any():
        return job(columns, backend, into)
    if not invalid.all():
        stand_in = invalid.argmin()  # a valid member runs in the place of each invalid one
        mended = {n: np.where(invalid, x[stand_in], x) for n, x in columns.items() if x.ndim}
        job(columns | mended, backend, into)
    for name, array in into.items():
        mark = np.int8(Status.invalid_parameters) if name == "status" else np.nan
        np.copyto(array.T, mark, where=invalid)
