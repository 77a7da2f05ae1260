"""`jaxforest policy`."""

from typing import TYPE_CHECKING

import jaxforest as jf

from ..flags import MaskedDesign, Out, Run, Study

if TYPE_CHECKING:
    import xarray as xr


def policy(
    *,
    out: Out = None,
    config: Study = None,
    design: MaskedDesign | None = None,
    run: Run | None = None,
) -> None:
    """Who is treated, and at what subsidy."""
    from .. import reading

    show(reading.call(jf.policy, design, out=out, **reading.options(run)), out)


def show(result: "xr.Dataset", out: Out) -> None:
    from .. import printing

    printing.outcomes(result, out)
    printing.whereabouts(result, out)
