import contextlib
import os
import subprocess
import sys
from pathlib import Path

import jax
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

matplotlib.use("agg")
# The test processes already fill the cores. With BLAS's own threads too, a fit takes twice as long.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
collect_ignore_glob = ["released/*program.py"]

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
RANGES = ROOT / "sweeps" / "plausible_ranges.txt"
STATES = ["healthy", "infested", "dying"]


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Let the many processes of a test run share their compiled programs."""
    base = tmp_path_factory.getbasetemp()
    os.environ["XDG_CACHE_HOME"] = str(base.parent if "PYTEST_XDIST_WORKER" in os.environ else base)


def hand_plan(public=(0.5, 1, 0), subsidy=(150, 200, 0), periods=(0, 1, 2, 3)):
    dims, shape = ("period", "assessed"), (len(periods), 3)
    return xr.Dataset(
        {
            "public_treatment": (dims, np.broadcast_to(public, shape)),
            "subsidy": (dims, np.broadcast_to(subsidy, shape)),
        },
        {"period": list(periods), "assessed": STATES},
    )


def ensemble(parameters, **outcomes):
    """Made-up runs, with the parameters x1, x2 and so on."""
    return xr.Dataset(
        {name: x if isinstance(x, tuple) else ("member", x) for name, x in outcomes.items()},
        {f"x{number}": ("member", x) for number, x in enumerate(parameters, 1)},
    )


@contextlib.contextmanager
def reads():
    """For each variable that is read from a NetCDF file, the most numbers read at once."""
    largest, read = {}, NetCDF4ArrayWrapper.__getitem__

    def counted(array, key):
        values = read(array, key)
        largest[array.variable_name] = max(largest.get(array.variable_name, 0), np.size(values))
        return values

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(NetCDF4ArrayWrapper, "__getitem__", counted)
        yield largest


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


def python(code, cwd=None, **environment):
    """Run code in a new process, and return what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=cwd,
        env=os.environ | environment,
        text=True,
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
