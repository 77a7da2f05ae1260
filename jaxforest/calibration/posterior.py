"""Draws from a posterior on the unit cube, by emcee, and how many independent ones they equal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

WALKERS = 256
_ROUND, _MOST_ROUNDS = 30, 50
"""Steps between two checks of convergence, and the most checks."""
_ENOUGH = 2000
"""Effective draws. The 5% point is then good to about 1.5% of the 90% interval's width."""
_SETTLED = 0.1
"""The most that a mean may move between the chains' halves, in standard deviations."""


class Posterior(NamedTuple):
    points: np.ndarray
    """With axes (step, walker, parameter). Each is the quantile of its prior."""
    effective: float
    converged: bool

    def thinned(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Points that lie as far apart along the chains as they can."""
        steps = np.linspace(len(self.points) - 1, 0, -(-n // WALKERS)).astype(int)
        return rng.permutation(self.points[steps].reshape(-1, self.points.shape[-1]))[:n]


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
    grow: np.ndarray,
    rng: np.random.Generator,
    tick: Callable[[], object],
    wanted: int = 0,
) -> Posterior:
    """Set out from the `starts` with the best log `chances`, and keep the later part of the chains.

    In the parameters that `grow`, the walkers move by logarithms. That straightens the ridge along
    which a faster pest makes up for fewer trees infested at first. The chains go on until they
    have converged, and hold the draws that are `wanted`.
    """
    import emcee

    def quantiles(places: np.ndarray) -> np.ndarray:
        return np.where(grow, np.exp(places.clip(-100, 0)), places)

    def log_posterior(places: np.ndarray) -> np.ndarray:
        points = quantiles(places)
        inside = np.all((points > 1e-30) & (points < 1), axis=1, keepdims=True)
        found = log_chance(np.where(inside, points, starts[best[0]]))
        return np.where(np.ravel(inside), found + places @ grow, -np.inf)

    best = np.argsort(-chances)[:WALKERS]
    if np.isinf(chances[best]).any():
        raise ValueError(
            "Hardly any draw from the priors is valid and could give these surveys. Narrow the "
            "priors."
        )
    # A fresh draw from the other walkers' density forgets the past at once. A step along the
    # difference of two walkers can cross to another mode if whole, or follow a ridge if short.
    moves = [
        (emcee.moves.KDEMove(), 0.5),
        (emcee.moves.DEMove(), 0.35),
        (emcee.moves.DEMove(gamma0=1.0), 0.05),
        (emcee.moves.DEMove(gamma0=0.25), 0.1),
    ]
    sampler = emcee.EnsembleSampler(
        WALKERS, starts.shape[1], log_posterior, moves=moves, vectorize=True
    )
    sampler.log_prob_fn = log_posterior  # emcee's own wrapper prints every walker at a Ctrl-C
    state = emcee.State(
        np.where(grow, np.log(starts[best] + 1e-20), starts[best]),
        random_state=np.random.RandomState(rng.integers(2**32)).get_state(),
    )
    for _ in range(3):  # a walker that is left far behind takes the place of a likelier one
        state = sampler.run_mcmc(state, 20, store=False, skip_initial_state_check=True)
        behind = state.log_prob < np.median(state.log_prob) - 3 - starts.shape[1]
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
