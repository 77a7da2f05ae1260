"""The part of a result that `auto` has room for."""

from collections.abc import Hashable, Iterable

import xarray as xr

from .dimensions import MOST_PANELS, count, ensemble
from .words import caption, names_along

_MOST_MEMBERS = 20_000
"""More would change no band visibly, and might not fit in memory."""


class Selection:
    """A result, cut down step by step, with a note of each cut."""

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data
        self.notes: list[str] = []
        for dim in ensemble(data):
            if data.sizes[dim] > _MOST_MEMBERS:
                self.notes.append(f"The first {_MOST_MEMBERS:,} of {data.sizes[dim]:,} along {dim}")
                self.data = self.data.isel({dim: slice(_MOST_MEMBERS)})

    @property
    def room(self) -> float:
        """How many panels each scenario, or else each assessment, may have."""
        return MOST_PANELS / self.data.sizes.get("scenario", self.data.sizes.get("assessed", 1))

    def others(self, name: str, *used: Hashable) -> list[Hashable]:
        """A variable's dimensions with several values, other than those `used`."""
        return [dim for dim, size in self.data[name].sizes.items() if dim not in used and size > 1]

    def pick(self, dims: Iterable[Hashable]) -> xr.Dataset:
        """Keep the first position along each of these, but the last time."""
        for dim in [dim for dim in dims if self.data.sizes.get(dim, 1) > 1]:
            index = -1 if dim == "time" else 0
            shown = caption(self.data, dim, names_along(self.data, dim)[index])
            self.notes.append(f"{shown} (1 of {self.data.sizes[dim]:,})")
            self.data = self.data.isel({dim: index})
        return self.data

    def fit(self, dims: list[Hashable], room: float) -> xr.Dataset:
        """Pick along these dimensions, the last first, until there is room for the rest."""
        while dims and count(self.data, dims) > room:
            self.pick([dims.pop()])
        return self.data
