"""SALib's two methods, each as the points to run and the statistics of an outcome at them."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..design import Range

LEVELS = 4
"""The values that Morris's grid has in each parameter: the usual number, and SALib's default."""
_SEED_FOR_ZERO = 2**32
"""SALib's bootstrap takes a seed of 0 for none at all."""


class Estimator(NamedTuple):
    points: np.ndarray
    """In the unit cube, with a row for each member."""
    statistics: Callable[[np.ndarray], Mapping[str, np.ndarray]]
    """From the members' outcomes, under SALib's names."""


def sobol(ranges: list[Range], n: int, second_order: bool, seed: int) -> Estimator:
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = _problem(ranges)

    def statistics(outcome: np.ndarray) -> Mapping[str, np.ndarray]:
        return analyze(
            problem, outcome, calc_second_order=second_order, seed=seed or _SEED_FOR_ZERO
        )

    return Estimator(sample(problem, n, calc_second_order=second_order, seed=seed), statistics)


def morris(ranges: list[Range], n: int, seed: int) -> Estimator:
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    problem, groups = _problem(ranges), [one.group for one in ranges]
    grid = sample(problem, n, num_levels=LEVELS, seed=seed)
    has_several = np.array([groups.count(group) > 1 for group in dict.fromkeys(groups)])

    def statistics(outcome: np.ndarray) -> Mapping[str, np.ndarray]:
        found = analyze(problem, grid, outcome, num_levels=LEVELS, seed=seed)
        return found | {key: np.where(has_several, np.nan, found[key]) for key in ("mu", "sigma")}

    # The grid includes its ends, which in a distribution with tails lie wherever those are cut.
    # There each level moves to the middle of its share of the distribution.
    middles = (grid * (LEVELS - 1) + 0.5) / LEVELS
    return Estimator(np.where([one.is_flat for one in ranges], grid, middles), statistics)


def _problem(ranges: list[Range]) -> dict[str, object]:
    """SALib's description of the parameters. It draws from the unit cube, and we map that."""
    groups = [one.group for one in ranges]
    return {
        "num_vars": len(ranges),
        "names": [one.name for one in ranges],
        "bounds": [[0, 1]] * len(ranges),
        "groups": groups if len(set(groups)) < len(groups) else None,
    }
