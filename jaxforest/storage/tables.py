"""Results as tidy tables, for spreadsheets and for R."""

import datetime
import itertools
import math
import numbers
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..design import Blocks

EXCEL_ROWS = 1_048_576
_ROWS_AT_ONCE = 2**17
_FORMULA = re.compile(r"(?=\s*[=+\-@]|[\t\r])")
Sizes = Mapping[Hashable, int]


def table_format(path: Any) -> str:
    """`.csv`, `.xlsx`, or nothing for NetCDF."""
    suffix = Path(path).suffix.lower()
    return suffix if suffix in (".csv", ".xlsx") else ""


def check_table(path: Any, variables: Mapping[Any, Sizes]) -> None:
    """Refuse variables of these sizes if the table that `path` asks for cannot hold them."""
    kind = table_format(path)
    groups = _by_rows(variables) if kind else {}
    if kind == ".csv" and len(groups) > 1 and not _share_rows(groups):
        choices = "; or ".join(
            f"{names} (a row for each {', '.join(map(str, dims)) or 'run'})"
            for dims, names in groups.items()
        )
        raise ValueError(
            f"One CSV table cannot hold these outputs, whose rows differ. Ask with outputs=, or "
            f"select, either {choices}. An .xlsx or .nc file holds them all."
        )
    for dims, names in groups.items():
        rows = math.prod(variables[names[0]][dim] for dim in dims)
        if kind == ".xlsx" and rows >= EXCEL_ROWS:
            raise ValueError(
                f"{path} would need {rows:,} rows for {', '.join(names)}, and Excel has room for "
                f"{EXCEL_ROWS - 1:,}. Ask for fewer outputs or times, or write a .csv or .nc file."
            )


def write_csv(result: xr.Dataset, path: Path) -> None:
    groups: list[Any] = list(_by_rows({name: x.sizes for name, x in result.data_vars.items()}))
    dims = max(groups or [tuple(result.dims)], key=len)
    texts = [x.values.ravel() for x in result.coords.values() if x.dtype.kind in "OU"]
    is_plain = all(str(text).isascii() for text in itertools.chain(result.variables, *texts))
    # Without the mark at its start, Excel would read the file in its own code page.
    with path.open("w", encoding="utf-8" if is_plain else "utf-8-sig", newline="") as file:
        for index, frame in enumerate(_frames(result, dims)):
            for name in frame.select_dtypes(exclude=["number", "bool", "datetime"]):
                frame[name] = frame[name].map(_quoted)
            frame.rename(columns=_quoted).to_csv(file, header=not index, index=False)


def write_workbook(result: xr.Dataset, path: Path) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)

    def add_sheet(title: str, frames: Iterable[pd.DataFrame]) -> None:
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]']", " ", title)[:29])
        sheet.freeze_panes = "A2"

        def cell(value: Any) -> Any:
            if pd.isna(value):
                return None
            if isinstance(value, numbers.Real | datetime.date) and value not in (np.inf, -np.inf):
                return value
            text = ILLEGAL_CHARACTERS_RE.sub(lambda found: repr(found[0])[1:-1], str(value))
            written = openpyxl.cell.WriteOnlyCell(sheet, text)
            written.data_type = "s"  # never a formula
            return written

        for index, frame in enumerate(frames):
            for column, name in enumerate([] if index else frame.columns, 1):
                letter = openpyxl.utils.get_column_letter(column)
                sheet.column_dimensions[letter].width = max(len(str(name)) + 2, 18)
            rows = frame.itertuples(index=False, name=None)
            for row in itertools.chain([] if index else [frame.columns], rows):
                sheet.append(list(map(cell, row)))

    groups = _by_rows({name: x.sizes for name, x in result.data_vars.items()})
    flags = [name for name in ("status", "reason") if name in result.data_vars]
    for dims, names in sorted(groups.items(), key=lambda group: (not group[0], len(group[0]))):
        beside = [name for name in flags if set(result[name].dims) <= set(dims)]
        title = "by " + ", ".join(map(str, dims[-2:])) if dims else "overall"
        add_sheet(title, _frames(result[list(dict.fromkeys(names + beside))], dims))
    if not groups:
        add_sheet("design", _frames(result, tuple(result.dims)))
    about = [
        (name, x.attrs.get("long_name"), x.attrs.get("units"), None if x.ndim else x.values.item())
        for name, x in result.variables.items()
    ]
    about += [
        (name, "setting", None, x if np.isscalar(x) else str(np.ravel(x).tolist()))
        for name, x in result.attrs.items()
    ]
    add_sheet(
        "units and fixed values",
        [pd.DataFrame(about, columns=["name", "meaning", "units", "value"], dtype=object)],
    )
    book.save(path)


def _across(dims: Collection[Hashable]) -> list[Hashable]:
    """The dimensions of a variable that become columns side by side, and not rows."""
    short = (
        ("owner", "quantile", "assessed")
        if {"time", "period"} & set(dims)
        else ("owner", "quantile")
    )
    return [dim for dim in dims if dim in short]


def _by_rows(variables: Mapping[Any, Sizes]) -> dict[tuple[Hashable, ...], list[str]]:
    """The variables that have each set of rows. A flag goes with any that it fits."""
    groups: dict[tuple[Hashable, ...], list[str]] = {}
    for name in sorted(variables, key=lambda name: name in ("status", "reason")):
        dims = tuple(dim for dim in variables[name] if dim not in _across(variables[name]))
        if name not in ("status", "reason") or not any(set(dims) <= set(x) for x in groups):
            groups.setdefault(next((x for x in groups if set(x) == set(dims)), dims), []).append(
                name
            )
    return groups


def _share_rows(groups: Collection[tuple[Hashable, ...]]) -> bool:
    """Whether the shorter tables can be repeated down the longest. A total over time cannot."""
    longest = max(map(set, groups), key=len)
    return all(set(dims) <= longest and "time" not in longest - set(dims) for dims in groups)


def _frames(data: xr.Dataset, dims: tuple[Hashable, ...]) -> Iterator[pd.DataFrame]:
    """The table with a row for each position along `dims`, in pieces."""
    for dim in dims:
        data = data if dim in data.coords else data.assign_coords({dim: data[dim].values})
    for block in Blocks(tuple(data.sizes[dim] for dim in dims), _ROWS_AT_ONCE):
        part = data.isel(dict(zip(dims, block, strict=True)))
        labels = [
            name
            for name, x in part.coords.items()
            if set(x.dims) <= set(dims)
            and (x.ndim or name in ("scenario", "time", "owner", "assessed", "output"))
        ]
        columns = {name: part[name].variable for name in dict.fromkeys([*dims, *labels])}
        for name, values in part.data_vars.items():
            across = [dim for dim in values.dims if dim not in dims]
            if (
                across == ["owner"]
                and values.sizes["owner"] == 2
                and name != "treatment_probability"
            ):
                columns[name] = values.sum("owner", skipna=False).variable
            for place in np.ndindex(*(values.sizes[dim] for dim in across)):
                one = values.isel(dict(zip(across, place, strict=True)))
                columns["_".join(map(str, [name, *(one[dim].item() for dim in across)]))] = (
                    one.variable
                )
        sizes = {dim: part.sizes[dim] for dim in dims}
        yield pd.DataFrame(
            {
                name: np.ravel(x.set_dims(sizes).transpose(*dims).values)
                for name, x in columns.items()
            }
        )


def _quoted(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
