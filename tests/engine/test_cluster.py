"""Dask clusters."""

import os
import signal
import threading
import time

import jax
import pytest
import xarray as xr
from conftest import RANGES
from distributed import Client, LocalCluster

import jaxforest as jf


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def test_a_cluster_gives_the_local_results_and_compiles_once(client, tmp_path):
    design = jf.sample(RANGES, 3000)
    remote = jf.simulate(design, client=client, out=tmp_path / "a.nc")
    xr.testing.assert_identical(remote.load(), jf.simulate(design))
    compiled = client.run(
        eval, "__import__('jaxforest').backend.running._program.cache_info().misses"
    )
    assert max(compiled.values()) == 3  # one for each kind of gate: none, ramps and jumps
    xr.testing.assert_identical(
        jf.policy(jf.simplex(300), client=client), jf.policy(jf.simplex(300))
    )
    xr.testing.assert_identical(jf.sensitivity(RANGES, 8, client=client), jf.sensitivity(RANGES, 8))


def test_a_killed_worker_loses_nothing(client, tmp_path):
    design = jf.sample(RANGES, 8192)
    victim = min(client.run(os.getpid).values())

    def kill():
        while not any(path.stat().st_size for path in tmp_path.glob("*.partial")):
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)

    threading.Thread(target=kill, daemon=True).start()
    remote = jf.simulate(design, client=client, outputs="net_benefit", out=tmp_path / "a.nc")
    assert victim not in client.run(os.getpid).values()
    xr.testing.assert_identical(remote.load(), jf.simulate(design, outputs="net_benefit"))


def test_a_result_names_the_workers_libraries_and_takes_a_device_object(client):
    patch = "import jaxforest.engine.options as o\n"
    patch += "o.versions = lambda *n, f=o.versions: f(*n) | {'jax_version': '%s'}"
    client.run(exec, patch % "theirs")
    try:
        assert jf.policy(client=client, device=jax.devices()[0]).jax_version == "theirs"
    finally:
        client.run(exec, patch % jax.__version__)
