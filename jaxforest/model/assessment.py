"""The imperfect assessment of a tree's health."""

import jax.numpy as jnp
from jax.lax import stop_gradient

from .parameters import Params
from .types import Health, Real, Shares, dot, each, inverse


def accuracy(params: Params) -> Health[Shares]:
    """P(assessed | true), read as `accuracy(params).<assessed>.<true>`."""
    p = params
    healthy = _rest(p.healthy_as_infested, p.healthy_as_dying)
    infested = _rest(p.infested_as_healthy, p.infested_as_dying)
    dying = _rest(p.dying_as_healthy, p.dying_as_infested)
    return Health(
        healthy=Health(healthy, p.infested_as_healthy, p.dying_as_healthy),
        infested=Health(p.healthy_as_infested, infested, p.dying_as_infested),
        dying=Health(p.healthy_as_dying, p.infested_as_dying, dying),
    )


def assessed_shares(trees: Shares, chances: Health[Shares]) -> Shares:
    """The shares of trees by assessment, from their true shares and the `accuracy`."""
    return each(lambda likelihood: dot(likelihood, trees), chances)


def prevalence(params: Params) -> Shares:
    """The shares of all trees in each state: the prior, and the state at time 0."""
    healthy = _rest(params.infested_share, params.dying_share)
    return Health(healthy, params.infested_share, params.dying_share)


def posterior(likelihood: Shares, prior: Shares) -> Shares:
    """P(true | assessed) by Bayes' rule, for the assessment with this P(assessed | true).

    An assessment that cannot occur takes a flat prior, the limit from inside the simplex.
    One that no state ever gives says nothing, and leaves the prior as it is.
    """
    never = sum(likelihood) == 0
    likelihood = each(lambda chance: jnp.where(never, 1.0, chance), likelihood)
    evidence = dot(likelihood, prior)
    # Below this floor the derivatives of a quotient would overflow.
    impossible = evidence < (1e-60 if jnp.result_type(evidence) == jnp.float64 else 1e-15)
    scale = inverse(jnp.where(impossible, sum(likelihood), evidence))
    return each(
        lambda chance, share: jnp.where(impossible, chance, chance * share) * scale,
        likelihood,
        prior,
    )


def _rest(first: Real, second: Real) -> Real:
    """What two shares leave of one: zero, and no rounding residue, where they fill it."""
    rest = jnp.asarray(1 - (first + second))
    return rest - jnp.where(rest < jnp.finfo(rest.dtype).eps, stop_gradient(rest), 0.0)
