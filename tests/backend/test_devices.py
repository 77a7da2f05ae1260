"""The path for a GPU: run on the CPU against the compiler's numbers, and lowered for CUDA."""

import re

import jax
import numpy as np
import pytest
import xarray as xr
from conftest import RANGES, ROOT, STATES, hand_plan, python

import jaxforest as jf
from jaxforest.backend import gpu, running
from jaxforest.backend.tracing import own_settings
from jaxforest.engine import devices, options
from jaxforest.model.parameters import PLAY_INPUTS
from jaxforest.sweep.policy_outputs import FORMULAS

SMALL_DEVICE = 2**26


class Traffic:
    """What passes between the host and a device."""

    def __init__(self):
        self.programs, self.up, self.down = [], [], []


@pytest.fixture
def device(monkeypatch):
    """Call it to have JAX's CPU taken for a small GPU."""
    seen, trace, put, get = Traffic(), gpu.trace, jax.device_put, jax.device_get

    def counted(arrays, sizes):
        sizes.append(sum(x.nbytes for x in arrays))
        return arrays

    def use():
        monkeypatch.setattr(devices, "_COMPILED_FOR", "nothing")
        monkeypatch.setattr(gpu, "device_memory", lambda _: SMALL_DEVICE)
        monkeypatch.setattr(gpu, "trace", lambda *x: seen.programs.append(x) or trace(*x))
        monkeypatch.setattr(jax, "device_put", lambda x, *a: put(counted(x, seen.up), *a))
        monkeypatch.setattr(jax, "device_get", lambda x: get(counted(x, seen.down)))
        return seen

    running._program.cache_clear()
    return use


def assert_lowers_for_cuda(kernel, sizes):
    """Nothing in it calls the host, and no lane has a copy of a result."""
    with own_settings(sizes.backend.dtype):
        text = gpu.staged(kernel, sizes).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.exponential" in text or "stablehlo.scatter" in text
    assert "custom_call" not in text
    shapes = re.findall(r"tensor<([\dx]+)x[a-z]", text)
    largest = max(np.prod(list(map(int, x.split("x")))) for x in set(shapes))
    assert largest <= max(sizes.values, sizes.slots * max(x for _, x, _ in kernel.results))


def chattering(state, effects, params):
    return jax.numpy.where(state.infested > 0.02, 1.0, 0.0)


def members(count=100):
    return jf.sample(RANGES, count)


ALARM = jf.Scenario("alarm", public=chattering, private=chattering)
QUICK = {
    "states": lambda: jf.simulate(members(), scenarios="no_treatment", outputs=STATES, years=120),
    "money": lambda: jf.simulate(members(), scenarios="treat_not_dying", times=[1, 7], years=9),
    "policy": lambda: jf.policy(members(), outputs=FORMULAS, **dict.fromkeys(PLAY_INPUTS, 100.0)),
    "derivatives of the game": lambda: jf.gradients(members(), wrt=["c", "a"], outputs="subsidy"),
}
SLOW = {
    "all scenarios": lambda: jf.simulate(members()),
    "a plan over time": lambda: jf.simulate(
        members(16), scenarios=hand_plan(), years=4, outputs="treatment_probability"
    ),
    "derivatives": lambda: jf.gradients(
        members(16), wrt=["gamma", "beta"], outputs="survival", scenarios="no_treatment"
    ),
    "halving": lambda: jf.simulate(scenarios=ALARM, years=3, tolerance=1e-2, outputs="dying"),
}


@pytest.mark.parametrize(
    "call",
    [*QUICK.values(), *(pytest.param(x, marks=pytest.mark.slow) for x in SLOW.values())],
    ids=[*QUICK, *SLOW],
)
def test_a_device_gives_the_compilers_numbers(call, device):
    expected, seen = call(), device()
    xr.testing.assert_allclose(call(), expected, rtol=1e-8, atol=1e-10)
    assert seen.programs and len({kernel for kernel, _ in seen.programs}) == len(seen.programs)
    for program in seen.programs:
        assert_lowers_for_cuda(*program)


def test_the_largest_program_lowers_for_cuda_in_float32(device, monkeypatch):
    def catch(*program):
        raise StopAsyncIteration(*program)

    device()
    monkeypatch.setattr(gpu, "trace", catch)
    with pytest.raises(StopAsyncIteration) as caught:
        jf.simulate(scenarios="single_firm", dtype="float32")
    assert_lowers_for_cuda(*caught.value.args)


