"""A calibration as a design: what it estimated, which others may replace, and what it fixed."""

from collections.abc import Collection, Iterable

import xarray as xr

from ..calls import Json, recorded_arguments
from ..errors import warn
from ..inputs import INPUTS, START_YEAR, fitting_part, target
from ..model.parameters import GAPS, SHARES


def _calibration_arguments(design: object) -> Json:
    """The arguments of the `calibrate` that made this design. Any other design has none."""
    if isinstance(design, xr.Dataset) and design.attrs.get("sweep") == "calibrate":
        return recorded_arguments(design)
    return {}


def estimated_names(design: object) -> set[str]:
    """The inputs of this design that a calibration estimated."""
    arguments = _calibration_arguments(design)
    return {*arguments["priors"], *SHARES, *GAPS} if "priors" in arguments else set()


def narrowed_gaps(values: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """A calibration's gaps, where they no longer fit because other shares were put in its place."""
    names = *GAPS, *SHARES, "public_share"
    part = xr.apply_ufunc(
        lambda *arrays: fitting_part(dict(zip(names, arrays, strict=True))),
        *(values[name] for name in names),
    )
    if not (part < 1).any():
        return {}
    warn(
        "The calibration's infested_gap and dying_gap do not fit these shares: one owner would "
        f"have a negative number of trees. They are narrowed, to as little as "
        f"{float(part.min()):.0%}. To start both owners alike, pass infested_gap=0, dying_gap=0."
    )
    return {name: values[name] * part for name in GAPS}


def doubt_lost_values(designs: Iterable[object], given: Collection[str]) -> None:
    """Name the values that a calibration held fixed, if they are not among those now `given`.

    They are scalar coordinates, which xarray's `quantile` drops. The record of the call stays.
    """
    for design in designs:
        lost = [
            f"{name}={value:.15g}"
            for name, value in _calibration_arguments(design).items()
            if name in INPUTS and target(name) not in {*given, *GAPS, START_YEAR}
        ]
        if lost:
            warn(
                f"This calibration has lost the town's own {', '.join(lost)}, as it does in "
                "quantile(), so defaults are used. Pass the values again as keywords."
            )
