"""Check a GPU's numbers against the CPU's, and time both. It takes under five minutes.

Usage: python benchmarks/gpu.py

The figures go to results/benchmarks_gpu.json, and nowhere else.
"""

import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import peers
import xarray as xr
from measure import RANGES, STATES, Rows, as_table, in_turns, timed
from pages import hardware, markdown

import jaxforest as jf

RECORD = Path(__file__).parent.parent / "results" / "benchmarks_gpu.json"
_TOLERANCE, _ROUNDING = 1e-4, 1e-9
"""A trajectory may take other steps on a GPU, where rounding differs. The game has no steps."""


def compared(
    name: str, count: int, allowed: float, call: Callable[..., xr.Dataset], device: str
) -> dict[str, object]:
    """One call on the CPU and on the device, for `count` trajectories or points."""
    on_cpu, on_device = (functools.partial(call, device=x, progress=False) for x in ("cpu", device))
    (first, found), expected = timed(on_device), on_cpu()
    shares = [x for x in expected.data_vars if expected[x].attrs["units"] == "1"]
    gap = np.max([abs(found[x].values - expected[x].values).max() for x in shares])
    if not gap <= allowed:
        sys.exit(f"For {name}, the device differs from the CPU by {gap:.1e}; {allowed} is allowed.")
    cpu, gpu = np.median(in_turns(on_cpu, on_device, rounds=3), axis=1)
    return {
        "work": name,
        "first call, s": first,
        "GPU, a second": count / gpu,
        "CPU, a second": count / cpu,
        "largest gap in a share": float(gap),
    }


def sweeps(device: str, members: int, side: int) -> Rows:
    design, states = jf.sample(RANGES, members), jf.simplex(side)
    runs, allowed = functools.partial(jf.simulate, design), 10 * _TOLERANCE
    calls = {
        "states": (6 * members, allowed, functools.partial(runs, outputs=STATES)),
        "survival alone": (6 * members, allowed, functools.partial(runs, outputs="survival")),
        "default outputs": (6 * members, allowed, runs),
        "policy map": (states.sizes["point"], _ROUNDING, functools.partial(jf.policy, states)),
    }
    return [compared(name, *call, device) for name, call in calls.items()]


def stock_diffrax(members: int) -> Rows:
    """Heun's steps on JAX's own device, as many as reach the default tolerance."""
    design = jf.sample(RANGES, members)
    run = functools.partial(peers.stock_diffrax, as_table(design), 256)
    first, paths = timed(run)
    exact = jf.simulate(design, outputs=STATES, tolerance=1e-8, device="cpu", progress=False)
    error = abs(paths - np.stack([exact[name] for name in STATES], -1)).max(axis=(2, 3, 4))
    return [
        {
            "work": "vmap(diffeqsolve), Heun, 256 steps a year",
            "first call, s": first,
            "GPU, a second": 6 * members / timed(run)[0],
            "error, 99th percentile": np.quantile(error, 0.99),
        }
    ]


def main() -> None:
    if jax.default_backend() == "cpu":
        print("JAX finds no GPU here, so nothing was measured. A GPU needs the cuda extra.")
        return
    record = {"hardware": hardware()}
    for name, measure in {
        "sweeps": lambda: sweeps("gpu", 65536, 4000),
        "stock_diffrax": lambda: stock_diffrax(16384),
    }.items():
        record[name] = measure()
        print(f"\n{markdown(record[name])}")
        RECORD.write_text(json.dumps(record, indent=1, default=float) + "\n")


if __name__ == "__main__":
    main()
