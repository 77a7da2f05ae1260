"""Tables of parameters: which columns are numbers for the model, and which are labels."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import warn
from .bounds import as_numbers, check_rows
from .layout import Table, Vocabulary, read_columns
from .names import advice, canonical, lookup, near_miss, words
from .numbers import is_number, to_numbers
from .units import heading, in_units, says_per_cent

Columns = dict[str, np.ndarray]
_PARAMETERS = Vocabulary(
    lookup, near_miss, "a parameter, such as spread_rate. `jaxforest parameters` lists them."
)
_TOTAL = re.compile(
    r"((grand|sub)\W?)?totals?\b.*|(sum|summe|gesamt|mean|average|median)\W*", re.IGNORECASE
)
_NAMING = re.compile(r"id|code|zip|postcode|fips|no|number|name|run|case|row|index|member|town")
_log = logging.getLogger("jaxforest")


def read_table(
    given: Any, labels: list[str], encoding: str | None, sheet: str | None
) -> tuple[Columns, Columns]:
    """The parameters and the labels of a file, a DataFrame or a mapping of columns."""
    from_file = isinstance(given, str | os.PathLike)
    table = read_columns(given, _PARAMETERS, encoding, sheet) if from_file else in_memory(given)
    inputs, texts = _sort_columns(table, labels, from_file)
    if not inputs or not len(inputs[0][1]):
        lack = (
            "is empty: it has no rows"
            if inputs
            else "has no column that names a parameter, such as spread_rate"
        )
        raise ValueError(f"{table.source} {lack}.")

    names = canonical((heading(header)[0] for header, _ in inputs), f"{table.source}: ")
    headers, raw = (dict(zip(names, part, strict=True)) for part in zip(*inputs, strict=True))

    def where(index: int, name: str) -> str:
        return f"{table.row(index)}, column {headers[name]!r}"

    typed = {name: cells for name, cells in raw.items() if isinstance(cells, list)}
    values = to_numbers(typed, where, table.semicolons)
    for name in names:
        value = values[name] if name in typed else as_numbers(name, raw[name])
        values[name] = in_units(name, headers[name], typed.get(name, []), value, table.source)
    _mention_totals(values, texts, table)
    if from_file:  # a table in memory may go on to on_invalid="mask"
        check_rows(
            values, where, lambda row, name: says_per_cent(f"{headers[name]}{raw[name][row]}")
        )
    if texts:
        _log.warning("%s: taken as labels, not as parameters: %s.", table.source, ", ".join(texts))
    return {name: values[name] for name in names}, texts


def in_memory(table: Any) -> Table:
    """A DataFrame or a mapping as a `Table`. Columns of true numbers stay arrays."""
    if isinstance(table, pd.DataFrame):
        if any(table.index.names):
            table = table.reset_index()
        elif not pd.api.types.is_numeric_dtype(table.index):
            table = table.reset_index(names="row_name")
    elif isinstance(table, Mapping):
        table = _paired(table)
    else:
        raise TypeError(
            f"A table is a mapping of columns, a DataFrame or a path, not {type(table).__name__}."
        )
    columns = [(str(name), np.asanyarray(column)) for name, column in table.items()]
    shapes = {column.shape for _, column in columns} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 for shape in shapes):
        found = ", ".join(f"{name} {column.shape}" for name, column in columns)
        raise ValueError(
            f"A table's columns must be flat and of one length, but their shapes are: {found}."
        )
    shape = shapes.pop() if shapes else (1,)
    full = ((name, x if x.ndim else np.full(shape, x)) for name, x in columns)
    cells: Any = [(name, x.tolist() if x.dtype.kind in "OU" else x) for name, x in full]
    return Table(cells, "the table", lambda row: f"the table at case={row}")


def named_columns(table: Table) -> Iterator[tuple[str, Any]]:
    """The columns with a header. One without must be empty, or come first and name the rows."""
    is_first = True
    for index, (header, cells) in enumerate(table.columns):
        if header and not re.fullmatch(r"Unnamed: \d+", header):
            is_first = False
            yield header, cells
        elif (used := next((i for i, x in enumerate(cells) if as_label(x)), None)) is None:
            continue
        elif not is_first:
            raise ValueError(
                f"{table.row(used)} has {cells[used]!r} in column {index + 1}, which has no "
                "header. Name the column (or the first, if that holds row names), or put quotes "
                "round cells that hold the delimiter."
            )
        elif not _counts_rows(cells):
            yield "row_name", cells


def as_label(cell: Any) -> str:
    text = str(cell) if isinstance(cell, str) or not pd.isna(cell) else ""
    return text.replace("\xa0", " ").replace("\u202f", " ").strip().strip("\u200b\ufeff")


def _paired(table: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Put labelled columns in one order."""
    series = {
        name: x if isinstance(x, pd.Series) else x.to_series()
        for name, x in table.items()
        if (hasattr(x, "to_series") and np.ndim(x) == 1 and not isinstance(x, pd.Index))
        or isinstance(x, pd.Series)
    }
    indexes = [column.index for column in series.values()]
    if all(index.equals(indexes[0]) for index in indexes):
        return table
    names = ", ".join(map(str, series))
    if any(len(index) != len(indexes[0]) for index in indexes):
        return table
    if not all(index.is_unique and set(index) == set(indexes[0]) for index in indexes):
        warn(f"The columns {names} have different indexes, and are paired by position.")
        return table
    if any(np.ndim(x) for name, x in table.items() if name not in series):
        raise ValueError(
            f"The columns {names} have their index in different orders, so the other columns "
            "could follow either. Join them in one DataFrame first."
        )
    return {name: series[name][indexes[0]] if name in series else x for name, x in table.items()}


