"""Draws from a posterior on the unit cube, by emcee, and the signs that they should be doubted."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..design import Range
from ..errors import warn
from ..inputs import INPUTS

WALKERS = 256
_ROUND, _MOST_ROUNDS = 60, 25
_ENOUGH = 2000
"""Effective draws."""


class Posterior(NamedTuple):
    points: np.ndarray
    """With axes (step, walker, parameter). Each is the quantile of its prior."""
    effective: float
    converged: bool

    def thinned(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Points that lie as far apart along the chains as they can."""
        steps = np.linspace(len(self.points) - 1, 0, -(-n // WALKERS)).astype(int)
        return rng.permutation(self.points[steps].reshape(-1, self.points.shape[-1]))[:n]


def draw_posterior(
    log_chance: Callable[[np.ndarray], np.ndarray],
    starts: np.ndarray,
    chances: np.ndarray,
    grow: np.ndarray,
    rng: np.random.Generator,
    tick: Callable[[], Any],
) -> Posterior:
    """Set out from the `starts` with the best log `chances`, and keep the later part of the chains.

    In the parameters that `grow`, the walkers move by logarithms. That straightens the ridge along
    which a faster pest makes up for fewer trees infested at first.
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
    # A step of the whole difference between two walkers can cross to another mode.
    moves = [
        (emcee.moves.DEMove(), 0.7),
        (emcee.moves.DEMove(gamma0=1.0), 0.1),
        (emcee.moves.DEMove(gamma0=0.25), 0.2),
    ]
    sampler = emcee.EnsembleSampler(
        WALKERS, starts.shape[1], log_posterior, moves=moves, vectorize=True
    )
    state = emcee.State(
        np.where(grow, np.log(starts[best] + 1e-20), starts[best]),
        random_state=np.random.RandomState(rng.integers(2**32)).get_state(),
    )
    for _ in range(3):  # a walker that is left far behind takes the place of a likelier one
        state = sampler.run_mcmc(state, _ROUND // 3, store=False, skip_initial_state_check=True)
        behind = state.log_prob < np.median(state.log_prob) - 3 - starts.shape[1]
        others = rng.choice(np.flatnonzero(~behind), behind.sum())
        state.coords[behind], state.log_prob[behind] = state.coords[others], state.log_prob[others]

    for _ in range(_MOST_ROUNDS):
        state = sampler.run_mcmc(state, _ROUND, skip_initial_state_check=True)
        tick()
        points = quantiles(sampler.get_chain(discard=sampler.iteration // 3))
        # A walker that never moves has no autocorrelation of its own.
        noise = 1e-12 * rng.standard_normal(points.shape)
        memory = max(emcee.autocorr.integrated_time(points + noise, tol=0).max(), 1)
        early, late = (part.mean((0, 1)) for part in np.array_split(points, 2))
        spread = points.var((0, 1))
        has_mixed = (spread < 1.25 * points.var(0).mean(0)).all() and (
            abs(early - late) < 0.1 * np.sqrt(spread)
        ).all()
        effective = len(points) * WALKERS / memory
        if converged := bool(has_mixed and effective >= _ENOUGH and len(points) >= 10 * memory):
            break
    return Posterior(points, float(effective), converged)


def doubt_marginal(prior: Range, quantiles: np.ndarray) -> None:
    """Warn if the draws of one parameter are still its prior, or are cut off by it."""
    low, high = np.quantile(quantiles, [0.05, 0.95])
    if high - low > 0.8:
        return warn(
            f"The surveys say almost nothing about {prior.name}: its draws are still your prior. "
            "Fix it, or give it a prior that you believe, or add surveys in which it matters."
        )
    declared = INPUTS[prior.name]
    for side, distance, end, bound in (
        ("lower", quantiles, 0, declared.low),
        ("upper", 1 - quantiles, 1, declared.high),
    ):
        nearest, middle = np.quantile(distance, [0.05, 0.5])
        is_cut = nearest < 0.14 * middle and middle < 0.35 if prior.is_flat else middle < 0.02
        if is_cut and not (prior.is_flat and prior.quantile(end) == bound):
            warn(
                f"The draws of {prior.name} pile up against the {side} end of its prior, near "
                f"{prior.quantile(abs(end - nearest)):.3g}. Widen the prior there."
            )
