"""What a sheet's markup says beyond its values, in the same terms for every format."""

import dataclasses
import re
from typing import NamedTuple

from ..cells import Percent, WithUnit, hundredth


class Place(NamedTuple):
    """A cell, counted from 0."""

    row: int
    column: int

    @classmethod
    def of(cls, reference: str) -> "Place":
        """From a name such as B7."""
        letters = reference.rstrip("0123456789")
        column = 0
        for letter in letters.upper():
            column = 26 * column + ord(letter) - ord("A") + 1
        return cls(int(reference[len(letters) :]) - 1, column - 1)

    @property
    def letters(self) -> str:
        rest, last = divmod(self.column, 26)
        return (Place(0, rest - 1).letters if rest else "") + chr(ord("A") + last)

    def __str__(self) -> str:
        return f"{self.letters}{self.row + 1}"


class Format(NamedTuple):
    """What a number format adds to the digits."""

    is_share: bool = False
    """Whether it shows 0.5 as 50%."""
    words: str = ""
    """Text beside the number. A % here is only a sign: it shows 50 as 50%."""
    digits: int = 0
    """The width to which it pads with zeros, as for a postal code."""

    @property
    def matters(self) -> bool:
        return self.is_share or self.digits > 1 or bool(re.search(r"[^\W\d_]|[%‰¢]", self.words))

    def applied(self, value: float) -> float | str:
        if self.is_share or "%" in self.words:
            return Percent(value if self.is_share else hundredth(value))
        if self.digits > 1:
            return f"{value:0{self.digits}}" if isinstance(value, int) else value
        worded = WithUnit(value)
        worded.unit = self.words.strip()
        return worded


@dataclasses.dataclass
class Markup:
    formats: dict[Place, Format] = dataclasses.field(default_factory=dict)
    errors: dict[Place, str] = dataclasses.field(default_factory=dict)
    uncomputed: list[Place] = dataclasses.field(default_factory=list)
    """Formulas with no result, or with a writer's stand-in for one."""
    stale: list[Place] = dataclasses.field(default_factory=list)
    """Formulas with a result, in a workbook that does not vouch for it."""
    merged: list[tuple[Place, Place]] = dataclasses.field(default_factory=list)
    """The first and the last cell of each range."""
    hidden_rows: list[range] = dataclasses.field(default_factory=list)
    hidden_columns: list[range] = dataclasses.field(default_factory=list)


def local(name: str) -> str:
    """The name of an XML element or attribute, without its namespace."""
    return name.rpartition("}")[2]
