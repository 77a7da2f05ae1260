"""Local sensitivity: derivatives and elasticities, by forward-mode automatic differentiation."""

import os
from collections.abc import Iterable

import xarray as xr
from numpy.typing import ArrayLike

from ..arguments import as_list
from ..defaults import TOLERANCE, YEARS
from ..design import cross
from ..engine import RunOptions, axis, with_run_options
from ..inputs import INPUTS, canonical, target
from ..model.parameters import DEFAULTS, GAPS
from ..storage import Destination
from ..sweep import (
    ALL_OUTPUTS,
    Dynamics,
    Evaluation,
    Scenarios,
    doubt_money,
    evaluate,
    listed_scenarios,
    varies_treatment_alone,
)
from .outcomes import DEFAULT_OUTCOMES, chosen_outcomes, joined_sizes, side_by_side, whole_forest


@with_run_options(without=["dtype"])
def gradients(
    *designs: xr.Dataset,
    outputs: str | Iterable[str] = DEFAULT_OUTCOMES,
    wrt: str | Iterable[str] | None = None,
    scenarios: Scenarios | None = None,
    years: float = YEARS,
    times: ArrayLike | None = None,
    tolerance: float = TOLERANCE,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """The `derivative` and `elasticity` of outcomes, and their `value`, over a design.

    A derivative includes the shift of the times at which treatment switches. At a kink, such as
    `policy_start=0`, it is the one-sided derivative. Where an outcome is 0, its elasticity is NaN.

    Args:
        designs: As for `simulate`.
        outputs: Variables of `policy`, or the default variables of `simulate`. Shares are summed
            over owners.
        wrt: The parameters to differentiate by, each with the others held; by default all.
        out: A file to save the result in.

    The other arguments are those of `simulate`. The precision is always float64.
    """
    product = cross(designs, fixed)
    outputs = chosen_outcomes(outputs)
    names = _checked_wrt(wrt)
    dynamics = Dynamics(listed_scenarios(scenarios), years, times, tolerance)
    sizes = product.sizes | joined_sizes(outputs, dynamics) | {"parameter": len(names)}
    destination = Destination(out, sizes={"derivative": sizes})
    product.reserve(["output", "output_units", "value", "derivative", "elasticity"])
    asks_for_years = "treatment_years" in names and DEFAULTS.keys() - {*names, *GAPS}
    if asks_for_years or varies_treatment_alone(product.values):
        doubt_money({name: ALL_OUTPUTS[name] for name in outputs})
    found = evaluate(product, outputs, dynamics, options, wrt=names)
    parts = {name: _value_and_derivatives(found, name, names) for name in outputs}
    result = side_by_side(parts).assign_coords(product.coords)
    at = xr.concat(
        [xr.DataArray(product.values[name]) for name in names],
        result.parameter.variable,
        coords="minimal",
    )
    result["elasticity"] = result.derivative * at.variable / result.value.where(result.value != 0)
    result.coords["parameter_units"] = axis(
        "parameter", (INPUTS[n].units for n in names), "units of the parameter"
    )
    result.derivative.attrs = {"long_name": "derivative", "units": "output_units / parameter_units"}
    result.elasticity.attrs = {"long_name": "elasticity", "units": "1"}
    result.value.attrs = {"long_name": "value of the outcome", "units": "output_units"}
    result.attrs = found.attrs | {"title": "Forest pest policy: gradients"}
    return destination.deliver(
        result,
        "gradients",
        outputs=outputs,
        wrt=names,
        on_invalid=found.attrs["on_invalid"],
        **found.arguments,
    )


def _value_and_derivatives(found: Evaluation, output: str, wrt: list[str]) -> xr.Dataset:
    runs = found.holding(output).reset_coords(drop=True)
    both = whole_forest(runs[output])
    slopes = both.isel(part=slice(1, None)).rename(part="parameter")
    slopes = slopes.assign_coords(parameter=axis("parameter", wrt, "parameter"))
    variables = {
        "derivative": slopes,
        "value": both.isel(part=0, drop=True),
        "status": runs.status.broadcast_like(slopes.parameter),
    }
    return xr.Dataset(variables)


def _checked_wrt(wrt: str | Iterable[str] | None) -> list[str]:
    names = canonical(DEFAULTS if wrt is None else as_list(wrt), "wrt: ")
    if not names:
        raise ValueError("wrt is empty. Name a parameter, or leave it out for all of them.")
    for name in names:
        if name not in DEFAULTS:
            instead = f" Use {target(name)}, which it sets." if target(name) != name else ""
            raise ValueError(f"wrt takes the model's parameters, and {name} is not one.{instead}")
    return names
