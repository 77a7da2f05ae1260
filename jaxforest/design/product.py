"""The product of designs, with each input on its own dimensions only."""

import enum
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..errors import inform, warn
from ..inputs import (
    DIFFERENCES,
    START_YEAR,
    as_numbers,
    attributes,
    canonical,
    constraints_in_doubt,
    lookup,
    near_miss,
    point_out_slips,
    target,
)
from ..model.parameters import DEFAULTS, GAPS
from ..values import is_calendar_year
from .blocks import Block, Blocks, shape_of
from .doubts import doubt_joined_samples
from .estimates import doubt_lost_values, estimated_names, narrowed_gaps
from .origins import origin_of

MAX_MEMBERS = 10**10
"""Even one number for each would take 80 GB."""
_CHECKED_AT_ONCE = 2**18
"""Members whose values are expanded together, to check them: a few MB."""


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
        return self.labels | {name: x for name, x in inputs.items() if name not in self.labels}

    @property
    def fixed_differences(self) -> dict[str, float]:
        """Each Δ that was held at one value, which `coords` leaves out."""
        return {n: float(x) for n, x in self.values.items() if n in DIFFERENCES and not x.ndim}

    @property
    def start_year(self) -> float | None:
        """The calendar year of time 0, if all members have the same."""
        years = np.unique(self.values.get(START_YEAR, ()))
        return float(years[0]) if len(years) == 1 else None

    @property
    def optional_inputs(self) -> list[str]:
        """The inputs in use that are no parameter of the paper's. Older files lack them."""
        gaps = [name for name in GAPS if self.values[name].values.any()]
        return [*gaps, START_YEAR] if START_YEAR in self.values else gaps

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
            for block in Blocks(part.shape, _CHECKED_AT_ONCE):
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


class _Rank(enum.IntEnum):
    """How a value was given. One of a higher rank replaces it, if it is below `keyword`."""

    preset = enum.auto()
    estimated = enum.auto()
    fixed = enum.auto()
    keyword = enum.auto()
    swept = enum.auto()


class _Offer(NamedTuple):
    """A value that a design or a keyword gives for an input."""

    rank: _Rank
    name: str
    variable: xr.Variable


def cross(
    designs: Sequence[xr.Dataset | StoredDesign], fixed: Mapping[str, float], *, quiet: bool = False
) -> Product:
    """Every combination of the designs' members, with the `fixed` values.

    Keywords and swept values override scalars, and all override presets and what a calibration
    estimated. Unless `quiet`, it warns of likely slips. It shares no memory with the designs.
    """
    sizes: dict[Hashable, int] = {}
    labels: dict[Hashable, xr.Variable] = {}
    offers: list[_Offer] = []
    for given in designs:
        is_stored = isinstance(given, StoredDesign)
        design = given.coords if isinstance(given, StoredDesign) else _tidy(given)
        if not quiet and not is_stored:
            doubt_joined_samples(design)
        for dim in (given if is_stored else design).dims:
            _check_dimension(dim, design.sizes[dim], sizes)
            sizes[dim] = design.sizes[dim]
        estimated = estimated_names(given)
        for key, variable in design.variables.items():
            is_text_year = key == START_YEAR and variable.dtype.kind not in "iuf"
            if lookup(key) is None or is_text_year or (is_stored and key in DIFFERENCES):
                if not labels.setdefault(key, variable.copy()).equals(variable):
                    raise ValueError(f"Two designs have different labels named {key!r}. Keep one.")
            else:
                offers.append(_design_offer(design, str(key), estimated))
    offers += _keyword_offers(fixed, quiet)
    if math.prod(sizes.values()) > MAX_MEMBERS:
        raise too_many_members(math.prod(sizes.values()))

    if not quiet:
        doubt_lost_values(designs, {target(x.name) for x in offers if x.rank > _Rank.preset})
    chosen = _choose(offers)
    origins = {x.name: x.variable.attrs for x in chosen.values()}
    values = _with_defaults({x.name: x.variable for x in chosen.values()})
    if all(name in chosen and chosen[name].rank == _Rank.estimated for name in GAPS):
        values |= narrowed_gaps(values)
    replaced = [x for x in offers if x.rank == _Rank.estimated < chosen[target(x.name)].rank]
    if replaced and not quiet:
        inform(
            f"The calibration's {' and '.join(x.name for x in replaced)} gives way to the values "
            "that you gave. All else stays as it was fitted."
        )
    for name, variable in values.items():
        values[name] = variable.transpose(*(dim for dim in sizes if dim in variable.dims))
        values[name].attrs = attributes(name) | origins.get(name, {})
        if variable.dtype != float:  # the result keeps the type, so that .sel() finds its values
            labels[name], values[name] = values[name], values[name].astype(float)
    if not quiet:
        point_out_slips({name: variable.data for name, variable in values.items()})
    return Product(sizes, values, {k: x.to_base_variable() for k, x in labels.items()})


