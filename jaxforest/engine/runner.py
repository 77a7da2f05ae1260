"""Run a job over a product of designs, into memory or into a file, and label the result."""

import collections
import hashlib
import itertools
import math
import threading
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from ..arguments import FilePath
from ..calls import Json
from ..design import Block, Blocks, Product
from ..errors import Status, warn
from ..machine import require_memory
from ..storage import (
    Arrays,
    Checkpoint,
    Streamed,
    block_writer,
    check_table,
    open_lazily,
    require_disk,
    save,
    table_format,
    writable_path,
)
from .job import Job, provenance
from .options import RunOptions
from .workers import compute

_FINEST_SPLIT = 16
"""To give every thread work, a block is cut into at most so many. Smaller ones cost more."""


class Failures:
    """Counts the runs that have no numbers, for one warning at the end."""

    def __init__(self, job: Job, product: Product) -> None:
        self.product = product
        self.reasons = job.reasons
        self.runs = 0
        self.flagged = "status" in job.outputs
        self.counts: collections.Counter[Status] = collections.Counter()
        self.first: dict[Status, tuple[int, str]] = {}
        self._lock = threading.Lock()

    def add(self, index: int, block: Block, status: np.ndarray) -> None:
        with self._lock:
            self.runs += status.size
            if not status.any():
                return
            for flag in self.reasons:
                if (marked := status == flag.value).any():
                    self.counts[flag] += int(np.count_nonzero(marked))
                    member = int(np.unravel_index(marked.argmax(), marked.shape)[0])
                    place = index, self.product.locate(block, member)
                    self.first[flag] = min(self.first.get(flag, place), place)

    def report(self) -> None:
        if self.counts:
            causes = "; ".join(
                f"{count:,} with {self.reasons[flag]}"
                + (f", first at {self.first[flag][1]}" if self.product.sizes else "")
                for flag, count in sorted(self.counts.items())
            )
            see = " The variable `status` marks them." if self.flagged else ""
            warn(f"{self.counts.total():,} of {self.runs:,} runs are NaN: {causes}.{see}")


def run(
    job: Job,
    product: Product,
    options: RunOptions,
    out: FilePath | None = None,
    *,
    quiet: bool = False,
) -> xr.Dataset:
    """Check, compute and label. With `quiet`, the caller reports failed runs."""
    options = options.for_work(math.prod(product.shape) / job.fills_a_device)
    used = dict.fromkeys(dim for output in job.outputs.values() for dim in output.dims)
    product.reserve([*used, *job.outputs])
    size = math.prod(product.shape) * sum(
        math.prod(job.shape(name)) * job.dtype(name, options.dtype).itemsize for name in job.outputs
    )
    attrs = {
        **job.attrs,
        **options.recorded,
        "device": options.kind,
        **provenance(),
        **options.versions,
    }
    if product.optional_inputs:
        attrs["optional_inputs"] = " ".join(product.optional_inputs)
    coords = product.coords | {dim: job.axes[dim].copy() for dim in used}
    failures = Failures(job, product)
    if out is not None:
        path = writable_path(out)
        check_table(out, {name: product.sizes | job.sizes(name) for name in job.outputs})
    if out is None or table_format(out):
        remedy = "Pass out='a file.nc' to stream it to disk, or ask for fewer outputs or times."
        require_memory(size, "The result", remedy)
        result = _in_memory(job, product, options, coords, attrs, failures)
        if out is not None:
            save(result, out)
    else:
        result = _on_disk(
            job, product, options, xr.Dataset(None, coords, attrs), failures, path, size
        )
    if not quiet:
        failures.report()
    return result


def _in_memory(
    job: Job,
    product: Product,
    options: RunOptions,
    coords: dict[Hashable, xr.Variable],
    attrs: Json,
    failures: Failures,
) -> xr.Dataset:
    if not options.mask:
        product.check()
    members, block = math.prod(product.shape), job.block_size(options.on_cpu)
    most = block if options.client else block * job.in_place_blocks
    share = math.ceil(members / options.capacity())
    blocks = Blocks(product.shape, min(most, max(share, block // _FINEST_SPLIT, 1)))
    whole = job.allocate(members, options.dtype)

    def place(index: int) -> Arrays:
        run = blocks.run(index)
        return {name: array[run] for name, array in whole.items()}

    def count(index: int, arrays: Arrays) -> None:
        failures.add(index, blocks[index], arrays["status"])

    variables = {
        name: (
            (*product.sizes, *output.dims),
            whole[name].reshape(product.shape + job.shape(name)),
            job.variable_attrs(name),
        )
        for name, output in job.outputs.items()
    }
    result = xr.Dataset(variables, coords, attrs)  # first, or bad labels would waste the sweep
    compute(job, product, blocks, options, count, into=place)
    return result


def _on_disk(
    job: Job,
    product: Product,
    options: RunOptions,
    frame: xr.Dataset,
    failures: Failures,
    path: Path,
    size: int,
) -> xr.Dataset:
    # The blocks are the same on any number of cores.
    blocks = Blocks(product.shape, job.block_size(options.on_cpu))
    with Checkpoint(path, _identity(job, product, blocks, frame)) as checkpoint:
        # Until the file is whole, the checkpoint holds a second copy of each block.
        require_disk(2 * size + frame.nbytes - checkpoint.size, path)
        if not options.mask:
            product.check()
        arrivals = itertools.count(1)
        variables = {
            name: Streamed(
                product.sizes | job.sizes(name),
                (*blocks.extent, *job.chunks(name)),
                job.dtype(name, options.dtype),
                job.variable_attrs(name),
            )
            for name in job.outputs
        }
        with block_writer(path, checkpoint.scratch, frame, variables) as write:

            def keep(index: int, arrays: Arrays) -> None:
                is_last = next(arrivals) == len(blocks)  # it completes the file, and needs no copy
                if index not in checkpoint.done and not is_last:
                    checkpoint.add(index, arrays)
                failures.add(index, blocks[index], arrays["status"])
                write(blocks[index], arrays)

            for index in checkpoint.done:
                keep(index, checkpoint.read(index))
            compute(job, product, blocks, options, keep, checkpoint.done)
        checkpoint.clear()
        return open_lazily(path)


def _identity(job: Job, product: Product, blocks: Blocks, frame: xr.Dataset) -> str:
    """A digest of all that decides the numbers, so that only the same sweep resumes."""
    settings = {key: np.asarray(value).tolist() for key, value in frame.attrs.items()}
    digest = hashlib.sha256(repr((settings, job.outputs, product.sizes, blocks)).encode())
    for name, variable in (product.values | job.axes).items():
        digest.update(repr((name, variable.dims)).encode())
        digest.update(np.ascontiguousarray(variable.values).data)
    return digest.hexdigest()[:16]
