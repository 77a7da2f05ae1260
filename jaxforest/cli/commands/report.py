"""`jaxforest report`."""

import functools
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import jaxforest as jf

from ..flags import (
    Design,
    File,
    Machine,
    Names,
    Study,
)

if TYPE_CHECKING:
    import xarray as xr


_WIDTH = 100
"""Characters on a line of the terminal."""


def report(
    plan: Path,
    /,
    *,
    trees: int,
    budget: Names = None,
    title: str | None = None,
    out: File = None,
    config: Study = None,
    design: Design | None = None,
    run: Machine | None = None,
) -> None:
    """What a plan does, costs and saves each year. Other values ask "what if?".

    Args:
        plan: The file that optimize wrote. It may be a table that you have edited.
        trees: The whole forest's number: public and private, and those already dead too.
        budget: The whole town's dollars a year; by default the plan's own.
        title: The heading of the page and of the workbook.
        out: A .pdf, .png or .svg page for a council; or an .xlsx, .csv or .nc file.
    """
    from ...arguments import whole_number
    from .. import reading

    trees = whole_number("trees", trees, 1)
    result = reading.call(
        functools.partial(jf.report, plan),
        design,
        trees=trees,
        budget=reading.budgets(budget, trees) if budget else None,
        title=title,
        out=out,
        **reading.options(run),
    )
    show(result, out)


def show(result: "xr.Dataset", out: File) -> None:
    """The words of a report's page."""
    from ...plot.summaries import Summary

    summary = Summary(result)
    print(f"{summary.title}: {summary.scope}.")
    for heading, text in summary.sections.items():
        print(textwrap.fill(f"{heading}. {text}", _WIDTH, subsequent_indent="  "))
    print(f"Wrote {out}" if out else "For each year's figures, add --out FILE.pdf or FILE.xlsx.")
