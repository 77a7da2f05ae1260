"""The closed forms against brute-force play, and the paper's theorems as properties."""

import numpy as np
import pytest
import xarray as xr

import jaxforest as jf
from jaxforest import model

SINGLE = ["subsidy", "price", "town_gain", "firm_gain", "owner_gain"]
BOTH = [
    *SINGLE,
    *(f"single_firm_{name}" for name in SINGLE),
    "treated_subsidised",
    "single_firm_treated",
    "direct_effect",
    "spillover_effect",
]
OWNERS = (np.arange(2000) + 0.5) / 2000


def markets(count):
    """Random games: ak, bk, c and B, the model's inputs for them, and a brute-force demand."""
    rng = np.random.default_rng(7)
    for _ in range(count):
        ak, width, c, benefit = rng.uniform([0, 0.5, 1, 0], [6, 6, 10, 25])
        params = jf.Params(
            owner_value_min=2 * ak,
            owner_value_max=2 * (ak + width),
            treatment_cost=c,
            survival_value=benefit,
            private_loss_cost=0.0,
        )
        values = ak + width * OWNERS

        def demand(price, values=values):
            return 1 - np.searchsorted(values, price) / len(values)

        yield values, c, benefit, (model.Effect(0.5, 0.5), params), demand


@pytest.fixture(scope="module")
def forests():
    ranges = {"a": (0, 600), "b": (600, 1500), "c": (20, 400), "V_m": (0, 2000), "alpha": (0, 2)}
    return jf.sample(ranges, 64), jf.simplex(8)


def test_no_bid_beats_the_best_response(x64):
    bids = np.linspace(0, 14, 1401)
    rng = np.random.default_rng(1)
    for _, c, _, game, demand in markets(60):
        subsidy, rival = rng.uniform(0, 11), rng.choice(bids[1:])
        profits = (
            (bids + subsidy - c) * demand(bids) * np.select([bids < rival, bids == rival], [1, 0.5])
        )
        np.testing.assert_allclose(
            model.firm_profit(bids, rival, subsidy, *game), profits, atol=0.01
        )
        best = float(model.best_response(rival, subsidy, *game))
        assert (
            model.firm_profit(best - 1e-9 * (best == rival), rival, subsidy, *game)
            >= profits.max() - 0.01
        )


def test_equilibrium_is_where_undercutting_ends(x64):
    bids = np.linspace(0, 14, 701)
    rng = np.random.default_rng(2)
    for _, c, benefit, game, demand in markets(30):
        subsidies = rng.uniform(0, c, 2)
        standing = np.array([np.inf, np.inf])
        for turn in range(1500):  # each firm in turn takes its best bid, or else bids its cost
            firm = turn % 2
            profits = (bids + subsidies[firm] - c) * demand(bids) * (bids < standing[1 - firm])
            standing[firm] = bids[profits.argmax()] if profits.max() > 0 else c - subsidies[firm]
        high, low = max(subsidies), min(subsidies)
        assert model.equilibrium_bid(high, low, *game) == pytest.approx(standing.min(), abs=0.1)
        played = (benefit - high) * demand(standing.min())
        assert model.town_gain(*subsidies, *game) == pytest.approx(
            played, abs=0.1 * abs(benefit - high)
        )


def test_single_firm_against_brute_force_on_both_branches(x64):
    subsidies = np.linspace(0, 25, 1001)[:, None]
    seen = set()
    for values, c, benefit, game, demand in markets(120):
        bids = np.linspace(0, c, 1001)  # the rival would sell at c
        profits = (bids + subsidies - c) * np.clip((values[-1] - bids) / np.ptp(values), 0, 1)
        prices = np.where(profits.max(1) > 0, bids[profits.argmax(1)], c)
        utility = (benefit - subsidies[:, 0]) * demand(prices)
        decision = model.single_firm(*game)
        subsidy, price = decision.terms()
        gains = model.gains(decision, *game)
        assert gains.town == pytest.approx(utility.max(), abs=0.25, rel=0.01)
        assert price == pytest.approx(np.interp(subsidy, subsidies[:, 0], prices), abs=0.03)
        assert gains.owner == pytest.approx(np.maximum(values - price, 0).mean(), abs=1e-3)
        assert gains.firms == pytest.approx(float(price + subsidy - c) * demand(price), abs=0.01)
        seen.add((c > values[-1], bool(subsidy > 0)))
    assert len(seen) == 4


def test_unequal_subsidies_never_help(forests):
    offers = jf.grid(subsidy_1=np.linspace(0, 450, 7), subsidy_2=np.linspace(0, 450, 7))
    result = jf.policy(
        *forests, offers, outputs=["town_utility", "town_gain", "town_payoff_untreated"]
    )
    assert (result.town_utility <= result.town_payoff_untreated + result.town_gain + 1e-8).all()


def test_a_monopoly_never_helps_town_or_owner(forests):
    result = jf.policy(*forests, outputs=BOTH)
    assert (result.single_firm_town_gain <= result.town_gain + 1e-9).all()
    assert (result.single_firm_owner_gain <= result.owner_gain + 1e-9).all()
    assert abs(result.firm_gain).max() < 1e-9 < result.single_firm_firm_gain.max()


def test_the_markets_coincide_when_owners_are_alike(forests):
    result = jf.policy(
        forests[0].drop_vars(["owner_value_min", "owner_value_max"]),
        forests[1],
        a=700,
        b=700,
        outputs=BOTH,
    )
    for name in SINGLE:
        np.testing.assert_allclose(result[f"single_firm_{name}"], result[name], atol=1e-9)
    np.testing.assert_array_equal(result.single_firm_treated, result.treated_subsidised)


def test_payoffs_are_sums_over_the_true_states():
    outputs = [
        "posterior",
        "direct_risk_treated",
        "spillover_risk_treated",
        "owner_payoff_treated",
        "town_payoff_treated",
        "public_payoff_treated",
    ]
    r = jf.policy(
        infested_share=0.2, dying_share=0.1, owner_value=900, owner_loss_cost=200, outputs=outputs
    )
    dies, spreads = r.direct_risk_treated, r.spillover_risk_treated
    for name, by_state in {
        "owner": 700 * (1 - dies) - 200 * dies,
        "town": 1000 * (1 - dies) - 150 * dies - 1150 * spreads,
        "public": 1000 * (1 - dies) - 850 * dies - 1850 * spreads,
    }.items():
        np.testing.assert_allclose(
            r[f"{name}_payoff_treated"], xr.dot(r.posterior, by_state, dim="state")
        )


def test_owners_by_type_add_up():
    types = jf.grid(owner_value=675 + 425 * OWNERS)
    outputs = [
        "owner_treats",
        "owner_surplus",
        "owner_utility",
        "owner_payoff_untreated",
        "owner_gain",
        "treated_subsidised",
    ]
    r = jf.policy(types, jf.simplex(5), V_m=200, W_o=100, outputs=outputs).mean("owner_value")
    np.testing.assert_allclose(r.owner_treats, r.treated_subsidised, atol=1e-3)
    np.testing.assert_allclose(r.owner_utility - r.owner_payoff_untreated, r.owner_gain, atol=1e-3)
    assert ((r.treated_subsidised > 0) & (r.treated_subsidised < 1)).any()


def test_an_output_that_needs_an_input_says_so():
    with pytest.raises(ValueError, match="'best_response_1' needs bid_2"):
        jf.policy(subsidy_1=3, outputs="best_response_1")
