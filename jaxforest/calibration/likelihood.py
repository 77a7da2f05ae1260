"""The chance of a town's surveys, for whole populations of parameters at once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
import xarray as xr

from ..design import Product, cross
from ..engine import RunOptions
from ..errors import Status
from ..inputs import COUNTS, Surveys
from ..model import assessment
from ..model.parameters import DEFAULTS, Params, as_params
from ..model.types import Health
from ..sweep import Dynamics, Evaluation, evaluate

_BEYOND_CHANCE = 70
"""A deviance that chance alone gives less than once in 10¹⁵ surveys."""


class Prediction(NamedTuple):
    """With axes (member, survey, ...). They are NaN for a member that is not valid."""

    true: np.ndarray
    """The shares of healthy, infested and dying trees."""
    seen: np.ndarray
    """The chance that a tree is counted under each of `COUNTS`."""


class Likelihood:
    """`overdispersion` makes the multinomial a Dirichlet-multinomial."""

    def __init__(
        self,
        surveys: Surveys,
        scenario: Any,
        overdispersion: float,
        fixed: Mapping[str, Any],
        options: RunOptions,
    ) -> None:
        self.surveys, self.overdispersion, self.fixed = surveys, overdispersion, fixed
        self.used, self.counts = np.isfinite(surveys.counts), np.nan_to_num(surveys.counts)
        self.trees = self.counts.sum(axis=1)
        self.scenario = scenario
        self.options = options._replace(progress=False, mask=True)
        self.failed = 0
        """How many valid members the solver gave up on."""

    def product(self, draws: Mapping[str, np.ndarray]) -> Product:
        return cross(
            [xr.Dataset({name: ("member", x) for name, x in draws.items()})], self.fixed, quiet=True
        )

    def run(self, product: Product, years: np.ndarray) -> Evaluation:
        later = years[1:] - years[0]
        dynamics = Dynamics([self.scenario], times=later if len(later) else [1e-3])
        return evaluate(product, list(Health._fields), dynamics, self.options, quiet=True)

    def predict(self, draws: Mapping[str, np.ndarray], years: Any = None) -> Prediction:
        """At the surveys, or in other `years` that begin with the first survey's."""
        years = self.surveys.years if years is None else years
        runs = self.run(product := self.product(draws), years).runs[0].variables
        status = runs["status"].values[:, 0]
        self.failed += int((status > Status.invalid_parameters).sum())
        accuracy, first = _assessment(product)
        later = np.stack([runs[name].values[:, 0].sum(-1) for name in Health._fields], -1)
        true = np.concatenate([first[:, None], later], 1)[:, : len(years)]
        true[status != 0] = np.nan
        return Prediction(true, true @ accuracy)

    def log_chances(self, seen: np.ndarray) -> np.ndarray:
        """Of each survey, but for a constant."""
        if self.overdispersion:
            weight = np.maximum(seen * (1 / self.overdispersion - 1), 1e-300)
            terms = scipy.special.gammaln(self.counts + weight) - scipy.special.gammaln(weight)
            terms = np.where((seen <= 0) & (self.counts > 0), -np.inf, terms)
        else:
            terms = scipy.special.xlogy(self.counts, np.maximum(seen, 0))
        return np.where(np.isnan(total := terms.sum(-1)), -np.inf, total)

    def refuse_impossible(self, draws: Mapping[str, np.ndarray], seen: np.ndarray) -> None:
        """Refuse a survey that none of these members could give, whatever its true shares."""
        valid = np.isfinite(seen).all(axis=(1, 2))
        if not valid.any():
            self.product(draws).check()
            raise ValueError("No draw from the priors can be simulated. Narrow them.")
        accuracy = np.unique(_assessment(self.product(draws))[0][valid], axis=0)
        shares = np.full((len(accuracy), len(self.trees), 3), 1 / 3)
        for _ in range(200):  # expectation-maximisation finds the likeliest true shares
            ratios = self.counts / np.maximum(shares @ accuracy, 1e-300)
            shares *= ratios @ accuracy.swapaxes(1, 2) / self.trees[:, None]
        gaps = scipy.special.rel_entr(self.counts, shares @ accuracy * self.trees[:, None])
        deviance = 2 * gaps.sum(-1).min(0) / (1 + self.overdispersion * (self.trees - 1))
        never = np.isinf(self.log_chances(seen[valid])).all(0)
        for row in np.flatnonzero(never | ~(deviance < _BEYOND_CHANCE)):
            found = ", ".join(
                f"{n:g} {name}"
                for n, name in zip(self.surveys.counts[row], COUNTS, strict=True)
                if n >= 0
            )
            start = (
                " If trees were dying at the first survey, give dying_share a value or a prior."
                * bool(row == 0)
            )
            raise ValueError(
                f"The error rates of the assessment make {self.surveys.places[row]} impossible: "
                f"no forest would be counted as {found}. Check the counts, or give the rates of "
                f"your own survey, such as healthy_as_infested.{start}"
            )

    def replicate(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Counts that each member's surveys might have had."""
        return self._count(np.maximum(seen, 0) * self.used, self.trees, rng)

    def shares_over_time(
        self, draws: Mapping[str, np.ndarray], years: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """What a survey might find in each of these years, were it as large as those near it."""
        seen = self.predict(draws, years).seen
        trees = np.interp(years, self.surveys.years, self.trees).round()
        chances = np.maximum(seen[np.isfinite(seen).all(axis=(1, 2)), :, :3], 0)
        shares = self._count(chances, trees, rng) / trees[:, None]
        return np.concatenate([shares, 1 - shares[..., 2:]], -1)

    def _count(
        self, chances: np.ndarray, trees: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        if self.overdispersion:
            chances = rng.gamma(chances * (1 / self.overdispersion - 1)) + 1e-300 * chances
        return rng.multinomial(trees.astype(int), chances / chances.sum(-1, keepdims=True))

    def p_value(self, seen: np.ndarray, replicated: np.ndarray) -> float:
        """How often made-up surveys lie as far out as the real ones, by Freeman and Tukey."""
        expected = np.maximum(seen, 0) * self.used * self.trees[:, None]
        made_up, real = (
            ((np.sqrt(x) - np.sqrt(expected)) ** 2).sum((-2, -1)) for x in (replicated, self.counts)
        )
        return float(np.mean(made_up >= real))


def _assessment(product: Product) -> tuple[np.ndarray, np.ndarray]:
    """The chances of the counts, with axes (member, true state, count); and the first state."""
    params = as_params(
        np.broadcast_to(product.values[name].values, product.shape) for name in DEFAULTS
    )
    with jax.enable_x64(True):
        rows, first = (np.array(x) for x in _model(params))
    return np.concatenate([rows, rows[:1] + rows[1:2]]).T, first.T


@jax.jit
def _model(params: Params) -> tuple[Any, Any]:
    return assessment.accuracy(params), assessment.prevalence(params)
