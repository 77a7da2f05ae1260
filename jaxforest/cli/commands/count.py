"""`jaxforest count`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import jaxforest as jf

from ..flags import File, Names, Study

Ratings = Annotated[list[str], Parameter(consume_multiple=True)]


def count(
    inventory: Path,
    /,
    *,
    condition: str,
    healthy: Ratings,
    infested: Ratings,
    dying: Ratings,
    ignore: Names = None,
    date: str,
    only: Names = None,
    owner: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    out: File = None,
    config: Study = None,
) -> None:
    """From an inventory, with a row for each tree, to the surveys that calibrate takes.

    Args:
        inventory: A text table or a workbook.
        condition: The column of ratings. Each must be listed once; "" is an empty cell.
        healthy: The ratings of trees that look healthy.
        infested: Those of trees that look infested.
        dying: Those of trees that are dying, dead or removed.
        ignore: Those of rows to leave out, such as vacant sites.
        date: The column of years or dates, or one year for all.
        only: The rows to keep, as COLUMN=VALUE,VALUE or "COLUMN=Frax*".
        owner: public or private if all the trees are so, or a column that says which.
        encoding: That of a text file, if it is not UTF-8.
        sheet: The worksheet, if several hold trees.
        out: The .csv or .xlsx file to write.
    """
    from .. import reading

    surveys = jf.count_trees(
        inventory,
        condition,
        healthy=reading.cell_values(healthy),
        infested=reading.cell_values(infested),
        dying=reading.cell_values(dying),
        ignore=reading.cell_values(ignore or []),
        date=reading.year_or_column(date),
        only=reading.filters(only or []),
        owner=owner,
        encoding=encoding,
        sheet=sheet,
        out=out,
    )
    print(surveys.round(2).to_string(index=False))
    print(f"Wrote {out}" if out else "Add --out surveys.csv to keep them.")
