"""From the text of flags to the arguments of the library."""

import math
import re
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

import jaxforest as jf

from ..design import MAX_MEMBERS, too_many_members
from ..errors import unknown, warn
from ..inputs import TypedWord, canonical, dimensions
from ..model.scenarios import GivenScenario, is_plan_file
from ..solver.mesh import MAX_TIMES
from ..storage import open_netcdf, open_result
from ..sweep import open_plan
from .checks import may_be_thousands
from .flags import Design, Fixed, Machine, MaskedDesign, Values

_TYPED_DIGITS = 1e-6
"""A typed number selects a label within this share of it, since messages show six digits."""
_LISTED = 30
"""The labels that an error lists."""
_MOST_ON_AN_AXIS, _MOST_BUDGETS = 10**7, 10**4
"""The most that a count may ask for: far finer than any study needs, so a larger one is a slip."""
Keywords: TypeAlias = dict[str, Any]
"""Arguments for a function of the library, which checks their types."""


def call(
    function: Callable[..., xr.Dataset], design: Design | None, **options: object
) -> xr.Dataset:
    """Call a function on the designs and the fixed values of these flags."""
    design = design or Design()
    designs = presets(design)
    counts = [_count(text) for _, text in pairs(design.grid)]
    counts += [design.n] if design.sample else []
    counts += [math.comb(max(design.simplex or 0, 0) + 2, 2)]
    if (members := math.prod(counts)) > MAX_MEMBERS:
        raise too_many_members(members)
    designs += [jf.grid(**{name: axis(name, text)}) for name, text in pairs(design.grid)]
    if design.design is not None:
        designs.append(_stored(design.design))
    if design.cases is not None:
        is_stored = design.cases.suffix == ".nc"
        designs.append(_stored(design.cases) if is_stored else jf.cases(design.cases))
    if design.sample is not None:
        designs.append(jf.sample(design.sample, design.n, seed=design.seed))
    if design.simplex is not None:
        designs.append(jf.simplex(design.simplex))
    if isinstance(design, MaskedDesign):
        options["on_invalid"] = design.on_invalid
    return function(*designs, **options, **fixed(design))


def _stored(path: Path) -> xr.Dataset:
    with open_netcdf(path) as design:
        return design.load()


def fixed(values: Fixed | None) -> Keywords:
    return {name: number(name, text) for name, text in pairs(values.set if values else None)}


def presets(values: Values | None) -> list[xr.Dataset]:
    return [jf.preset(*listed(values.preset))] if values and values.preset else []


def options(run: Machine | None) -> Keywords:
    """The flags of a run that have a value."""
    given = {name: value for name, value in (vars(run) if run else {}).items() if value is not None}
    if "outputs" in given:
        given["outputs"] = listed(given["outputs"])
    if "scenarios" in given:
        given["scenarios"] = scenarios(given["scenarios"])
    if "times" in given:
        given["times"] = axis("times", given["times"], MAX_TIMES)
    return given


def scenarios(words: list[str]) -> list[GivenScenario]:
    """Names stay as they are. A file gives its plan, or one for each of its budgets."""
    words = _names_or_files(words)
    files = [word for word in words if is_plan_file(word)]
    found: list[GivenScenario] = []
    for word in words:
        if word not in files:
            found.append(word)
            continue
        plan, name = open_plan(word), Path(word).stem if len(files) > 1 else "plan"
        if plan.sizes.get("budget", 1) == 1:
            found.append(jf.Scenario.from_plan(plan, name))
        else:
            each = (plan.isel(budget=index) for index in range(plan.sizes["budget"]))
            found += [jf.Scenario.from_plan(x, f"{name} at {x.budget.item():g}") for x in each]
    return found


def history(words: list[str]) -> list[xr.Dataset | str]:
    """What a town did, in order: names as they are, and the plan in each file."""
    words = _names_or_files(words)
    done = [open_plan(word) if is_plan_file(word) else word for word in words]
    for word, one in zip(words, done, strict=True):
        if (plans := getattr(one, "sizes", {}).get("budget", 1)) > 1:
            raise ValueError(f"--scenario {word} gives {plans} scenarios. Give one.")
    return done


def _names_or_files(words: list[str]) -> list[str]:
    return [x for word in words for x in ([word] if Path(word).is_file() else word.split(","))]


def selected(path: Path, words: list[str] | None) -> xr.Dataset:
    """The part of a result that has these labels, each given as NAME=LABEL,LABEL."""
    result = open_result(path)
    for word in words or []:
        name, text = _pair(word)
        known = [str(key) for key, x in result.coords.items() if x.ndim == 1]
        (name,) = dimensions(name, known)
        labels = result[name].values
        wanted = [text] if text in labels.astype(str) else text.split(",")
        rows = [row for one in wanted for row in _rows_with(one, labels, name)]
        result = result.isel({result[name].dims[0]: rows if len(rows) > 1 else rows[0]})
    return result


