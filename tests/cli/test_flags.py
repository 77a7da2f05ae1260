"""A flag or a study reaches the library exactly as it was written, or is refused."""

import inspect
import json
import random
import shlex
from pathlib import Path

import numpy as np
import pytest

import jaxforest as jf
from jaxforest.cli import app, main

pytestmark = pytest.mark.usefixtures("scratch")


class Called(Exception):
    pass


@pytest.fixture
def given(monkeypatch):
    """The designs and keywords with which a command calls its function."""

    def record(*designs, **keywords):
        raise Called(designs, keywords)

    def run(command, study=None, encoding="utf-8"):
        words = shlex.split(command)
        monkeypatch.setattr(jf, words[0], record)
        if study is not None:
            Path("study.toml").write_text(study, encoding)
            words += ["--config", "study.toml"]
        with pytest.raises(Called) as call:
            main(words)
        return call.value.args

    return run


def test_a_random_study_is_read_back_exactly_or_refused(given):
    refused = 0
    for seed in range(60):
        rng = random.Random(seed)
        study = {
            "years": rng.choice([4, 2.5, 1e1 / 3]),
            "seed": rng.choice([0, 7, 2**60 + 1, 3.0, 3.5]),
            "budget": rng.choice([10, 0.125, [5, 20.5], [0], []]),
            "over": rng.choice([[], ["member"], ["member", "case"]]),
            "out": rng.choice(["Łódź plan.nc", "a,b.xlsx", "a.nc", ""]),
        }
        fixed, axis = rng.uniform(0, 1e-4), [rng.uniform(0, 2) for _ in range(rng.randint(1, 3))]
        lines = [f"{key} = {json.dumps(x, ensure_ascii=False)}" for key, x in study.items()]
        lines += [f"set = {{ c = {fixed} }}", f'grid = {{ "β" = {axis} }}']
        rng.shuffle(lines)
        lines.insert(rng.randint(0, len(lines)), "[optimize]")
        text, encoding = "\n".join(lines), rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        if study["seed"] == 3.5 or study["budget"] == [] or not study["out"]:
            refused += 1
            with pytest.raises(
                SystemExit, match=r"study.toml: (seed must be a whole|\w+ is empty)"
            ):
                given("optimize", text, encoding)
            continue
        (grid,), keywords = given("optimize", text, encoding)
        assert grid.spread_rate.values.tolist() == axis and keywords["treatment_cost"] == fixed
        keywords |= {"budget": np.ravel(keywords["budget"]).tolist(), "out": str(keywords["out"])}
        expected = study | {"budget": np.ravel(study["budget"]).tolist()}
        assert {key: keywords[key] for key in study} == expected, seed
    assert 10 < refused < 45


@pytest.mark.parametrize(
    ("command", "study", "message"),
    [
        ("compare a.nc --trees 4.500", None, "could be 4.5 or 4500"),
        ("compare a.nc", "trees = 4.000", "could be 4 or 4000"),
        ("policy --simplex 2.5", None, "--simplex must be a whole number"),
        ("simulate --workers 15e-1", None, "--workers must be a whole number"),
        ("optimize --budget 60.000 --trees 3000", None, "60000 or 60 dollars"),
        ("policy --grid c=1,000", None, "one amount or several"),
        ("optimize --budget --years 4", "budget = 10", "--budget is empty"),
        ("simulate --scenarios", None, "--scenarios is empty"),
        ("simulate --set", "set = {c = 1}", "--set is empty"),
        ("compare a.nc --baseline ''", None, "--baseline is empty"),
        ("simulate", "outputs = []", "outputs is empty"),
        ("policy", 'cases = ["a.csv", "b.csv"]', "cases takes one value"),
        ("policy", 'out = "runs\\new.nc"', "backslash"),
        ("policy", 'on-invalid = "mask"\non_invalid = "raise"', "on_invalid twice"),
        ("policy", "simplex = ", "not valid TOML"),
    ],
)
def test_what_would_be_guessed_is_refused(command, study, message, given):
    with pytest.raises(SystemExit, match=f"^jaxforest: .*{message}"):
        given(command, study)


def test_whole_numbers_and_an_empty_over_mean_what_they_say(given):
    assert given("compare a.nc --trees 4e3")[1]["trees"] == 4000
    assert given("optimize --over")[1]["over"] == []
    assert given("compare a.nc", "minimise = false")[1]["minimise"] is False


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate -n 64", "-n has no effect without --sample"),
        ("policy --set", "--set has no value"),
        ("policy --grid c=0:250:1", "a count, not a step"),
    ],
)
def test_a_flag_with_no_effect_is_named(command, message, given):
    with pytest.raises(jf.SweepWarning, match=message):
        given(command)


def test_traceback_shows_where_an_error_arose():
    with pytest.raises(ValueError, match="NAME=VALUE"):
        main(["policy", "--traceback", "--set", "c"])


def test_each_flag_has_the_librarys_default():
    compared = 0
    for command in set(app) & set(jf.__all__):
        keywords = inspect.signature(getattr(jf, command)).parameters
        for flag in app[command].assemble_argument_collection():
            name, default = flag.field_info.name, flag.field_info.default
            theirs = keywords[name].default if name in keywords else inspect.Parameter.empty
            if default is not None and theirs is not inspect.Parameter.empty:
                assert default == theirs, (command, name)
                compared += 1
    assert compared > 20


def test_the_help_shows_the_defaults(capsys):
    main("optimize --help")
    assert "[default: 30]" in " ".join(capsys.readouterr().out.replace("│", "").split())


def test_an_unknown_kind_of_plot_lists_the_known():
    jf.policy(out="a.nc")
    with pytest.raises(
        SystemExit, match=r"Did you mean 'simplex'\? Choose from: accounts, auto, cal"
    ):
        main("plot a.nc --kind simplx")
