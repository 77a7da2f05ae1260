"""Lanes and their queues; and what a first call, Ctrl-C and a fork do to them."""

import concurrent.futures
import contextvars
import multiprocessing
import sys
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import python

import jaxforest as jf
from jaxforest.backend import (
    Backend,
    Call,
    anywhere,
    cpu,
    each_task,
    gpu,
    run_lanes,
    running,
    stoppable,
)


def multiples(_, work, results):
    """Each task writes its own count of slots: its number, times the shared factors."""

    def do(task, row, results):
        number, count = task

        def write(carry):
            slot, results = carry
            items = {"wanted": [number * work.shared.at(slot), slot], "unwanted": number}
            return slot + 1, work.write(results, row, items, slot, slot < count)

        return jax.lax.while_loop(lambda x: anywhere(x[0] < count), write, (0, results))[1]

    return each_task(work, results, do)


@pytest.mark.parametrize("devices", [(), jax.devices("cpu")[:1]], ids=["compiler", "vmap"])
@pytest.mark.parametrize("tasks", [1, 8, 9, 300])
def test_lanes_write_their_rows_and_nothing_else(tasks, devices, monkeypatch):
    monkeypatch.setattr(gpu, "device_memory", lambda _: 2**22)
    rng, factors = np.random.default_rng(tasks), np.array([2.0, 3, 5])
    rows, numbers = 1 + rng.permutation(2 * tasks)[:tasks], rng.random(tasks)
    memory = np.full((2 * tasks + 2, 4, 2), -1.0)
    results = {"wanted": memory[:-1], "unwanted": np.empty((len(memory), 0, 1))}
    run_lanes(Backend(tuple(devices)), Call(multiples, None, (numbers, 6), results, rows, factors))
    expected = np.full_like(memory, -1)
    expected[rows, :, 0], expected[rows, :, 1] = numbers[:, None] * [2, 3, 5, 5], range(4)
    np.testing.assert_array_equal(memory, expected)


@pytest.mark.parametrize("wanted", [np.zeros((1, 4, 2)), np.zeros((2, 4, 4))[..., ::2]])
def test_a_result_that_compiled_code_would_overrun_is_refused(wanted):
    results = {"wanted": wanted, "unwanted": np.empty((2, 0, 1))}
    with pytest.raises(ValueError, match="cannot write"):
        run_lanes(Backend(), Call(multiples, None, (1.0, 1), results, np.arange(2), 1.0))


def for_ever(_, work, results):
    def do(x, row, results):
        return work.write(results, row, {"x": jax.lax.while_loop(jnp.isfinite, jnp.cos, x)})

    return each_task(work, results, do)


@pytest.mark.parametrize("stage", ["trace", "_run"])
def test_work_on_another_thread_gives_up_when_its_caller_leaves(stage, monkeypatch):
    has_begun, original = threading.Event(), getattr(cpu, stage)
    monkeypatch.setattr(cpu, stage, lambda *x: has_begun.set() or original(*x))
    call = Call(for_ever, stage, 1.0, {"x": np.zeros((1, 1, 1))}, np.arange(1))
    with concurrent.futures.ThreadPoolExecutor(1) as pool, stoppable():
        future = pool.submit(contextvars.copy_context().run, run_lanes, Backend(), call)
        assert has_begun.wait(60)
    assert isinstance(future.exception(), KeyboardInterrupt)


def test_ctrl_c_ends_a_first_call_and_the_next_call_is_right():
    code = """
import signal, threading, jaxforest as jf
from jaxforest.backend import cpu
traced, trace = [], cpu.trace
def interrupted(kernel):
    if not traced:
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    traced.append(kernel)
    return trace(kernel)
cpu.trace = interrupted
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    jf.simulate()
except KeyboardInterrupt:
    print(len(traced), round(jf.simulate().survival.values[-1], 3))
"""
    if sys.platform == "win32":
        pytest.skip("needs signals for threads")
    assert python(code, JAXFOREST_NO_CACHE="1").split() == ["1", "0.814"]


def test_a_compilation_that_failed_is_tried_again(monkeypatch):
    def fails():
        raise MemoryError

    call = Call(for_ever, "again", np.nan, {"x": np.zeros((1, 1, 1))}, np.arange(1))
    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(cpu, "trace", lambda _: fails)
        run_lanes(Backend(), call)
    run_lanes(Backend(), call)
    assert np.isnan(call.results["x"]).all()


CALLS = {
    "policy": jf.policy,
    "optimize": lambda **x: jf.optimize(budget=20, years=1, **x),
    "calibrate": lambda **x: jf.calibrate(
        {"year": [2026], "healthy": [780], "infested": [150], "dying": [70]}, n=8, **x
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_only_a_first_call_says_that_it_compiles_and_only_with_a_bar(call, monkeypatch, capsys):
    monkeypatch.setenv("JAXFOREST_NO_CACHE", "1")
    for progress in (False, True):
        running._program.cache_clear()
        call(progress=progress)
        assert ("compiling" in capsys.readouterr().err) == progress
    call(progress=True)
    assert "compiling" not in capsys.readouterr().err


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_worker_answers_or_refuses():
    code = """
import multiprocessing, jax.numpy as jnp, jaxforest as jf
rule = jf.Scenario("sorted", public=lambda state, *_: jnp.sort(jnp.array(state)))
def survival(scenario):
    try:
        return round(jf.simulate(scenarios=scenario, outputs="survival").survival.item(), 2)
    except RuntimeError as error:
        return "spawn" in str(error)
def with_rule():
    return survival(rule)
survival("no_treatment"), with_rule()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map_async(survival, ["no_treatment", "subsidy_only"]).get(100))
    print(pool.apply_async(with_rule).get(100))
"""
    assert python(code, JAXFOREST_NO_CACHE="1").split() == ["0.04", "0.68", "True"]
