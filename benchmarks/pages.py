"""What both benchmarks write: the machine that they ran on, and tables."""

import importlib.metadata
import platform
import re
from pathlib import Path

import jax
import psutil
from measure import Rows


def hardware() -> Rows:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    vectors = next((flag for flag in ("avx512f", "avx2", "asimd") if flag in info), "unknown")
    libraries = "jax", "diffrax", "llvmlite", "numba", "scipy"
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in libraries)
    return [
        {
            "processor": name[1] if name else platform.processor(),
            "cores": psutil.cpu_count(),
            "vectors": vectors,
            "device": jax.devices()[0].device_kind,
            "software": f"Python {platform.python_version()}, {versions}",
        }
    ]


def markdown(rows: Rows) -> str:
    def cell(value: object) -> str:
        if isinstance(value, str):
            return value
        return (
            f"{value:,.0f}"
            if value >= 100
            else f"{value:.1e}"
            if 0 < value < 1e-3
            else f"{value:.3g}"
        )

    lines = [list(rows[0]), ["---"] * len(rows[0]), *(map(cell, row.values()) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
