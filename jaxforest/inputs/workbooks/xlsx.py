"""The markup of an Excel workbook (Office Open XML, ECMA-376 part 1, section 18)."""

import io
import posixpath
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from ..cells import check_size
from .markup import Format, Markup, Place, local

_BUILT_IN = {"9": "0%", "10": "0.00%"}
"""Of the formats that a file gives by number alone, those that change a meaning."""
_TRUE = "1", "true"
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\b[^>]*\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
_NOTABLE = re.compile(rb"""[<:](?:f[\s>/]|mergeCell\s)|\st=["']e["']|\shidden=["'][1t]""")


def refuse_huge_sheets(archive: ZipFile, name: object) -> None:
    """Calamine lays a sheet out whole, and would die of a stray cell far from the table."""
    for part in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
            rows, letters = 0, {b"A"}
            for cell in _FILLED_CELL.finditer(archive.read(part)):
                letters.add(cell[1])
                rows = max(rows, int(cell[2]))
            check_size(rows, 1 + max(Place.of(f"{x.decode()}1").column for x in letters), name)


def read_xlsx(archive: ZipFile) -> dict[str, Markup]:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {
        x.get("Id"): posixpath.normpath(posixpath.join("/xl", x.get("Target", "")))[1:]
        for x in relations
    }
    styles = [parts[x.get("Id")] for x in relations if x.get("Type", "").endswith("/styles")]
    formats = _formats(ElementTree.fromstring(archive.read(styles[0]))) if styles else {}
    is_unsettled = any(
        x.get("fullCalcOnLoad") in _TRUE
        or (x.get("calcMode") == "manual" and x.get("calcOnSave", "1") not in _TRUE)
        for x in book.iterfind("{*}calcPr")
    )
    sheets = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        settings = {local(key): value for key, value in sheet.items()}
        content = archive.read(parts[settings["id"]])
        is_plain = not formats and not _NOTABLE.search(content)  # far quicker than parsing it
        sheets[settings["name"]] = Markup() if is_plain else _sheet(content, formats, is_unsettled)
    return sheets


def _formats(styles: Element) -> dict[str, Format]:
    """The formats that matter, by the number of the style that has them."""
    codes = _BUILT_IN | {
        x.get("numFmtId", ""): x.get("formatCode", "")
        for x in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    every = (codes.get(x.get("numFmtId", ""), "") for x in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(style): x for style, x in enumerate(map(_format, every)) if x.matters}


def _format(code: str) -> Format:
    """From a code such as `0.0%` or `0 "months"`. Its first section is for positive numbers."""
    symbols = words = ""
    # Quoted or escaped text; padding, colours and locales; or one character of the code itself.
    for quoted, escaped, symbol in re.findall(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]|(.)', code):
        if symbol == ";":
            break
        symbols, words = symbols + symbol, words + quoted + escaped
    pads = not words and not symbols.strip("0")
    return Format("%" in symbols, words, len(symbols) if pads else 0)


def _sheet(content: bytes, formats: dict[str, Format], is_unsettled: bool) -> Markup:
    markup, row = Markup(), -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        tag = local(element.tag)
        if tag == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            if element.get("hidden") in _TRUE:
                markup.hidden_rows.append(range(row, row + 1))
            for cell in element.iterfind("{*}c"):
                place = Place.of(name) if (name := cell.get("r")) else Place(row, column + 1)
                column = place.column
                if (style := cell.get("s", "0")) in formats:
                    markup.formats[place] = formats[style]
                _note_result(markup, place, cell, is_unsettled)
            element.clear()
        elif tag == "col" and element.get("hidden") in _TRUE:
            first, last = int(element.attrib["min"]), int(element.attrib["max"])
            markup.hidden_columns.append(range(first - 1, last))
        elif tag == "mergeCell":
            corners = element.attrib["ref"].split(":")
            markup.merged.append((Place.of(corners[0]), Place.of(corners[-1])))
    return markup


def _note_result(markup: Markup, place: Place, cell: Element, is_unsettled: bool) -> None:
    """Writers that compute nothing leave a formula's result out, or put 0 and ask to recompute."""
    children = {local(child.tag): (child.text or "").strip() for child in cell}
    result, kind = children.get("v"), cell.get("t")
    if kind == "e":
        markup.errors[place] = result or "#N/A"
    elif "f" in children and "is" not in children:
        is_empty_text = kind == "str" and result is not None and not is_unsettled
        if (not result and not is_empty_text) or (is_unsettled and result in ("0", "0.0")):
            markup.uncomputed.append(place)
        elif is_unsettled:
            markup.stale.append(place)
