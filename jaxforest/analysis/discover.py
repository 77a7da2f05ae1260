"""In which ranges of the parameters a condition holds, such as the failure of a policy."""

import os
from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from ..arguments import real_number
from ..defaults import DENSITY
from ..engine import axis, provenance, versions
from ..errors import inform, warn
from ..inputs import INPUTS, constraints_in_doubt
from ..model.parameters import DEFAULTS, REQUIRED
from ..storage import Destination
from .boxes import Boxes, judged_boxes
from .members import member_dimensions, parameter_draws, refuse_failed_runs
from .outcomes import stored_outcome

_MOST_SHOWN = 4096
"""Members that the result keeps for its plot. More dots would hide each other."""


def discover(
    condition: xr.DataArray,
    *,
    density: float = DENSITY,
    over: str | Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Find ranges of a few parameters in which a condition mostly holds, by PRIM.

    The result is a series of nested boxes, from `low` to `high` in each parameter, ends included.
    Where a box does not limit a parameter, it has the ends of all the members. A box's `density`
    is the share of its members in which the condition holds, its `coverage` the share of all such
    members that it holds, and its `mass` its share of all members. The first two are estimates
    for new members, by cross-validation. `chosen` is the widest box that is dense enough; if none
    is, it is the densest, with a warning.

    Args:
        condition: True or false for each member, with the parameters as coordinates, such as
            `runs.survival.sel(scenario="optimal") < 0.5`. A comparison makes the NaN of a failed
            run false, so if `simulate` warned of any, drop them first. Its attribute `condition`,
            if it has one, names it in the result and its plot.
        density: The least that the chosen box may have.
        over: The dimension of the members; by default `member`, or else `case`. Name several for
            a grid.
        out: A file to save the boxes in.
    """
    if not isinstance(condition, xr.DataArray):
        raise TypeError(
            "The condition must be a DataArray, such as runs.survival.sel(scenario='optimal') < "
            f"0.5, not a {type(condition).__name__}. Open a file with xarray.open_dataset."
        )
    density = real_number("density", density, 0, 1)
    destination = Destination(out)
    members = member_dimensions("discover", condition, over)
    condition = _for_each_member(condition, members)
    draws = parameter_draws("discover", condition, members)
    parameters = {name: x.values for name, x in draws.items()}
    _refuse_invalid_members(condition, parameters)
    holds = _truths(condition, members)

    table = np.stack(list(parameters.values()))
    boxes = judged_boxes(draws.values(), holds)
    result, everything = _labelled(boxes, _choose(boxes, density)), boxes.nested[0]
    shown = np.sort(np.random.default_rng(0).permutation(len(holds))[:_MOST_SHOWN])
    result = result.assign_coords(
        parameter=axis("parameter", parameters, "parameter"),
        holds=("member", holds[shown], {"long_name": "whether the condition holds", "units": "1"}),
        position=(
            ("member", "parameter"),
            table.T[shown],
            {"long_name": "a member's value of the parameter", "units": "parameter_units"},
        ),
        lowest=axis("parameter", everything.low, "lowest value of all members", "parameter_units"),
        highest=axis(
            "parameter", everything.high, "highest value of all members", "parameter_units"
        ),
        parameter_units=axis(
            "parameter", (_units(condition[name]) for name in parameters), "units of the parameter"
        ),
    )
    taken = {*result.variables, *result.dims}
    fixed = [name for name, x in condition.coords.items() if not x.ndim and name not in taken]
    result = result.assign_coords({name: condition[name].variable.compute() for name in fixed})
    result.attrs = {
        "title": "Forest pest policy: boxes in which a condition holds",
        **provenance(),
        **versions("jaxforest"),
        "condition": str(condition.attrs.get("condition", "the condition")),
        "members": len(holds),
    }
    return destination.deliver(result, "discover", density=density, over=members)


def outcome_between(
    runs: xr.Dataset, outcome: str, low: float, high: float, over: list[str] | None
) -> xr.DataArray:
    """The condition that an outcome lies strictly between two values. No run may have failed."""
    values = stored_outcome(runs, outcome)
    members = member_dimensions("discover", values, over)
    values = _for_each_member(values, members).compute()
    refuse_failed_runs(values, members)
    limits = {">": low, "<": high}.items()
    words = " and ".join(f"{outcome} {sign} {x:.15g}" for sign, x in limits if np.isfinite(x))
    return ((values > low) & (values < high)).assign_attrs(condition=words)


def _for_each_member(condition: xr.DataArray, members: list[str]) -> xr.DataArray:
    """The condition, with no dimension but those of the members."""
    further = [dim for dim in condition.dims if dim not in members]
    for dim in further:
        if (size := condition.sizes[dim]) != 1:
            raise ValueError(
                f"The condition has {size:,} values of {dim} for each member, and needs one. "
                f"Select it with .sel({dim}=...), or with --select in the command; or join them "
                f"with .any({dim!r}) or .all({dim!r})."
            )
    return condition.squeeze(further)


def _truths(condition: xr.DataArray, members: list[str]) -> np.ndarray:
    values = condition.transpose(*members).values.ravel()
    if values.dtype.kind == "f":
        refuse_failed_runs(condition, members)
    if values.dtype.kind not in "fiub" or not np.isin(values, (0, 1)).all():
        raise ValueError(
            "The condition must be true or false, but it has other values. Compare it with a "
            "threshold, as in survival < 0.5."
        )
    if values.all() or not values.any():
        raise ValueError(
            f"The condition is {'always' if values.all() else 'never'} true in these "
            f"{values.size:,} members, so no ranges set it apart. Move its threshold."
        )
    return values.astype(bool)


def _refuse_invalid_members(condition: xr.DataArray, parameters: Mapping[str, np.ndarray]) -> None:
    """A run that `on_invalid="mask"` skipped is NaN, which a comparison has since made false."""
    if not REQUIRED.issubset(condition.coords):
        return  # these are not runs of the model
    values = {
        name: parameters[name] if name in parameters else condition[name].values.ravel()[:1]
        for name in DEFAULTS
        if name in condition.coords
    }
    for constraint in constraints_in_doubt(values):
        columns = np.broadcast_arrays(*(values[name] for name in constraint.names))
        is_valid = np.asarray(constraint.holds(*columns))
        if not is_valid.all():
            first = [column[is_valid.argmin()] for column in columns]
            raise ValueError(
                f"{constraint.complaint(first, 'a member')} Such a run is invalid and has no "
                "outcome (see status). Leaving it out could bias the answer. To do so, call "
                ".dropna() on the runs before you compare them with a threshold."
            )


def _choose(boxes: Boxes, density: float) -> int:
    """The widest box that is dense enough, or else the densest."""
    number = int(np.minimum(boxes.density, density).argmax())
    if boxes.density[number] < density:
        warn(
            f"No box has a density of {density:g}, so the densest is chosen, with "
            f"{boxes.density[number]:.2f}. There may be too few members in which the condition "
            f"holds ({boxes.nested[0].hits:,}), or no one box may describe them. Run more, or "
            "lower density=."
        )
    elif not number:
        inform(
            f"The condition holds in {boxes.density[0]:.0%} of all members, so the chosen box "
            "limits nothing. Raise density=, or ask when the opposite holds."
        )
    return number


def _labelled(judged: Boxes, chosen: int) -> xr.Dataset:
    def ends(values: list[np.ndarray], long_name: str) -> xr.Variable:
        attrs = {"long_name": long_name, "units": "parameter_units"}
        return xr.Variable(("box", "parameter"), np.array(values), attrs)

    boxes, everything = judged.nested, judged.nested[0]
    variables = {
        "low": ends([box.low for box in boxes], "lowest value in the box"),
        "high": ends([box.high for box in boxes], "highest value in the box"),
        "coverage": axis(
            "box",
            judged.coverage,
            "share of new members with the condition that fall in the box",
        ),
        "density": axis(
            "box", judged.density, "share of new members in the box that have the condition"
        ),
        "mass": axis(
            "box",
            (box.members / everything.members for box in boxes),
            "share of all members that are in the box",
        ),
        "chosen": xr.Variable((), chosen, {"long_name": "the chosen box", "units": "1"}),
    }
    return xr.Dataset(variables, {"box": axis("box", range(len(boxes)), "box, from the widest")})


def _units(parameter: xr.DataArray) -> str:
    if parameter.name in INPUTS:
        return INPUTS[str(parameter.name)].units
    return str(parameter.attrs.get("units", "1"))
