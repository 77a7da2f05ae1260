"""From a row for each tree to the surveys that `calibrate` takes."""

import os
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import pandas as pd

from ..inputs import TOTALS, needs_totals, read_inventory
from ..model.types import Health
from ..storage import Sheet, save_sheets, table_format, writable_path

Values: TypeAlias = str | float | Iterable[str | float]


def count_trees(
    inventory: str | os.PathLike[str] | pd.DataFrame | Mapping[str, object],
    condition: str,
    *,
    healthy: Values,
    infested: Values,
    dying: Values,
    ignore: Values = (),
    date: str | float,
    only: Mapping[str, Values] | None = None,
    owner: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Count an inventory into surveys: `year`, `healthy`, `infested`, `dying`, and any `owner`.

    Args:
        inventory: A file, DataFrame or mapping with a row for each tree and visit.
        condition: The column of ratings. Each rating must be in one of the four lists, in any
            letter case. `""` is an empty cell.
        healthy: The ratings of trees that look healthy.
        infested: Those of trees that look infested.
        dying: Those of trees that are dying, dead or removed.
        ignore: Those of rows to leave out, such as vacant sites.
        date: The column of years or dates, or one year for all. Visits are grouped by calendar
            year, and `year` is their mean time.
        only: For each of some columns, the rows to keep: a value, a list, or a shell pattern such
            as `"Fraxinus*"`, in any letter case.
        owner: `"public"` or `"private"` if all the trees are so, or a column that says which. By
            default they are a sample of the whole forest.
        encoding: As for `cases`.
        sheet: As for `cases`.
        out: A `.csv` or `.xlsx` file to save the surveys in.

    >>> trees = {"rating": ["Good", "good", "Poor"]}
    >>> count_trees(trees, "rating", healthy="Good", infested="Poor", dying="Dead", date=2026)
       year  healthy  infested  dying
    0  2026        2         1      0
    """
    if not isinstance(only, Mapping | None):
        raise TypeError(
            f"only maps columns to values, as in {{'genus': 'Fraxinus'}}, not {only!r}."
        )
    if out is not None:
        writable_path(out, sparing=[inventory])
        if not table_format(out):
            raise ValueError(f"Surveys are a table, so {out} must end in .csv or .xlsx.")
    ratings = {"healthy": healthy, "infested": infested, "dying": dying, "ignore": ignore}
    surveys = read_inventory(
        inventory, condition, ratings, date, only or {}, owner, encoding, sheet
    )
    totals = surveys[list(Health._fields)].sum(axis=1).to_numpy()
    surveys.attrs[TOTALS] = totals.tolist()
    if out is not None:
        table = surveys.assign(trees=totals) if needs_totals(totals) else surveys
        save_sheets([Sheet("surveys", [table])], out)
    return surveys
