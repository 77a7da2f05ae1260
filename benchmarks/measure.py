"""Timers, and the measurements. Each measurement returns the rows of one table."""

import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import peers
import xarray as xr

import jaxforest as jf

RANGES = Path(__file__).parent.parent / "sweeps" / "plausible_ranges.txt"
STATES = ["healthy", "infested", "dying"]
ROUNDS = 11
Rows = list[dict[str, Any]]


def timed(run: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def in_turns(*runs: Callable[[], Any], rounds: int = ROUNDS) -> np.ndarray:
    """A row of warm times for each run, taken in turns so that a busy machine slows all alike."""
    return np.array([[timed(run)[0] for run in runs] for _ in range(1 + rounds)])[1:].T


def ratio(top: Callable[[], Any], bottom: Callable[[], Any], rounds: int = ROUNDS) -> float:
    """The median ratio of two times."""
    return float(np.median(np.divide(*in_turns(top, bottom, rounds=rounds))))


def fresh(code: str, cache: str = "") -> tuple[float, float]:
    """Seconds and peak megabytes of a new process, with or without a compilation cache."""
    setting = ("XDG_CACHE_HOME", cache) if cache else ("JAXFOREST_NO_CACHE", "1")
    setup = f"import os; os.environ.update([{setting!r}])\n"
    # ru_maxrss would include what this process held when it started the other.
    peak = """
status = open('/proc/self/status').read() if os.path.exists('/proc') else 'VmHWM: nan'
print(status.split('VmHWM:')[1].split()[0])"""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", setup + code + peak]
        seconds, printed = timed(lambda: subprocess.check_output(command, cwd=folder))
    return seconds, float(printed) * 1024 / 1e6


def as_table(design: xr.Dataset) -> np.ndarray:
    result = jf.policy(design, outputs="subsidy")
    return np.column_stack(np.broadcast_arrays(*(result[name].values for name in peers.NAMES)))


def trajectories() -> Rows:
    """Each method on the same plausible members, of which slower methods get fewer."""
    design = jf.sample(RANGES, 4096)
    table = as_table(design)

    def ours(members: int, **options: Any) -> xr.Dataset:
        return jf.simulate(design.isel(member=slice(members)), outputs=STATES, **options)

    def array(result: Any) -> np.ndarray:
        return (
            result if isinstance(result, np.ndarray) else np.stack([result[s] for s in STATES], -1)
        )

    def peer(function: Callable[..., Any], *settings: Any) -> Callable[[int], Any]:
        return lambda members: function(table[:members], *settings)

    methods = [
        *(
            ("jaxforest", f"tolerance {t:g}", 4096, functools.partial(ours, tolerance=t))
            for t in (1e-4, 1e-3, 1e-6)
        ),
        ("vmap(diffeqsolve), RegimeByRegime", "rtol 0.0001", 256, peer(peers.our_step, 1e-4)),
        *(
            ("Numba, parallel Heun", f"{n} steps a year", 256, peer(peers.numba_heun, n))
            for n in (32, 256, 2048)
        ),
        *(
            ("vmap(diffeqsolve), Heun", f"{n} steps a year", 256, peer(peers.stock_diffrax, n))
            for n in (32, 256)
        ),
        *(
            ("vmap(diffeqsolve), Tsit5", f"rtol {t:g}", 256, peer(peers.stock_diffrax, 0, t))
            for t in (1e-4, 1e-6)
        ),
        *(
            ("SciPy LSODA, a loop", f"rtol {t:g}", 32, peer(peers.scipy_lsoda, t))
            for t in (1e-4, 1e-6)
        ),
    ]
    runs = []
    for method, setting, members, run in methods:
        run(2 if "LSODA" in method else members)  # compile
        seconds, result = timed(call := functools.partial(run, members))
        if seconds < 1:
            seconds = float(np.median(in_turns(call, rounds=5)))
        runs.append((method, setting, members, seconds, array(result)[:256]))
    exact = array(ours(256, tolerance=1e-8))
    rows = []
    for method, setting, members, seconds, paths in runs:
        error = abs(paths - exact[: len(paths)]).max(axis=(2, 3, 4))
        rows.append(
            {
                "method": method,
                "setting": setting,
                "trajectories/s": 6 * members / seconds,
                "error, 99th percentile": np.nanquantile(error, 0.99),
                "failed, %": 100 * np.isnan(error).mean(),
            }
        )
    return rows


def policy_map() -> Rows:
    """A simplex of two million points."""
    states = jf.simplex(2000)
    inputs = (
        as_table(jf.preset("case_study"))[0],
        states.infested_share.values,
        states.dying_share.values,
    )
    exact = peers.numpy_policy(*inputs)
    runs = {
        "jaxforest": lambda: jf.policy(states),
        "Numba, parallel": lambda: peers.numba_policy(*inputs),
        "NumPy": lambda: peers.numpy_policy(*inputs),
    }
    rows = []
    for (method, run), times in zip(runs.items(), in_turns(*runs.values()), strict=True):
        result = run()
        values = result if isinstance(result, np.ndarray) else result.to_dataarray().values
        rows.append(
            {
                "method": method,
                "million points/s": states.sizes["point"] / np.median(times) / 1e6,
                "largest gap from NumPy": np.nanmax(abs(values - exact)),
                "failed, %": 100 * np.isnan(values).mean(),
            }
        )
    return rows


@jax.jit
@jax.grad
def dying_by_spread_rate(spread_rate: float) -> jax.Array:
    path = jf.solver.solve(jf.Params(spread_rate=spread_rate), "optimal", [50])
    return path.forest.public.dying[-1] + path.forest.private.dying[-1]


def compiling() -> Rows:
    """The first call less the second, for one member, each in a new process."""
    calls = {
        "jaxforest, trajectories": "jf.simulate()",
        "jaxforest, derivatives": "jf.gradients()",
        "jax.grad of solver.solve": "dying_by_spread_rate(1.0).block_until_ready()",
        "jaxforest, policy map": "jf.policy()",
        "Numba, trajectories": "peers.numba_heun(table, 8)",
        "Numba, policy map": "peers.numba_policy(table[0], table[:, 1], table[:, 1])",
        "vmap(diffeqsolve), Heun, six scenarios": "peers.stock_diffrax(table, 8)",
    }
    start = "import os; os.environ['JAXFOREST_NO_CACHE'] = '1'\n"
    start += "from measure import *; table = as_table(jf.preset('case_study'))\n"

    def seconds(call: str) -> float:
        code = f"{start}print(timed(lambda: {call})[0] - timed(lambda: {call})[0])"
        return float(
            subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parent)
        )

    return [{"method": name, "compile, s": seconds(call)} for name, call in calls.items()]


