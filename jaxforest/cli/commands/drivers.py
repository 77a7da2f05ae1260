"""`jaxforest drivers`."""

from pathlib import Path
from typing import TYPE_CHECKING

import jaxforest as jf

from ..flags import Names, Out, Study

if TYPE_CHECKING:
    import xarray as xr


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
        outcome: The variable to explain.
        select: The part to use, as in scenario=optimal.
        over: The dimension of the members; by default member or case.
        seed: The seed of the noise.
    """
    from .. import reading

    with reading.selected(file, select) as runs:
        members = over and reading.listed(over)
        show(jf.drivers(runs, outcome, over=members, seed=seed, out=out), out)


def show(result: "xr.Dataset", out: Out) -> None:
    from .. import printing

    printing.outcomes(result, out, ["first_order", "first_order_noise", "delta", "delta_noise"])
    printing.whereabouts(result, out)
