"""The cache of programs on disk, and that the program which runs is the one asked for."""

import os
import shutil
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import python

import jaxforest as jf
from jaxforest.backend import cache, cpu, fingerprint, running
from jaxforest.backend.compiler import Machine

SWEEP = "print(jf.simulate(scenarios='no_treatment', outputs='survival').survival.item())"
UNTREATED = pytest.approx(0.0404, abs=2e-4)


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Each program that is built, when every call starts as a new process would."""
    built, trace = [], cpu.trace
    monkeypatch.delenv(cache.SWITCH, raising=False)
    monkeypatch.setattr(cache.platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "kept")
    monkeypatch.setattr(running, "_program", running._Program)
    monkeypatch.setattr(cpu, "trace", lambda kernel: built.append(kernel) or trace(kernel))
    return built


def subsidy():
    return jf.policy(infested_share=0.1, outputs="subsidy").subsidy.values.tolist()


def test_a_new_process_neither_traces_nor_compiles(tmp_path):
    code = f"import jaxforest as jf\nfrom jaxforest.backend import cpu\n%s\n{SWEEP}"
    settings = {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path), cache.SWITCH: ""}
    assert python(code % "", **settings) == python(code % "cpu.trace = None", **settings)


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
    another = Machine.here()._replace(name="generic", features="")
    monkeypatch.setattr(Machine, "here", lambda: another)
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


def test_a_patched_model_neither_reads_nor_spoils_the_cache(builds, monkeypatch):
    usual, risk = subsidy(), jf.model.risk
    with monkeypatch.context() as patch:
        module = sys.modules[risk.__module__]
        patch.setattr(module, "risk", lambda course, x: risk(course, x._replace(infested=0.5)))
        assert subsidy() != usual
    assert subsidy() == usual and len(builds) == 2


@pytest.mark.parametrize("imported", ["jf.simulate", "jf"], ids=["all", "only the package"])
def test_an_upgrade_under_an_open_notebook_keeps_nothing(imported, tmp_path):
    shutil.copytree(Path(jf.__file__).parent, tmp_path / "jaxforest")
    code = f"""
import pathlib, jaxforest as jf
{imported}
path = pathlib.Path("jaxforest/model/dynamics.py")
path.write_text(path.read_text().replace("params.mortality_rate", "2 * params.mortality_rate"))
{SWEEP}
"""
    found = float(python(code, tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache")))
    assert (found == UNTREATED) == (imported == "jf.simulate")
    assert not list(tmp_path.glob("cache/**/*.program"))


def test_a_sweep_neither_changes_nor_heeds_a_users_settings(tmp_path):
    code = f"""
import gc, os, jax, numpy as np
np.set_printoptions(precision=1, suppress=True, threshold=2)
before = dict(jax.config.values), dict(os.environ), gc.isenabled()
import jaxforest as jf
{SWEEP}
assert before[0].items() <= jax.config.values.items() and gc.isenabled()
assert before[1].get("XLA_FLAGS") == os.environ.get("XLA_FLAGS")
"""
    settings = {
        "XDG_CACHE_HOME": str(tmp_path),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_DISABLE_JIT": "1",
        "JAX_DEBUG_NANS": "1",
        "JAX_NUMPY_DTYPE_PROMOTION": "strict",
        "JAX_NUMPY_RANK_PROMOTION": "raise",
    }
    assert float(python(code, **settings)) == UNTREATED


def with_slope(slope):
    function = jax.custom_jvp(lambda x: x)
    function.defjvps(lambda change, *_: slope * change)
    return function


MAKERS = {
    "a number": lambda level: lambda x: x * level,
    "a long table": lambda level: (
        lambda x: jnp.interp(x, np.arange(9999), np.arange(9999) % 5000 * level)
    ),
    "a table in a jit": lambda level: jax.jit(lambda x: x + jnp.full(300, level).at[7].set(0)),
    "a branch": lambda level: lambda x: jax.lax.cond(x > 0, lambda: level, lambda: x),
    "a derivative": with_slope,
    "a random key": lambda level: lambda x: x + jax.random.normal(jax.random.key(int(level > 1))),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_a_fingerprint_sees_the_last_bit_and_nothing_else(make):
    like = jax.ShapeDtypeStruct((), np.float64)
    with jax.enable_x64(True):
        first, again, other = (fingerprint(make(x), like) for x in (1.0, 1.0, 1.0 + 2**-52))
    assert first == again != other


def survival(rule):
    scenario = jf.Scenario("mine", public=rule)
    return jf.simulate(scenarios=scenario, years=5, outputs="survival").survival.item()


def by_table(levels):
    return lambda state, effects, params: jnp.interp(state.infested, np.linspace(0, 1, 200), levels)


def test_a_table_that_is_edited_in_place_is_seen_and_spoils_no_other():
    rule = by_table(levels := np.full(200, 0.1))
    assert survival(rule) == pytest.approx(survival(0.1), abs=1e-4)
    levels[:] = 0.9
    assert survival(rule) == pytest.approx(survival(0.9), abs=1e-4)
    as_it_was = jf.Scenario("a", public=by_table(np.full(200, 0.1)))
    found = jf.simulate(scenarios=as_it_was, years=5, outputs="survival", dtype="float32")
    assert found.survival.item() == pytest.approx(survival(0.1), abs=1e-4)


def test_the_pure_solver_sees_that_a_rule_has_changed():
    settings = {"levels": np.full(200, 0.1)}
    scenario = jf.Scenario("a", public=lambda *x: by_table(settings["levels"])(*x))
    before = jf.solver.solve(jf.Params(), scenario, [5]).forest.public.dying
    settings["levels"] = np.full(200, 0.9)
    assert jf.solver.solve(jf.Params(), scenario, [5]).forest.public.dying < before / 2


def test_the_pure_solver_sees_a_table_that_is_edited_in_place():
    scenario = jf.Scenario("a", public=(rule := by_table(levels := np.full(200, 0.1))))
    before = jf.solver.solve(jf.Params(), scenario, [5]).forest.public.dying
    levels[:] = 0.9
    assert jf.solver.solve(jf.Params(), scenario, [5]).forest.public.dying < before / 2
    assert survival(rule) == pytest.approx(survival(0.9), abs=1e-4)  # in the other precision


def test_rules_that_call_numpy_are_told_apart_and_not_kept(builds, tmp_path):
    def calling(level):
        def rule(state, effects, params):
            x, like = jax.lax.stop_gradient(state.infested), jax.ShapeDtypeStruct((), np.float32)
            return jax.pure_callback(lambda _: np.float32(level), like, x)

        return rule

    found = [survival(calling(level)) for level in (0.1, 0.9)]
    assert not (tmp_path / "kept").exists()
    assert found == pytest.approx([survival(0.1), survival(0.9)], abs=1e-4)


def test_a_rule_with_a_linear_solve_gives_its_closed_form():
    def solved(state, effects, params):
        return jnp.linalg.solve(3 * jnp.eye(3) + state.infested, jnp.ones(3))

    expected = survival(lambda state, effects, params: 1 / (3 + 3 * state.infested))
    assert survival(solved) == pytest.approx(expected, abs=1e-9)
