"""`jaxforest gradients`."""

from typing import TYPE_CHECKING

import jaxforest as jf

from ..flags import Dynamics, MaskedDesign, Names, Out, Study

if TYPE_CHECKING:
    import xarray as xr


def gradients(
    *,
    wrt: Names = None,
    out: Out = None,
    config: Study = None,
    design: MaskedDesign | None = None,
    run: Dynamics | None = None,
) -> None:
    """Derivatives and elasticities of outcomes.

    Args:
        wrt: The parameters to differentiate by; by default all.
    """
    from .. import reading

    options = reading.options(run) | {"wrt": wrt and reading.listed(wrt), "out": out}
    if options.pop("dtype", "float64") != "float64":
        raise ValueError("Gradients need float64. Leave out --dtype.")
    show(reading.call(jf.gradients, design, **options), out)


def show(result: "xr.Dataset", out: Out) -> None:
    from .. import printing

    printing.outcomes(result, out, ["derivative", "elasticity"], rank_by="elasticity")
    printing.whereabouts(result, out)
