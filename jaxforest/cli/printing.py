"""The few lines with which a run ends."""

import math
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..calendars import CLOCKS, on_calendar
from ..inputs import INPUTS

_HEADLINES = {
    "sensitivity": ["first_order", "total_order", "mu_star", "sigma"],
    "drivers": ["first_order", "first_order_noise", "delta", "delta_noise"],
    "gradients": ["derivative", "elasticity"],
    "optimize": ["net_benefit", "survival", "value_of_budget"],
    "compare": [
        "expected_value",
        "expected_gain",
        "expected_cost",
        "highest_yearly_cost",
        "probability_best",
        "expected_regret",
        "worst_regret",
    ],
}
_ROWS = "budget", "output", "scenario", "assessed", "state", "parameter"
"""The dimensions that are never summed up."""
_MOST_MEMBERS = 200_000


def summarise(result: xr.Dataset, out: Path | None, trees: int | None = None) -> None:
    """Print a result's main numbers, and where the whole is. `trees` scales a plan's dollars."""
    kind = result.attrs["sweep"]
    if kind == "calibrate":
        _estimates(result)
    else:
        _outcomes(result if trees is None else _for_the_town(result, trees), 60 if out else 600)
    if kind == "optimize" and result.status.size == 1:
        _schedule(result)
    if kind == "compare":
        _learning(result)
    shown = ["member", "survey"] if kind == "calibrate" else result.sizes
    sizes = ", ".join(f"{result.sizes[dim]:,} {dim}" for dim in shown if dim in result.sizes)
    print(f"Wrote {out} ({sizes})" if out else f"Computed {sizes}. Add --out FILE.nc to keep it.")


def surveys(counts: pd.DataFrame, out: Path | None) -> None:
    print(counts.round(2).to_string(index=False))
    print(f"Wrote {out}" if out else "Add --out surveys.csv to keep them.")


def report(result: xr.Dataset, out: Path | None) -> None:
    """The words of a report's page."""
    from ..plot.summaries import Summary

    summary = Summary(result)
    print(f"{summary.title}: {summary.scope}.")
    for heading, text in summary.sections.items():
        print(textwrap.fill(f"{heading}. {text}", 100, subsequent_indent="  "))
    print(f"Wrote {out}" if out else "For each year's figures, add --out FILE.pdf or FILE.xlsx.")


def boxes(result: xr.Dataset, out: Path | None) -> None:
    """The chosen box of `discover`, in words."""
    from ..plot.boxes import limits_in_words

    box = result.sel(box=result.chosen)
    print(
        f"{result.condition} holds in {result.density[0].item():.1%} of all {result.members:,} "
        f"members, and in {box.density.item():.1%} of those in this box:"
    )
    print(textwrap.indent("\n".join(limits_in_words(box)), "  "))
    print(f"The box has {box.coverage.item():.1%} of the members in which it holds.")
    count = f"{result.sizes['box']} nested boxes"
    print(f"Wrote {out} ({count})" if out else f"Found {count}. Add --out FILE.nc to keep them.")


def _learning(comparison: xr.Dataset) -> None:
    """What is worth finding out, where that fits in a few lines."""
    if "reason" in comparison.attrs:
        print(comparison.attrs["reason"])
    elif comparison.value_of_information.size == 1:
        values = comparison.value_of_learning
        values = pd.Series(values.values.ravel(), values.parameter.values)
        everything = _number(comparison.value_of_information.item())
        print(f"Knowing every parameter before choosing is worth {everything}.", end=" ")
        if (values := values[values > 0].sort_values(ascending=False)).empty:
            print("No single one shows a gain above the noise.")
        else:
            print("One alone:")
            _show(values.to_frame("value_of_learning"), len(values))


def _for_the_town(plan: xr.Dataset, trees: int) -> xr.Dataset:
    scaled = plan.assign(net_benefit=plan.net_benefit.copy(data=trees * plan.net_benefit.values))
    if plan.attrs["objective"] == "survival":  # for net benefit, it is dollars for each dollar
        scaled["value_of_budget"] = plan.value_of_budget.copy(data=plan.value_of_budget / trees)
    budget = plan.budget.variable.to_base_variable()
    scaled = scaled.assign_coords(budget=budget.copy(data=np.round(trees * budget.values, 6)))
    return scaled.assign_attrs(trees=trees)


def _whose_dollars(table: xr.Dataset, result: xr.Dataset) -> str:
    """Which of a table's columns and rows are in dollars, and for how many trees."""

    def in_dollars(variable: xr.DataArray) -> bool:
        units = [str(variable.attrs.get("units"))]
        for name in {"output_units", "parameter_units"} & set(units[0].split()):
            units += np.ravel(result[name]).tolist()
        return any("USD" in unit for unit in units)

    names = [str(name) for name in (*table.dims, *table.data_vars) if in_dollars(table[name])]
    parameters = [name for name in names if name in INPUTS]
    if "trees" not in result.attrs or parameters == names:
        return "Dollars are per tree." if names else ""
    town = f"Dollars are for the whole town of {result.attrs['trees']:,} trees"
    return town + (f", but {' and '.join(parameters)} per tree." if parameters else ".")