def scaling() -> Rows:
    """Survival under one scenario, from one member to a million."""
    design = jf.sample(RANGES, 10**6)

    def run(members: int) -> float:
        part = design.isel(member=slice(members))
        return timed(
            lambda: jf.simulate(part, scenarios="optimal", outputs="survival", progress=False)
        )[0]

    run(1)
    times = {10**power: run(10**power) for power in range(7)}
    return [
        {"members": n, "seconds": seconds, "trajectories/s": n / seconds}
        for n, seconds in times.items()
    ]


def memory() -> Rows:
    """Whole processes that stream to disk."""
    sweeps = {
        **{
            f"{n:,} members, full trajectories": f"simulate(jf.sample({str(RANGES)!r}, {n})"
            for n in (8192, 81920)
        },
        **{
            f"policy, {n} million points": f"policy(jf.simplex({side})"
            for n, side in ((1, 1413), (10, 4471))
        },
    }
    runs = {
        name: fresh(f"import jaxforest as jf; jf.{call}, out='a.nc')")
        for name, call in sweeps.items()
    }
    return [
        {"sweep with out=": name, "seconds": s, "peak memory, MB": mb}
        for name, (s, mb) in runs.items()
    ]


def ratios() -> Rows:
    """Pairs of times, each pair taken in turns."""
    design, states = jf.sample(RANGES, 4096), jf.simplex(2000)
    table, case = as_table(design)[:256], as_table(jf.preset("case_study"))
    sweep = functools.partial(jf.simulate, design, progress=False)
    bare = functools.partial(sweep, outputs=STATES)
    inputs = case[0], states.infested_share.values, states.dying_share.values
    one = {"scenarios": "optimal", "outputs": "survival", "progress": False}
    study = "import jaxforest as jf; jf.simulate()"
    with tempfile.TemporaryDirectory() as folder:
        imports = functools.partial(fresh, "import diffrax, xarray")
        found = {
            "Numba at 256 steps a year / jaxforest, for each trajectory": 16
            * ratio(lambda: peers.numba_heun(table, 256), bare),
            "default outputs / the states alone": ratio(sweep, bare),
            "tolerance 1e-6 / the default": ratio(functools.partial(bare, tolerance=1e-6), bare, 5),
            "twelve derivatives / the run alone": ratio(
                lambda: jf.gradients(design, wrt=list(design.data_vars), **one),
                lambda: jf.simulate(design, **one),
                5,
            ),
            "Numba / jaxforest, policy map": ratio(
                lambda: peers.numba_policy(*inputs), lambda: jf.policy(states)
            ),
            "one thread / one for each core": ratio(functools.partial(bare, workers=1), bare),
            "float64 / float32": ratio(bare, functools.partial(bare, dtype="float32")),
            "out= / in memory": ratio(lambda: sweep(out=Path(folder) / "a.nc").close(), sweep),
            "new process to the case study / importing diffrax and xarray": ratio(
                lambda: fresh(study), imports, 1
            ),
            "the same, with a warm compilation cache": ratio(
                lambda: fresh(study, folder), imports, 5
            ),
            "warm call for the case study / LSODA at rtol 1e-6": ratio(
                jf.simulate, lambda: peers.scipy_lsoda(case, 1e-6)
            ),
        }
    return [{"ratio of times": name, "measured": value} for name, value in found.items()]


