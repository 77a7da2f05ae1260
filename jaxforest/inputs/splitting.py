"""From text to rows of cells, given the separator."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from .cells import Row, check_size
from .numbers import is_number
from .remarks import doubt

LONGEST_LINE = 10_000
"""The characters that are read of a line that may be a header or a range."""


def split_lines(text: str, delimiter: str) -> list[Row]:
    """The rows of a file that has a name at the start of each line, and no cell over two lines."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        spaced = " ".join(line.split()) if delimiter == " " else line
        quote = "'" if line.startswith("'") else '"'
        reader = csv.reader(
            [spaced[:LONGEST_LINE]], delimiter=delimiter, quotechar=quote, skipinitialspace=True
        )
        cells = [cell.strip() for cell in next(reader, [])]
        if delimiter == " ":  # in aligned columns, a name is all that comes before the first number
            first = next((i for i, cell in enumerate(cells) if is_number(cell)), 1)
            cells = [" ".join(cells[:first]), *cells[first:]]
            if re.search(r" [(\[]", spaced) and not any(map(is_number, cells)):  # low (per year)
                cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", spaced)
        rows.append(Row(number, cells, line))
    return rows


def _width(lines: list[str], delimiter: str) -> int:
    """The most cells on a line. Separators within quotes, as in a long remark, make none."""
    if delimiter == " ":
        return 1
    widest = 0
    for line in lines:
        if line.count(delimiter) > widest:
            widest = max(widest, re.sub(r'"[^"]*"', "", line).count(delimiter))
    return 1 + widest


def split_rows(
    text: str,
    delimiter: str,
    name: object,
    first: int = 1,
    *,
    whole: bool = True,
    unused: Sequence[slice] = (),
) -> list[Row]:
    """The rows of a text whose first line has this number. Unless `whole`, it may be cut short.

    Below the first row, the text of the `unused` columns is let go, which saves most of the time
    and memory of a wide table. It only remains known whether there was any.
    """
    lines = text.split("\n")
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    splitter = _Splitter(delimiter, name, first, whole, unused)
    if not whole:
        return splitter.rows(lines, strict=False)
    check_size(len(lines), _width(lines, delimiter), name)
    try:
        return splitter.rows(lines, strict=True)
    except ValueError as error:
        if '\\"' in text:  # as R's write.table escapes a quote
            return splitter.rows([re.sub(r'\\"(?!$)', '""', x) for x in lines], strict=True)
        rows = splitter.rows([*lines, ""], strict=False)
        if rows[-1].cells:  # a quote swallowed the rest
            raise error from None
    after_quote = re.compile(rf'(^|[{delimiter}]) *"[^"]*" *[^" \n{delimiter}]')
    for row in rows:
        if '"' in row.text and after_quote.search(row.text):
            doubt(
                "quote",
                f"{name} row {row.number} has text after a closing quote. It is read as "
                f"{row.cells}.",
                f"row {row.number}",
            )
    return rows


class _Splitter(NamedTuple):
    """The fields are the arguments of `split_rows`."""

    delimiter: str
    name: object
    first: int
    whole: bool
    unused: Sequence[slice]

    def rows(self, lines: list[str], *, strict: bool) -> list[Row]:
        """If `strict`, a quote out of place is an error."""
        feed = (line + "\n" for line in lines)
        reader = csv.reader(feed, delimiter=self.delimiter, skipinitialspace=True, strict=strict)
        rows: list[Row] = []
        first, unused, start = self.first, self.unused, 0
        try:
            for cells in reader:
                if unused and rows:
                    for columns in unused:
                        part = cells[columns]
                        cells[columns] = ["…" if any(map(str.strip, part)) else ""] * len(part)
                text = "\n".join(lines[start : reader.line_num])
                rows.append(Row(first + start, cells, text))
                start = reader.line_num
        except csv.Error as error:
            if self.whole:
                raise ValueError(
                    f"{self.name} row {self.first + start} cannot be split into cells. Is a quote "
                    f"left open? ({error})"
                ) from None
        return rows
