"""From cells of text to numbers, in the dialect that they show."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..values import first_true
from .cells import Cell, refuse_uncomputed

# A mark starts the decimals if it follows a group of thousands, or has other than three digits
# after it, or follows four digits or a lone zero.
_DECIMAL_COMMA = re.compile(
    r"\.\d{3}[.,]|,(?!\d{3}(?![\deE]))\d|(?:\d{4}|^[-+]?0?),\d", re.MULTILINE
)
_DECIMAL_POINT = re.compile(
    r",\d{3}[.,]|\.(?!\d{3}(?![\deE]))\d|(?:\d{4}|^[-+]?0?)\.\d", re.MULTILINE
)
_DOLLARS = re.compile(r"\s*[$£]\s*[1-9]\d{0,2},\d{3}\s*")
"""In $1,200 the comma separates thousands, so the decimal mark is a point."""
_ANY_DIALECT = re.compile(r"[-+−$€£\s]*[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[%$€£\s]*")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")

Columns = Mapping[str, Sequence[Cell]]
Where = Callable[[int, str], str]
"""Where a cell stands, in words, from its row and its column's name."""


def is_number(cell: Cell) -> bool:
    """Whether a cell looks like a number, in any dialect."""
    return _ANY_DIALECT.fullmatch(str(cell)) is not None


def to_numbers(columns: Columns, where: Where, semicolons: bool = False) -> dict[str, np.ndarray]:
    """Read columns of cells, with the one decimal mark that they show between them.

    `1,100` alone could mean two numbers, and so could `1.100` in a file with `semicolons`.
    """
    # A column is searched as one text, with a line for each cell: far quicker than cell by cell.
    texts = {name: _bare(cells) for name, cells in columns.items()}
    has_comma = _has_decimal_comma(columns, texts, where, semicolons)
    numbers = {}
    for name, text in texts.items():
        text = _with_decimal_point(text, has_comma)
        cells = text.replace("%", "e-2").split("\n")
        if (values := _as_floats(text, cells)) is None:
            raise _no_number(cells, columns[name], name, where)
        numbers[name] = values
    return numbers


def _has_decimal_comma(
    columns: Columns, texts: Mapping[str, str], where: Where, semicolons: bool
) -> bool:
    def find(pattern: re.Pattern[str], needs: str = "") -> str | None:
        """The first cell that matches, in words, in a column that has the text it `needs`."""
        for name, text in texts.items():
            if needs in text and (match := pattern.search(text)):
                row = text.count("\n", 0, match.end() - 1)
                return f"{where(row, name)} has {columns[name][row]!r}"
        return None

    in_dollars = (
        f"{where(row, name)} has {cell!r}"
        for name, text in texts.items()
        if "," in text
        for row, cell in enumerate(columns[name])
        if _DOLLARS.fullmatch(str(cell))
    )
    comma = find(_DECIMAL_COMMA, ",") or (semicolons and find(_DECIMAL_COMMA))
    point = find(_DECIMAL_POINT) or next(in_dollars, None)
    if comma and point:
        raise ValueError(f"{comma}, with a decimal comma, but {point}, with a point. Use one mark.")
    any_mark = re.compile(r"[.,]\d" if semicolons else r",\d")
    if not comma and not point and (unclear := find(any_mark)):
        raise ValueError(
            f"{unclear}, which is ambiguous: nothing shows whether that mark starts the decimals "
            "or separates thousands. Write it without a separator, or with a fourth decimal."
        )
    return bool(comma)


def _with_decimal_point(text: str, has_comma: bool) -> str:
    """The same numbers as Python writes them."""
    if (thousands := "." if has_comma else ",") in text:
        grouped = rf"^[-+]?[1-9]\d{{0,2}}(?:\{thousands}\d{{3}})+(?![\d{thousands}])"
        text = re.sub(grouped, lambda m: m[0].replace(thousands, ""), text, flags=re.MULTILINE)
    return text.translate(str.maketrans(",.", ".,")) if has_comma else text


def _as_floats(text: str, cells: list[str]) -> np.ndarray | None:
    """None if any is no plain number. Python alone would also take `nan` and `1_000`."""
    if not text.isascii() or re.search("[^-+.0-9eE%\n]", text):
        return None
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None


def _no_number(cells: list[str], given: Sequence[Cell], name: str, where: Where) -> ValueError:
    is_plain = [cell.isascii() and _PLAIN.fullmatch(cell) for cell in cells]
    row = first_true([not plain for plain in is_plain]) or 0
    refuse_uncomputed(given[row], where(row, name))
    found = f"has {given[row]!r}, which is not a number" if str(given[row]).strip() else "is empty"
    return ValueError(f"{where(row, name)} {found}. Fill in a value, or remove the row.")


def _bare(cells: Sequence[Cell]) -> str:
    """The cells on a line each, without currency signs and spacing."""
    try:
        text = "\n".join(cells)  # type: ignore[arg-type]  # the quick way, if all are text
    except TypeError:
        text = ""
    if text.count("\n") != len(cells) - 1 or not text:
        text = "\n".join(map(_as_text, cells))
    if re.search("[^-+.,0-9eE%\n]", text):
        text = re.sub(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))", "", text.replace("−", "-"))
        text = re.sub(
            r"^(?:[^\S\n]|[$€£])+|(?:[^\S\n]|[$€£])+(?=%?$)", "", text, flags=re.MULTILINE
        )
    return text


def _as_text(cell: Cell) -> str:
    """A true number is written with no decimal mark, so that it says nothing about the text's."""
    if isinstance(cell, float) and np.isfinite(cell):
        digits, exponent = f"{cell:.16e}".split("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}"
    return str(cell).replace("\n", " ")
