"""The subcommands that take a town from its inventory to a report."""

import functools
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import jaxforest as jf

from .flags import Count, Design, File, Fixed, Machine, Names, Out, Study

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
    from . import printing, reading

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
    printing.surveys(surveys, out)


def calibrate(
    surveys: Path,
    /,
    *,
    priors: Names = None,
    n: Count = 1024,
    scenario: list[str] | None = None,
    overdispersion: float = 0,
    holdout: int = 0,
    seed: int = 0,
    sheet: str | None = None,
    out: Out = None,
    config: Study = None,
    values: Fixed | None = None,
    run: Machine | None = None,
) -> None:
    """From a town's surveys to a design, which the other commands take as --design.

    Args:
        surveys: A table with the columns year, healthy, infested and dying, and perhaps owner.
        priors: What to estimate: NAME=LOW:HIGH for each, or one file of ranges.
        n: The number of members; by default 1024.
        scenario: What was done since the first survey; by default no_treatment. Repeat
            the flag for each plan that followed, the earliest first.
        overdispersion: How much more the counts scatter than chance explains, such as 0.02.
        holdout: How many of the last survey times to leave out of the fit, and forecast.
        seed: The same seed gives the same draws.
        sheet: The worksheet, if several hold surveys.
    """
    from . import printing, reading

    done = reading.history(scenario or ["no_treatment"])
    options = {"scenario": done, "overdispersion": overdispersion, "holdout": holdout}
    options |= {"seed": seed, "sheet": sheet}
    options |= reading.options(run) | reading.fixed(values)
    printing.summarise(jf.calibrate(surveys, reading.priors(priors), n, out=out, **options), out)


def optimize(
    *,
    budget: Names = None,
    confidence: float | None = None,
    trees: int | None = None,
    years: float = 30,
    period: float = 1,
    objective: Literal["net_benefit", "survival"] = "net_benefit",
    over: Names = None,
    out: Out = None,
    config: Study = None,
    design: Design | None = None,
    run: Machine | None = None,
) -> None:
    """The best plan within a budget, which the other commands take in --scenarios.

    Args:
        budget: Dollars a year for each tree; several give the frontier. By default no limit.
        confidence: The share of the members, such as 0.9, that must keep the budget each year.
        trees: The forest's size. With it, the budget and the printed dollars are the town's.
        years: The length of the plan; by default 30.
        period: The years for which each choice holds; by default 1.
        objective: What to maximise; by default net_benefit.
        over: The dimensions that one plan must serve; by default member.
    """
    from ..arguments import whole_number
    from . import printing, reading

    trees = None if trees is None else whole_number("trees", trees, 1)
    options: dict[str, Any] = {"years": years, "period": period, "objective": objective, "out": out}
    options |= {"over": over and reading.listed(over), "seed": design.seed if design else 0}
    options |= {
        "budget": reading.budgets(budget, trees) if budget else None,
        "confidence": confidence,
    }
    printing.summarise(
        reading.call(jf.optimize, design, **options, **reading.options(run)), out, trees
    )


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
    from ..arguments import whole_number
    from . import printing, reading

    trees = whole_number("trees", trees, 1)
    options: dict[str, Any] = {"trees": trees, "title": title, "out": out} | reading.options(run)
    options |= {"budget": reading.budgets(budget, trees) if budget else None}
    printing.report(reading.call(functools.partial(jf.report, plan), design, **options), out)
