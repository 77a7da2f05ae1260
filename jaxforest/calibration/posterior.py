"""Draws from a posterior on the unit cube, by emcee, and how many independent ones they equal."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

WALKERS = 256
"""The chains. Their likelihoods come from one sweep, which is cheap for each of so many."""
_ROUND, _MOST_ROUNDS = 30, 50
"""Steps between two checks of convergence, and the most checks."""
_ENOUGH = 2000
"""Effective draws. The 5% point is then good to about 1.5% of the 90% interval's width."""
_SETTLED = 0.1
"""The most that a mean may move between the chains' halves, in standard deviations."""
_WARM_UPS, _WARM_UP_STEPS = 3, 20
"""Short runs before the chains are kept. After each, walkers that lag behind are replaced."""
_LAG = 3
"""A walker lags if its log chance is below the median by this, and 1 more for each parameter."""
_LEAST_LOG, _LEAST_QUANTILE, _LEAST_START = -100, 1e-30, 1e-20
"""Floors that keep exponentials and logarithms finite. A start lies well above the other two."""


class Posterior(NamedTuple):
    points: np.ndarray
    """With axes (step, walker, parameter). Each is the quantile of its prior."""
    effective: float
    converged: bool

    def thinned(self, n: int) -> np.ndarray:
        """Points that lie as far apart along the chains as they can, from each chain in turn."""
        steps = np.linspace(len(self.points) - 1, 0, math.ceil(n / WALKERS)).astype(int)
        return self.points[steps].reshape(-1, self.points.shape[-1])[:n]


def effective_size(points: np.ndarray) -> float:
    """How many independent draws would give as good a mean, of the worst parameter.

    A chain that is worth m draws has a mean whose variance is 1/m of the draws' own, and the
    walkers' means show that variance directly (Gelman et al., Bayesian Data Analysis, 2nd edition,
    section 11.6). It needs many chains, where an estimate from autocorrelation needs long ones.
    """
    steps, walkers, _ = points.shape
    share_of_variance = points.mean(axis=0).var(axis=0, ddof=1) / points.var(axis=(0, 1))
    return float(walkers / max(share_of_variance.max(), 1 / steps))


def draw_posterior(
    log_chance: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    chances: np.ndarray,
    on_log_scale: np.ndarray,
    rng: np.random.Generator,
    tick: Callable[[], object],
    wanted: int = 0,
) -> Posterior:
    """Set out from the `starts` with the best log `chances`, and keep the later part of the chains.

    In the parameters that are `on_log_scale`, the walkers move by logarithms. That straightens the
    ridge along which a faster pest makes up for fewer trees infested at first. The chains go on
    until they have converged, and hold the draws that are `wanted`. `tick` is called each round.
    """
    import emcee

    def quantiles(places: np.ndarray) -> np.ndarray:
        return np.where(on_log_scale, np.exp(places.clip(_LEAST_LOG, 0)), places)

    def log_posterior(places: np.ndarray) -> np.ndarray:
        points = quantiles(places)
        inside = np.all((points > _LEAST_QUANTILE) & (points < 1), axis=1, keepdims=True)
        found = log_chance(np.where(inside, points, starts[best[0]]))
        jacobian = places @ on_log_scale  # the logarithm of d(quantile)/d(place)
        return np.where(np.ravel(inside), found + jacobian, -np.inf)

    best = np.argsort(-chances)[:WALKERS]
    if np.isinf(chances[best]).any():
        raise ValueError(
            "Hardly any draw from the priors is valid and could give these surveys. Narrow the "
            "priors."
        )
    sampler = emcee.EnsembleSampler(
        WALKERS, starts.shape[1], log_posterior, moves=_moves(), vectorize=True
    )
    sampler.log_prob_fn = log_posterior  # emcee's own wrapper prints every walker at a Ctrl-C
    state = emcee.State(
        np.where(on_log_scale, np.log(starts[best] + _LEAST_START), starts[best]),
        random_state=np.random.RandomState(rng.integers(2**32)).get_state(),
    )
    for _ in range(_WARM_UPS):
        state = sampler.run_mcmc(state, _WARM_UP_STEPS, store=False, skip_initial_state_check=True)
        behind = state.log_prob < np.median(state.log_prob) - _LAG - starts.shape[1]
        others = rng.choice(np.flatnonzero(~behind), behind.sum())
        state.coords[behind], state.log_prob[behind] = state.coords[others], state.log_prob[others]

    for _ in range(_MOST_ROUNDS):
        state = sampler.run_mcmc(state, _ROUND, skip_initial_state_check=True)
        tick()
        points = quantiles(sampler.get_chain(discard=sampler.iteration // 3))
        early, late = (half.mean(axis=(0, 1)) for half in np.array_split(points, 2))
        has_settled = (abs(early - late) < _SETTLED * points.std(axis=(0, 1))).all()
        effective = effective_size(points)
        converged = bool(has_settled and effective >= _ENOUGH)
        if converged and len(points) * WALKERS >= wanted:
            break
    return Posterior(points, effective, converged)


def _moves() -> list[tuple[object, float]]:
    """emcee's moves, each with how often it is tried.

    A fresh draw from the other walkers' density forgets the past at once. A step along the
    difference of two walkers can cross to another mode if whole, or follow a ridge if short.
    """
    import emcee

    return [
        (emcee.moves.KDEMove(), 0.5),
        (emcee.moves.DEMove(), 0.35),
        (emcee.moves.DEMove(gamma0=1.0), 0.05),
        (emcee.moves.DEMove(gamma0=0.25), 0.1),
    ]
