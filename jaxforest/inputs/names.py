"""What a name means: a parameter, one of the paper's symbols for it, or a slip of the pen."""

import difflib
import math
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable

from ..arguments import as_list
from ..errors import unknown
from ..model.parameters import DECLARATIONS, Declaration

START_YEAR = "start_year"
"""A label, which the equations never see. It has no default."""
INPUTS = DECLARATIONS | {
    "delta_m": Declaration("town's value of saving a private tree", "USD", ("Δ_m",)),
    "delta_m_public": Declaration(
        "town's value of saving a public tree", "USD", ("Δ′_m", "Δ_m′", "delta_m_prime")
    ),
    START_YEAR: Declaration("calendar year of time 0", "year", low=-math.inf),
}
"""Everything that a design can set."""
DIFFERENCES = {
    "delta_m": ("survival_value", "private_loss_cost"),
    "delta_m_public": ("public_loss_cost", "survival_value"),
}
"""Each of these sets the first parameter to its own value less the second."""
_ALIKE_FOR_NUMBERS, _ALIKE_FOR_TEXT = 0.75, 0.88
"""The similarity, from 0 to 1, at which a column's header is taken for a misspelt parameter."""
_ABOUT_YEARS = {"year", "years", "start", "end", "n", "of", "number"}
"""A name of these words alone was probably meant as the length or the date of a run."""


def words(text: object) -> list[str]:
    """The words of a name, whatever its case and punctuation."""
    plain = unicodedata.normalize("NFKC", str(text)).casefold().replace("∆", "δ")
    return re.findall(r"[^\W_]+", re.sub("['′’ʹ]", " prime ", plain))


_SPELLINGS = {
    "".join(words(spelling)): name
    for name, declaration in INPUTS.items()
    for spelling in (name, *declaration.symbols)
}


def lookup(text: object) -> str | None:
    """The input that this text names, if any."""
    return _SPELLINGS.get("".join(words(text)))


def dimensions(given: object, known: Collection[Hashable]) -> list[str]:
    """The dimensions that an argument names, also by the paper's symbols."""
    names = [name if name in known else lookup(name) or name for name in as_list(given)]
    for name in names:
        if name not in known:
            raise unknown("dimension", name, map(str, known))
    return names


def target(name: str) -> str:
    """The parameter that an input sets."""
    return DIFFERENCES[name][0] if name in DIFFERENCES else name


def near_miss(text: object, *, numeric: bool = True) -> str | None:
    """The input that this text was probably meant to name.

    A column of numbers is suspected more readily: also if it has a part of a name, or more.
    "Year" and "gap" are too common as labels to be suspected.
    """
    spellings = [x for x, name in _SPELLINGS.items() if len(x) > 3 and name != START_YEAR]
    cutoff = _ALIKE_FOR_NUMBERS if numeric else _ALIKE_FOR_TEXT
    close = difflib.get_close_matches("".join(words(text)), spellings, 1, cutoff)
    if close:
        return _SPELLINGS[close[0]]
    given = set(words(text))
    if numeric and given - {"gap"}:
        for name, declaration in INPUTS.items():
            if name == START_YEAR:
                continue
            symbols = [s for s in declaration.symbols if len(s) > 1 or not s.isascii()]
            if given <= set(words(name)) or any(set(words(s)) <= given for s in (name, *symbols)):
                return name
    return None


def advice(text: object, *, numeric: bool = True) -> str | None:
    """What to write in place of a name that is nearly an input's, if it is."""
    near, given = near_miss(text, numeric=numeric), set(words(text))
    if near is None:
        return None
    if given & {"year", "years"} and given <= _ABOUT_YEARS:
        return (
            "The length of a run is simulate's argument years=, and times= picks years within it; "
            "neither can be swept. The year in which a policy begins is policy_start, the time "
            "that a treatment lasts is treatment_years, and the calendar year of time 0 is "
            "start_year."
        )
    if near.startswith("subsidy") and not re.search(r"\d", str(text)):
        return "Did you mean 'flat_subsidy', which the scenario of that name pays?"
    if re.search("%|percent|pct", "".join(words(text)) + str(text)) and INPUTS[near].high == 1:
        return f"Did you mean {near!r}? That is a share of one; in a table, write '{near} (%)'."
    return f"Did you mean {near!r}?"


def canonical(given: Iterable[object], where: str = "") -> list[str]:
    """The proper names of these inputs. An unknown name, or two for one parameter, is an error."""
    setters: dict[str, object] = {}
    names = []
    for text in given:
        name = lookup(text)
        if name is None:
            if (hint := advice(text)) is None:
                raise ValueError(f"{where}{unknown('parameter', text, INPUTS)}")
            raise ValueError(f"{where}Unknown parameter {text!r}. {hint}")
        if target(name) in setters:
            raise ValueError(
                f"{where}{target(name)} is given twice, as {setters[target(name)]!r} and as "
                f"{text!r}. Keep one."
            )
        setters[target(name)] = text
        names.append(name)
    return names


def attributes(name: str) -> dict[str, str]:
    """The NetCDF attributes of an input."""
    declaration = INPUTS[name]
    symbol = {"symbol": declaration.symbols[0]} if declaration.symbols else {}
    return {"long_name": declaration.meaning, "units": declaration.units, **symbol}
