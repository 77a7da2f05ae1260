"""Ranges of parameters, and draws from them."""

import os
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ..calls import Json
from ..errors import unknown
from ..inputs import (
    INPUTS,
    as_numbers,
    bound,
    canonical,
    doubt,
    few_messages,
    names_high_first,
    names_no_bounds,
    read_ranges,
)

_MOST_CUT, _UNNOTICED_CUT = 0.5, 1e-6
"""The share of a distribution outside the bounds that is refused, and that needs no warning."""


class Distribution(Protocol):
    """One of SciPy's. The frozen ones have `ppf` too, and the newer random variables `icdf`."""

    def support(self) -> tuple[float, float]: ...
    def cdf(self, x: float, /) -> float: ...


Ranges: TypeAlias = Mapping[str, ArrayLike | Distribution] | str | os.PathLike[str]
"""For each parameter, `(low, high)` or a distribution; or a file of ranges."""


class _Family(NamedTuple):
    """One of the distributions of a range file, each of which takes two numbers."""

    needs: str
    accepts: Callable[[float, float], bool]
    build: Callable[[float, float], Distribution]


_SALIB = {
    "unif": _Family("low < high", lambda a, b: a < b, lambda a, b: scipy.stats.uniform(a, b - a)),
    "logunif": _Family(
        "0 < low < high", lambda a, b: 0 < a < b, lambda a, b: scipy.stats.loguniform(a, b)
    ),
    "norm": _Family(
        "a mean, and a standard deviation above 0",
        lambda a, b: b > 0,
        lambda a, b: scipy.stats.norm(a, b),
    ),
    "lognorm": _Family(
        "the mean of the logarithm, and its standard deviation above 0",
        lambda a, b: b > 0,
        lambda a, b: scipy.stats.lognorm(b, 0, np.exp(a)),
    ),
    "triang": _Family(
        "the upper end (it starts at 0), and the peak as a share of that, below 1",
        lambda a, b: a > 0 and 0 <= b < 1,
        lambda a, b: scipy.stats.triang(b, 0, a),
    ),
    "weibull": _Family(
        "a shape and a scale, both above 0",
        lambda a, b: a > 0 and b > 0,
        lambda a, b: scipy.stats.weibull_min(a, 0, b),
    ),
}
"""Under SALib's names."""


class Range(NamedTuple):
    """The distribution of one input, cut to the quantiles in `window`."""

    name: str
    distribution: Distribution
    group: str
    window: tuple[float, float]

    @property
    def is_flat(self) -> bool:
        """Whether its ends are as likely as its middle, so that it has no tails."""
        return _family(self.distribution).lower() in (
            "uniform",
            "loguniform",
            "reciprocal",
            "randint",
        )

    def quantile(self, unit: ArrayLike) -> np.ndarray:
        low, high = self.window
        inverse = getattr(self.distribution, "ppf", None) or self.distribution.icdf  # type: ignore[attr-defined]
        values = np.maximum(
            inverse(low + (high - low) * np.asarray(unit)), self.distribution.support()[0]
        )
        return np.clip(values, INPUTS[self.name].low, INPUTS[self.name].high)


@few_messages()
def as_ranges(given: Ranges) -> list[Range]:
    """Checked ranges, from a mapping or a file."""
    if isinstance(given, str | os.PathLike):
        return [
            _cut(name, _from_numbers(name, kind, first, second, where), group, where)
            for name, first, second, group, kind, where in read_ranges(given)
        ]
    if not isinstance(given, Mapping) or not given:
        raise ValueError(
            "ranges must be a file's path, or map at least one parameter to (low, high) or a "
            f"SciPy distribution, but is {given!r}."
        )
    ranges = []
    for name, spec in zip(canonical(given), given.values(), strict=True):
        if not _is_distribution(spec):
            ends = as_numbers(name, _in_order(name, spec)).astype(float)
            if ends.shape != (2,):
                raise ValueError(
                    f"The range of {name} must be (low, high) or a distribution, not {spec!r}."
                )
            spec = _from_numbers(name, "unif", ends[0], ends[1], "its range")
        ranges.append(_cut(name, spec, name, "its range"))
    return ranges


