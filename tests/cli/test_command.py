"""The command."""

import re
import shlex
from pathlib import Path

import pytest
import xarray as xr
from conftest import RANGES, python
from PIL import Image

import jaxforest as jf
from jaxforest.cli import main


def test_the_command_matches_the_library(tmp_path, capsys):
    out = str(tmp_path / "a.nc")
    main(
        [
            "simulate",
            "--grid",
            "beta=0.5:1.5:3",
            "--set",
            "c=200",
            "--scenarios",
            "optimal,no_treatment",
            "-o",
            out,
        ]
    )
    expected = jf.simulate(
        jf.grid(beta=[0.5, 1, 1.5]), c=200, scenarios=["optimal", "no_treatment"]
    )
    xr.testing.assert_identical(xr.load_dataset(out), expected)
    assert f"{float(expected.survival[0, 0]):.5g}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("policy --set spred_rate=1", "Did you mean 'spread_rate'"),
        ("policy --set c", "NAME=VALUE"),
        ("policy --set c=1 c=2", "given twice"),
        ("simulate --grid c=1:2", "FIRST:LAST:COUNT"),
        ("simulate --cases nowhere.csv", "no file nowhere.csv"),
        (f"plot {shlex.quote(str(RANGES))}", "not a NetCDF file"),
    ],
)
def test_the_command_fails_in_one_line(command, message):
    with pytest.raises(SystemExit, match=f"^jaxforest: .*{message}"):
        main(shlex.split(command))


def test_an_axis_holds_the_decimals_that_one_would_type(tmp_path):
    main(["policy", "--grid", "public_share=0:1:11", "-o", str(tmp_path / "a.nc")])
    assert xr.load_dataset(tmp_path / "a.nc").public_share.values.tolist() == [
        n / 10 for n in range(11)
    ]


def test_the_command_prints_to_a_windows_pipe():
    code = "from jaxforest.cli import main; main(['parameters'])"
    assert "public_loss_cost" in python(code, PYTHONIOENCODING="cp1252")


def run(command):
    main(shlex.split(command))


def test_help_and_mistakes_are_answered_without_jax():
    python("""
import sys
from jaxforest.cli import main
for words in ("--help", "--version", "optimize --help", "simulate --yeras 5", "simulte"):
    try:
        main(words.split())
    except SystemExit:
        pass
assert not {"jax", "xarray", "numpy"} & set(sys.modules)
""")


def test_a_study_is_kept_in_a_file_and_flags_override_it(scratch, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "a.toml").write_text("""
years = 7
set = {c = 200, discount_rate = 0.03}
[simulate]
grid = {beta = [0.5, 1], a = "600:700:2"}
scenarios = ["optimal", "no_treatment"]
on-invalid = "mask"
out = "a.nc"
[policy]
simplex = 3
""")
    options = {
        "scenarios": ["optimal", "no_treatment"],
        "discount_rate": 0.03,
        "on_invalid": "mask",
    }
    run("simulate --config study/a.toml")
    expected = jf.simulate(jf.grid(beta=[0.5, 1], a=[600, 700]), years=7, c=200, **options)
    xr.testing.assert_identical(xr.load_dataset("study/a.nc"), expected)
    run("simulate --config study/a.toml --years 5 --set treatment_cost=220 beta=2 -o b.nc")
    expected = jf.simulate(jf.grid(a=[600, 700]), years=5, c=220, beta=2, **options)
    xr.testing.assert_identical(xr.load_dataset("b.nc"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [("yeras = 5", "Did you mean 'years'"), ("[policy]\nyears = 5", r"under \[policy\].*'years'")],
)
def test_a_mistake_in_a_study_is_named(text, message, scratch, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(SystemExit, match=message):
        run("policy --config a.toml")


def test_a_large_run_ends_with_its_means(scratch, capsys):
    run(f"simulate --sample {shlex.quote(str(RANGES))} -n 64 --years 5 -o a.nc")
    printed = capsys.readouterr().out.splitlines()
    mean = xr.load_dataset("a.nc").survival.sel(scenario="optimal").mean()
    assert f"{float(mean):.5g}" in printed[-2] and "Wrote a.nc" in printed[-1] and len(printed) < 12
    assert printed[0] == "Dollars are per tree."


def test_a_frontier_in_the_towns_dollars_gives_a_scenario_for_each_budget(scratch, capsys):
    run("optimize --budget 5000 20000 --trees 1000 --years 4 --period 2 --set P(i)=0.1 -o plan.nc")
    dollars, *_, last, _ = capsys.readouterr().out.splitlines()
    gain = 1000 * xr.load_dataset("plan.nc").net_benefit[-1].item()
    assert "whole town of 1,000 trees" in dollars and "20000" in last and f"{gain:,.0f}" in last
    run("simulate --scenarios optimal plan.nc --years 4 --set P(i)=0.1 -o a.nc")
    plans, runs = xr.load_dataset("plan.nc"), xr.load_dataset("a.nc")
    assert runs.scenario.values.tolist() == ["optimal", "plan at 5", "plan at 20"]
    assert runs.survival.values[1:] == pytest.approx(plans.survival.values, abs=1e-4)
    with pytest.raises(SystemExit, match="one amount or several"):
        run("optimize --budget 60,000 --trees 3000")


def test_a_picture_of_a_chosen_variable_kind_and_part(scratch, monkeypatch):
    runs = jf.simulate(jf.grid(beta=[0.5, 1], c=[200, 250, 300]), years=5, out="a.nc")
    figures = []
    monkeypatch.setattr("matplotlib.pyplot.close", figures.append)
    run("plot a.nc --variable net_benefit --select beta=0.5 scenario=optimal")
    drawn = figures[-1].axes[0].lines[0].get_ydata()
    assert drawn.tolist() == runs.net_benefit[0, :, -1].values.tolist()
    assert Image.open("a.png").info["dpi"] == pytest.approx((300, 300), abs=0.1)
    run("plot a.nc --kind paths --select beta=1 c=250 -o a.pdf")
    assert figures[-1].axes[0].name == "ternary"
    with pytest.raises(SystemExit, match=r"Choose from: 0\.5, 1"):
        run("plot a.nc --select beta=0.7")


def test_a_town_comes_back_with_last_years_plan(scratch, capsys):
    surveys = "year,healthy,infested,dead\n2023,704,81,15\n2025,658,111,31\n2026,616,132,52\n"
    Path("a.csv").write_text(surveys)
    run("calibrate a.csv -n 2 --scenario no_public_action --holdout 1 -o today.nc")
    assert "Forecast of the surveys held out: p = 0." in capsys.readouterr().out
    run("optimize --design today.nc --budget 20 --years 4 --period 2 -o plan.nc")
    assert re.findall(r"^(20\d\d) ", capsys.readouterr().out, re.MULTILINE) == ["2026", "2028"]

    Path("a.csv").write_text(surveys + "2027,590,135,75\n")
    run("calibrate a.csv -n 2 --scenario no_public_action --scenario plan.nc -o later.nc")
    expected = jf.calibrate("a.csv", n=2, scenario=xr.load_dataset("plan.nc"))
    later = xr.load_dataset("later.nc")
    assert later.start_year == 2027 and later.infested_gap.all()
    assert later.infested_share.values == pytest.approx(expected.infested_share.values, abs=0.03)
