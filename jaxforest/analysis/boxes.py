"""Boxes, with the density and the coverage that they may be expected to have in new members.

A box is cut to fit the members that chose it, and flatters them. So the peeling is repeated with
each part of the members left out in turn, and its boxes are judged on that part. What they lose
there is taken from the boxes of all the members.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .draws import Draws, joined
from .prim import Box, nested_boxes

_MOST_FOLDS, _MEMBERS_IN_ALL = 10, 2**16
"""A large ensemble is left out in fewer parts, down to two: there is little to correct."""


class Boxes(NamedTuple):
    nested: list[Box]
    density: np.ndarray
    coverage: np.ndarray


def judged_boxes(parameters: Collection[Draws], holds: np.ndarray) -> Boxes:
    table, deviations = np.stack([x.values for x in parameters]), holds - holds.mean()
    scatter = np.array([0 if x.is_axis else np.linalg.norm(x.sums(deviations)) for x in parameters])
    inflation = np.maximum(scatter / np.linalg.norm(deviations), 1)
    nested = nested_boxes(table, holds, inflation)
    density, hits = np.array([(box.density, box.hits) for box in nested]).T

    # Copies of one draw are left out together.
    units = joined([np.arange(len(holds)), *(x.units for x in parameters if not x.is_axis)])
    folds = int(np.clip(_MEMBERS_IN_ALL // len(holds), 2, _MOST_FOLDS))
    if len(nested) == 1 or units.max() < folds:
        units = np.arange(len(holds))
    fold = np.random.default_rng(0).permutation(units.max() + 1)[units] % folds
    counts = sum(_counts(table, holds, inflation, fold == n, density) for n in range(folds))
    (members, fitted), (new_members, new) = counts  # type: ignore[misc]
    lost_density = fitted / members - new / np.maximum(new_members, 1)
    lost_coverage = fitted / fitted[0] - new / new[0]
    return Boxes(
        nested,
        (density - lost_density.clip(min=0)).clip(min=0).round(12),
        (hits / hits[0] - lost_coverage.clip(min=0)).clip(min=0).round(12),
    )


def _counts(
    table: np.ndarray,
    holds: np.ndarray,
    inflation: np.ndarray,
    is_new: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """Members and hits in the first box of each `wanted` density: of the old, and of the new."""
    boxes = nested_boxes(table[:, ~is_new], holds[~is_new], inflation, until=wanted[-1])
    table, holds, counts = table[:, is_new], holds[is_new], []
    for box in boxes:  # each lies within the last, and where it sets no limit there is none
        is_out = (box.low > boxes[0].low)[:, None] & (table < box.low[:, None])
        is_out |= (box.high < boxes[0].high)[:, None] & (table > box.high[:, None])
        table, holds = table[:, ~is_out.any(axis=0)], holds[~is_out.any(axis=0)]
        counts.append([[box.members, box.hits], [len(holds), holds.sum()]])
    first = np.searchsorted([box.density for box in boxes], wanted).clip(max=len(boxes) - 1)
    first[0] = 0
    return np.moveaxis(np.array(counts)[first], 0, -1)
