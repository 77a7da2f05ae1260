"""Tables of parameters: which columns are numbers for the model, and which are labels."""

import os
import re

import numpy as np

from .bounds import as_numbers, check_rows
from .cells import Cells, as_label
from .columns import GivenTable, Table, counts_rows, named_columns, read_columns
from .layout import Form
from .names import START_YEAR, advice, canonical, lookup, near_miss, words
from .numbers import is_number, to_numbers
from .remarks import doubt, few_messages, notice
from .units import heading, in_units, says_per_cent

Columns = dict[str, np.ndarray]
_PARAMETERS = Form(
    lookup,
    near_miss,
    "has no header row that names a parameter, such as spread_rate. `jaxforest parameters` lists "
    "them.",
)
_TOTAL = re.compile(
    r"((grand|sub)\W?)?totals?\b.*|(sum|summe|gesamt|mean|average|median)\W*", re.IGNORECASE
)
_NAMING = re.compile(r"id|code|zip|postcode|fips|no|number|name|run|case|row|index|member|town")
_SAMPLED = 100
"""The cells of a column that are looked at, to tell amounts from names."""


@few_messages()
def read_table(
    given: GivenTable, labels: list[str], encoding: str | None, sheet: str | None
) -> tuple[Columns, Columns]:
    """The parameters and the labels of a file, a DataFrame or a mapping of columns."""
    from_file = isinstance(given, str | os.PathLike)
    table = read_columns(given, _PARAMETERS, encoding, sheet)
    inputs, texts = _sort_columns(table, labels, from_file)
    if not inputs or not len(inputs[0][1]):
        lack = (
            "is empty: it has no rows"
            if inputs
            else "has no column that names a parameter, such as spread_rate"
        )
        raise ValueError(f"{table.source} {lack}.")

    names = canonical((heading(header).name for header, _ in inputs), f"{table.source}: ")
    headers, raw = (dict(zip(names, part, strict=True)) for part in zip(*inputs, strict=True))

    def where(index: int, name: str) -> str:
        return f"{table.row(index)}, column {headers[name]!r}"

    typed = {name: cells for name, cells in raw.items() if isinstance(cells, list)}
    values = to_numbers(typed, where, table.semicolons)
    for name in names:
        value = values[name] if name in typed else as_numbers(name, raw[name])
        header, unit = headers[name], heading(headers[name]).unit
        values[name] = in_units(name, header, unit, typed.get(name, []), value, table.source)
    _mention_totals(values, texts, table)
    if from_file:  # a table in memory may go on to on_invalid="mask"
        check_rows(
            values, where, lambda row, x: says_per_cent(headers[x]) or "%" in str(raw[x][row])
        )
    if texts:
        notice("labels", f"{table.source}: taken as labels, not as parameters: {', '.join(texts)}.")
    return {name: values[name] for name in names}, texts


def _sort_columns(
    table: Table, labels: list[str], from_file: bool
) -> tuple[list[tuple[str, Cells]], Columns]:
    inputs, texts = [], {}
    forced = [words(label) for label in labels]
    for header, cells in named_columns(table):
        name, is_forced = heading(header).name, words(header) in forced
        is_text_year = lookup(name) == START_YEAR and not any(map(is_number, cells))
        if lookup(name) and not (is_forced or is_text_year):
            inputs.append((header, cells))
            continue
        text = [as_label(cell) for cell in cells]
        if not is_forced:
            _doubt_label(header, text, table.source)
        is_plain = header.isidentifier() and not from_file
        label = header if is_plain else "_".join(words(header)) or "label"
        if label in texts or lookup(label) not in (None, START_YEAR):
            raise ValueError(
                f"{table.source} has a column {header!r} whose name is taken. Rename it."
            )
        texts[label] = np.array(text, object)
    headers = [words(header) for header, _ in table.columns]
    for label in labels:
        if words(label) not in headers and label not in texts:
            doubt("no label", f"{table.source} has no column {label!r} for labels=.", repr(label))
    return inputs, texts


def _doubt_label(header: str, cells: list[str], source: str) -> None:
    """Refuse a label that is nearly a parameter, and warn of one that holds measurements."""
    filled = [cell for cell in cells if cell]
    keep = f"If it is only a label, rename it or pass labels=[{header!r}]."
    if hint := advice(
        header if says_per_cent(header) else heading(header).name,
        numeric=any(map(is_number, filled)),
    ):
        raise ValueError(f"{source} has a column {header!r}, which is no parameter. {hint} {keep}")
    names_rows = (
        any(map(_NAMING.fullmatch, words(header))) and not re.search(r"\d[.,]\d", " ".join(filled))
    ) or counts_rows(cells)
    amounts = sum(
        bool(re.fullmatch(r"(USD)?\W*\d[\d.,\s]*(e[-+]?\d+)?\W*(USD)?", x))
        for x in filled[:_SAMPLED]
    )
    if 2 * amounts > len(filled[:_SAMPLED]) and not names_rows:
        doubt(
            "amounts",
            f"{source} has numbers in the column {header!r}, which is no parameter, so they change "
            "nothing. `jaxforest parameters` lists the names. To say that it is a label, pass "
            f"labels=[{header!r}].",
            repr(header),
        )


def _mention_totals(values: Columns, texts: Columns, table: Table) -> None:
    advice = "It is run as a case like any other. If it sums up the others, remove it."
    for cells in texts.values():
        for row, cell in enumerate(cells):
            if len(cells) > 1 and _TOTAL.fullmatch(cell):
                return doubt("total", f"{table.row(row)} is labelled {cell!r}. {advice}")
    numbers = np.array(list(values.values()))
    rows, unlabelled = numbers.shape[1], any(not x[-1] and all(x[:-1]) for x in texts.values())
    is_sum = np.allclose(numbers[:, :-1].sum(1), numbers[:, -1], 1e-9, 0) and numbers[:, -1].all()
    if is_sum and rows > (2 if unlabelled else 4):
        doubt("total", f"{table.row(rows - 1)} is the total of the rows above it. {advice}")
