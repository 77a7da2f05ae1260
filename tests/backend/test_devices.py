"""Devices."""

import functools
import re

import jax
import numpy as np
import pytest
import xarray as xr
from conftest import RANGES, STATES, hand_plan, python

import jaxforest as jf
from jaxforest.backend import compiler, pool, resources
from jaxforest.model.parameters import PLAY_INPUTS
from jaxforest.sweep.policy_outputs import FORMULAS


class Traffic:
    """What passes between the host and a device that is not a CPU."""

    def __init__(self):
        self.sources, self.up, self.down, self.trips = set(), 0, 0, 0
        self.launches = []  # of width and useful steps, since sums would race between threads


def trials(kernel, state):
    """The count of trials is the last row of a lane that keeps no books."""
    gates = 3 * sum(map(bool, kernel.settings.gating))
    return np.asarray(state)[16 + gates].sum()


@pytest.fixture
def device(monkeypatch):
    """Take the path for a GPU, on the CPU."""
    seen, backend = Traffic(), compiler.Backend
    upload, download, compile = backend.upload, backend.download, compiler._compile

    def compiled(here, source):
        seen.sources.add(source)
        program = compile(here, source)
        if source.function is not pool.launch:
            return program

        def launch(inputs, state, *shared):
            after, records = program(inputs, state, *shared)
            useful = trials(source.settings, after) - trials(source.settings, state)
            seen.launches.append((state.shape[1], useful))
            return after, records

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
        monkeypatch.setattr(compiler, "_inline_cpu", lambda: None)
        monkeypatch.setattr(jf.engine.RunOptions, "on_cpu", False)
        return seen

    return use


def for_cuda(source):
    with jax.enable_x64(any(dtype == np.float64 for _, dtype in source.shapes)):
        program = jax.jit(functools.partial(source.function, source.settings))
        arguments = [jax.ShapeDtypeStruct(*one) for one in source.shapes]
        return jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()


def assert_never_waits_for_the_host(text):
    assert not re.search(r"custom_call|stablehlo\.(case|if|dot)", text)
    # Each loop counts up to a constant: the steps, and the turns of the read-out.
    conditions = re.findall(r"cond \{\n(.*?)\} do", text, re.DOTALL)
    assert len(conditions) == text.count("stablehlo.while") <= 2
    for condition in conditions:
        assert set(re.findall(r"stablehlo\.(\w+)", condition)) <= {"constant", "compare", "return"}
        assert re.search(r"compare +LT, %iterArg\w*, %c", condition)


def chattering(state, effects, params):
    return jax.numpy.where(state.infested > 0.02, 1.0, 0.0)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
@pytest.mark.parametrize(
    ("device", "message"),
    [("gpu", "finds no GPU.*cuda extra"), ("cpu:99", "the last is"), ("abacus", "device must be")],
)
def test_an_absent_device_is_an_error(device, message):
    with pytest.raises(ValueError, match=message):
        jf.simulate(device=device)


@pytest.mark.slow
def test_blocks_are_spread_over_several_devices():
    code = f"""
import jaxforest as jf
from jaxforest.backend import Backend
used, compile = set(), Backend.compile
Backend.compile = lambda self, *a, **k: used.add(self.device.id) or compile(self, *a, **k)
design, options = jf.sample({str(RANGES)!r}, 192), dict(scenarios="no_public_action")
one = jf.simulate(design, device="cpu:2", **options)
assert used == {{2}}
assert jf.simulate(design, workers=3, **options).identical(one) and used == {{0, 1, 2}}
"""
    python(code, XLA_FLAGS="--xla_force_host_platform_device_count=3")


