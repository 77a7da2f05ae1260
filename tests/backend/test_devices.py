"""Devices."""

import functools
import re

import jax
import numpy as np
import pytest
import xarray as xr
from conftest import RANGES, hand_plan, python

import jaxforest as jf
from jaxforest.backend import Stages, compiler, fusion, lanes, resources
from jaxforest.model.parameters import PLAY_INPUTS
from jaxforest.solver.march import TRIALS
from jaxforest.startup import FUSE_BY_HAND
from jaxforest.sweep.policy_outputs import FORMULAS


class Traffic:
    """What passes between the host and a device that is not a CPU."""

    def __init__(self):
        self.programs, self.widths, self.up, self.down, self.trips = {}, [], 0, 0, 0
        self.steps = []  # of each launch, since a running sum would race between threads


@pytest.fixture
def device(monkeypatch):
    """Take the path for a GPU, on the CPU."""
    seen, backend = Traffic(), compiler.Backend
    upload, download = backend.upload, backend.download

    def compiled(here, function, settings, shapes):
        seen.programs[function.__name__] = function, settings, shapes
        program = _device_program(here, function, settings, shapes)
        if function is not lanes.launch:
            return program

        def launch(inputs, state, *shared):
            after, *rest = program(inputs, state, *shared)
            seen.widths.append(settings[1])
            seen.steps.append(float((after - state)[settings[0].settings.lane.clock.steps].sum()))
            return after, *rest

        return launch

    def counted_upload(self, array):
        seen.up += array.nbytes
        return upload(self, array)

    def counted_download(self, *arguments):
        array = download(self, *arguments)
        seen.down, seen.trips = seen.down + array.nbytes, seen.trips + 1
        return array

    def use():
        monkeypatch.setattr(backend, "is_cpu", False)
        monkeypatch.setattr(backend, "upload", counted_upload)
        monkeypatch.setattr(backend, "download", counted_download)
        monkeypatch.setattr(compiler, "_compile", compiled)
        monkeypatch.setattr(jf.engine.RunOptions, "on_cpu", False)
        return seen

    return use


