"""The value of learning, against nested grids and closed forms."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import ensemble, reads

import jaxforest as jf
from jaxforest.cli import main

RANGES = {"spread_rate": (0.5, 1.5), "treatment_cost": (200, 300), "survival_value": (375, 900)}
AMOUNTS = {"across": "flat_subsidy"}


def flat_subsidies(*designs, **options):
    amounts = jf.grid(flat_subsidy=[200, 250, 300])
    outputs = ["net_benefit", "survival"]
    return jf.simulate(amounts, *designs, scenarios="flat_subsidy", outputs=outputs, **options)


def nested(benefit, name):
    """The definition: choose for each value of the parameter, on the mean over the others."""
    known = benefit.mean([dim for dim in benefit.dims if dim not in (name, "flat_subsidy")])
    return float(known.max("flat_subsidy").mean() - known.mean(name).max())


@pytest.fixture(scope="module")
def grid():
    middles = (np.arange(16) + 0.5) / 16
    axes = {name: low + (high - low) * middles for name, (low, high) in RANGES.items()}
    return flat_subsidies(jf.grid(**axes)).squeeze("scenario")


@pytest.fixture(scope="module")
def runs():
    return flat_subsidies(jf.sample(RANGES, 2048)).squeeze("scenario")


def test_a_sample_agrees_with_a_nested_grid(grid, runs):
    exact = [nested(grid.net_benefit, name) for name in RANGES]
    found = jf.compare(runs, **AMOUNTS)
    assert found.value_of_learning.dims == ("parameter",) and found.value_of_learning.units == "USD"
    assert found.parameter.values.tolist() == list(RANGES) and sorted(exact)[1] > 5
    np.testing.assert_allclose(found.value_of_learning, exact, rtol=0.05, atol=1)
    assert "reason" not in found.attrs


def test_a_grid_needs_no_estimate(grid):
    found = jf.compare(grid, over=list(RANGES), **AMOUNTS).value_of_learning
    exact = [nested(grid.net_benefit, name) for name in found.parameter.values]
    np.testing.assert_allclose(found, exact, atol=1e-9)
    as_table = jf.compare(grid.stack(case=list(RANGES)), **AMOUNTS).value_of_learning
    np.testing.assert_allclose(as_table.sel(parameter=found.parameter), exact, atol=1e-9)
    alone = jf.compare(grid.isel(treatment_cost=[0, 15]), over="treatment_cost", **AMOUNTS)
    assert alone.value_of_learning.dims == ("spread_rate", "survival_value", "parameter")
    np.testing.assert_allclose(alone.value_of_learning[..., 0], alone.value_of_information)


def test_a_sample_that_is_labelled_by_a_parameter_is_no_grid(runs):
    relabelled = jf.compare(runs.swap_dims(member="spread_rate"), over="spread_rate", **AMOUNTS)
    expected = jf.compare(runs, **AMOUNTS).value_of_learning
    np.testing.assert_allclose(relabelled.value_of_learning.reindex_like(expected), expected)


def bet(payoff):
    """Two options: to take this payoff, or nothing."""
    return ("member", "scenario"), np.column_stack([0 * payoff, payoff])


def test_an_even_bet_has_its_closed_form_and_an_idle_parameter_nothing():
    """Where options tie on average, noise alone makes the naive estimate positive."""
    found = []
    for seed in range(100):
        x = np.random.default_rng(seed).standard_normal((6, 1000))
        runs = ensemble(x, net_benefit=bet(2 * x[0] + x[1]))
        found.append(jf.compare(runs).value_of_learning.values)
    found = np.array(found)
    np.testing.assert_allclose(found[:, :2].mean(axis=0), [0.798, 0.399], atol=0.04)  # σ/√(2π)
    assert (found[:, 2:] > 0).mean() <= 0.03 and found[:, 2:].mean() < 0.005


@pytest.mark.parametrize("seed", range(20))
def test_it_lies_between_nothing_and_perfect_information(seed):
    rng = np.random.default_rng(seed)
    members, options = rng.integers(32, 200), rng.choice([1, 2, 5, 300])
    x = [rng.lognormal(0, 2, members), rng.integers(0, 3, members) + 0.0]
    scores = rng.standard_normal(options) * (x[0] > 1)[:, None] + rng.standard_normal(options) / 2
    runs = ensemble(x, net_benefit=(("member", "scenario"), scores))
    found = jf.compare(runs)
    assert (
        (found.value_of_learning >= 0) & (found.value_of_learning <= found.value_of_information)
    ).all()
    mirrored = jf.compare(-runs, minimise=True)
    np.testing.assert_array_equal(mirrored.value_of_learning, found.value_of_learning)


def test_repeating_a_sample_along_a_grid_adds_no_evidence():
    x = np.random.default_rng(0).standard_normal((3, 200))
    runs = ensemble(x, net_benefit=bet(x[0]))
    repeated = jf.compare(runs.expand_dims(spread_rate=np.arange(50.0)), over=["member", "beta"])
    found = jf.compare(runs)
    for name in "value_of_learning", "value_of_learning_noise":
        np.testing.assert_allclose(repeated[name].sel(parameter=found.parameter), found[name])
    assert repeated.value_of_learning.sel(parameter="spread_rate") == 0


def test_what_stands_in_its_way_is_a_reason_and_no_warning(runs, recwarn):
    few = jf.compare(runs.isel(member=slice(16)), **AMOUNTS)
    assert few.value_of_learning.isnull().all() and few.value_of_information > 0
    assert "16 along member are too few" in few.reason == few.value_of_learning.reason
    with pytest.raises(ValueError, match="too few"):
        jf.plot.learning(few)
    assert len(jf.plot.auto(few)) == 3
    for result, reason in [
        (runs.reset_coords(drop=True), "No parameter varies"),
        (runs.expand_dims(parameter=["a", "b"]), "taken the name parameter"),
        (runs.assign_coords(mine=runs.survival), "mine differs along flat_subsidy"),
    ]:
        found = jf.compare(result, **AMOUNTS)
        assert reason in found.reason and "value_of_learning" not in found
    assert not recwarn.list


def test_the_towns_dollars_tables_and_the_command(runs, scratch, capsys):
    each, town = jf.compare(runs, **AMOUNTS), jf.compare(runs, trees=4000, out="a.csv", **AMOUNTS)
    np.testing.assert_allclose(town.value_of_learning, 4000 * each.value_of_learning)
    table = pd.read_csv("a.csv")
    assert table.flat_subsidy.tolist() == [200, 250, 300]
    np.testing.assert_allclose(table.value_of_learning_treatment_cost, town.value_of_learning[1])
    jf.save(town, "a.xlsx")
    assert list(pd.read_excel("a.xlsx", None, engine="calamine"))[:2] == [
        "by flat_subsidy",
        "overall",
    ]
    jf.save(town.value_of_learning, "b.csv")
    assert pd.read_csv("b.csv").parameter.tolist() == list(RANGES)

    jf.save(runs, "runs.nc")
    with reads() as read:
        main(["compare", "runs.nc", "--across", "flat_subsidy", "--out", "a.nc"])
    assert "One alone" in capsys.readouterr().out and "survival" not in read
    xr.testing.assert_allclose(xr.load_dataset("a.nc"), each)
    main(["plot", "a.nc", "--variable", "value_of_learning"])
    (panel,) = jf.plot.learning("a.nc")
    widths = [bar.get_width() for bar in panel.patches[:3]]
    assert widths == sorted(each.value_of_learning.values, reverse=True)
    assert panel.lines[0].get_xdata()[0] == each.value_of_information


def test_the_plot_has_no_panel_for_each_option():
    x = np.random.default_rng(0).standard_normal((2, 200))
    runs = ensemble(x, net_benefit=bet(x[0])).assign_coords(scenario=["wait", "act"])
    (panel,) = jf.plot.learning(jf.compare(runs))
    assert panel.get_title() == ""
    assert len(jf.plot.learning(jf.compare(runs.expand_dims(town=["A", "B", "C"])))) == 3