def test_a_device_computes_in_float32(device):
    options = {"scenarios": "no_treatment", "outputs": STATES}
    expected = jf.simulate(members(), tolerance=1e-7, **options)
    device()
    found = jf.simulate(members(), dtype="float32", **options)
    assert found.dying.dtype == np.float32 and abs(found.dying - expected.dying).max() < 1e-4


def test_one_program_takes_any_work_in_blocks_that_fit_the_memory(device):
    options = {"scenarios": "no_treatment", "outputs": "dying", "workers": 1}
    expected, seen = jf.simulate(members(2000), **options), device()
    jf.simulate(members(3), years=7, **options)
    seen.up.clear(), seen.down.clear()
    xr.testing.assert_allclose(jf.simulate(members(2000), **options), expected, atol=1e-10)
    assert len(seen.programs) == 1 and len(seen.down) > 1
    assert max(seen.up + seen.down) < SMALL_DEVICE / 32
    # Only what varies is sent, and only what was asked for comes back.
    assert sum(seen.up) < 1.3 * 8 * 2000 * (len(members().data_vars) + 1)
    assert sum(seen.down) < 1.3 * expected.dying.nbytes


def test_a_policy_map_takes_one_trip_each_way(device):
    seen = device()
    jf.policy(jf.simplex(43), workers=1)
    assert len(seen.up) == len(seen.down) == 1


def test_several_devices_share_one_program():
    code = f"""
import xarray as xr, jaxforest as jf
from jaxforest.backend import gpu
from jaxforest.engine import devices
design, options = jf.sample({str(RANGES)!r}, 100), dict(scenarios="no_treatment", workers=1)
expected, programs, trace = jf.simulate(design, **options), [], gpu.trace
devices._COMPILED_FOR, gpu.trace = "nothing", lambda *x: programs.append(x[1]) or trace(*x)
for count in (100, 1):
    part = dict(member=slice(count))
    xr.testing.assert_allclose(jf.simulate(design[part], **options), expected[part], atol=1e-9)
assert [len(x.backend.devices) for x in programs] == [3]
"""
    python(code, XLA_FLAGS="--xla_force_host_platform_device_count=3")


def test_small_work_stays_on_the_cpu_unless_a_device_is_named(monkeypatch):
    def found(device):
        return () if device == "cpu" else (type("Card", (), {"device_kind": "a GPU"}),)

    monkeypatch.setattr(options, "find_devices", found)
    assert jf.simulate(members(128), outputs="survival").attrs["device"] == "cpu"
    assert jf.policy(jf.simplex(100)).attrs["device"] == "cpu"
    assert options.run_options().for_work(1.0).kind == "a GPU"
    assert options.run_options(device="gpu").for_work(0.001).kind == "a GPU"


def test_work_on_the_cpu_needs_no_device_of_jax():
    """So it runs under JAX_PLATFORMS=cuda, and takes none of a card's memory."""
    code = """
import jaxforest as jf
print(jf.optimize(budget=20, years=2, device="cpu").status.item(), jf.policy(device="cpu").device)
"""
    assert python(code, JAX_PLATFORMS="none_at_all").split() == ["0", "cpu"]


@pytest.mark.slow
@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
def test_the_benchmark_says_that_there_is_no_gpu_and_checks_a_device_that_stands_in():
    code = """
import functools, gpu, jaxforest as jf
from jaxforest.engine import devices
gpu.main()
jf.engine.workers.find_devices = lambda x: () if x == "cpu" else tuple(devices._named(x))
row = gpu.compared("map", 6, 1e-9, functools.partial(jf.policy, jf.simplex(2)), "cpu:0")
print(row["GPU, a second"] > 0)
"""
    printed = python(code, ROOT / "benchmarks")
    assert "finds no GPU" in printed and printed.endswith("True\n")


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
@pytest.mark.parametrize(
    ("device", "message"),
    [("gpu", "finds no GPU.*cuda extra"), ("cpu:99", "the last is"), ("abacus", "device must be")],
)
def test_an_absent_device_is_an_error(device, message):
    with pytest.raises(ValueError, match=message):
        jf.simulate(device=device)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:owner_value has no effect")  # most outputs need no play
def test_each_output_compiles_alone_and_is_the_same_in_a_map_and_a_table():
    states, play = jf.simplex(4), dict.fromkeys(PLAY_INPUTS, 100.0)
    together = jf.policy(states, jf.grid(c=[250]), outputs=FORMULAS, **play).squeeze()
    for name in FORMULAS:
        alone = jf.policy(states, c=250, outputs=name, **play)[name]
        np.testing.assert_allclose(alone, together[name], rtol=1e-12, atol=1e-11, err_msg=name)
