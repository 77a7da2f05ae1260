"""The chance of a town's surveys, for whole populations of parameters at once."""

from collections.abc import Mapping

import jax
import numpy as np
import scipy

from ..design import Product
from ..engine import RunOptions
from ..errors import Status
from ..inputs import COUNTS, WHOLE_FOREST, Surveys
from ..model import assessment
from ..model.parameters import DEFAULTS, as_params
from ..model.types import Owners
from ..values import first_true
from .history import Draws, History, owners_shares

SURVEYED = (*Owners._fields, WHOLE_FOREST)
"""Whose trees a survey may count."""
_BEYOND_CHANCE = 70
"""A deviance that chance alone gives less than once in 10¹⁵ surveys."""
_TINY = 1e-300
"""It stands for 0 where a logarithm or a quotient needs more."""
_EM_STEPS = 200
"""Steps of expectation-maximisation: ample to tell an impossible survey from an unlikely one."""


class Likelihood:
    """The chance of some surveys. `overdispersion` makes the multinomial a Dirichlet-multinomial.

    `seen` is the chance that a tree is counted under each of `COUNTS`, with axes (member, survey,
    count). It is NaN for a member that is not valid.
    """

    def __init__(
        self,
        surveys: Surveys,
        history: History,
        overdispersion: float,
        fixed: Mapping[str, float],
        options: RunOptions,
    ) -> None:
        self.surveys = surveys
        self.history = history
        self.fixed = fixed
        self.overdispersion = overdispersion
        self.used = np.isfinite(surveys.counts)
        self.counts = np.nan_to_num(surveys.counts)
        self.trees = self.counts.sum(axis=1)
        self.options = options._replace(progress=False, mask=True)
        self.failed = 0
        """How many valid members the solver gave up on."""

    def product(self, draws: Draws) -> Product:
        return self.history.product(draws, self.fixed)

    def seen_in(self, draws: Draws, years: np.ndarray) -> np.ndarray:
        """The chance of each count in any years from the first survey's on.

        Its axes are (member, year, `SURVEYED`, count).
        """
        product = self.product(draws)
        past = self.history.run(product, years, self.options)
        self.failed += int((past.status > Status.invalid_parameters).sum())
        true = np.concatenate([owners_shares(past.forest), past.forest.sum(2, keepdims=True)], 2)
        true[past.status != Status.good] = np.nan
        return true @ _count_chances(product)[:, None]

    def seen(self, draws: Draws) -> np.ndarray:
        years, when = np.unique([self.history.first_year, *self.surveys.years], return_inverse=True)
        whose = [SURVEYED.index(owner) for owner in self.surveys.owners]
        return self.seen_in(draws, years)[:, when[1:], whose]

    def log_chances(self, seen: np.ndarray) -> np.ndarray:
        """The log likelihood of each survey, less a constant."""
        if self.overdispersion:
            weight = np.maximum(seen * (1 / self.overdispersion - 1), _TINY)
            terms = scipy.special.gammaln(self.counts + weight) - scipy.special.gammaln(weight)
            terms = np.where((seen <= 0) & (self.counts > 0), -np.inf, terms)
        else:
            terms = scipy.special.xlogy(self.counts, np.maximum(seen, 0))
        return np.where(np.isnan(total := terms.sum(-1)), -np.inf, total)

    def effective_trees(self, trees: np.ndarray) -> np.ndarray:
        """The size of a sample without overdispersion whose shares scatter as much."""
        return trees / (1 + self.overdispersion * (trees - 1))

    def refuse_impossible(self, draws: Draws, seen: np.ndarray) -> None:
        """Refuse a survey that none of these members could give, whatever its true shares."""
        product, valid = self.product(draws), np.isfinite(seen).all(axis=(1, 2))
        if not valid.any():
            product.check()
            raise ValueError("No draw from the priors can be simulated. Narrow them.")
        accuracy = np.unique(_count_chances(product)[valid], axis=0)
        shares = np.full((len(accuracy), len(self.trees), 3), 1 / 3)
        for _ in range(_EM_STEPS):  # expectation-maximisation finds the likeliest true shares
            ratios = self.counts / np.maximum(shares @ accuracy, _TINY)
            shares *= ratios @ accuracy.swapaxes(1, 2) / self.trees[:, None]
        gaps = scipy.special.rel_entr(self.counts / self.trees[:, None], shares @ accuracy)
        deviance = 2 * gaps.sum(-1).min(0) * self.effective_trees(self.trees)
        never = np.isinf(self.log_chances(seen[valid])).all(0)
        if (row := first_true(never | ~(deviance < _BEYOND_CHANCE))) is not None:
            found = ", ".join(
                f"{n:g} {name}"
                for n, name in zip(self.surveys.counts[row], COUNTS, strict=True)
                if n >= 0
            )
            start = ""
            if self.surveys.years[row] == self.history.first_year:
                start = (
                    " If trees were dying at the first survey, give dying_share a value or a prior."
                )
            raise ValueError(
                f"The error rates of the assessment make {self.surveys.places[row]} impossible: "
                f"no forest would be counted as {found}. Check the counts, or give the rates of "
                f"your own survey, such as healthy_as_infested.{start}"
            )

    def replicate(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts that each member's surveys might have had."""
        chances = np.maximum(seen, 0) * self.used
        if self.overdispersion:
            chances = rng.gamma(chances * (1 / self.overdispersion - 1)) + _TINY * chances
        return rng.multinomial(self.trees.astype(int), chances / chances.sum(-1, keepdims=True))


def _count_chances(product: Product) -> np.ndarray:
    """P(count | true state), with axes (member, true state, count)."""
    params = as_params(
        np.broadcast_to(product.values[name].values, product.shape) for name in DEFAULTS
    )
    with jax.enable_x64(True):
        healthy, infested, dying = np.array(_accuracy(params))
    return np.array([healthy, infested, dying, healthy + infested]).T


_accuracy = jax.jit(assessment.accuracy)
