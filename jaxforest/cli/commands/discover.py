"""`jaxforest discover`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import jaxforest as jf

from ...defaults import DENSITY
from ..flags import Names, Out, Study

if TYPE_CHECKING:
    import xarray as xr


def discover(
    file: Path,
    /,
    outcome: str = "survival",
    *,
    below: float | None = None,
    above: float | None = None,
    select: Names = None,
    density: float = DENSITY,
    over: Names = None,
    out: Out = None,
    config: Study = None,
) -> None:
    """In which ranges of the parameters an outcome is below a threshold, or above one.

    Args:
        file: An ensemble from `simulate` or `policy`.
        outcome: The variable to test.
        below: Look for members whose outcome is less than this.
        above: Look for members whose outcome is more than this. With --below, for those between.
        select: The part to use, as in scenario=optimal. It must leave one value for each member.
        density: The least share of new members in the chosen box that must qualify.
        over: The dimension of the members; by default member or case.
    """
    from ...analysis.discover import outcome_between
    from .. import reading

    if below is None and above is None:
        raise ValueError("Say what to look for, with --below or --above, as in --below 0.5.")
    low, high = -math.inf if above is None else above, math.inf if below is None else below
    if not low < high:
        raise ValueError(
            f"No outcome is both above {low:g} and below {high:g}. For the two ends, ask twice."
        )
    with reading.selected(file, select) as runs:
        members = over and reading.listed(over)
        condition = outcome_between(runs, outcome, low, high, members)
        show(jf.discover(condition, density=density, over=members, out=out), out)


def show(result: "xr.Dataset", out: Out) -> None:
    """The chosen box, in words."""
    from ...plot.boxes import limits_in_words

    box = result.sel(box=result.chosen)
    print(
        f"{result.condition} holds in {result.density[0].item():.1%} of all {result.members:,} "
        f"members. Expect it in {box.density.item():.1%} of new members in this box:"
    )
    for line in limits_in_words(box):
        print(f"  {line}")
    print(f"The box would have {box.coverage.item():.1%} of those in which it holds.")
    count = f"{result.sizes['box']} nested boxes"
    print(f"Wrote {out} ({count})" if out else f"Found {count}. Add --out FILE.nc to keep them.")
