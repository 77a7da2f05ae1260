"""`jaxforest simulate`."""

from typing import TYPE_CHECKING

import jaxforest as jf

from ..flags import Dynamics, MaskedDesign, Out, Study

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    *,
    out: Out = None,
    config: Study = None,
    design: MaskedDesign | None = None,
    run: Dynamics | None = None,
) -> None:
    """The epidemic and the accounts under each scenario."""
    from .. import reading

    show(reading.call(jf.simulate, design, out=out, **reading.options(run)), out)


def show(result: "xr.Dataset", out: Out) -> None:
    from .. import printing

    printing.outcomes(result, out)
    printing.whereabouts(result, out)