def _outcomes(result: xr.Dataset, room: int) -> None:
    kind = result.attrs["sweep"]
    wanted = _HEADLINES.get(kind, result.data_vars)
    if not (names := [str(x) for x in wanted if x in result and x != "status"]):
        return
    dims = sorted((result[x].dims for x in names), key=len)[-1 if kind == "optimize" else 0]
    table = result[[x for x in names if set(result[x].dims) <= set(dims)]]
    if dollars := _whose_dollars(table, result):
        print(dollars)
    if "time" in dims and math.prod(table.sizes.values()) > room:
        table = table.isel(time=-1)
        print(f"In year {on_calendar(table, 'time').item():g}:")
    clock = on_calendar(table, "time") if "time" in table.dims else None
    kept = [*_ROWS, "owner", *result.attrs.get("across", "").split()]
    others = [str(dim) for dim in table.dims if dim not in kept]
    if others and (
        math.prod(table.sizes.values()) > room or (kind, others) == ("optimize", ["member"])
    ):
        table = _means(table, others)
    for labels in table.coords.values():
        if labels.dims == ("case",) and labels.dtype.kind in "OUT":
            table = table.assign_coords(case=labels.values)
            break
    table = table.reset_coords(drop=True)
    order = [dim for dim in dims if dim in table.dims]
    frame = table.to_dataframe(order) if order else table.to_pandas().to_frame("").T
    if clock is not None and "time" in order:
        frame = _dated(frame, clock)
    if len(frame) > room and "parameter" in order:
        print("The 15 largest:")
        frame = frame.iloc[
            np.argsort(-abs(frame.iloc[:, -1 if kind == "gradients" else 0].values))[:15]
        ]
    _show(frame, room)


def _means(table: xr.Dataset, dims: list[str]) -> xr.Dataset:
    """Of a huge result, only an even spread of members is read."""
    total = used = math.prod(table.sizes[dim] for dim in dims)
    while used > _MOST_MEMBERS:
        table = table.thin({max(dims, key=table.sizes.__getitem__): 2})
        used = math.prod(table.sizes[dim] for dim in dims)
    some = f"{used:,} of " * (used < total)
    has_gaps = any(x.isnull().any() for x in table.load().data_vars.values())
    print(f"Means over {some}{total:,} along {' and '.join(dims)}{', without NaN' * has_gaps}:")
    return table.astype(float).mean(dims)


def _estimates(result: xr.Dataset) -> None:
    names = list(dict.fromkeys([*result.estimated.values, "infested_share", "dying_share"]))
    print(f"Estimates, with the true shares in {result.year.values[-1]:.6g}:")
    if any(INPUTS[name].units == "USD" for name in names):
        print("Dollars are per tree.")
    levels = {"5%": 0.05, "median": 0.5, "95%": 0.95}
    _show(
        pd.DataFrame(
            [np.quantile(result[x], list(levels.values())) for x in names], names, list(levels)
        ),
        30,
    )
    effective = result.effective_sample_size.item()
    print(f"Fit: p = {result.p_value.item():.2g}, from {effective:,.0f} effective draws")
    if "forecast_p_value" in result:
        print(f"Forecast of the surveys held out: p = {result.forecast_p_value.item():.2g}")


def _schedule(plan: xr.Dataset) -> None:
    plan = plan.isel(period=slice(5)).squeeze(plan.status.dims)
    print("The plan begins (subsidies are dollars per tree treated):")
    parts = {"public_treatment": plan.public_treatment.round(2), "subsidy": plan.subsidy.round()}
    frame = pd.concat({name: x.to_pandas() for name, x in parts.items()}, axis=1)
    _show(_dated(frame, on_calendar(plan, "period")), 5)


def _dated(frame: pd.DataFrame, clock: xr.DataArray) -> pd.DataFrame:
    """With its times or periods as `on_calendar` gave them."""
    if clock.name in CLOCKS:
        return frame
    (dim,) = clock.dims
    years = {time: f"{year:g}" for time, year in clock.to_series().items()}
    return frame.rename(index=years, level=dim).rename_axis(index={dim: "year"})


def _number(x: float) -> str:
    return f"{x:,.0f}" if 1e5 <= abs(x) < 1e15 else f"{x:.5g}"


def _show(frame: pd.DataFrame, room: int) -> None:
    print(frame.to_string(float_format=_number, max_rows=room))
