"""The product of designs, with each input on its own dimensions only."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..inputs import (
    DIFFERENCES,
    as_numbers,
    attributes,
    canonical,
    constraints_in_doubt,
    lookup,
    near_miss,
    point_out_slips,
    target,
)
from ..model.parameters import DEFAULTS
from .blocks import Block, Blocks, shape_of
from .doubts import doubt_joined_samples, doubt_lost_values

MAX_MEMBERS = 10**10


class Product(NamedTuple):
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
        return {**self.labels, **inputs, **self.labels}  # type: ignore[dict-item]

    @property
    def fixed_differences(self) -> dict[str, float]:
        """Each Δ that was held at one value, which `coords` leaves out."""
        return {n: float(x) for n, x in self.values.items() if n in DIFFERENCES and not x.ndim}

    def select(self, at: Mapping[Hashable, int]) -> "Product":
        """The members at these positions along some of the dimensions."""
        values = {name: x.isel(at, missing_dims="ignore") for name, x in self.values.items()}
        return Product({dim: n for dim, n in self.sizes.items() if dim not in at}, values, {})

    def columns(self, block: Block) -> dict[str, np.ndarray]:
        """The inputs of one block: a vector for each that is swept, and a scalar for the rest."""
        parts, shape = dict(zip(self.sizes, block, strict=True)), shape_of(block)

        def column(variable: xr.Variable) -> np.ndarray:
            if not variable.ndim:
                return variable.data
            index = tuple(parts[dim] if dim in variable.dims else None for dim in self.sizes)
            return np.broadcast_to(variable.data[index], shape).ravel()

        return {name: column(variable) for name, variable in self.values.items()}

    def locate(self, block: Block, offset: int) -> str:
        """Where a block's member lies, in words."""
        places = []
        within = np.unravel_index(offset, shape_of(block))
        for dim, part, step in zip(self.sizes, block, within, strict=True):
            index, label = part.start + step, self.coords.get(dim)
            places.append(f"{dim}={index if label is None else label.values[index]}")
        return ", ".join(places)

    def reserve(self, names: Sequence[str]) -> None:
        """Refuse a design that has taken a name which the result needs."""
        for name in names:
            if name in self.sizes or name in self.labels:
                raise ValueError(f"The result needs the name {name!r}. Rename it in the design.")

    def check(self) -> None:
        """Refuse the first member that breaks a constraint."""
        for constraint in constraints_in_doubt({name: x.data for name, x in self.values.items()}):
            values = {name: self.values[name] for name in constraint.names}
            used = {dim for variable in values.values() for dim in variable.dims}
            part = Product({d: n for d, n in self.sizes.items() if d in used}, values, self.labels)
            for block in Blocks(part.shape, 2**18):
                columns = np.broadcast_arrays(*part.columns(block).values())
                holds = np.asarray(constraint.holds(*columns))
                if not holds.all():
                    offset = int(holds.argmin())
                    where = f"the design at {part.locate(block, offset)}" if used else "the call"
                    advice = " To skip such points, pass on_invalid='mask'." if used else ""
                    found = [column.flat[offset] for column in columns]
                    raise ValueError(constraint.complaint(found, where) + advice)


class StoredDesign(NamedTuple):
    """The design of a result. A swept Δ is only a label here: what it set lies beside it."""

    coords: xr.Dataset
    dims: tuple[Hashable, ...]


_PRESET, _FIXED, _KEYWORD, _SWEPT = range(4)


def cross(designs: Sequence[Any], fixed: Mapping[str, Any], *, quiet: bool = False) -> Product:
    """Cross designs. Keywords and swept values override scalars, and all override presets.

    Unless `quiet`, it warns of likely slips. The product shares no memory with the designs.
    """
    sizes: dict[Hashable, int] = {}
    labels: dict[Hashable, xr.Variable] = {}
    offers: list[tuple[int, str, xr.Variable]] = []
    for given in designs:
        is_stored = isinstance(given, StoredDesign)
        design = given.coords if is_stored else _tidy(given)
        if not quiet and not is_stored:
            doubt_joined_samples(design)
        for dim in (given if is_stored else design).dims:
            size = design.sizes[dim]
            if dim in sizes:
                together = {"member": "draw them in one sample()", "case": "put them in one table"}
                raise ValueError(
                    f"Two designs both sweep {dim!r}. Keep one"
                    + (
                        f"; or to vary their parameters together, {together[dim]}; or to cross "
                        "them, rename one's dimension."
                        if dim in together
                        else "."
                    )
                )
            if size == 0:
                raise ValueError(f"The design's dimension {dim!r} is empty. Give it a value.")
            sizes[dim] = size
        for key, variable in design.variables.items():
            if lookup(key) is None or (is_stored and key in DIFFERENCES):
                if not labels.setdefault(key, variable.copy()).equals(variable):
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

    if not quiet:
        doubt_lost_values(designs, {target(name) for rank, name, _ in offers if rank > _PRESET})
    values = _choose(offers)
    for name, variable in values.items():
        values[name] = variable.transpose(*(dim for dim in sizes if dim in variable.dims))
        values[name].attrs = attributes(name)
        if (
            variable.dtype != float
        ):  # the result keeps this type, so that its values can be selected
            labels[name], values[name] = values[name], values[name].astype(float)
    if not quiet:
        point_out_slips({name: variable.data for name, variable in values.items()})
    return Product(sizes, values, {k: x.to_base_variable() for k, x in labels.items()})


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
            values[parameter] = (values[name].astype(float) - values[other]).clip(min=0)
    return values


def _tidy(design: Any) -> xr.Dataset:
    """A design whose parameters have their proper names."""
    if not isinstance(design, xr.Dataset):
        raise TypeError(
            f"A design must be an xarray.Dataset, not {type(design).__name__}. "
            "Build one with grid, sample, cases, simplex or preset."
        )
    design = unstacked_index(design)
    evidence = [k for k, x in design.variables.items() if x.attrs.get("role") == "evidence"]
    design = design.drop_vars([key for key in evidence if not lookup(key)])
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