def towns() -> Rows:
    """Warm calls, for a budget of 20 over 30 years, and the fit of the ash surveys up to 2019."""
    forests = jf.sample({"spread_rate": (0.7, 1.3), "mortality_rate": (0.2, 0.4)}, 64)
    plan = functools.partial(jf.optimize, budget=20, discount_rate=0.03, progress=False)
    priors = {"spread_rate": (0.2, 3), "mortality_rate": (0.05, 1.5), "infested_share": (0, 0.3)}
    errors = ["healthy_as_dying", "infested_as_dying", "dying_as_healthy", "dying_as_infested"]
    survey = {"overdispersion": 0.02, "progress": False, **dict.fromkeys(errors, 0)}
    counts = pd.read_csv(RANGES.with_name("ash_surveys.csv"), comment="#").query("year <= 2019")
    runs = {
        "one plan": plan,
        "one plan for 64 members": lambda: plan(forests),
        "the same with confidence=0.9": lambda: plan(forests, confidence=0.9),
        "the ash fit": lambda: jf.calibrate(counts, priors, **survey),
    }
    times = np.median(in_turns(*runs.values(), rounds=3), axis=1)
    return [
        {"task": name, "seconds": seconds, "as a multiple of one plan": seconds / times[0]}
        for name, seconds in zip(runs, times, strict=True)
    ]


def sobol() -> Rows:
    """The study in sweeps/sensitivity.py, against its runs alone."""
    start = (
        f"import jaxforest as jf; ranges = {str(RANGES)!r}; outputs = ['survival', 'net_benefit']\n"
    )
    runs = {
        "sensitivity, n = 4,096": fresh(start + "jf.sensitivity(ranges, 4096, outputs=outputs)"),
        "simulate, as many members": fresh(
            start + "jf.simulate(jf.sample(ranges, 14 * 4096), outputs=outputs)"
        ),
    }
    return [
        {"344,064 trajectories": name, "seconds": s, "peak memory, MB": mb}
        for name, (s, mb) in runs.items()
    ]


