"""The cores and the memory that this process may use."""

import math
import os
import re
from pathlib import Path

import psutil

from .errors import in_words

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_JOB_CORES = "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC"
_MEMORY_FILES = (  # the limit, the use, and the prefix of the statistics that cover child groups
    ("memory.max", "memory.current", ""),  # cgroup v2
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),  # cgroup v1
)


def cores() -> int:
    """The cores that this process may use, within a container's or a batch job's share."""
    counts = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    counts += [int(x) for name in _JOB_CORES if (x := os.environ.get(name, "")).isdigit()]
    for group in _control_groups():
        share = _numbers(group / "cpu.max")
        share = share or _numbers(group / "cpu.cfs_quota_us") + _numbers(
            group / "cpu.cfs_period_us"
        )
        if len(share) == 2:  # without a limit, the quota is "max" or -1
            quota, period = share
            counts.append(math.ceil(quota / period))
    return max(min(counts), 1)


def free_memory() -> int:
    """The bytes that this process may still take, within such a share too."""
    free = [psutil.virtual_memory().available]
    if allowed := _slurm_memory():
        free.append(allowed - psutil.Process().memory_info().rss)
    for group in _control_groups():
        for most, used, prefix in _MEMORY_FILES:
            if limits := _numbers(group / most):
                statistics = group / "memory.stat"
                # In a container, this may be the only sign of a parent group's limit.
                limits += _numbers(statistics, r"hierarchical_memory_limit (\d+)")
                cached = _numbers(statistics, rf"(?m)^{prefix}(?:in)?active_file (\d+)")
                cached = cached or _numbers(statistics, r"(?m)^(?:in)?active_file (\d+)")
                free.append(min(limits) - sum(_numbers(group / used)) + sum(cached))
    return max(min(free), 0)


def _slurm_memory() -> int:
    """The bytes that a SLURM job has on this node, however it asked for them; 0 for no limit."""

    def setting(name: str) -> int:
        """A count, as in 16(x2),8; or megabytes, which a user may have written as 4G."""
        number = re.match(r"(\d+)([GT]?)", os.environ.get(f"SLURM_{name}", "").upper())
        return int(number[1]) * {"": 1, "G": 2**10, "T": 2**20}[number[2]] if number else 0

    cpus = setting("CPUS_ON_NODE") or setting("JOB_CPUS_PER_NODE") or setting("CPUS_PER_TASK") or 1
    gpus = setting("GPUS_ON_NODE") or 1
    megabytes = (
        setting("MEM_PER_NODE") or setting("MEM_PER_CPU") * cpus or setting("MEM_PER_GPU") * gpus
    )
    return megabytes * 2**20


def _control_groups() -> list[Path]:
    """The folders in which Linux keeps this process's limits, and those of its parents."""
    try:
        lines = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return []
    return [
        _GROUPS / kinds / folder
        for _, kinds, path in lines
        if not kinds or {"cpu", "memory"} & set(kinds.split(","))
        for folder in (Path(path.lstrip("/")), *Path(path.lstrip("/")).parents)
    ]


def _numbers(path: Path, pattern: str = r"(?<![-\d])\d+") -> list[int]:
    try:
        return list(map(int, re.findall(pattern, path.read_text())))
    except OSError:
        return []


def require_memory(size: int, what: str, remedy: str) -> None:
    """Refuse what would not fit in the memory that is free now."""
    free = free_memory()
    if size > free:
        raise ValueError(
            f"{what} needs {in_words(size)} of memory, but {in_words(free)} is free. {remedy}"
        )
