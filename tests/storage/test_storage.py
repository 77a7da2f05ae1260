"""Files: their format, and what happens to them when things go wrong."""

import functools
import gc
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time

import h5netcdf
import netCDF4
import numpy as np
import pytest
import xarray as xr
from conftest import RANGES, python

import jaxforest as jf
from jaxforest.engine import runner
from jaxforest.sweep.simulate import SimulateJob

SWEEP = (
    f"import jaxforest as jf; jf.simulate(jf.sample({str(RANGES)!r}, 12288), out='a.nc', workers=1)"
)


@pytest.fixture(scope="module")
def small():
    towns = jf.cases({"town": ["Åsby", "A rather longer name"], "beta": [0.8, 1.2]})
    return jf.simulate(towns, jf.grid(delta_m=[700, 1500]))


@pytest.fixture(scope="module")
def large():
    return jf.simulate(jf.sample(RANGES, 12288))


@pytest.fixture
def blocks_computed(monkeypatch):
    calls, original = [], SimulateJob.__call__
    monkeypatch.setattr(SimulateJob, "__call__", lambda *a: calls.append(1) or original(*a))
    return calls


def started(folder):
    """A process that has finished a block or two of the sweep."""
    # A job in a shell's background inherits a deaf ear to Ctrl-C.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n" + SWEEP
    process = subprocess.Popen([sys.executable, "-c", code], cwd=folder, stderr=subprocess.PIPE)
    while sum(path.stat().st_size for path in folder.glob("*.partial")) < 4e7:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


@pytest.mark.parametrize(
    "sweep",
    [
        lambda **k: jf.simulate(**k),
        lambda **k: jf.simulate(
            jf.grid(c=[200, 300]), jf.sample(RANGES, 700).drop_vars("treatment_cost"), **k
        ),
        lambda **k: jf.policy(**k, outputs=["posterior", "status"]),
        lambda **k: jf.policy(jf.preset("low_value", "no_assessment"), jf.simplex(300), **k),
    ],
)
def test_streamed_equals_in_memory(sweep, tmp_path):
    streamed = sweep(out=tmp_path / "a.nc")
    assert not any(x._in_memory for x in streamed.data_vars.variables.values())
    xr.testing.assert_identical(streamed.load(), sweep())
    assert os.listdir(tmp_path) == ["a.nc"]


def test_other_programs_read_the_file(tmp_path):
    jf.simulate(jf.cases({"town": ["Åsby"], "c": [200]}), out=(path := tmp_path / "a.nc")).close()
    with netCDF4.Dataset(path) as file:
        assert file.jaxforest_format == 1 and file["healthy"].chunking() == [1, 1, 51, 2]
        assert "treatment_cost" in file["survival"].coordinates.split()
        assert len(file["status"].flag_meanings.split()) == len(file["status"].flag_values)
        assert str(tmp_path) not in str(file.__dict__)
        survival = file["survival"][:]
    with h5netcdf.File(path) as file:
        np.testing.assert_array_equal(file["survival"][:], survival)
    if shutil.which("ncdump"):
        assert "Åsby" in subprocess.check_output(["ncdump", path], text=True)


@pytest.mark.parametrize(
    "cut",
    [
        lambda r: r,
        lambda r: r.sel(scenario="optimal", time=[5, 20], owner="public").isel(case=1),
        lambda r: r[["net_benefit", "status"]].isel(scenario=[5, 0]),
        lambda r: r.stack(run=["case", "delta_m"]).transpose("run", ...).reset_index("run"),
    ],
)
def test_a_part_saves_and_reruns(small, cut, tmp_path):
    jf.save(part := cut(small), tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), part)
    xr.testing.assert_allclose(
        jf.rerun(tmp_path / "a.nc").transpose(*part.dims), part.transpose(*part.dims), rtol=1e-12
    )


def test_stacked_and_joined_results_keep_their_labels(small, tmp_path):
    jf.save(small.stack(run=["case", "scenario"]), path := tmp_path / "a.nc")
    assert xr.load_dataset(path).scenario.values.tolist() == small.scenario.values.tolist() * 2
    jf.save(small.sel(scenario=["optimal"]), path)
    joined = xr.concat(
        [xr.load_dataset(path), small.sel(scenario=["no_public_action"])], "scenario"
    )
    jf.save(joined, path)
    assert xr.load_dataset(path).scenario.values.tolist() == ["optimal", "no_public_action"]
    np.testing.assert_array_equal(jf.rerun(path, out=path).survival, joined.survival)


def test_rerun_says_what_is_wrong_with_a_file(small, tmp_path):
    path = tmp_path / "a.nc"
    for data, message in (
        (xr.Dataset({"x": 1}), "not a jaxforest result"),
        (small.assign_attrs(jaxforest_format=2), "format 2, which is newer"),
        (small.drop_vars("spread_rate"), "damaged.*spread_rate"),
    ):
        jf.save(data, path)
        with pytest.raises(ValueError, match=message):
            jf.rerun(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="damaged"):
        jf.rerun(path)


