"""A result is its own, and what went into it comes back, in any format and from any thread."""

import errno
import os
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import psutil
import pytest
import xarray as xr
from conftest import python

import jaxforest as jf
from jaxforest.engine import runner
from jaxforest.storage import hdf5

pytestmark = pytest.mark.usefixtures("scratch")


def test_threads_may_write_read_and_rerun():
    python("""
from concurrent.futures import ThreadPoolExecutor
import jaxforest as jf
def one(n):
    jf.save(jf.policy(jf.simplex(40), c=n, out=f"{n}.nc"), f"{n}b.nc")
    return float(jf.rerun(f"{n}b.nc", out=f"{n}.nc").load().treatment_cost)
with ThreadPoolExecutor(6) as pool:
    assert list(pool.map(one, range(48))) == list(range(48))
""")


def test_dask_is_imported_before_threads_can_race_to_it():
    python("import sys, jaxforest; jaxforest.grid, jaxforest.save; assert 'dask' in sys.modules")


def test_a_lazy_result_never_reads_a_later_file():
    first = jf.policy(c=100, out="a.nc")
    second = jf.policy(c=200, out="a.nc")
    hdf5.close_readers(Path("a.nc").resolve())  # as when too many files are open
    with pytest.raises(OSError, match=r"a\.nc has been replaced"):
        first.load()
    jf.save(second.chunk(), "b.nc")
    xr.testing.assert_identical(xr.load_dataset("b.nc"), jf.policy(c=200))


def test_our_own_reader_does_not_block_a_file_as_it_would_on_windows(monkeypatch):
    def replace(self, target):
        if str(target) in [file.path for file in psutil.Process().open_files()]:
            raise PermissionError(errno.EACCES, "in use")
        os.rename(self, target)  # noqa: PTH104

    monkeypatch.setattr(Path, "replace", replace)
    held = [jf.policy(c=cost, out="a.nc") for cost in (100, 200)]
    assert held[1].treatment_cost == 200


def test_a_disk_without_locks(monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "no locks")

    monkeypatch.setattr("fcntl.flock", no_locks)
    with pytest.warns(jf.SweepWarning, match="has no locks"):
        assert "subsidy" in jf.policy(out="a.nc") and os.listdir() == ["a.nc"]
        Path("a.nc.lock").touch()
        with pytest.raises(OSError, match=r"stale: delete .*a\.nc\.lock"):
            jf.policy(out="a.nc")


def test_a_result_shares_no_memory_with_its_design():
    design = jf.cases({"town": ["A", "B"], "c": [200, 300]})
    result = jf.policy(design)
    design.treatment_cost.values[:], design.town.values[:] = 1, "C"
    assert result.treatment_cost.values.tolist() == [200, 300] and result.town[0] == "A"


@pytest.mark.parametrize("how", ["out", "save"])
def test_values_and_labels_keep_their_type(how):
    labels = {
        "town name": ["A", "B"],
        "plot": np.array([7, 8], object),
        "ward": pd.Categorical([3, 5]),
        "street": [True, False],
        "seen": pd.to_datetime(["2020-01-01", "2021-06-30"]),
    }
    towns = xr.Dataset({"beta": ("case", [0.8, 1.2])}, {k: ("case", x) for k, x in labels.items()})
    designs = towns, jf.grid(public_share=np.float32([0.1, 0.3]))
    result = jf.policy(*designs, out="a.nc" if how == "out" else None)
    if how == "save":
        jf.save(result, "a.nc")
        result = jf.rerun("a.nc")
    for name, given in labels.items():
        assert list(result.coords[name].to_index()) == list(given)
    assert result.sel(public_share=0.3).equals(result.sel(public_share=np.float32(0.3)))


def test_joined_results_keep_their_labels_in_plain_xarray():
    names = ["optimal", "no_public_action"]
    parts = [jf.simulate(scenarios=name, out=f"{name}.nc") for name in names]
    xr.concat(parts, "scenario").to_netcdf("both.nc")
    assert xr.load_dataset("both.nc").scenario.values.tolist() == names


def test_tables_hold_the_same_numbers():
    towns = jf.cases({"town": ["=SUM(A1)", "Åsby"], "beta": [0.8, 1.2]})
    runs = jf.simulate(towns, years=3, out="a.xlsx")
    sheets = pd.read_excel("a.xlsx", sheet_name=None, engine="openpyxl")
    once, series, about = sheets.values()
    np.testing.assert_allclose(once.survival, runs.survival.values.ravel(), rtol=1e-14)
    np.testing.assert_allclose(series.dying_private, runs.dying[..., 1].values.ravel(), rtol=1e-14)
    assert about.set_index("name").loc["treatment_cost"].tolist()[1:] == ["USD", 250]
    assert {
        cell.data_type
        for cell in next(openpyxl.load_workbook("a.xlsx").worksheets[0].iter_rows(2, 2))
    } == {"n", "s"}

    infested = jf.simulate(towns, years=3, outputs="infested", out="a.CSV").infested
    table = pd.read_csv("a.CSV")
    assert table.town.unique().tolist() == ["'=SUM(A1)", "Åsby"] and table.spread_rate[0] == 0.8
    np.testing.assert_allclose(table.infested, infested.sum("owner").values.ravel())
    jf.compare(runs, out="b.csv")
    assert pd.read_csv("b.csv")["gain_0.5"].tolist() == pytest.approx(jf.compare(runs).gain[:, 1])


def test_a_table_that_cannot_be_written_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(runner, "compute", None)
    with pytest.raises(ValueError, match=r"either \['healthy'.*or \['survival'"):
        jf.simulate(out="a.csv")
    with pytest.raises(ValueError, match="1,224,000 rows"):
        jf.simulate(jf.grid(c=np.arange(4000)), out="a.xlsx")
    with pytest.raises(ValueError, match="Excel has room"):
        jf.gradients(jf.grid(c=np.arange(4000)), out="a.xlsx")
