"""The product of designs, cut into blocks and never expanded as a whole."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..model.parameters import DEFAULTS
from .limits import as_numbers, limits_in_doubt
from .names import DIFFERENCES, attributes, canonical, lookup, near_miss, target

MAX_MEMBERS = 10**10
Slab = tuple[slice, ...]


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

    def __getitem__(self, index: int) -> Slab:
        corner = map(int, np.unravel_index(index, self.counts))
        return tuple(
            slice(i * e, min(i * e + e, n))
            for i, e, n in zip(corner, self.extent, self.shape, strict=True)
        )

    def run(self, index: int) -> slice:
        """Where a block lies in the flattened array."""
        slab = self[index]
        start = int(np.ravel_multi_index([part.start for part in slab], self.shape)) if slab else 0
        return slice(start, start + math.prod(shape_of(slab)))

    def __iter__(self) -> Iterator[Slab]:
        return map(self.__getitem__, range(len(self)))


def shape_of(slab: Slab) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in slab)


class Space(NamedTuple):
    """All the members of a sweep."""

    sizes: dict[Hashable, int]
    values: dict[str, xr.Variable]
    """Every input, on its own dimensions only."""
    labels: dict[Hashable, xr.Variable]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def coords(self) -> dict[Hashable, xr.Variable]:
        inputs = {n: x for n, x in self.values.items() if n not in DIFFERENCES or x.ndim}
        return {**self.labels, **inputs}  # type: ignore[dict-item]

    def columns(self, slab: Slab) -> dict[str, np.ndarray]:
        """The inputs of one block: a vector for each that is swept, and a scalar for the rest."""
        parts, shape = dict(zip(self.sizes, slab, strict=True)), shape_of(slab)

        def column(variable: xr.Variable) -> np.ndarray:
            if not variable.ndim:
                return variable.data
            index = tuple(parts[dim] if dim in variable.dims else None for dim in self.sizes)
            return np.broadcast_to(variable.data[index], shape).ravel()

        return {name: column(variable) for name, variable in self.values.items()}

    def locate(self, slab: Slab, offset: int) -> str:
        """Where a block's member lies, in words."""
        places = []
        within = np.unravel_index(offset, shape_of(slab))
        for dim, part, step in zip(self.sizes, slab, within, strict=True):
            index, label = part.start + step, self.coords.get(dim)
            places.append(f"{dim}={index if label is None else label.values[index]}")
        return ", ".join(places)

    def reserve(self, names: Sequence[str]) -> None:
        """Refuse a design that has taken a name which the result needs."""
        for name in names:
            if name in self.sizes or name in self.labels:
                raise ValueError(f"The result needs the name {name!r}. Rename it in the design.")

    def check(self) -> None:
        """Refuse the first member that breaks a limit."""
        for limit in limits_in_doubt({name: x.data for name, x in self.values.items()}):
            values = {name: self.values[name] for name in limit.names}
            used = {dim for variable in values.values() for dim in variable.dims}
            part = Space({d: n for d, n in self.sizes.items() if d in used}, values, self.labels)
            for slab in Blocks(part.shape, 2**18):
                columns = np.broadcast_arrays(*part.columns(slab).values())
                holds = np.asarray(limit.holds(*columns))
                if not holds.all():
                    offset = int(holds.argmin())
                    where = f"the design at {part.locate(slab, offset)}" if used else "the call"
                    advice = " To skip such points, pass on_invalid='mask'." if used else ""
                    found = [column.flat[offset] for column in columns]
                    raise ValueError(limit.complaint(found, where) + advice)


_PRESET, _FIXED, _KEYWORD, _SWEPT = range(4)


