"""`jaxforest sensitivity`."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jaxforest as jf

from ...defaults import MEMBERS
from ..flags import Count, Dynamics, Out, Study, Values

if TYPE_CHECKING:
    import xarray as xr


def sensitivity(
    ranges: Path,
    /,
    *,
    n: Count = MEMBERS,
    method: Literal["sobol", "morris"] = "sobol",
    second_order: bool = False,
    seed: int = 0,
    out: Out = None,
    config: Study = None,
    values: Values | None = None,
    run: Dynamics | None = None,
) -> None:
    """Which uncertain parameters drive the outcomes.

    Args:
        ranges: A file with a name and two numbers on each line.
        n: The base sample, or the number of Morris paths.
        method: Sobol' indices, or Morris screening.
        second_order: Estimate the indices of pairs too.
        seed: The seed of the design and the intervals.
    """
    from .. import reading

    options = reading.options(run) | reading.fixed(values)
    base = next(iter(reading.presets(values)), None)
    result = jf.sensitivity(
        ranges,
        n,
        method=method,
        second_order=second_order,
        seed=seed,
        base=base,
        out=out,
        **options,
    )
    show(result, out)


def show(result: "xr.Dataset", out: Out) -> None:
    from .. import printing

    printing.outcomes(result, out, ["first_order", "total_order", "mu_star", "sigma"])
    printing.whereabouts(result, out)
