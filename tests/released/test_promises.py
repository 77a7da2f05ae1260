"""Programs and files of earlier releases keep working."""

import runpy
import typing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import DATA

import jaxforest as jf

PROGRAM = Path(__file__).with_name("program.py")


def assert_reruns(path, old):
    """To the same numbers, with the defaults of the parameters that were added since."""
    expected = old.assign_coords(infested_gap=0.0, dying_gap=0.0)
    xr.testing.assert_allclose(jf.rerun(path), expected, rtol=0.02, atol=2e-3)


def test_a_program_for_the_first_release_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(PROGRAM))
    assert (tmp_path / "c.png").exists()


@pytest.mark.parametrize(
    ("function", "argument"),
    [(jf.solver.solve, "scenario"), (jf.Scenario.from_plan, "plan"), (jf.simulate, "scenarios")],
)
def test_a_program_can_read_the_annotations_of_a_scenario(function, argument):
    assert str in typing.get_args(typing.get_type_hints(function)[argument])


@pytest.mark.parametrize("name", ["simulate", "policy", "sensitivity", "gradients", "compare"])
def test_format_1_opens_plots_and_reruns(name):
    old = xr.load_dataset(path := DATA / f"format_1_{name}.nc")
    assert "call" not in old.attrs and all(ax.has_data() for ax in jf.plot.auto(path).flat)
    if name == "compare":
        with pytest.raises(ValueError, match="Rerun its ensemble"):
            jf.rerun(path)
    else:
        assert_reruns(path, old)


def test_a_file_that_never_held_its_fixed_delta_is_not_rerun_with_another():
    old = jf.sensitivity({"W_m": (50, 600)}, 4, delta_m=1150, outputs="town_payoff_treated")
    del old.attrs["call"]
    with pytest.raises(ValueError, match=r"lacks.*survival_value"):
        jf.rerun(old)


@pytest.mark.slow
def test_a_program_for_the_second_release_runs(scratch):
    runpy.run_path(str(PROGRAM.with_name("second_program.py")))
    assert Path("plan.pdf").exists() and Path("choice.xlsx").exists()


@pytest.mark.parametrize("name", ["simulate", "policy", "sensitivity", "gradients"])
def test_a_sweep_of_the_second_release_opens_plots_and_reruns(name):
    old = xr.load_dataset(path := DATA / f"second_{name}.nc")
    assert all(ax.has_data() for ax in jf.plot.auto(path).flat)
    assert_reruns(path, old)


@pytest.mark.parametrize(
    "name", ["second_optimize.csv", "second_optimize.xlsx", "third_optimize.xlsx"]
)
def test_a_plans_table_of_an_earlier_release_is_a_scenario(name):
    path = DATA / name
    read, whole = (jf.Scenario.from_plan(x).plan for x in (path, path.with_suffix(".nc")))
    assert (read.begins, read.ends) == (whole.begins, whole.ends)
    np.testing.assert_allclose(read.public_treatment, whole.public_treatment, rtol=1e-14)
    np.testing.assert_allclose(read.subsidy, whole.subsidy, rtol=1e-14)


def test_a_town_of_the_second_release_opens_plots_and_runs():
    paths = [DATA / f"second_{name}.nc" for name in ("calibrate", "optimize", "compare")]
    assert all(ax.has_data() for path in paths for ax in jf.plot.auto(path).flat)
    today, plan, _ = map(xr.load_dataset, paths)
    runs = jf.simulate(today, scenarios=plan, years=4)
    assert runs.net_benefit.mean() == pytest.approx(plan.net_benefit.mean().item(), rel=1e-4)
    assert jf.rerun(plan).net_benefit.mean() == pytest.approx(
        plan.net_benefit.mean().item(), rel=1e-3
    )
    again = jf.rerun(today, n=512)  # the file's own four members are too few for a mean
    assert again.spread_rate.mean() == pytest.approx(today.spread_rate.mean().item(), rel=0.1)
    fitted = {"level": 0.5, "moment": today.year.values}
    np.testing.assert_allclose(
        again.predicted_share.sel(fitted), today.predicted_share.sel(fitted), atol=0.005
    )


@pytest.mark.slow
def test_a_program_for_the_third_release_runs(scratch):
    runpy.run_path(str(PROGRAM.with_name("third_program.py")))
    for name in ("report", "drivers", "discover"):
        new, old = (xr.load_dataset(folder / f"third_{name}.nc") for folder in (Path(), DATA))
        assert set(old.variables) <= set(new.variables)


@pytest.mark.parametrize("name", ["optimize", "report", "drivers", "discover"])
def test_a_result_of_the_third_release_opens_plots_and_saves(name, tmp_path):
    old = xr.load_dataset(path := DATA / f"third_{name}.nc")
    assert any(ax.has_data() for ax in jf.plot.auto(path).flat)
    jf.save(old, tmp_path / "again.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "again.nc"), old)
