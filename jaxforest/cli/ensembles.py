"""The subcommands that question a finished ensemble, and run nothing."""

import math
from pathlib import Path

import jaxforest as jf

from .flags import Names, Out, Study


def drivers(
    file: Path,
    /,
    outcome: str = "survival",
    *,
    select: Names = None,
    over: Names = None,
    seed: int = 0,
    out: Out = None,
    config: Study = None,
) -> None:
    """Which parameters drive an outcome, in runs that you already have.

    Args:
        file: An ensemble from `simulate` or `policy`.
        outcome: The variable to explain; by default survival.
        select: The part to use, as in scenario=optimal.
        over: The dimension of the members; by default member or case.
        seed: The seed of the noise.
    """
    from . import printing, reading

    with reading.selected(file, select) as runs:
        members = over and reading.listed(over)
        printing.summarise(jf.drivers(runs, outcome, over=members, seed=seed, out=out), out)


def discover(
    file: Path,
    /,
    outcome: str = "survival",
    *,
    below: float | None = None,
    above: float | None = None,
    select: Names = None,
    density: float = 0.8,
    over: Names = None,
    out: Out = None,
    config: Study = None,
) -> None:
    """In which ranges of the parameters an outcome is below a threshold, or above one.

    Args:
        file: An ensemble from `simulate` or `policy`.
        outcome: The variable to test; by default survival.
        below: Look for members whose outcome is less than this.
        above: Look for members whose outcome is more than this. With --below, for those between.
        select: The part to use, as in scenario=optimal. It must leave one value for each member.
        density: The least share of the chosen box's members that must qualify; by default 0.8.
        over: The dimension of the members; by default member or case.
    """
    from ..analysis import outcome_between
    from ..storage import writable_path
    from . import printing, reading

    if below is None and above is None:
        raise ValueError("Say what to look for, with --below or --above, as in --below 0.5.")
    low, high = -math.inf if above is None else above, math.inf if below is None else below
    if not low < high:
        raise ValueError(
            f"No outcome is both above {low:g} and below {high:g}. For the two ends, ask twice."
        )
    if out is not None:
        writable_path(out, sparing=[file])
    with reading.selected(file, select) as runs:
        members = over and reading.listed(over)
        condition = outcome_between(runs, outcome, low, high, members)
        printing.boxes(jf.discover(condition, density=density, over=members, out=out), out)