def _sort_columns(
    table: Table, labels: list[str], from_file: bool
) -> tuple[list[tuple[str, Any]], Columns]:
    inputs, texts = [], {}
    forced = [words(label) for label in labels]
    for header, cells in named_columns(table):
        name, is_forced = heading(header)[0], words(header) in forced
        if lookup(name) and not is_forced:
            inputs.append((header, cells))
            continue
        text = [as_label(cell) for cell in cells]
        if not is_forced:
            _doubt_label(header, text, table.source)
        is_plain = header.isidentifier() and not from_file
        label = header if is_plain else "_".join(words(header)) or "label"
        if label in texts or lookup(label):
            raise ValueError(
                f"{table.source} has a column {header!r} whose name is taken. Rename it."
            )
        texts[label] = np.array(text, object)
    return inputs, texts


def _doubt_label(header: str, cells: list[str], source: str) -> None:
    """Refuse a label that is nearly a parameter, and warn of one that holds measurements."""
    filled = [cell for cell in cells if cell]
    keep = f"If it is only a label, rename it or pass labels=[{header!r}]."
    if hint := advice(
        header if says_per_cent(header) else heading(header)[0], numeric=any(map(is_number, filled))
    ):
        raise ValueError(f"{source} has a column {header!r}, which is no parameter. {hint} {keep}")
    names_rows = (
        any(map(_NAMING.fullmatch, words(header))) and not re.search(r"\d[.,]\d", " ".join(filled))
    ) or _counts_rows(cells)
    amounts = sum(
        bool(re.fullmatch(r"(USD)?\W*\d[\d.,\s]*(e[-+]?\d+)?\W*(USD)?", x)) for x in filled[:100]
    )
    if 2 * amounts > len(filled[:100]) and not names_rows:
        warn(
            f"{source} has numbers in the column {header!r}, which is no parameter, so they change "
            "nothing. `jaxforest parameters` lists the names. To say that it is a label, pass "
            f"labels=[{header!r}]."
        )


def _counts_rows(cells: Any) -> bool:
    return any(
        all(as_label(cell) == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1)
    )


def _mention_totals(values: Columns, texts: Columns, table: Table) -> None:
    advice = "It is run as a case like any other. If it sums up the others, remove it."
    for cells in texts.values():
        for row, cell in enumerate(cells if len(cells) > 1 else ()):
            if _TOTAL.fullmatch(cell):
                return warn(f"{table.row(row)} is labelled {cell!r}. {advice}")
    numbers = np.array(list(values.values()))
    rows, unlabelled = numbers.shape[1], any(not x[-1] and all(x[:-1]) for x in texts.values())
    is_sum = np.allclose(numbers[:, :-1].sum(1), numbers[:, -1], 1e-9, 0) and numbers[:, -1].all()
    if is_sum and rows > (2 if unlabelled else 4):
        warn(f"{table.row(rows - 1)} is the total of the rows above it. {advice}")
