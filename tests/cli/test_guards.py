"""What the command refuses before any work."""

from pathlib import Path

import pytest

import jaxforest as jf
from jaxforest.cli import main


@pytest.mark.parametrize(
    "command",
    [
        "policy --cases {}",
        "simulate --sample {}",
        "gradients --design {}",
        "simulate --scenarios optimal,{}",
        "sensitivity {}",
        "calibrate {}",
        "calibrate surveys.csv --priors {}",
        "calibrate surveys.csv --scenario {}",
        "count {} --condition c --healthy a --infested b --dying c --date 2026",
        "compare {}",
        "drivers {}",
        "discover {} --below 0.5",
        "optimize --design {}",
        "report {} --trees 100",
        "report plan.nc --trees 100 --cases {}",
        "rerun {}",
        "plot {}",
        "simulate --config study.toml",
    ],
)
def test_out_never_replaces_an_input(command, scratch):
    Path("mine.csv").write_text("a year's work")
    Path("link.csv").symlink_to("mine.csv")
    Path("study.toml").write_text("cases = 'mine.csv'")
    for out in "mine.csv", "link.csv":
        with pytest.raises(SystemExit, match="would replace the file that is read"):
            main(f"{command.format('./mine.csv')} --out {out}")
    assert Path("mine.csv").read_text() == "a year's work"


def test_out_never_replaces_the_study(scratch):
    Path("study.toml").write_text("out = 'study.toml'")
    with pytest.raises(SystemExit, match="would replace the file that is read"):
        main("policy --config study.toml")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate --times 0:50:100000000", "the limit is 50,000"),
        ("policy --grid beta=0:1:100000000", "the limit is 10,000,000"),
        ("policy --grid beta=0:1:9000000 c=1:2:9000000", "too many for memory or disk"),
        ("policy --simplex 9000 --sample ranges.txt -n 9000", "too many for memory or disk"),
        ("optimize --budget 1:20:100000000", "the limit is 10,000"),
        ("calibrate surveys.csv -n 100000000000", "Lower n"),
    ],
)
def test_a_count_past_the_limits_makes_no_array(command, message, scratch, monkeypatch):
    Path("surveys.csv").write_text("year,healthy,infested,dying\n2026,780,150,70\n")
    for builder in "grid", "sample", "simplex":
        monkeypatch.setattr(jf, builder, None)
    with pytest.raises(SystemExit, match=message):
        main(command)
