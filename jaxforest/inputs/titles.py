"""What stands outside a table. It is not used, so it is named, with a warning if it may matter."""

import itertools
import re

from .cells import Row
from .layout import HEAD, WIDEST, Layout, is_comment
from .names import lookup
from .numbers import is_number
from .remarks import doubt, notice
from .units import heading, says_other_scale

_SHOWN = 200
"""The characters of a title that are read, and that a message shows."""


def mention_titles(layout: Layout, path: object, header: Row | None) -> None:
    """The rows above a table, and the values that its workbook's other sheets seem to set."""
    headers = header.cells if header else []
    in_table = {lookup(heading(str(cell)).name) for cell in headers}
    for sheet in layout.other_sheets:
        for row in sheet.rows[:HEAD]:
            listed = _listed(row)
            name = _setting(row) or (None if listed in in_table else listed)
            _mention_setting(name, row, f"{path} sheet {sheet.title!r}")
    merged = layout.sheet.headings_over(header) if layout.sheet and header else []
    for text in merged:
        doubt(
            "heading",
            f"{path} has {text!r} merged above some of its headers. It is not used: if it changes "
            "what they mean, convert the values. Else delete it.",
            repr(text),
        )
    for row in layout.above:
        _mention_setting(name := _setting(row), row, path)
        if name or all(cell in headers for cell in row.filled):
            continue
        place = f"row {row.number}"
        is_like_data = 0 < len(headers) <= min(2 * sum(map(is_number, row.cells)), len(row.cells))
        if says_other_scale(_shown(row)):
            doubt(
                "scale",
                f"{path} {place} ({_shown(row)!r}) is not used. If it gives the table's units, "
                "convert the values to dollars, years and single trees.",
                place,
            )
        elif is_comment(row):
            continue
        elif is_like_data:
            message = f"{path} {place} ({_shown(row)!r}) lies above the header, and is not used."
            doubt("above", message, place)
        else:
            notice("title", f"{path} {place} is taken as a title: {_shown(row)!r}.", place)


def _shown(row: Row) -> str:
    return (row.text or ", ".join(map(str, row.filled)))[:_SHOWN]


def _mention_setting(name: str | None, row: Row, path: object) -> None:
    if name:
        doubt(
            "setting",
            f"{path} row {row.number} ({_shown(row)!r}) lies outside the table, and is not used. "
            f"To set {name}, put it in the table, or pass it as a keyword.",
            f"row {row.number} ({name})",
        )


def _listed(row: Row) -> str | None:
    """The parameter of a row that begins with its name and ends in a number, as `save` writes."""
    return lookup(row.filled[0]) if row.filled and is_number(row.filled[-1]) else None


def _setting(row: Row) -> str | None:
    """The parameter to which a row gives a value, as in `discount_rate, 0.03`."""
    parts = [
        x.strip()
        for cell in row.cells[:WIDEST]
        for x in re.split("[=:]", str(cell)[:_SHOWN])
        if x.strip()
    ]
    if len(parts) == 1:
        parts = parts[0].rsplit(None, 1)
    pairs = itertools.pairwise(parts)
    return next(
        (
            name
            for text, value in pairs
            if is_number(value.split()[0]) and (name := lookup(heading(text).name))
        ),
        None,
    )