def draw(ranges: list[Range], unit: np.ndarray) -> dict[str, np.ndarray]:
    """Carry points of the unit cube, one to a row, into the ranges."""
    return {one.name: one.quantile(column) for one, column in zip(ranges, unit.T, strict=True)}


def describe_ranges(ranges: list[Range]) -> Json:
    """The ranges as plain data, with each distribution under SciPy's name and arguments."""

    def record(one: Range) -> Json:
        frozen = one.distribution
        return {
            "distribution": _family(frozen),
            "args": getattr(frozen, "args", None),
            "kwds": getattr(frozen, "kwds", None),
            "group": one.group,
            "quantiles": one.window,
        }

    return {one.name: record(one) for one in ranges}


def restore_ranges(description: Json) -> tuple[dict[str, Distribution], dict[str, list[str]]]:
    """The distributions and the groups, from `describe_ranges`."""
    ranges = {}
    groups: dict[str, list[str]] = {}
    for name, record in description.items():
        family = getattr(scipy.stats, record["distribution"], None)
        if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
            raise ValueError(
                f"The file cannot hold the distribution of {name} ({record['distribution']}). "
                "Repeat the call that made it."
            )
        ranges[name] = family(*record["args"], **record["kwds"])
        groups.setdefault(record["group"], []).append(name)
    return ranges, groups


def _is_distribution(given: object) -> TypeGuard[Distribution]:
    return hasattr(given, "support")


def _in_order(name: str, ends: object) -> object:
    """The ends of a range, low then high if their labels say which is which."""
    if isinstance(ends, xr.DataArray) and ends.ndim == 1:
        ends = ends.to_series()
    if not isinstance(ends, pd.Series) or len(ends) != 2:
        return ends
    labels = list(ends.index)
    if names_no_bounds(labels):
        raise ValueError(
            f"The range of {name} is labelled {labels}, but two numbers are the ends of a uniform "
            "one. Give (low, high), or a SciPy distribution."
        )
    return ends.to_numpy()[::-1] if names_high_first(labels) else ends.to_numpy()


def _family(frozen: Distribution) -> str:
    return getattr(getattr(frozen, "dist", None), "name", type(frozen).__name__)


def _from_numbers(name: str, kind: str, first: float, second: float, where: str) -> Distribution:
    if kind not in _SALIB:
        raise ValueError(f"{where}: {unknown('distribution', kind, _SALIB)}")
    wanted, holds, build = _SALIB[kind]
    if not (np.isfinite(first + second) and holds(first, second)):
        fix = " To hold it fixed, pass it as a keyword." if first == second else ""
        raise ValueError(
            f"{name} ({kind}) needs {wanted}, but {where} has {first:g} and {second:g}.{fix}"
        )
    return build(first, second)


def _cut(name: str, distribution: Distribution, group: str, where: str) -> Range:
    """Refuse a range with ends out of bounds. Cut off a tail that strays, and say so."""
    constraint, declared = bound(name), INPUTS[name]
    ends = np.array(distribution.support(), float)
    if ends.shape != (2,) or np.isnan(ends).any():
        raise ValueError(f"The distribution of {name} has invalid arguments in {where}.")
    if np.isfinite(ends).all():
        for end in ends:
            if not constraint.holds(end) and not constraint.holds(round(end, 14)):
                raise ValueError(constraint.complaint([end], where))
        return Range(name, distribution, group, (0.0, 1.0))
    low = float(distribution.cdf(np.nextafter(declared.low, -1)))
    high = float(distribution.cdf(declared.high))
    outside = 1 - (high - low)
    problem = (
        f"{constraint.demand}, but {100 * outside:.3g}% of the distribution in {where} is not."
    )
    if outside > _MOST_CUT:
        raise ValueError(f"{problem} Check its numbers.")
    if outside > _UNNOTICED_CUT:
        doubt("cut", f"{problem} It is truncated to the bounds, which shifts its mean.", name)
    return Range(name, distribution, group, (low, high))
