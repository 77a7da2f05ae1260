"""From cells of text to numbers, in the dialect that they show."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .cells import refuse_uncomputed

_DECIMAL_COMMA = re.compile(
    r"\.\d{3}[.,]|,(?!\d{3}(?![\deE]))\d|(?:\d{4}|^[-+]?0?),\d", re.MULTILINE
)
_DECIMAL_POINT = re.compile(
    r",\d{3}[.,]|\.(?!\d{3}(?![\deE]))\d|(?:\d{4}|^[-+]?0?)\.\d", re.MULTILINE
)
_DOLLARS = re.compile(r"\s*[$£]\s*[1-9]\d{0,2},\d{3}\s*")
_ANY_DIALECT = re.compile(r"[-+−$€£\s]*[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[%$€£\s]*")
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def is_number(cell: Any) -> bool:
    """Whether a cell looks like a number, in any dialect."""
    return _ANY_DIALECT.fullmatch(str(cell)) is not None


def to_numbers(
    columns: Mapping[Any, list[Any]], where: Callable[[int, Any], str], semicolons: bool = False
) -> dict[Any, np.ndarray]:
    """Read columns of cells, with the one decimal mark that they show between them.

    `1,100` alone could mean two numbers, and so could `1.100` in a file with `semicolons`.
    """
    texts = {key: _bare(cells) for key, cells in columns.items()}

    def find(pattern: re.Pattern[str], needs: str = "") -> str | None:
        for key, text in texts.items():
            if needs in text and (match := pattern.search(text)):
                row = text.count("\n", 0, match.end() - 1)
                return f"{where(row, key)} has {columns[key][row]!r}"
        return None

    comma = find(_DECIMAL_COMMA, ",") or (semicolons and find(_DECIMAL_COMMA))
    point = find(_DECIMAL_POINT) or next(
        (
            f"{where(row, key)} has {cell!r}"
            for key, text in texts.items()
            if "," in text
            for row, cell in enumerate(columns[key])
            if _DOLLARS.fullmatch(str(cell))
        ),
        None,
    )
    if comma and point:
        raise ValueError(f"{comma}, with a decimal comma, but {point}, with a point. Use one mark.")
    if (
        not comma
        and not point
        and (unclear := find(re.compile(r"[.,]\d" if semicolons else r",\d")))
    ):
        raise ValueError(
            f"{unclear}, which is ambiguous: nothing shows whether that mark starts the decimals "
            "or separates thousands. Write it without a separator, or with a fourth decimal."
        )

    def column(key: Any, text: str) -> np.ndarray:
        if (thousands := "." if comma else ",") in text:
            grouped = rf"^[-+]?[1-9]\d{{0,2}}(?:\{thousands}\d{{3}})+(?![\d{thousands}])"
            text = re.sub(grouped, lambda m: m[0].replace(thousands, ""), text, flags=re.MULTILINE)
        if comma:
            text = text.translate(str.maketrans(",.", ".,"))
        cells = text.replace("%", "e-2").split("\n")
        if text.isascii() and not re.search("[^-+.0-9eE%\n]", text):
            try:
                return np.fromiter(map(float, cells), float, len(cells))
            except ValueError:
                pass
        row = next(
            (i for i, cell in enumerate(cells) if not (cell.isascii() and _PLAIN.fullmatch(cell))),
            0,
        )
        refuse_uncomputed(columns[key][row], where(row, key))
        found = (
            f"has {columns[key][row]!r}, which is not a number"
            if str(columns[key][row]).strip()
            else "is empty"
        )
        raise ValueError(f"{where(row, key)} {found}. Fill in a value, or remove the row.")

    return {key: column(key, text) for key, text in texts.items()}


def _bare(cells: list[Any]) -> str:
    """The cells on a line each, without currency signs and spacing."""
    try:
        text = "\n".join(cells)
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


def _as_text(cell: Any) -> str:
    """A true number is written with no decimal mark, so that it says nothing about the text's."""
    if isinstance(cell, float) and np.isfinite(cell):
        digits, exponent = f"{cell:.16e}".split("e")
        return f"{digits.replace('.', '')}e{int(exponent) - 16}"
    return str(cell).replace("\n", " ")