def too_many_members(count: int) -> ValueError:
    return ValueError(
        f"The design has {count:,} members, too many for memory or disk: the limit is "
        f"{MAX_MEMBERS:,}. Use a coarser grid, or sample() in its place."
    )


def _check_dimension(dim: Hashable, size: int, earlier: Mapping[Hashable, int]) -> None:
    if dim in earlier:
        problem = f"Two designs both sweep {dim!r}. Keep one"
        together = {"member": "draw them in one sample()", "case": "put them in one table"}
        if dim in together:
            problem += f"; or to vary their parameters together, {together[str(dim)]}"
            problem += "; or to cross them, rename one's dimension"
        raise ValueError(f"{problem}.")
    if size == 0:
        raise ValueError(f"The design's dimension {dim!r} is empty. Give it a value.")


def _design_offer(design: xr.Dataset, name: str, estimated: set[str]) -> _Offer:
    variable = design.variables[name]
    rank = _Rank.swept if variable.ndim else _Rank.fixed
    if "preset" in design.coords and set(variable.dims) <= {"preset"}:
        rank = _Rank.preset
    elif name in estimated and name not in design.dims:
        rank = _Rank.estimated
    values = as_numbers(name, variable.values)
    return _Offer(rank, name, xr.Variable(variable.dims, values, origin_of(variable)))


def _keyword_offers(fixed: Mapping[str, float], quiet: bool) -> Iterator[_Offer]:
    for name, given in zip(canonical(fixed), fixed.values(), strict=True):
        if (value := as_numbers(name, given)).ndim:
            raise ValueError(f"{name}= holds one value fixed. To sweep it, pass grid({name}=...).")
        if name == START_YEAR and value > 0 and not (quiet or is_calendar_year(value)):
            warn(
                f"start_year={value:g} is the calendar year of time 0, and delays nothing. For a "
                "policy that begins later, give policy_start."
            )
        yield _Offer(_Rank.keyword, name, xr.Variable((), value))


def _choose(offers: list[_Offer]) -> dict[str, _Offer]:
    """The offer that holds for each parameter."""
    chosen: dict[str, _Offer] = {}
    for new in sorted(offers, key=lambda offer: offer.rank):
        name = target(new.name)
        if old := chosen.get(name):
            through = "".join(f" (once as {n})" for n in {new.name, old.name} - {name})
            if old.rank >= _Rank.keyword:
                how = "by two designs" if old.rank == _Rank.swept else "and also given as a keyword"
                raise ValueError(f"{name} is swept {how}{through}. Keep one.")
            is_same = new.name == old.name and old.variable.equals(new.variable)
            if old.rank == new.rank and not is_same:
                raise ValueError(f"Two designs fix {name} differently{through}. Keep one.")
        chosen[name] = new
    return chosen


def _with_defaults(given: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    values = {name: xr.Variable((), default) for name, default in DEFAULTS.items()} | given
    for name, (parameter, other) in DIFFERENCES.items():
        if name in given:
            # A negative difference is caught by the limit that names its cause.
            values[parameter] = (values[name].astype(float) - values[other]).clip(min=0)
    return values


def _tidy(design: object) -> xr.Dataset:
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
