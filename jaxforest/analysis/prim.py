"""The Patient Rule Induction Method: nested boxes in which a condition holds ever more often.

Friedman and Fisher, "Bump hunting in high-dimensional data", Statistics and Computing 9 (1999).
Each step peels a thin slice from one side of the box. They take the slice that raises the density
most, and later paste slices back and remove idle limits. Here the side with the strongest evidence
is peeled, and none without evidence. So a parameter that is idle, or that only follows another, is
left alone, and peeling ends by itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

_PEEL = 0.05
"""The most of a box's members that one step removes, ties aside. Friedman and Fisher's α."""
_DEPTHS = np.arange(1, 100) / 100
"""The cuts at which a side is tested, as shares of the box's members."""
_FALSE_ALARM = 0.05
"""Bonferroni's bound on the chance that a step limits a new side for nothing."""
_ENOUGH_TO_GO_ON = 2.0
"""Standard errors of evidence for a side that is limited already, and so is known to matter."""
_FEWEST = 10
"""The fewest members that a box may have. The density of fewer says little."""


class Box(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    """The ends of each parameter's range, which belong to the box."""
    members: int
    hits: int
    """The members in it for which the condition holds."""

    @property
    def density(self) -> float:
        return self.hits / self.members


class _Lineup(NamedTuple):
    """A box's members, in the order of one parameter."""

    members: np.ndarray
    values: np.ndarray
    holds: np.ndarray

    def take(self, positions: np.ndarray | slice) -> "_Lineup":
        return _Lineup(self.members[positions], self.values[positions], self.holds[positions])


class _Side(NamedTuple):
    parameter: int
    is_low: bool


class _Peel(NamedTuple):
    side: _Side
    removed: np.ndarray
    """The members that it takes out of the box."""
    limit: float
    evidence: float
    """The strongest of the side's cuts."""
    cuts: int


def nested_boxes(
    parameters: np.ndarray, holds: np.ndarray, inflation: np.ndarray, until: float = 0
) -> list[Box]:
    """From the box of all members inwards, each denser than the last.

    Args:
        parameters: A row for each parameter, and a column for each member.
        holds: The condition.
        inflation: By how much repeated draws overstate the evidence for each parameter.
        until: A density to reach, even where the evidence has run out.
    """
    box = Box(parameters.min(axis=1), parameters.max(axis=1), len(holds), int(holds.sum()))
    boxes, limited = [box], set[_Side]()
    is_inside = np.ones(len(holds), bool)
    lineups = [_Lineup(np.arange(len(holds)), x, holds).take(np.argsort(x)) for x in parameters]
    while peel := _best(list(_peels(lineups, inflation)), limited, boxes[-1].density < until):
        limited.add(peel.side)
        is_inside[peel.removed] = False
        lineups = [lineup.take(is_inside[lineup.members]) for lineup in lineups]
        low, high = box.low.copy(), box.high.copy()
        (low if peel.side.is_low else high)[peel.side.parameter] = peel.limit
        box = Box(low, high, int(is_inside.sum()), int(holds[is_inside].sum()))
        if box.density > boxes[-1].density:
            boxes.append(box)
    return boxes


def _best(peels: list[_Peel], limited: set[_Side], must: bool) -> _Peel | None:
    """The peel to make, if there is evidence for any, or if one `must` be made."""
    if not peels:
        return None
    enough_to_begin = -special.ndtri(_FALSE_ALARM / sum(peel.cuts for peel in peels))
    founded = [
        peel
        for peel in peels
        if peel.evidence > (_ENOUGH_TO_GO_ON if peel.side in limited else enough_to_begin)
    ]
    helpful = [peel for peel in peels if must and peel.evidence > 0]
    return max(founded or helpful, key=lambda peel: peel.evidence, default=None)


def _peels(lineups: list[_Lineup], inflation: np.ndarray) -> Iterator[_Peel]:
    """One for each side that can be cut."""
    for parameter, ascending in enumerate(lineups):
        for is_low, sign in (True, 1), (False, -1):
            lineup = ascending.take(slice(None, None, sign))
            inwards, size = sign * lineup.values, len(lineup.values)
            # How many members each cut removes. Those with equal values go together.
            cuts = np.searchsorted(inwards, inwards[(_DEPTHS * size).astype(int)], "right")
            cuts = np.unique(cuts[cuts <= size - _FEWEST])
            if not cuts.size:
                continue
            hits = np.cumsum(lineup.holds)
            evidence = _evidence(cuts, hits[cuts - 1], size, hits[-1])
            # Patience: go no deeper than the strongest cut, and not all the way to it at once.
            thin = cuts[cuts <= min(cuts[evidence.argmax()], _PEEL * size + 1)]
            cut = thin[-1] if thin.size else cuts[0]
            yield _Peel(
                _Side(parameter, is_low),
                removed=lineup.members[:cut],
                limit=lineup.values[cut],
                evidence=evidence.max() / inflation[parameter],
                cuts=cuts.size,
            )


def _evidence(removed: np.ndarray, lost: np.ndarray, members: int, hits: int) -> np.ndarray:
    """By how many standard errors each cut loses fewer hits than a cut at random would.

    It is the root of the G statistic of a 2 × 2 table, with Yates's correction for small counts.
    """
    rows, columns = np.stack([removed, members - removed]), np.array([hits, members - hits])
    expected = rows[:, None] * (columns / members)[:, None]
    shortfall = np.maximum(expected[0, 0] - lost - 0.5, 0)
    observed = expected + np.array([[-1, 1], [1, -1]])[:, :, None] * shortfall
    return np.sqrt(2 * special.kl_div(observed, expected).sum(axis=(0, 1)).clip(min=0))