def _rows_with(wanted: str, labels: np.ndarray, name: str) -> list[int]:
    is_numeric = labels.dtype.kind in "iuf"
    closeness = _TYPED_DIGITS if labels.dtype.kind == "f" else 0
    same = (
        np.isclose(labels, number(name, wanted), closeness, 0) if is_numeric else labels == wanted
    )
    if not same.any():
        shown = [f"{x:g}" if is_numeric else str(x) for x in labels[:_LISTED]]
        raise unknown(name, wanted, [*shown, "…"] if len(labels) > _LISTED else shown)
    return np.flatnonzero(same).tolist()


def listed(words: list[str]) -> list[str]:
    return [name for word in words for name in word.split(",")]


def pairs(words: list[str] | None) -> list[tuple[str, str]]:
    """Each NAME=VALUE, under the parameter's proper name."""
    found = list(map(_pair, words or []))
    return list(zip(canonical(name for name, _ in found), (x for _, x in found), strict=True))


def _pair(word: str) -> tuple[str, str]:
    if "=" not in word:
        raise ValueError(f"{word!r} needs the form NAME=VALUE, as in spread_rate=1.2.")
    name, _, text = word.partition("=")
    return name, text


def number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{name} needs a number, such as 0.5, but has {text!r}.") from None


def _count(text: str) -> int:
    """That of FIRST:LAST:COUNT, or of a list."""
    last = text.rpartition(":")[2]
    return int(last) if ":" in text and last.isdecimal() else text.count(",") + 1


def axis(name: str, text: str, most: int = _MOST_ON_AN_AXIS) -> np.ndarray:
    if _count(text) > most:
        raise ValueError(
            f"{name} has {_count(text):,} values, and the limit is {most:,}. Give fewer."
        )
    if ":" not in text:
        if re.search(r",0\d", text):  # no number of its own begins so
            raise ValueError(
                f"{name}={text} could be one amount or several. Write numbers with a decimal "
                "point and no separator, and put commas only between them."
            )
        return np.array([number(name, part) for part in text.split(",")])
    parts = text.split(":")
    if len(parts) != 3 or not parts[2].isdecimal():
        raise ValueError(f"{name}={text} needs the form FIRST:LAST:COUNT, as in 0:1:11.")
    ends = [number(name, part) for part in parts[:2]]
    if not np.isfinite(ends).all():
        raise ValueError(f"{name}={text} needs finite ends.")
    # Exact fractions, so that 0:1:11 holds the very 0.3 that one would type to select it.
    (first, last), count = (Fraction(repr(end)) for end in ends), int(parts[2])
    if count == 1 and first != last:
        warn(f"{name}={text} is the one value {parts[0]}: the last number is a count, not a step.")
    step = (last - first) / max(count - 1, 1)
    unit = math.lcm(first.denominator, step.denominator)
    start, stride = int(first * unit), int(step * unit)
    return np.fromiter(((start + stride * i) / unit for i in range(count)), float, count)


def budgets(words: list[str], trees: int | None) -> np.ndarray:
    """One budget or several, in dollars a year for each tree."""
    if trees:
        for word in words:
            _refuse_separators(word)
    return np.squeeze(np.concatenate([axis("budget", word, _MOST_BUDGETS) for word in words])) / (
        trees or 1
    )


def _refuse_separators(budget: str) -> None:
    """A whole town's budget is large enough to be written with a separator of thousands."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", budget):
        raise ValueError(
            f"--budget {budget} could be one amount or several. Write {budget.replace(',', '')}, "
            f"or {budget.replace(',', ' ')}."
        )
    if may_be_thousands(budget):
        raise ValueError(
            f"--budget {budget} could be {budget.replace('.', '')} or {float(budget):g} dollars "
            "for the town. Write it with no separator."
        )


def cell_values(words: list[str]) -> list[str]:
    return list(map(TypedWord, words))


def year_or_column(word: str) -> float | str:
    return float(word) if re.fullmatch(r"\d+(\.\d*)?", word) else word


def filters(words: list[str]) -> dict[str, list[str]]:
    """Each COLUMN=VALUE. A column that is named twice may have either value."""
    found: dict[str, list[str]] = {}
    for word in words:
        column, sign, value = word.partition("=")
        if not sign:
            raise ValueError(
                f"--only {word} needs the form COLUMN=VALUE. Put quotes round one with spaces or "
                'stars, as in --only "species=Green ash".'
            )
        found.setdefault(column.casefold(), []).append(TypedWord(value))
    return found


def priors(words: list[str] | None) -> str | dict[str, list[float]]:
    """A file of ranges, or NAME=LOW:HIGH for each."""
    if words and len(words) == 1 and ("=" not in words[0] or Path(words[0]).is_file()):
        return words[0]
    found = {name: re.split("[:,]", text) for name, text in pairs(words)}
    return {name: [number(name, end) for end in ends] for name, ends in found.items()}
