"""The sampler's claim of how many independent draws its chains are worth."""

import numpy as np
import pytest
import scipy

from jaxforest.calibration.posterior import WALKERS, draw_posterior, effective_size


@pytest.mark.parametrize(("steps", "memory"), [(40, 0.9), (60, 0.5), (400, 0.9), (30, 0)])
def test_the_effective_size_of_chains_with_a_known_memory(steps, memory):
    """Draws that are k steps apart have the correlation `memory` to the power k."""
    correlation = scipy.linalg.toeplitz(memory ** np.arange(steps))
    chains = np.random.default_rng(0).multivariate_normal(np.zeros(steps), correlation, WALKERS)
    exact = WALKERS / correlation.mean()
    assert effective_size(chains.T[..., None]) == pytest.approx(exact, rel=0.2)


def test_the_means_of_many_runs_scatter_no_more_than_each_run_claims():
    def bell(points):
        return -0.5 * (((points - 0.5) / 0.03) ** 2).sum(1)

    errors = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        starts = rng.random((8192, 4))
        found = draw_posterior(bell, starts, bell(starts), np.zeros(4, bool), rng, lambda: None)
        assert found.converged and found.effective >= 2000
        errors += [*(found.points.mean(axis=(0, 1)) - 0.5) / (0.03 / np.sqrt(found.effective))]
    assert 0.4 < np.mean(np.square(errors)) < 1.5  # a claim twice too high would give 2


def test_an_interruption_prints_no_walkers(capsys):
    def interrupted(points):
        raise KeyboardInterrupt

    rng = np.random.default_rng(0)
    with pytest.raises(KeyboardInterrupt):
        draw_posterior(
            interrupted, rng.random((256, 2)), np.zeros(256), np.zeros(2, bool), rng, int
        )
    assert not capsys.readouterr().out
