"""What is declared about an output, and the outputs of `simulate`."""

from typing import Literal, NamedTuple

import xarray as xr

Better = Literal["more", "less"]


_SUMMING_ERROR = 1e-3
"""The solver's error may make the owners' shares add up to so much over 1."""


class Output(NamedTuple):
    """A variable of a result. Tables, plots and analyses read its meaning here, not in its name."""

    dims: tuple[str, ...]
    """The dimensions that it has after those of the design."""
    units: str
    long_name: str
    better: Better | None = None
    """None for what is neither a good nor a harm."""
    adds_up: bool = False
    """Whether it is an amount per tree of the whole forest.

    The owners' parts then add up to the forest's, and the number of trees scales it to the town's.
    """
    is_chance: bool = False

    @property
    def attrs(self) -> dict[str, str]:
        adds_up = {"adds_up": "yes"} if self.adds_up else {}
        return {"long_name": self.long_name, "units": self.units, **adds_up}


_ONCE, _TIMES = ("scenario",), ("scenario", "time")
_SERIES = *_TIMES, "owner"


def _share(dims: tuple[str, ...], long_name: str, better: Better) -> Output:
    return Output(dims, "1", long_name, better, adds_up=True)


def _present_value(of: str, better: Better) -> Output:
    return Output(_ONCE, "USD", f"present value of {of} per tree", better, adds_up=True)


def _rate(of: str, better: Better) -> Output:
    long_name = f"{of}, as a rate at that instant, per tree of the whole forest"
    return Output(_SERIES, "USD year-1", long_name, better, adds_up=True)


USUAL = {
    "healthy": _share(_SERIES, "share of all trees healthy", "more"),
    "infested": _share(_SERIES, "share of all trees infested", "less"),
    "dying": _share(_SERIES, "share of all trees dying", "less"),
    "survival": _share(_ONCE, "share of trees surviving at the last time", "more"),
    "peak_infested": _share(_ONCE, "highest share of trees infested", "less"),
    "public_spending": _present_value("public treatment", "less"),
    "subsidy_spending": _present_value("subsidies", "less"),
    "owner_spending": _present_value("owners' spending", "less"),
    "net_benefit": _present_value("net benefit", "more"),
    "status": Output(_ONCE, "1", "status of the run"),
}
OUTPUTS = {
    **USUAL,
    "treatment_probability": Output(
        (*_SERIES, "assessed"), "1", "chance of treatment", is_chance=True
    ),
    "subsidy_paid": Output((*_TIMES, "assessed"), "USD", "subsidy per tree treated", "less"),
    "annual_benefit": _rate("benefit of surviving trees", "more"),
    "annual_town_spending": _rate("town's spending on treatment", "less"),
    "annual_owner_spending": _rate("owners' spending on treatment", "less"),
    "annual_loss_cost": _rate("town's cost of lost trees", "less"),
    "annual_net_value": _rate("town's net value", "more"),
    "town_spending": Output(
        _TIMES, "USD", "town's spending per tree since the last saved time", "less", adds_up=True
    ),
}


def has_owners_total(variable: xr.DataArray) -> bool:
    """Whether a variable has the dimension `owner`, and its sum along that means something.

    Its attribute `adds_up` says so. An output in a file from before that attribute goes by its
    declaration.
    """
    if "owner" not in variable.dims:
        return False
    declared = OUTPUTS[str(variable.name)].attrs if variable.name in OUTPUTS else {}
    if (declared | variable.attrs).get("adds_up") != "yes":
        return False
    if variable.attrs.get("units", "1") != "1" or not variable.size:
        return True
    # xarray copies attributes to a chance such as (dying > 0.1).mean(). Shares never pass 1 in all.
    return not variable.max() <= 1 < variable.sum("owner").max() - _SUMMING_ERROR
