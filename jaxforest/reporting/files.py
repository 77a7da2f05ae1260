"""A report as a page, a workbook with plain headings, a CSV table or NetCDF."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..model.types import Health, Owners
from ..plot.reports import write_page
from ..plot.summaries import ASSUMED, Summary
from ..storage import Look, Sheet, save, save_sheets, whole_file, writable_path

_YEAR, _TREES, _DOLLARS, _CHANCE = Look("0", 9), Look("#,##0"), Look('"$"#,##0'), Look("0%", 15)
_TOPIC, _PROSE = Look(width=22), Look(width=110)


class _Column(NamedTuple):
    name: str
    """Its header in a CSV file, for a script."""
    heading: str
    """Its header in a workbook, for a reader."""
    look: Look
    values: np.ndarray


def write_report(report: xr.Dataset, out: str | os.PathLike[str]) -> None:
    suffix = Path(out).suffix.lower()
    if suffix == ".nc":
        save(report, out)
    elif suffix == ".csv":
        table = pd.DataFrame({column.name: column.values for column in _columns(report)})
        save_sheets([Sheet("report", [table])], out)
    elif suffix == ".xlsx":
        save_sheets(_sheets(report), out)
    else:
        with whole_file(writable_path(out)) as scratch:
            write_page(report, scratch, suffix[1:])


def _columns(report: xr.Dataset) -> list[_Column]:
    def column(name: str, heading: str, look: Look, **labels: str) -> _Column:
        values = report[name].sel(labels).values
        return _Column("_".join([name, *labels.values()]), heading, look, values)

    owners, states = Owners._fields, Health._fields
    columns = [column("year", "Year", _YEAR)]
    for owner in owners:
        for state in states:
            heading = f"{owner.title()} trees treated that look {state}"
            columns += [column("treatments", heading, _TREES, owner=owner, assessed=state)]
    for state in states:
        heading = f"Subsidy for a tree that looks {state}"
        columns += [column("subsidy", heading, _DOLLARS, assessed=state)]
    columns += [
        column("cost", "Expected cost to the town", _DOLLARS),
        column("cost_low", "Cost, low estimate (5%)", _DOLLARS),
        column("cost_high", "Cost, high estimate (95%)", _DOLLARS),
        column("budget", "Budget", _DOLLARS),
        column("chance_over_budget", "Chance of overspending", _CHANCE),
    ]
    columns += [column("deaths", f"{x.title()} trees lost", _TREES, owner=x) for x in owners]
    for owner in owners:
        heading = f"Cost of lost {owner} trees, outside the budget"
        columns += [column("loss_cost", heading, _DOLLARS, owner=owner)]
    return [
        *columns,
        column("alive", "Trees alive at the year's end", _TREES),
        column("alive_without", "Trees alive if the town does nothing", _TREES),
    ]


def _sheets(report: xr.Dataset) -> list[Sheet]:
    summary = Summary(report)
    year, *rest = _columns(report)
    columns = [year._replace(heading=summary.year_heading, values=summary.years)]
    columns += [x for x in rest if summary.has_budget or "budget" not in x.name]
    table = pd.DataFrame({column.heading: column.values for column in columns})
    texts = {"Title": summary.title, "Scope": summary.scope, **summary.sections}
    texts[ASSUMED] = summary.assumptions
    words = pd.DataFrame(texts.items(), columns=["Topic", "In short"])
    return [
        Sheet("Year by year", [table], [column.look for column in columns]),
        Sheet("Summary", [words], [_TOPIC, _PROSE]),
    ]
