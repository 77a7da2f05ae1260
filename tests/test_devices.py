"""Devices and clusters."""

import os
import signal
import threading
import time

import jax
import numpy as np
import pytest
import xarray as xr
from conftest import RANGES, python
from distributed import Client, LocalCluster

import jaxforest as jf
from jaxforest.model.parameters import PLAY_INPUTS
from jaxforest.model.scenarios import SCENARIOS
from jaxforest.solver import fusion, lanes, machine
from jaxforest.sweep import policy, simulate
from jaxforest.sweep.policy_outputs import FORMULAS


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
@pytest.mark.parametrize(
    ("device", "message"),
    [("gpu", "finds no GPU.*cuda extra"), ("cpu:99", "the last is"), ("abacus", "device must be")],
)
def test_an_absent_device_is_an_error(device, message):
    with pytest.raises(ValueError, match=message):
        jf.simulate(device=device)


def test_blocks_are_spread_over_several_devices():
    code = f"""
import jaxforest as jf
from jaxforest.solver.machine import Machine
used, run = set(), Machine.run
Machine.run = lambda self, *a: used.add(self.device.id) or run(self, *a)
design = jf.sample({str(RANGES)!r}, 192)
one = jf.simulate(design, device="cpu:2")
assert used == {{2}}
assert jf.simulate(design, workers=3).identical(one) and used == {{0, 1, 2}}
"""
    python(code, XLA_FLAGS="--xla_force_host_platform_device_count=3")


def test_the_path_for_other_devices_gives_the_same_numbers(monkeypatch):
    design = jf.sample(RANGES, 16)
    tuned = jf.simulate(design), jf.policy(design)
    monkeypatch.setattr(machine.Machine, "is_cpu", False)
    monkeypatch.setattr(lanes, "GPU_WIDTH", 128)
    monkeypatch.setattr(machine, "_compile", machine.functools.cache(machine._compile.__wrapped__))
    for ours, plain in zip(tuned, (jf.simulate(design), jf.policy(design)), strict=True):
        xr.testing.assert_allclose(ours, plain, rtol=1e-8, atol=1e-11)


def test_each_output_compiles_alone_and_is_the_same_in_a_map_and_a_table():
    states, play = jf.simplex(4), dict.fromkeys(PLAY_INPUTS, 100.0)
    together = jf.policy(states, jf.grid(c=[250]), outputs=FORMULAS, **play).squeeze()
    for name in FORMULAS:
        alone = jf.policy(states, c=250, outputs=name, **play)[name]
        np.testing.assert_allclose(alone, together[name], rtol=1e-12, atol=1e-11, err_msg=name)


@pytest.mark.skipif(not fusion.BY_HAND or jax.default_backend() != "cpu", reason="XLA fuses")
def test_the_default_programs_are_fused(monkeypatch):
    texts, original = [], machine._compile
    monkeypatch.setattr(
        machine, "_compile", lambda *a: texts.append(original(*a).as_text()) or original(*a)
    )
    jf.simulate(), jf.policy()
    assert texts and all("jaxforest_fusion" in text for text in texts)


@pytest.mark.skipif(not fusion.BY_HAND or jax.default_backend() != "cpu", reason="XLA fuses")
def test_a_fused_function_may_compute_with_a_scalar():
    def kernel(_, fuse, x, scale):
        return fusion.fused(lambda x, scale: x * (scale + 1), x, scale)

    here = machine.Machine(jax.devices()[0], np.dtype(float))
    assert here.run(kernel, None, np.arange(3.0), np.float64(2)).tolist() == [0, 3, 6]


def test_a_jaxlib_without_a_client_of_our_own_gives_the_same_numbers(monkeypatch):
    expected = jf.policy(jf.simplex(5))
    monkeypatch.setattr("jaxlib.xla_client.make_cpu_client", lambda: None)
    monkeypatch.setattr(machine, "_inline_cpu", machine._inline_cpu.__wrapped__)
    monkeypatch.setattr(machine, "_compile", machine._compile.__wrapped__)
    assert machine._inline_cpu() is None
    xr.testing.assert_identical(jf.policy(jf.simplex(5)), expected)


@pytest.mark.parametrize(
    ("dtype", "scenario"), [("float64", "optimal"), ("float32", "single_firm")]
)
def test_kernels_lower_for_cuda_without_host_callbacks(dtype, scenario):
    structure = jax.tree.structure((jf.Params(), SCENARIOS[scenario].rules))
    program = lanes.Program(structure, lanes.Layout(51, money=True, treated=True))

    def shape(*size):
        return jax.ShapeDtypeStruct(size, dtype)

    rows, one = structure.num_leaves, np.int32(1)
    for kernel, settings, *arguments in (
        (lanes.kernel, program, shape(rows + 2, 1, lanes.GPU_WIDTH), one, shape(51), one),
        (simulate.readout_kernel, program, shape(64, rows + program.length), shape(51)),
        (policy.kernel, tuple(FORMULAS), np.True_, shape(1024 * 31)),
    ):
        with jax.enable_x64(dtype == "float64"):
            function = jax.jit(jax.tree_util.Partial(kernel, settings, False))
            text = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo.exponential" in text and "custom_call" not in text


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
        eval, "__import__('jaxforest').solver.machine._compile.cache_info().misses"
    )
    assert max(compiled.values()) == 1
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
