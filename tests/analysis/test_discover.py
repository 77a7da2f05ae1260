"""`discover`, against planted boxes and a closed form."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import RANGES, ensemble, reads

import jaxforest as jf
from jaxforest.cli import main


def planted(seed, members=4000, inside=0.9, outside=0.05):
    """A box in two of ten parameters. Two more follow those closely."""
    rng = np.random.default_rng(seed)
    x = rng.random((10, members))
    x[2:4] = x[:2] + 0.08 * rng.standard_normal((2, members))
    chance = np.where((x[0] > 0.6) & (x[1] > 0.2) & (x[1] < 0.7), inside, outside)
    return ensemble(x, holds=rng.random(members) < chance).holds


def chosen(boxes):
    return boxes.sel(box=boxes.chosen)


def limited(box):
    return box.parameter.values[(box.low > box.lowest) | (box.high < box.highest)].tolist()


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_box_is_found_through_noise(seed):
    box = chosen(jf.discover(planted(seed), density=0.86))
    assert limited(box) == ["x1", "x2"]
    np.testing.assert_allclose([box.low[:2], box.high[:2]], [[0.6, 0.2], [1, 0.7]], atol=0.04)
    assert box.coverage > 0.78  # the planted box itself has 0.18 / 0.22


@pytest.mark.parametrize("seed", range(8))
def test_each_box_is_what_it_says(seed):
    condition = planted(seed, 1000)
    if seed % 2:  # with many equal values
        condition = condition.assign_coords({k: x.round(1) for k, x in condition.coords.items()})
    boxes = jf.discover(condition, density=0.6)
    x = condition.coords.to_dataset().reset_coords().to_dataarray("parameter")
    inside = ((x >= boxes.low.variable) & (x <= boxes.high.variable)).all("parameter")
    hits = (inside & condition).sum("member")
    np.testing.assert_allclose(boxes.mass, inside.mean("member"))
    for name, among in ("coverage", condition.sum()), ("density", inside.sum("member")):
        flattery = hits / among - boxes[name]  # for its size, see test_draws.py
        assert abs(flattery[0]) < 1e-12 and flattery.min() > -1e-12 and 0 < flattery.mean() < 0.05
    np.testing.assert_array_equal([boxes.low[0], boxes.high[0]], [x.min("member"), x.max("member")])
    assert (boxes.low.diff("box") >= 0).all() and (boxes.high.diff("box") <= 0).all()
    assert chosen(boxes).mass == boxes.mass.where(boxes.density >= 0.6).max()
    assert chosen(boxes).density >= 0.6


def test_a_slanted_edge_gets_nearly_the_best_box():
    x = np.random.default_rng(0).random((4, 20_000))
    box = chosen(jf.discover(ensemble(x, holds=x[0] + x[1] < 0.6).holds))
    # The best is a square. One of side s has the density 1 − (2s − 0.6)²/2s².
    side = 0.6 / (2 - np.sqrt(2 * (1 - 0.8)))
    np.testing.assert_allclose(box.high[:2], side, rtol=0.05)  # one peel
    assert limited(box) == ["x1", "x2"]


def test_a_condition_at_both_ends_or_in_a_narrow_band():
    x = np.random.default_rng(0).random((4, 4000))
    ends = chosen(jf.discover(ensemble(x, holds=abs(x[0] - 0.5) > 0.4).holds))
    assert limited(ends) == ["x1"] and ends.coverage == pytest.approx(0.5, abs=0.06)
    band = chosen(jf.discover(ensemble(x, holds=abs(x[1] - 0.5) < 0.01).holds))
    assert limited(band) == ["x2"] and band.coverage > 0.95


def test_pure_noise_gets_a_warning_and_seldom_a_limit():
    found = []
    for seed in range(60):
        with pytest.warns(jf.SweepWarning, match="No box has a density of 0.8"):
            found.append(jf.discover(planted(seed, 1000, 0.3, 0.3)))
    assert np.mean([boxes.sizes["box"] > 1 for boxes in found]) <= 0.05


def test_a_density_out_of_reach_or_met_from_the_start(caplog):
    with pytest.warns(jf.SweepWarning, match="the densest is chosen"):
        boxes = jf.discover(planted(0, inside=0.5))
    assert chosen(boxes).density == boxes.density.max() < 0.8
    assert jf.discover(planted(0), density=0.1).chosen == 0 and "limits nothing" in caplog.text


def test_a_grid_and_a_single_parameter():
    grid = jf.policy(jf.grid(c=np.arange(200, 300, 10), a=np.arange(500, 700, 20)))
    condition = (grid.treatment_cost >= 260) & (grid.owner_value_min <= 560)
    box = chosen(jf.discover(condition.assign_coords(member=3), over=["c", "a"], density=1))
    assert box.low.values.tolist() == [260, 500] and box.high.values.tolist() == [290, 560]
    x = np.linspace(0, 1, 101)
    boxes = jf.discover(ensemble([x], holds=x > 0.705).holds, density=1)
    assert chosen(boxes).low.item() == pytest.approx(0.71)
    assert all(panel.has_data() for panel in jf.plot.auto(boxes))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("discover") / "runs.nc"
    scenarios = ["no_treatment", "optimal"]
    jf.simulate(jf.sample(RANGES, 8192), scenarios=scenarios, times=[50], out=path).close()
    return path


def test_the_box_of_the_model_holds_in_new_runs(path):
    with xr.open_dataset(path) as runs:
        box = chosen(jf.discover(runs.survival.sel(scenario="optimal") < 0.5))
    ranges = {
        x.parameter.item(): (x.low.item(), x.high.item()) for _, x in box.groupby("parameter")
    }
    fresh = jf.simulate(jf.sample(ranges, 1024, seed=1), scenarios="optimal", outputs="survival")
    assert (fresh.survival < 0.5).mean() == pytest.approx(0.8, abs=0.06)


def test_files_tables_plots_and_the_command(path, scratch, capsys):
    with xr.open_dataset(path) as runs:
        boxes = jf.discover(runs.survival.sel(scenario=["optimal"]) < 0.5, out="a.nc")
    xr.testing.assert_identical(xr.load_dataset("a.nc"), boxes)
    command = ["discover", str(path), "--select", "scenario=optimal"]
    with reads() as read:
        main([*command, "--below", "0.5", "--out", "a.csv"])
    assert read["survival"] == 8192 and {"dying", "net_benefit"}.isdisjoint(read)
    printed = capsys.readouterr().out
    assert "survival < 0.5 holds in" in printed and "Pest spread rate: at most 0." in printed
    np.testing.assert_allclose(pd.read_csv("a.csv").high, boxes.high.values.ravel())
    for flags, message in [
        ([], "with --below or --above"),
        (["--below", "0.2", "--above", "0.5"], "both above 0.5 and below 0.2"),
        (["--below", "50"], "always true"),
        (["--below", "0.5", "--out", str(path)], "would replace"),
    ]:
        with pytest.raises(SystemExit, match=message):
            main(command + flags)
    with pytest.raises(ValueError, match="Rerun its ensemble"):
        jf.rerun("a.nc")

    curve, scatter = jf.plot.auto("a.nc")
    np.testing.assert_array_equal(curve.lines[0].get_xydata().T, [boxes.coverage, boxes.density])
    frame = scatter.patches[0].get_bbox()
    false, true = (sum(frame.contains(*xy) for xy in x.get_xydata()) for x in scatter.lines[2:4])
    assert true / (true + false) == pytest.approx(0.8, abs=0.08)
    other = jf.plot.discovery(boxes.assign(chosen=0))[0]
    assert "Coverage 100%" in other.get_title()
    assert jf.plot.auto(chosen(boxes))[1].has_data()
    for part in boxes.isel(box=slice(3)), boxes.isel(parameter=0), boxes.drop_dims("member"):
        with pytest.raises(ValueError, match="the whole result"):
            jf.plot.discovery(part)


def test_bad_input_is_named(path, scratch):
    runs = xr.load_dataset(path)
    survival = runs.survival.sel(scenario="optimal")
    for condition, message in [
        (survival < 2, "always true in these 8,192 members"),
        (survival < 0, "never true"),
        (survival, "must be true or false"),
        ((survival < 0.5).where(runs.member != 3), r"NaN or infinite at member=3.*dropna"),
        (runs.survival < 0.5, r"2 values of scenario.*\.sel\(scenario="),
        ((survival < 0.5).reset_coords(drop=True), "No parameter varies"),
        (survival[:9] < 0.5, "at least 32 members"),
    ]:
        with pytest.raises(ValueError, match=message):
            jf.discover(condition)
    with pytest.raises(ValueError, match="density must be a number from 0 to 1, but is 80"):
        jf.discover(survival < 0.5, density=80)
    with pytest.raises(TypeError, match="must be a DataArray"):
        jf.discover(runs)


def test_a_skipped_run_does_not_pass_for_false(scratch):
    design = jf.sample({"a": (500, 1200), "beta": (0.5, 1.5)}, 256)
    with pytest.warns(jf.SweepWarning, match="invalid"):
        runs = jf.simulate(design, scenarios="optimal", on_invalid="mask", out="runs.nc").load()
    threshold = runs.survival.median().item()
    with pytest.raises(ValueError, match=r"must not exceed.*invalid.*dropna"):
        jf.discover(runs.survival < threshold)
    with pytest.raises(SystemExit, match="survival is NaN"):
        main(["discover", "runs.nc", "--below", str(threshold)])
    assert chosen(jf.discover(runs.dropna("member").survival < threshold)).coverage > 0.9


def test_a_users_name_stays_text():
    x = np.random.default_rng(0).random((2, 200))
    condition = ensemble(x, holds=x[0] < 0.3).holds.rename(x1=r"cost $\in$ town")
    figure = jf.plot.discovery(jf.discover(condition))[0].figure
    figure.draw_without_rendering()
    assert r"cost \$\in\$ town: at most" in figure.legends[0].get_title().get_text()
