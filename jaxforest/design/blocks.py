"""Boxes that tile an array, so that a large design is never expanded as a whole."""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

Block = tuple[slice, ...]


@dataclasses.dataclass(frozen=True)
class Blocks:
    """Boxes that tile an array in C order, each of at most `size` elements."""

    shape: tuple[int, ...]
    size: int

    @functools.cached_property
    def extent(self) -> tuple[int, ...]:
        """The shape of a full block."""
        extent, room = [], self.size
        for length in reversed(self.shape):
            extent.append(math.ceil(length / math.ceil(length / room)))
            room = max(room // length, 1)
        return tuple(reversed(extent))

    @functools.cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(n / e) for n, e in zip(self.shape, self.extent, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __getitem__(self, index: int) -> Block:
        corner = map(int, np.unravel_index(index, self.counts))
        return tuple(
            slice(i * e, min(i * e + e, n))
            for i, e, n in zip(corner, self.extent, self.shape, strict=True)
        )

    def run(self, index: int) -> slice:
        """Where a block lies in the flattened array."""
        block = self[index]
        start = (
            int(np.ravel_multi_index([part.start for part in block], self.shape)) if block else 0
        )
        return slice(start, start + math.prod(shape_of(block)))

    def __iter__(self) -> Iterator[Block]:
        return map(self.__getitem__, range(len(self)))


def shape_of(block: Block) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)
