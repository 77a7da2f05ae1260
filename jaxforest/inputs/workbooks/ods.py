"""The markup of an OpenDocument spreadsheet (OpenDocument 1.3 part 3, section 9)."""

import itertools
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from ..cells import check_size
from .markup import Format, Markup, Place, local

_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|Err:\d+")
_DIGITS = re.compile(r"\d[\d.,'\s]*(?:[eE][-+]?\d+)?")


def read_ods(archive: ZipFile, name: object) -> dict[str, Markup]:
    """It also refuses a sheet that is too large to lay out."""
    sheets, markup, row, column = {}, Markup(), 0, 0
    with archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            tag = local(element.tag)
            if tag == "table":
                sheets[_settings(element)["name"]] = markup
                markup, row, column = Markup(), 0, 0
            elif tag == "table-column":
                columns = _repeated(element, "columns", column)
                if _is_hidden(element):
                    markup.hidden_columns.append(columns)
                column = columns.stop
            elif tag == "table-row":
                rows = _repeated(element, "rows", row)
                if _is_hidden(element):
                    markup.hidden_rows.append(rows)
                _note_row(markup, rows, element, name)
                row = rows.stop
                element.clear()
    return sheets


def _settings(element: Element) -> dict[str, str]:
    return {local(key): value for key, value in element.items()}


def _repeated(element: Element, what: str, first: int) -> range:
    """The rows or columns that one element stands for."""
    return range(first, first + int(_settings(element).get(f"number-{what}-repeated", 1)))


def _is_hidden(element: Element) -> bool:
    return _settings(element).get("visibility", "visible") != "visible"


def _note_row(markup: Markup, rows: range, row: Element, name: object) -> None:
    columns = range(0)
    for cell in row:
        settings, columns = _settings(cell), _repeated(cell, "columns", columns.stop)
        if not settings.keys() & {"value-type", "formula"}:
            continue
        check_size(rows.stop, columns.stop, name)
        lines = ["".join(line.itertext()) for line in cell.iterfind("{*}p")]
        text = "".join(lines)
        shown, form = text.strip(), _format(settings, text)
        down, across = (
            int(settings.get(f"number-{x}-spanned", 1)) - 1 for x in ("rows", "columns")
        )
        # A spreadsheet stores the text that it shows. A writer that computes nothing has none.
        has_result = lines or settings.get("value", "0") not in ("0", "0.0")
        has_result = has_result or settings.get("value-type", "float") != "float"
        for place in itertools.starmap(Place, itertools.product(rows, columns)):
            if _ERROR.fullmatch(shown):
                markup.errors[place] = shown
            elif "formula" in settings and not has_result:
                markup.uncomputed.append(place)
            elif form.matters:
                markup.formats[place] = form
            if down or across:
                markup.merged.append((place, Place(place.row + down, place.column + across)))


def _format(settings: dict[str, str], shown: str) -> Format:
    """A number's format, from its type and from the text that is shown for it."""
    digits = _DIGITS.search(shown)
    if settings.get("value-type") == "percentage":
        return Format(is_share=True)
    if "value" not in settings or not digits:
        return Format()
    if re.fullmatch(r"0\d+", shown):
        return Format(digits=len(shown))
    if "%" in shown:
        value = abs(float(settings["value"]))
        whole, _, decimals = re.sub(r"[^\d.,]", "", digits[0]).replace(",", ".").partition(".")
        number = float(f"{whole}.{decimals.replace('.', '')}")
        if abs(number - 100 * value) < abs(number - value):
            return Format(is_share=True)
    return Format(words=_DIGITS.sub("", shown))
