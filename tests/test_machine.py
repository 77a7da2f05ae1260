"""Limits of containers and batch jobs, disks without permissions, and BLAS's threads."""

import errno
import os

import psutil
import pytest
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import jaxforest as jf
from jaxforest import machine
from jaxforest.planning.blas import one_blas_thread

MB = 2**20


def test_page_cache_under_a_v1_job_group_counts_as_free(tmp_path, monkeypatch):
    (job := tmp_path / "memory" / "job").mkdir(parents=True)
    (job / "memory.limit_in_bytes").write_text(f"{100 * MB}\n")
    (job / "memory.usage_in_bytes").write_text(f"{95 * MB}\n")
    (job / "memory.stat").write_text(
        f"inactive_file {MB}\ntotal_inactive_file {60 * MB}\ntotal_active_file {20 * MB}\n"
    )
    (tmp_path / "membership").write_text("4:memory:/job/task\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert machine.free_memory() == 85 * MB


@pytest.mark.parametrize(
    ("size", "count"),
    [
        ("MEM_PER_CPU", {"CPUS_ON_NODE": "2", "CPUS_PER_TASK": "1"}),
        ("MEM_PER_CPU", {"JOB_CPUS_PER_NODE": "2(x3),8"}),
        ("MEM_PER_GPU", {"GPUS_ON_NODE": "2"}),
    ],
)
def test_slurms_memory_for_each_processor_is_a_limit(size, count, monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    each = psutil.Process().memory_info().rss // MB // 2 + 50
    for name, value in (count | {size: each}).items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert machine.free_memory() / MB == pytest.approx(100, abs=20)


@pytest.mark.parametrize(("call", "code"), [("chmod", errno.EPERM), ("fsync", errno.EINVAL)])
def test_a_disk_may_refuse_what_is_not_needed(call, code, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, call, refuse)
    for value in (1, 2):
        jf.save(xr.Dataset({"survival": value}), tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc").survival == 2


def test_overlapping_searches_leave_blas_its_threads():
    def threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == before


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/a/b",
            {
                "a/cpu.max": "50000 100000",
                "a/b/cpu.max": "max 100000",
                "a/memory.max": "900",
                "a/memory.current": "300",
                "a/memory.stat": "anon 9\ninactive_file 100",
            },
        ),
        (
            "2:cpu:/a\n1:memory:/a",
            {
                "cpu/a/cpu.cfs_quota_us": "50",
                "cpu/a/cpu.cfs_period_us": "100",
                "memory/a/memory.limit_in_bytes": "800",
                "memory/a/memory.usage_in_bytes": "100",
            },
        ),
    ],
)
def test_a_containers_limits_are_respected(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert (machine.cores(), machine.free_memory()) == (1, 700)
