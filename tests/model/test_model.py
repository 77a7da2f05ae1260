"""The static model against independent answers."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
from conftest import DATA, RANGES

import jaxforest as jf
from jaxforest import model

RISKS = [
    f"{kind}_risk_{course}"
    for kind in ("direct", "spillover")
    for course in ("untreated", "treated")
]


def test_reference_values():
    table = pd.read_csv(DATA / "policy.csv")
    result = jf.policy(jf.cases(table.loc[:, :"discount_rate"]))
    for name in table.loc[:, "direct_effect":]:
        got = result[name].to_series().loc[list(zip(table.index, table.assessed, strict=True))]
        np.testing.assert_allclose(got, table[name], rtol=1e-10, atol=1e-10)


def test_presets_are_the_papers():
    table = pd.read_csv(DATA / "presets.csv", index_col=0)
    ours = jf.preset(*table).to_dataframe().T
    np.testing.assert_allclose(ours.loc[table.index], table, rtol=1e-15)


@pytest.mark.parametrize(
    "infested", [0, 1e-200, 1e-12, 0.01, 0.2667, 0.3 - 1e-9, 0.3, 0.3 + 1e-5, 0.334, 1]
)
def test_direct_risk_is_a_matrix_exponential_to_full_precision(infested):
    result = jf.policy(infested_share=infested, outputs=RISKS)
    for course, x, g in (("untreated", infested, 0.3), ("treated", infested * (1 - 0.97), 0.15)):
        with mpmath.workdps(250):
            exact = mpmath.expm(mpmath.matrix([[-x, x, 0], [0, -g, g], [0, 0, 0]]) * 3)[:, 2]
        np.testing.assert_allclose(
            result[f"direct_risk_{course}"], [float(p) for p in exact], rtol=2e-14
        )


def test_spillover_is_the_chance_of_infestation_times_the_offspring():
    result = jf.policy(infested_share=0.2, dying_share=0.1, outputs=RISKS)
    offspring = 0.7 / (0.3 * 0.5 + 0.5)
    expected = [-np.expm1(-0.2 * 0.03 * 3) * offspring, offspring, 0]
    np.testing.assert_allclose(result.spillover_risk_treated, expected, rtol=1e-13)


@pytest.mark.parametrize("infested", [1e-6, 0.1, 0.3, 0.30002, 0.31])
def test_gradients_of_the_risk(x64, infested):
    def ours(values):
        params = jf.Params(mortality_rate=values[1], infested_share=values[0])
        return model.risk(model.prepare(params).untreated, model.prevalence(params)).direct.healthy

    def exact(values):
        x, g = values
        return jax.scipy.linalg.expm(3 * jnp.array([[-x, x, 0], [0, -g, g], [0, 0, 0]]))[0, 2]

    at = jnp.array([infested, 0.3])
    np.testing.assert_allclose(jax.grad(ours)(at), jax.grad(exact)(at), rtol=1e-7)


def test_posterior_where_an_assessment_cannot_occur():
    perfect = jf.policy(jf.preset("perfect_assessment"), jf.simplex(2), outputs="posterior")
    np.testing.assert_allclose(perfect.posterior, np.broadcast_to(np.eye(3), (6, 3, 3)))
    never = jf.policy(
        healthy_as_dying=0, infested_as_dying=0, dying_as_healthy=0.3, dying_as_infested=0.7,
        infested_share=0.2, dying_share=0.1, outputs="posterior",
    )  # fmt: skip
    np.testing.assert_allclose(never.posterior.sel(assessed="dying"), [0.7, 0.2, 0.1])


def test_subsidy_beats_a_brute_force_search():
    design = jf.sample(RANGES, 16), jf.simplex(6)
    result = jf.policy(
        *design, outputs=["subsidy", "direct_effect", "spillover_effect", "town_gain"]
    )
    k = result.direct_effect
    benefit = (result.survival_value + result.private_loss_cost) * (k + result.spillover_effect)

    def utility(subsidy):
        needed = (result.treatment_cost - subsidy) / k.where(k > 0, 1e-30)
        share = (result.owner_value_max - needed) / (
            result.owner_value_max - result.owner_value_min
        )
        return (benefit - subsidy) * share.clip(0, 1)

    searched = utility(
        jf.grid(flat_subsidy=np.linspace(0, 300, 3001)).flat_subsidy.rename(flat_subsidy="s")
    )
    assert (utility(result.subsidy) >= searched.max("s") - 1e-9).all()
    assert abs(utility(result.subsidy) - result.town_gain).max() < 1e-9
    assert (result.subsidy > 0).mean() > 0.2


def test_a_tie_is_treated():
    useless = jf.policy(jf.simplex(7), c=0, epsilon_h=0, epsilon_i=0)
    assert (useless.treated_public == 1).all() and (useless.treated_unsubsidised == 1).all()
    k = float(jf.policy().direct_effect[1])
    assert jf.policy(a=900, b=900, c=900 * k).treated_unsubsidised[1] == 1
    assert jf.policy(a=900, b=900, c=900 * k * (1 + 1e-12)).treated_unsubsidised[1] == 0


@pytest.mark.parametrize("name", ["case_study", "perfect_assessment", "known_owner_value"])
def test_jit_vmap_and_grad_on_the_whole_simplex(x64, name):
    fixed = {key: float(value) for key, value in jf.preset(name).items()}

    def subsidy(infested, dying):
        params = jf.Params(**fixed | {"infested_share": infested, "dying_share": dying})
        effect = model.effects(model.prepare(params), model.prevalence(params)).infested
        return model.optimal_subsidy(effect, params).terms()[0]

    states = jf.simplex(10)
    both = jax.jit(jax.vmap(jax.value_and_grad(subsidy, (0, 1))))
    values, slopes = both(states.infested_share.values, states.dying_share.values)
    np.testing.assert_allclose(values, jf.policy(jf.preset(name), states).subsidy[:, 1], atol=1e-9)
    assert np.isfinite(slopes).all() and np.any(slopes[0])