def cross(designs: Sequence[Any], fixed: Mapping[str, Any]) -> Space:
    """Cross designs. Keywords and swept values override scalars, and all override presets."""
    sizes: dict[Hashable, int] = {}
    labels: dict[Hashable, xr.Variable] = {}
    offers: list[tuple[int, str, xr.Variable]] = []
    for design in map(_tidy, designs):
        for dim, size in design.sizes.items():
            if dim in sizes:
                raise ValueError(
                    f"Two designs both sweep {dim!r}. Keep one; or to cross them, rename one's "
                    "dimension; or to pair them, join them with xarray.merge."
                )
            if size == 0:
                raise ValueError(f"The design's dimension {dim!r} is empty. Give it a value.")
            sizes[dim] = size
        for key, variable in design.variables.items():
            if lookup(key) is None:
                if not labels.setdefault(key, variable).equals(variable):
                    raise ValueError(f"Two designs have different labels named {key!r}. Keep one.")
                continue
            of_preset = "preset" in design.coords and set(variable.dims) <= {"preset"}
            rank = _PRESET if of_preset else _SWEPT if variable.ndim else _FIXED
            numbers = xr.Variable(variable.dims, as_numbers(str(key), variable.values))
            offers.append((rank, str(key), numbers))
    for name, given in zip(canonical(fixed), fixed.values(), strict=True):
        if (value := as_numbers(name, given)).ndim:
            raise ValueError(f"{name}= holds one value fixed. To sweep it, pass grid({name}=...).")
        offers.append((_KEYWORD, name, xr.Variable((), value)))
    if math.prod(sizes.values()) > MAX_MEMBERS:
        raise ValueError(
            f"The design has {math.prod(sizes.values()):,} members, too many for memory or disk: "
            f"the limit is {MAX_MEMBERS:,}. Use a coarser grid, or sample() in its place."
        )

    values = _choose(offers)
    for name, variable in values.items():
        values[name] = variable.transpose(*(dim for dim in sizes if dim in variable.dims))
        values[name].attrs = attributes(name)
    return Space(sizes, values, {k: x.to_base_variable() for k, x in labels.items()})


def _choose(offers: list[tuple[int, str, xr.Variable]]) -> dict[str, xr.Variable]:
    chosen: dict[str, tuple[int, str, xr.Variable]] = {}
    for rank, name, variable in sorted(offers, key=lambda offer: offer[0]):
        if target(name) in chosen:
            old_rank, old_name, old = chosen[target(name)]
            through = "".join(f" (once as {n})" for n in {name, old_name} - {target(name)})
            if old_rank >= _KEYWORD:
                how = "by two designs" if old_rank == _SWEPT else "and also given as a keyword"
                raise ValueError(f"{target(name)} is swept {how}{through}. Keep one.")
            if old_rank == rank and not (name == old_name and old.equals(variable)):
                raise ValueError(f"Two designs fix {target(name)} differently{through}. Keep one.")
        chosen[target(name)] = rank, name, variable
    given = {name: variable for _, name, variable in chosen.values()}
    values = {name: xr.Variable((), default) for name, default in DEFAULTS.items()} | given
    for name, (parameter, other) in DIFFERENCES.items():
        if name in given:
            # A negative difference is caught by the limit that names its cause.
            values[parameter] = (values[name] - values[other]).clip(min=0)
    return values


def _tidy(design: Any) -> xr.Dataset:
    """A design whose parameters have their proper names."""
    if not isinstance(design, xr.Dataset):
        raise TypeError(
            f"A design must be an xarray.Dataset, not {type(design).__name__}. "
            "Build one with grid, sample, cases, simplex or preset."
        )
    design = unstacked_index(design)
    inputs = [
        key
        for key, variable in design.variables.items()
        if lookup(key)
        or (
            variable.dtype.kind in "iuf"
            and (key in design.data_vars or near_miss(key, numeric=False))
        )
    ]
    names = dict(zip(inputs, canonical(inputs), strict=True))
    return design.rename({old: new for old, new in names.items() if old != new})


def unstacked_index(data: xr.Dataset) -> xr.Dataset:
    """The same data, with the levels of any MultiIndex as plain coordinates."""
    stacked = [dim for dim in data.dims if dim in data.xindexes and data.xindexes.is_multi(dim)]
    return data.reset_index(stacked) if stacked else data
