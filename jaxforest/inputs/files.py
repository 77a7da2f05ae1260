"""From a user's file to its text or its sheets."""

import codecs
import os
import re
import zipfile
from pathlib import Path

from ..errors import in_words
from .names import lookup
from .remarks import doubt
from .workbooks import Sheet, read_workbook

MAX_BYTES = 10**9
_START, _SAMPLE = 4096, 2**16
"""The bytes from which a file's kind is judged, and those from which its code page is."""
_ZIP = b"PK\x03\x04"
"""How a zip archive begins, and so every modern workbook."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950)
]


def load(
    given: str | os.PathLike[str], encoding: str | None
) -> tuple[str | list[Sheet], str | None]:
    """A file's text, or a workbook's sheets; and the encoding, if that was a guess."""
    path = Path(given).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {given}.")
    _within_limit(path.stat().st_size, given)
    with path.open("rb") as file:
        start = file.read(_START)
    if start.startswith(_ZIP):
        try:
            with zipfile.ZipFile(path) as archive:
                _within_limit(sum(x.file_size for x in archive.infolist()), f"{given}, unpacked,")
        except zipfile.BadZipFile:
            pass  # the workbook's reader says so
        return read_workbook(path, given), None
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if start.startswith(mark)), None
    )
    # UTF-16 without a mark: in Latin text every other byte is 0.
    for offset, name in enumerate(("utf-16-be", "utf-16-le")):
        if not encoding and start[offset::2].count(0) > len(start) // 4:
            encoding = name
    if re.search("[\0-\x08\x0e-\x19]", start.decode(encoding or "latin-1", "ignore")):
        raise ValueError(f"{given} is a binary file, not a table. Save it as CSV or xlsx.")
    data, guess = path.read_bytes(), None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        start_as_utf8 = data[:_SAMPLE].decode("utf-8", "replace")
        odd = len(re.findall("[^\0-\x7f]", start_as_utf8))
        is_damaged_utf8 = odd > 2 * start_as_utf8.count("\ufffd")
        guess = None if encoding or is_damaged_utf8 else _code_page(data)
        if guess is None:
            raise ValueError(f"{given} cannot be decoded ({error}). Save it as UTF-8.") from None
        text = data.decode(guess)
        if guess == "cp1252":
            _doubt_western(data, text, given)
    if "\0" in text:
        raise ValueError(f"{given} holds binary data, not only a table. Save it as CSV or xlsx.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), guess


def _doubt_western(data: bytes, text: str, name: object) -> None:
    """Latin code pages share most letters, and nothing in a file says which has the rest."""
    for rival in ("cp1250", "cp1254", "cp1257"):
        other = data.decode(rival, "replace")
        if other != text:
            word = next(
                w for w in re.finditer(r"[^\s,;|\"]+", text) if w[0] != other[slice(*w.span())]
            )
            doubt(
                "encoding",
                f"{name} is not UTF-8. It is read as cp1252, which gives {word[0]!r}, where "
                f"{rival} gives {other[slice(*word.span())]!r}. Pass encoding=, or save it as "
                "UTF-8.",
            )
            return


def _code_page(data: bytes) -> str | None:
    """The likeliest Windows code page. A detector needs whole words of another script."""
    import charset_normalizer

    odd = [cell for cell in re.split(rb"[\n\r,;\t\"]", data[:_SAMPLE]) if not cell.isascii()]
    pages = ["cp1252"]
    if any(lookup(cell.decode("cp1253", "ignore")) and cell.strip()[0] > 0xC0 for cell in odd):
        pages.insert(0, "cp1253")  # one of the paper's Greek symbols
    matches = charset_normalizer.from_bytes(b" ".join(odd) or data, cp_isolation=_CODE_PAGES)
    is_western = not any(re.search(rb"[\x80-\xff]{4}", cell) for cell in odd)
    at = len(pages) if is_western else -1
    pages[at:at] = (match.encoding for match in matches)
    for page in pages:
        try:
            data.decode(page)
        except UnicodeDecodeError:
            continue
        return page
    return None


def _within_limit(size: int, name: object) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{name} is too large: {in_words(size)}, and the limit is {in_words(MAX_BYTES)}. "
            "Split it, or pass a DataFrame."
        )
