"""What a header says beside its name. Per cent is converted, and any other scale is refused.

Words that we do not understand get a warning, since they may change what a column means.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .cells import Cell, WithUnit, hundredth
from .names import INPUTS, lookup, words
from .remarks import doubt

_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_SIGNS = "%‰¢"
_PER_CENT = re.compile(
    r"(?:(?<![\d.])|(?<=100))(?<!\d )%|per[\s_.]?cent(?!ile)(?:age|s)?|(?<![a-z])pct(?![a-z])",
    re.IGNORECASE,
)
"""In `95% interval`, the sign is no unit."""
_OTHER_TIMES = r"month|mo|week|wk|day|hour|quarter|decade|fortnight"
_OTHER_SCALE = re.compile(
    r"thousand|million|billion|hundred|(?<![\d.])(?:10*,?)?000|\bk\b|\bk(?:usd|eur)|\bcents?\b|[‰¢]"
    rf"|\b(?:{_OTHER_TIMES})(?:s|ly)?\b|daily|\blog",
    re.IGNORECASE,
)
_OTHER_SCALE_IN_A_TITLE = re.compile(
    rf"(?:\bin |\bper |/|\()(?:{_OTHER_TIMES}|thousand|million|cent(?=s))s?\b|\$ ?1,?000s?\)|'000",
    re.IGNORECASE,
)
_YEAR = r"(?:years?|yrs?|y|a|annum)"
_SAME_UNITS = {
    "USD": r"(?:per|each|for|one|a)|trees?|treatment|us|usd|dollars?|eur|euros?|gbp|cad|aud|chf",
    "year": _YEAR,
    "year-1": rf"(?:(?:1 )?per|each|a) {_YEAR}|{_YEAR} 1|annual(?:ly)?|yearly|p a|pa|rate",
    "1": r"shares?|fraction|proportion|probability|chance|ratio|one|dimensionless|unitless",
}
"""For each unit of a parameter, other ways to say it, as patterns of plain words."""
_ALWAYS = r"in|of|as|the|0 (?:to )?1(?:00)?|^1$"


class Heading(NamedTuple):
    name: str
    unit: str
    """What the header says after its name: in brackets, or as a sign."""


def heading(header: str) -> Heading:
    match = _UNIT.fullmatch(header)
    if match and not (lookup(header) and words(match[2])):  # as in P(i)
        return Heading(match[1], "".join(x for x in match[1] if x in _SIGNS) + match[2])
    return Heading(header, "".join(x for x in header if x in _SIGNS))


def says_per_cent(text: str) -> bool:
    return _PER_CENT.search(text) is not None


def says_other_scale(title: str) -> bool:
    return _OTHER_SCALE_IN_A_TITLE.search(title) is not None


def has_other_scale(unit: str) -> bool:
    return _OTHER_SCALE.search(_PER_CENT.sub(" ", unit)) is not None


def doubt_words(
    header: str, unit: str, cells: Iterable[object], understood: str, meaning: str, source: str
) -> None:
    """Warn of words in a column's `unit` or number formats that are not in `understood`, a pattern.

    The column is read as `meaning` all the same.
    """
    in_formats = dict.fromkeys(cell.unit for cell in cells if isinstance(cell, WithUnit))
    for text in filter(None, (unit, *in_formats)):
        plain = _PER_CENT.sub(" ", unicodedata.normalize("NFKC", text)).replace("/", " per ")
        rest = re.sub(rf"\b(?:{understood}|{_ALWAYS})\b", "", " ".join(words(plain)))
        if rest.strip() or (text in in_formats and has_other_scale(text)):
            part = "its number format" if text in in_formats else "its header"
            doubt(
                "words",
                f"{source}: {header!r} has {text!r} in {part}, which we do not understand. It is "
                f"read as {meaning}. If that is wrong, convert the values; else delete the words.",
                repr(header),
            )
            return


def in_units(
    name: str, header: str, unit: str, typed: list[Cell], values: np.ndarray, source: str
) -> np.ndarray:
    """Apply a header's per cent, and refuse a `unit` that the parameter cannot have."""
    declared = INPUTS[name]
    units = {"1": "shares of one", "year": "years", "year-1": "rates per year"}.get(
        declared.units, declared.units
    )
    signs = "".join(cell for cell in typed if isinstance(cell, str))
    per_cent = says_per_cent(unit)
    if (
        has_other_scale(unit)
        or (declared.units in ("USD", "year") and (per_cent or "%" in signs))
        or (declared.units != "USD" and re.search("[$€£]", signs))
    ):
        raise ValueError(
            f"{source}: {header!r} must be in {units}{f', not {unit!r}' if unit else ''}. Convert "
            "its values, and correct the unit."
        )
    own = (" ".join(words(text)) for text in (declared.meaning, name, *declared.symbols))
    understood = "|".join([*own, _SAME_UNITS[declared.units]])
    doubt_words(header, unit, typed, understood, f"{name} in {units}", source)
    if not per_cent:
        return values
    marked = np.array(["%" in str(cell) for cell in typed] or False)
    if not marked.all() and 0 < np.max(values, where=~marked, initial=0) <= 1:
        raise ValueError(
            f"{source}: {header!r} is ambiguous: it says per cent, but its values look like "
            f"shares of one. If {values[0]:g} means {100 * values[0]:g}%, take the % out of the "
            f"header. If it means {values[0]:g}%, put a % in each cell."
        )
    return np.where(marked, values, list(map(hundredth, values.tolist())))
