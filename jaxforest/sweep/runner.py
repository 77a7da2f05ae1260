"""Run a job over a space, into memory or into a file, and label the result."""

import collections
import hashlib
import itertools
import math
import os
import threading
from typing import Any

import numpy as np
import xarray as xr

from ..errors import warn
from ..solver.integrate import STEP_LIMIT
from ..solver.refine import Status
from .job import Arrays, Job, provenance
from .resources import require_disk, require_memory
from .space import Blocks, Slab, Space
from .spool import Spool
from .storage import block_writer, open_lazily, writable_path
from .workers import Crew, compute

REASONS = {
    Status.invalid_parameters: "invalid parameters",
    Status.step_limit_reached: f"the tolerance not met within the step limit of {STEP_LIMIT:,} a "
    "year (lower the rates, or loosen the tolerance)",
    Status.not_finite: "numbers that overflow, or a rule that gives no chance from 0 to 1",
}


class Failures:
    """Counts the runs that have no numbers, for one warning at the end."""

    def __init__(self, job: Job, space: Space) -> None:
        self.space, self.runs = space, 0
        self.flagged = "status" in job.outputs
        self.counts: collections.Counter[Status] = collections.Counter()
        self.first: dict[Status, tuple[int, str]] = {}
        self._lock = threading.Lock()

    def add(self, index: int, slab: Slab, status: np.ndarray) -> None:
        with self._lock:
            self.runs += status.size
            for flag in REASONS if status.any() else ():
                if (marked := status == flag.value).any():
                    self.counts[flag] += int(np.count_nonzero(marked))
                    member = int(np.unravel_index(marked.argmax(), marked.shape)[0])
                    place = index, self.space.locate(slab, member)
                    self.first[flag] = min(self.first.get(flag, place), place)

    def report(self) -> None:
        if self.counts:
            causes = "; ".join(
                f"{count:,} with {REASONS[flag]}"
                + (f", first at {self.first[flag][1]}" if self.space.sizes else "")
                for flag, count in sorted(self.counts.items())
            )
            see = " The variable `status` marks them." if self.flagged else ""
            warn(f"{self.counts.total():,} of {self.runs:,} runs are NaN: {causes}.{see}")


def run(job: Job, space: Space, crew: Crew, out: Any = None, *, quiet: bool = False) -> xr.Dataset:
    """Check, compute and label. With `quiet`, the caller reports failed runs."""
    used = dict.fromkeys(dim for output in job.outputs.values() for dim in output.dims)
    space.reserve([*used, *job.outputs])
    size = math.prod(space.shape) * sum(
        math.prod(job.shape(name)) * job.dtype(name, crew.dtype).itemsize for name in job.outputs
    )
    attrs = {
        **job.attrs,
        "dtype": crew.dtype.name,
        "device": crew.kind,
        "on_invalid": "mask" if crew.mask else "raise",
        **provenance(),
    }
    coords = space.coords | {dim: job.axes[dim].copy() for dim in used}
    failures = Failures(job, space)
    if out is None:
        remedy = "Pass out='a file.nc' to stream it to disk, or ask for fewer outputs or times."
        require_memory(size, "The result", remedy)
        result = _in_memory(job, space, crew, coords, attrs, failures)
    else:
        result = _on_disk(job, space, crew, xr.Dataset(None, coords, attrs), failures, out, size)
    if not quiet:
        failures.report()
    return result


def _in_memory(
    job: Job, space: Space, crew: Crew, coords: Any, attrs: dict[str, Any], failures: Failures
) -> xr.Dataset:
    if not crew.mask:
        space.check()
    members, block = math.prod(space.shape), job.block_size(crew.on_cpu)
    most = block if crew.client else block * job.in_place_blocks
    share = math.ceil(members / crew.capacity())
    blocks = Blocks(space.shape, min(most, max(share, block // 16, 1)))
    whole = job.allocate(members, crew.dtype)

    def place(index: int) -> Arrays:
        run = blocks.run(index)
        return {name: array[run] for name, array in whole.items()}

    def count(index: int, arrays: Arrays) -> None:
        failures.add(index, blocks[index], arrays["status"])

    variables = {
        name: (
            (*space.sizes, *output.dims),
            whole[name].reshape(space.shape + job.shape(name)),
            job.variable_attrs(name),
        )
        for name, output in job.outputs.items()
    }
    result = xr.Dataset(variables, coords, attrs)  # first, or bad labels would waste the sweep
    compute(job, space, blocks, crew, count, into=place)
    return result


def _on_disk(
    job: Job,
    space: Space,
    crew: Crew,
    frame: xr.Dataset,
    failures: Failures,
    out: str | os.PathLike[str],
    size: int,
) -> xr.Dataset:
    path = writable_path(out)
    blocks = Blocks(space.shape, job.block_size(crew.on_cpu))  # the same on any number of cores
    with Spool(path, _identity(job, space, blocks, frame)) as spool:
        require_disk(2 * size + frame.nbytes - spool.size, path)
        if not crew.mask:
            space.check()
        arrivals = itertools.count(1)
        with block_writer(
            path, spool.scratch, frame, job, space, crew.dtype, blocks.extent
        ) as write:

            def keep(index: int, arrays: Arrays) -> None:
                is_last = next(arrivals) == len(blocks)  # it completes the file, and needs no copy
                if index not in spool.done and not is_last:
                    spool.add(index, arrays)
                failures.add(index, blocks[index], arrays["status"])
                write(blocks[index], arrays)

            for index in spool.done:
                keep(index, spool.read(index))
            compute(job, space, blocks, crew, keep, spool.done)
        spool.clear()
        return open_lazily(path)


def _identity(job: Job, space: Space, blocks: Blocks, frame: xr.Dataset) -> str:
    """A digest of all that decides the numbers, so that only the same sweep resumes."""
    settings = {key: np.asarray(value).tolist() for key, value in frame.attrs.items()}
    digest = hashlib.sha256(repr((settings, job.outputs, space.sizes, blocks)).encode())
    for name, variable in (space.values | job.axes).items():
        digest.update(repr((name, variable.dims)).encode())
        digest.update(np.ascontiguousarray(variable.values).data)
    return digest.hexdigest()[:16]