_device_program = functools.cache(compiler._compile.__wrapped__)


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
from jaxforest.backend import Backend
used, compile = set(), Backend.compile
Backend.compile = lambda self, *a: used.add(self.device.id) or compile(self, *a)
design = jf.sample({str(RANGES)!r}, 192)
one = jf.simulate(design, device="cpu:2")
assert used == {{2}}
assert jf.simulate(design, workers=3).identical(one) and used == {{0, 1, 2}}
"""
    python(code, XLA_FLAGS="--xla_force_host_platform_device_count=3")


def test_the_path_for_other_devices_gives_the_same_numbers(device):
    design = jf.sample(RANGES, 16)
    tuned = jf.simulate(design), jf.policy(design)
    device()
    for ours, plain in zip(tuned, (jf.simulate(design), jf.policy(design)), strict=True):
        xr.testing.assert_allclose(ours, plain, rtol=1e-8, atol=1e-11)


def test_a_device_is_kept_busy_and_sent_little(device):
    design, seen = jf.sample(RANGES, 1024), device()
    result = jf.simulate(design, outputs="dying")
    steps_between_looks = lanes.ROUNDS * TRIALS * 3
    assert steps_between_looks >= 32 and seen.trips == len(seen.widths) + 2
    assert sum(seen.steps) / (sum(seen.widths) * steps_between_looks) >= 0.8
    runs = result.status.size
    assert seen.up < 8 * runs * (len(design.data_vars) + 5)
    assert seen.down < 1.02 * result.dying.nbytes

    seen.up = seen.down = 0
    maps = jf.policy(jf.simplex(100), outputs="subsidy")
    assert seen.up < 2.02 * 8 * maps.sizes["point"]
    assert seen.down < 1.05 * maps.subsidy.nbytes


def test_each_output_compiles_alone_and_is_the_same_in_a_map_and_a_table():
    states, play = jf.simplex(4), dict.fromkeys(PLAY_INPUTS, 100.0)
    together = jf.policy(states, jf.grid(c=[250]), outputs=FORMULAS, **play).squeeze()
    for name in FORMULAS:
        alone = jf.policy(states, c=250, outputs=name, **play)[name]
        np.testing.assert_allclose(alone, together[name], rtol=1e-12, atol=1e-11, err_msg=name)


@pytest.mark.skipif(not FUSE_BY_HAND or jax.default_backend() != "cpu", reason="XLA fuses")
def test_the_default_programs_are_fused(monkeypatch):
    texts, original = [], compiler._compile
    monkeypatch.setattr(
        compiler, "_compile", lambda *a: texts.append(original(*a).as_text()) or original(*a)
    )
    jf.simulate(), jf.policy(), jf.simulate(scenarios=hand_plan())
    jf.gradients(wrt="c", outputs="survival")
    assert texts and all("jaxforest_fusion" in text for text in texts)


@pytest.mark.skipif(not FUSE_BY_HAND or jax.default_backend() != "cpu", reason="XLA fuses")
def test_a_fused_function_may_compute_with_a_scalar():
    def kernel(_, fuse, x, scale):
        return fusion.fused(lambda x, scale: x * (scale + 1), x, scale)

    here = compiler.Backend(jax.devices()[0], np.dtype(float))
    assert here.run(kernel, None, np.arange(3.0), np.float64(2)).tolist() == [0, 3, 6]


def test_a_jaxlib_without_a_client_of_our_own_gives_the_same_numbers(monkeypatch):
    expected = jf.policy(jf.simplex(5))
    monkeypatch.setattr("jaxlib.xla_client.make_cpu_client", lambda: None)
    monkeypatch.setattr(compiler, "_inline_cpu", compiler._inline_cpu.__wrapped__)
    monkeypatch.setattr(compiler, "_compile", compiler._compile.__wrapped__)
    assert compiler._inline_cpu() is None
    xr.testing.assert_identical(jf.policy(jf.simplex(5)), expected)


class Caught(Exception):
    pass


def for_cuda(function, settings, shapes):
    with jax.enable_x64(any(dtype == np.float64 for _, dtype in shapes)):
        program = jax.jit(functools.partial(function, settings, Stages()))
        arguments = [jax.ShapeDtypeStruct(*one) for one in shapes]
        return jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()


@pytest.mark.parametrize(
    "call",
    [
        lambda: jf.simulate(),
        lambda: jf.simulate(scenarios="single_firm", dtype="float32"),
        lambda: jf.simulate(scenarios=hand_plan()),
        lambda: jf.gradients(wrt="c", outputs="survival"),
        lambda: jf.policy(outputs=FORMULAS, **dict.fromkeys(PLAY_INPUTS, 100.0)),
    ],
    ids=["simulate", "float32", "plan", "gradients", "policy"],
)
def test_programs_for_cuda_never_wait_for_the_host(call, device, monkeypatch):
    def catch(_, *program):
        raise Caught(*program)

    device()
    monkeypatch.setattr(compiler, "_compile", catch)
    with pytest.raises(Caught) as caught:
        call()
    text = for_cuda(*caught.value.args)
    assert "stablehlo.exponential" in text
    assert not re.search(r"custom_call|stablehlo\.(case|if|dot)", text)
    # Each loop counts up to a constant: the rounds, the trials and the three steps of a trial.
    conditions = re.findall(r"cond \{\n(.*?)\} do", text, re.DOTALL)
    assert len(conditions) == text.count("stablehlo.while") <= 3
    for condition in conditions:
        assert set(re.findall(r"stablehlo\.(\w+)", condition)) <= {"constant", "compare", "return"}
        assert re.search(r"compare +LT, %iterArg\w*, %c", condition)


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
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    assert (resources.cores(), resources.free_memory()) == (1, 700)


@pytest.mark.skipif(not FUSE_BY_HAND, reason="XLA fuses")
def test_a_sweep_survives_the_flag_that_speeds_up_gradients():
    code = "import jaxforest as jf; print(jf.simulate(outputs='survival').survival[-1].item())"
    flags = "--xla_backend_extra_options=xla_cpu_use_multi_output_fusion=true"
    assert float(python(code, XLA_FLAGS=flags)) == pytest.approx(0.8145, abs=2e-4)