SIXTEEN = jf.sample(RANGES, 16)
ALARM = jf.Scenario("alarm", public=chattering, private=chattering)
CALLS = {
    "simulate": lambda: jf.simulate(SIXTEEN, outputs=STATES, years=120),
    "plan": lambda: jf.simulate(SIXTEEN, scenarios=hand_plan(periods=[0, 25])),
    "gradients": lambda: jf.gradients(
        SIXTEEN, wrt=["c", "beta"], outputs="survival", scenarios="subsidy_only"
    ),
    "halving": lambda: jf.simulate(scenarios=ALARM, years=9, tolerance=1e-3, outputs="dying"),
    "policy": lambda: jf.policy(SIXTEEN, outputs=FORMULAS, **dict.fromkeys(PLAY_INPUTS, 100.0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_device_gives_the_same_numbers_from_programs_that_never_wait(call, device):
    tuned, seen = call(), device()
    xr.testing.assert_allclose(call(), tuned, rtol=1e-8, atol=1e-11)
    texts = list(map(for_cuda, seen.sources))
    assert len(texts) > 3 and any("stablehlo.exponential" in text for text in texts)
    for text in texts:
        assert_never_waits_for_the_host(text)


def test_a_single_firm_in_float32_never_waits_either(device, monkeypatch):
    def catch(backend, source):
        if source.function is pool.launch:
            raise StopAsyncIteration(source)
        return compile(backend, source)

    device()
    compile = compiler._compile
    monkeypatch.setattr(compiler, "_compile", catch)
    with pytest.raises(StopAsyncIteration) as caught:
        jf.simulate(scenarios="single_firm", dtype="float32")
    assert_never_waits_for_the_host(for_cuda(*caught.value.args))


@pytest.mark.slow
def test_a_device_is_kept_busy_and_sent_little(device):
    design, seen = jf.sample(RANGES, 1024), device()
    result = jf.simulate(design, outputs="dying", workers=1)
    widths, useful = np.sum(seen.launches, axis=0)
    assert pool.LAUNCHES * pool.STEPS >= 32
    assert seen.trips == len(seen.launches) / pool.LAUNCHES + 3  # one for each program's results
    assert useful / (widths * pool.STEPS) >= 0.8
    runs = result.status.size
    assert seen.up < 8 * runs * (len(design.data_vars) + 5)
    assert seen.down < 1.02 * result.dying.nbytes

    seen.up = seen.down = 0
    maps = jf.policy(jf.simplex(100), outputs="subsidy")
    assert seen.up < 2.02 * 8 * maps.sizes["point"]
    assert seen.down < 1.05 * maps.subsidy.nbytes


def test_a_device_needs_no_program_for_other_members_or_times(device):
    seen, options = device(), {"scenarios": "no_treatment", "outputs": STATES, "workers": 1}
    jf.simulate(jf.sample(RANGES, 20), years=7, **options)
    known = set(seen.sources)
    jf.simulate(jf.sample(RANGES, 300), years=61, **options)
    assert seen.sources == known


def test_a_device_is_given_no_more_than_its_memory_holds(device, monkeypatch):
    design, memory = jf.sample(RANGES, 8000), 80e6
    options = {"scenarios": "no_treatment", "outputs": STATES, "workers": 1}
    expected, seen = jf.simulate(design, **options), device()
    monkeypatch.setattr(pool, "device_memory", lambda _: memory)
    xr.testing.assert_allclose(jf.simulate(design, **options), expected, rtol=1e-8, atol=1e-11)
    held = [sum(np.prod(shape) * dtype.itemsize for shape, dtype in x.shapes) for x in seen.sources]
    assert max(held) < memory / 4 < expected.dying.nbytes * 3 * 1.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:owner_value has no effect")  # most outputs need no play
def test_each_output_compiles_alone_and_is_the_same_in_a_map_and_a_table():
    states, play = jf.simplex(4), dict.fromkeys(PLAY_INPUTS, 100.0)
    together = jf.policy(states, jf.grid(c=[250]), outputs=FORMULAS, **play).squeeze()
    for name in FORMULAS:
        alone = jf.policy(states, c=250, outputs=name, **play)[name]
        np.testing.assert_allclose(alone, together[name], rtol=1e-12, atol=1e-11, err_msg=name)


def test_a_jaxlib_without_a_client_of_our_own_gives_the_same_numbers(monkeypatch):
    expected = jf.policy(jf.simplex(5))
    monkeypatch.setattr("jaxlib.xla_client.make_cpu_client", lambda: None)
    monkeypatch.setattr(compiler, "_inline_cpu", compiler._inline_cpu.__wrapped__)
    monkeypatch.setattr(compiler, "_compile", compiler._compile.__wrapped__)
    assert compiler._inline_cpu() is None
    xr.testing.assert_identical(jf.policy(jf.simplex(5)), expected)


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