def test_a_second_sweep_to_one_path_gives_its_own_numbers(tmp_path):
    first, second = (jf.policy(c=cost, out=tmp_path / "a.nc") for cost in (100, 200))
    for result, cost in ((first, 100), (second, 200), (pickle.loads(pickle.dumps(second)), 200)):
        np.testing.assert_array_equal(result.subsidy, jf.policy(c=cost).subsidy)


def test_writing_over_an_open_file(small, tmp_path):
    jf.save(small, path := tmp_path / "a.nc")
    with xr.open_dataset(path) as held:
        python("import jaxforest as jf; jf.policy(out='a.nc')", tmp_path)
        assert "subsidy" in jf.policy(out=path)
        np.testing.assert_array_equal(held.healthy, small.healthy)
        jf.save(held, path)
    xr.testing.assert_identical(xr.load_dataset(path), small)


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_resumes(stop, small, large, tmp_path, blocks_computed):
    jf.save(small, path := tmp_path / "a.nc")
    with started(tmp_path) as process:
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(OSError, match="Another run is writing"):
            jf.policy(out=path)
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        assert process.wait() != 0
    xr.testing.assert_identical(xr.load_dataset(path), small)
    xr.testing.assert_identical(jf.simulate(jf.sample(RANGES, 12288), out=path).load(), large)
    assert 0 < len(blocks_computed) < 6
    assert os.listdir(tmp_path) == ["a.nc"]


def test_a_full_disk_loses_nothing(small, large, tmp_path, blocks_computed):
    jf.save(small, path := tmp_path / "a.nc")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8 * 10**7,) * 2)\n"
    done = subprocess.run(
        [sys.executable, "-c", limit + SWEEP], cwd=tmp_path, capture_output=True, text=True
    )
    assert "the 2 finished blocks are kept" in done.stderr
    xr.testing.assert_identical(xr.load_dataset(path), small)

    (partial,) = tmp_path.glob("*.partial")
    with partial.open("r+b") as file:  # and the first of them rots
        file.seek(5000)
        file.write(b"rot")
    xr.testing.assert_identical(jf.simulate(jf.sample(RANGES, 12288), out=path).load(), large)
    assert len(blocks_computed) == 5


@pytest.mark.parametrize("change", [{"c": 200}, {"tolerance": 1e-3}, {"scenarios": "optimal"}])
def test_leftovers_of_another_sweep_are_not_used(change, tmp_path, monkeypatch, blocks_computed):
    monkeypatch.setattr(SimulateJob, "block_size", lambda *_: 1)
    sweep = functools.partial(jf.simulate, jf.grid(beta=[0.8, 1.2]), workers=1)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(runner.Failures, "add", lambda *_: 1 / 0)
        sweep(out=tmp_path / "a.nc")
    assert [path.suffix for path in tmp_path.iterdir()] == [".partial"]
    blocks_computed.clear()
    xr.testing.assert_identical(sweep(out=tmp_path / "a.nc", **change).load(), sweep(**change))
    assert len(blocks_computed) == 4 and os.listdir(tmp_path) == ["a.nc"]


def test_an_error_in_a_block_is_not_blamed_on_the_disk(tmp_path, monkeypatch):
    held = []

    def fail(*_):
        held.extend(path.open("rb") for path in tmp_path.glob("*.writing"))
        raise RuntimeError("out of device memory")

    monkeypatch.setattr(SimulateJob, "__call__", fail)
    with pytest.raises(RuntimeError, match="device memory"):
        jf.simulate(out=tmp_path / "a.nc")
    with held[0] as unfinished:  # it takes no room, even if it could not be closed
        assert not unfinished.read() and not os.listdir(tmp_path)


def test_a_failed_flush_keeps_the_earlier_file(small, tmp_path, monkeypatch):
    def fail_once(_):  # as Linux reports a write that it could not finish
        monkeypatch.setattr(os, "fsync", fsync)
        raise OSError(5, "Input/output error")

    jf.save(small, path := tmp_path / "a.nc")
    fsync = os.fsync
    monkeypatch.setattr(os, "fsync", fail_once)
    with pytest.raises(OSError, match="earlier file is intact"):
        jf.simulate(out=path)
    xr.testing.assert_identical(xr.load_dataset(path), small)
    assert jf.simulate(out=path).status.max() == 0 and gc.isenabled()


def test_hopeless_outputs_are_refused_at_once(tmp_path, blocks_computed):
    with pytest.raises(OSError, match="create the directory"):
        jf.simulate(out=tmp_path / "missing" / "a.nc")
    with pytest.raises(OSError, match="a directory"):
        jf.simulate(out=tmp_path)
    with pytest.raises(OSError, match="TB of disk"):
        jf.simulate(jf.grid(beta=np.arange(1e5), c=np.arange(1e5)), out=tmp_path / "a.nc")
    assert not blocks_computed and not os.listdir(tmp_path)
