"""Fused loops, and the cache of compiled programs."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import python

import jaxforest as jf
from jaxforest.backend import Backend, cache, compiler


@pytest.fixture
def here():
    return Backend(jax.devices("cpu")[0], np.dtype(float))


def long_chain(length, x, scale):
    """Each value is used three times, so that any loop that recomputed it would never end."""
    for _ in range(length):
        x = jnp.where(x > 0.5, x * (1 - x), x + 0.3) * (scale + 1) / jnp.sqrt(1 + x * x)
    return x, jnp.sort(x) * x


def looks_up(_, x, scale):
    return jnp.interp(x, jnp.array([0, 0.2, 1]), jnp.array([1.0, 3, 2])) * scale


@pytest.mark.parametrize(("function", "settings"), [(long_chain, 400), (looks_up, None)])
def test_a_fused_program_gives_what_jax_gives_step_by_step(function, settings, here, x64):
    given = np.linspace(0, 1, 40), np.float64(-0.6)
    assert "jaxforest_fusion" in here.compile(function, settings, *given).as_text()
    expected = function(settings, *map(jnp.asarray, given))
    np.testing.assert_allclose(here.call(function, settings, *given), expected, rtol=1e-12)


def turned(_, x):
    return jnp.stack([x + 1, x * x], -1).reshape(4, 3, 5, 2).reshape(12, 5, 2).swapaxes(0, 1)


def solved(_, x):
    return jnp.linalg.solve(jnp.eye(6) + x[:36].reshape(6, 6), x[:12].reshape(6, 2) + 1)


def calls_back(_, x):
    jax.debug.callback(lambda _: None, x)
    return jax.pure_callback(np.sqrt, jax.ShapeDtypeStruct(x.shape, jnp.float32), jnp.float32(x))


@pytest.mark.parametrize("function", [turned, solved, calls_back])
def test_layouts_and_callbacks_survive(function, here, x64):
    x = np.linspace(0, 1, 60) ** 2
    np.testing.assert_allclose(here.call(function, None, x), function(None, x), rtol=1e-10)


@pytest.mark.slow
def test_a_sweep_changes_no_setting_and_survives_a_users_flags():
    code = """
import os, jax
before = dict(jax.config.values), os.environ["XLA_FLAGS"]
import jaxforest as jf
print(jf.simulate(scenarios="no_public_action", outputs="survival").survival.item())
assert before[0].items() <= jax.config.values.items() and before[1] == os.environ["XLA_FLAGS"]
"""
    flags = "--xla_backend_extra_options=xla_cpu_use_multi_output_fusion=true"
    assert float(python(code, XLA_FLAGS=flags)) == pytest.approx(0.0424, abs=2e-4)


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Each program that is built, when every call starts as a new process would."""
    built, build = [], compiler.build
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "kept")
    monkeypatch.setattr(compiler, "_compile", compiler._compile.__wrapped__)
    monkeypatch.setattr(compiler, "build", lambda *a: built.append(a) or build(*a))
    return built


def subsidy():
    return jf.policy(infested_share=0.1, outputs="subsidy").subsidy.values.tolist()


@pytest.mark.slow
def test_a_new_process_neither_traces_nor_compiles(tmp_path):
    code = """
import jax, jaxforest as jf
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
print(jf.simulate(scenarios="no_treatment").net_benefit.item(), any("compile" in x for x in events))
"""
    settings = {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
    first, second = (python(code, **settings).split() for _ in range(2))
    assert first[0] == second[0] and (first[1], second[1]) == ("True", "False")


@pytest.mark.parametrize(
    "damage",
    [lambda x: b"", lambda x: x[: len(x) // 2], lambda x: x[:999] + bytes([x[999] ^ 1]) + x[1000:]],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_program_is_built_again_and_mended(damage, builds, tmp_path):
    expected = subsidy()
    (path,) = (tmp_path / "kept").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert subsidy() == expected == subsidy() and len(builds) == 2


def test_another_processors_program_is_not_run(builds, tmp_path, monkeypatch):
    subsidy()
    monkeypatch.setattr(cache, "_processor", lambda: ["another"])
    monkeypatch.setattr(cache, "_origin", cache._origin.__wrapped__)
    subsidy()
    assert len(builds) == len(list((tmp_path / "kept").iterdir())) == 2


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs owners of files")
def test_another_users_program_is_not_run(builds, monkeypatch):
    subsidy()
    monkeypatch.setattr(os, "getuid", lambda: 54321)
    subsidy()
    assert len(builds) == 2


def test_a_folder_that_cannot_be_written_does_no_harm(builds, tmp_path):
    (tmp_path / "kept").write_text("a file in its place")
    assert subsidy() == subsidy() and len(builds) == 2


def test_the_cache_can_be_turned_off(builds, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXFOREST_NO_CACHE", "1")
    assert subsidy() == subsidy() and len(builds) == 2 and not list(tmp_path.iterdir())


def test_the_cache_stays_small_and_keeps_what_is_newest(builds, tmp_path):
    (tmp_path / "kept").mkdir()
    for age in range(3):
        with (path := tmp_path / "kept" / f"{age}.program").open("wb") as file:
            file.truncate(20 * 2**20)
        os.utime(path, (1e9 - age, 1e9 - age))
    subsidy()
    names = {path.stem for path in (tmp_path / "kept").iterdir()}
    assert len(names) == 3 and {"0", "1"} < names
