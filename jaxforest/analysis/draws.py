"""How each parameter's values came about, which says what chance can do to an estimate.

Members are independent only in a plain sample. In a crossed table, a large calibration or joined
batches, one draw serves several members. Along an axis of a grid there is no chance at all.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import scipy.sparse
import xarray as xr

from ..inputs import DIFFERENCES, INPUTS, target
from ..model.parameters import REQUIRED

_RARE = 1 / 8
"""A value that a larger share of the members has is a setting, such as 0, and no draw."""
_TOGETHER = 0.1
"""Two parameters repeat together if their ties coincide this much more than by chance, on a scale
on which 1 is always. Saltelli's design has at least 0.25."""


class Draws(NamedTuple):
    """One parameter of an ensemble."""

    values: np.ndarray
    """One for each member."""
    units: np.ndarray
    """For each member, the number of its *unit*: the members that share one random draw."""
    different: int
    """The number of different draws, which limits how finely they can be studied."""
    is_axis: bool = False
    """Whether each of its values meets the same members. A unit then differs in it alone."""

    def sums(self, numbers: np.ndarray) -> np.ndarray:
        """From a number for each member, the sum for each unit."""
        return np.bincount(self.units, numbers)

    def means(self, numbers: np.ndarray) -> np.ndarray:
        """From a row for each member, the mean row at each of the parameter's values."""
        in_order = numbers[np.argsort(self.values, kind="stable")]
        return in_order.reshape(-1, self.units.max() + 1, *numbers.shape[1:]).mean(axis=1)


def as_draws(
    data: xr.DataArray, parameters: Mapping[str, xr.Variable], dims: Iterable[str]
) -> dict[str, Draws]:
    """The parameters that lie within these dimensions of the data. The last changes fastest."""
    sizes = {dim: data.sizes[dim] for dim in dims}

    def column(values: xr.Variable) -> np.ndarray:
        return values.set_dims(sizes).transpose(*sizes).values.ravel()

    columns = {name: column(x) for name, x in parameters.items() if set(x.dims) <= set(sizes)}
    chains = {  # a calibration's draws from one chain are akin, though not the same
        dim: _numbered(column(data[dim].variable % count))
        for dim in sizes
        if (count := data[dim].attrs.get("chains")) and data[dim].dtype.kind in "iu"
    }
    is_whole = REQUIRED.issubset(data.coords)  # so that nothing else can vary
    derived = {target(name) for name in DIFFERENCES if name in columns}
    causes = [x for x in columns if x not in derived and (x in INPUTS or not is_whole)]
    members = np.arange(len(next(iter(columns.values()))))
    tied = {name: _numbered(x) for name, x in columns.items() if len(np.unique(x)) < len(x)}
    found = {}
    for name, values in columns.items():
        others = [other for other in causes if target(other) != target(name)]
        own, rest = tied.get(name, members), members
        if all(other in tied for other in others):
            rest = _rows([tied[other] for other in others], len(members))
        if (others or (is_whole and name in INPUTS)) and _is_crossed(own, rest):
            found[name] = Draws(values, rest, len(values), is_axis=True)
            continue
        companions = [rest, *(tied[x] for x in others if x in tied)] if name in tied else []
        copies = joined([members, *(_with(own, x) for x in companions)])
        akin = (chain for dim, chain in chains.items() if dim in parameters[name].dims)
        found[name] = Draws(values, joined([copies, *akin]), int(copies.max()) + 1)
    return found


def joined(groupings: Iterable[np.ndarray]) -> np.ndarray:
    """The groups of members that any of these groupings links, numbered from 0."""
    groupings = list(groupings)
    members = np.arange(len(groupings[0]))
    firsts = [np.unique(x, return_index=True)[1][x] for x in groupings if x.max() < members[-1]]
    if not firsts:
        return members
    ends = np.tile(members, len(firsts)), np.concatenate(firsts)
    links = scipy.sparse.coo_array((np.ones(len(ends[0]), bool), ends), (len(members),) * 2)
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1]


def _numbered(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1]


def _rows(columns: list[np.ndarray], members: int) -> np.ndarray:
    """A number for each different row. Two sums of random codes are all but never the same."""
    rng, total = np.random.default_rng(0), np.zeros(members, np.uint64)
    for column in columns:
        total += rng.integers(2**64, size=column.max() + 1, dtype=np.uint64)[column]
    return _numbered(total)


def _is_crossed(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether each value of the one meets each of the other's just once."""
    levels, partners = int(one.max()) + 1, int(other.max()) + 1
    return levels * partners == len(one) and np.bincount(one * partners + other).max() == 1


def _with(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The members that share a value of each, if that is no chance; or else each member alone."""
    members = np.arange(len(own))
    is_rare = np.bincount(other)[other] <= _RARE * len(own)
    if not (pairs := _pairs(other[is_rare])):
        return members
    both = _numbered(np.where(is_rare, other * len(own) + own, -1 - members))
    by_chance = _pairs(own) / (len(own) * (len(own) - 1))
    return both if _pairs(both) / pairs - by_chance > _TOGETHER * (1 - by_chance) else members


def _pairs(groups: np.ndarray) -> int:
    """The ordered pairs of members in one group."""
    sizes = np.bincount(groups)
    return int(sizes @ (sizes - 1))