def questions() -> Rows:
    """One outcome of twelve parameters, read from a file of runs. The sizes take turns."""
    amounts = jf.grid(flat_subsidy=[200, 250, 300])
    options = {"scenarios": "flat_subsidy", "outputs": ["survival", "net_benefit"]}
    calls: dict[str, Callable[[xr.Dataset], xr.Dataset]] = {
        "drivers": lambda runs: jf.drivers(runs.isel(flat_subsidy=0), "survival"),
        "compare, three options": lambda runs: jf.compare(runs, across="flat_subsidy"),
        "discover": lambda runs: jf.discover(runs.survival.isel(flat_subsidy=0) < 0.5),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "a.nc"
        with jf.simulate(amounts, jf.sample(RANGES, 10**6), out=path, **options) as runs:
            parts = [runs.isel(member=slice(10**power)) for power in (4, 5, 6)]
            for name, call in calls.items():
                times = in_turns(*(functools.partial(call, part) for part in parts), rounds=3)
                small, middle, large = np.median(times, axis=1)
                rows.append(
                    {
                        "seconds for": name,
                        "10,000 members": small,
                        "100,000": middle,
                        "1,000,000": large,
                        "the last two, as a ratio": large / middle,
                    }
                )
    return rows


def salib() -> Rows:
    """The same indices with their intervals. SALib changes global settings, so it runs apart."""
    start = f"""
import time, jaxforest as jf
from SALib.analyze import delta
design = jf.sample({str(RANGES)!r}, 4096)
runs = jf.simulate(design, scenarios="optimal", outputs="survival").squeeze()
problem, table = {{"num_vars": 12, "names": list(design)}}, design.to_dataframe().values
begun = time.perf_counter()
"""
    calls = {
        "drivers": "jf.drivers(runs, 'survival')",
        "SALib's delta.analyze": "delta.analyze(problem, table, runs.survival.values)",
    }
    rows = []
    for name, call in calls.items():
        code = f"{start}{call}\nprint(time.perf_counter() - begun)"
        printed = subprocess.check_output([sys.executable, "-c", code], stderr=subprocess.DEVNULL)
        rows.append({"4,096 members": name, "seconds": float(printed)})
    return rows


def tables() -> Rows:
    """Reading five columns, with semicolons, decimal commas, per cent and currency signs."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (10**5, 10**6):
            lines = (
                f"T{i};1,{i % 97};{i % 100}%;$2{i % 89};1.{i % 900 + 100},50\n"
                for i in range(count)
            )
            (path := Path(folder) / "a.csv").write_text("town;beta;eps_i;c;V_m\n" + "".join(lines))
            rows.append(
                {"rows of a table": count, "seconds": timed(functools.partial(jf.cases, path))[0]}
            )
    return rows


def inventory() -> Rows:
    """Whole processes on a made-up city's 700,000 rows of 40 columns, each with its own time."""
    rng, count = np.random.default_rng(0), 700_000
    visits = pd.Timestamp(2021, 1, 1) + pd.to_timedelta(rng.integers(0, 10**8, count), "s")
    columns = {
        "id": np.arange(count),
        "species": rng.choice(["Fraxinus americana", "Fraxinus nigra", "Acer rubrum"], count),
        "condition": rng.choice(["Good", "Fair", "Poor", "Dead"], count),
        "inspected": visits.strftime("%m/%d/%Y %I:%M:%S %p"),
    }
    columns |= {f"size {n}": rng.random(count).round(6) for n in range(12)}
    columns |= {f"note {n}": rng.choice(["", "No", "Wires, low"], count) for n in range(24)}
    ratings = "healthy='Good', infested=['Fair', 'Poor'], dying='Dead', date='inspected'"
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(columns).to_csv(path := str(Path(folder) / "a.csv"), index=False)
        runs = {
            "count_trees": fresh(
                f"import jaxforest as jf; jf.count_trees({path!r}, 'condition', {ratings})"
            ),
            "pandas.read_csv alone": fresh(f"import pandas; pandas.read_csv({path!r})"),
        }
    return [
        {"700,000 trees": name, "seconds": s, "peak memory, MB": mb}
        for name, (s, mb) in runs.items()
    ]
