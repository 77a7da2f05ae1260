"""A plan, and what budgets buy."""

from typing import Any

import numpy as np
import xarray as xr

from ..model.plan_tables import as_plan
from ..model.scenarios import Scenario
from ..sweep import simulate
from .dimensions import BAND, Source, ask_to_select, design_of, fits, load, parts, variable
from .figures import BLACK, GREY, RED, STATE_COLOURS, curve, legend, panels, styles
from .words import label, sentence


def plan(result: Source, *, ax: Any = None) -> np.ndarray:
    """A plan's treatment and subsidies, its spending against the budget, and the forest.

    Over several budgets it draws the frontier: what each buys. A plan that you wrote by hand has
    only the first two panels.
    """
    result = load(result)
    each = [
        d
        for d in variable(result, "subsidy").dims
        if d not in ("period", "assessed") and result.sizes[d] > 1
    ]
    if "budget" in each:
        return _frontier(result, [dim for dim in each if dim != "budget"], ax)
    if each:
        raise ask_to_select(result, each)
    result = result.squeeze([d for d in result.dims if result.sizes[d] == 1 and d != "period"])
    schedule = as_plan(result)
    edges = np.append(schedule.begins, schedule.ends[-1])
    axes = panels(4 if "spending" in result else 2, ax, 2, (4.2, 2.7))
    for panel, values, what in (
        (axes[0], schedule.public_treatment, "Chance that a public tree\nis treated"),
        (axes[1], schedule.subsidy, "Subsidy for a private tree\n(USD)"),
    ):
        states = parts(xr.Dataset(coords={"assessed": list(STATE_COLOURS)}), "assessed")
        for state, look, column in zip(states, styles(states), np.transpose(values), strict=True):
            panel.stairs(column, edges, baseline=None, linewidth=1.8, label=state.caption, **look)
        panel.set(xlabel="Time (years)", ylabel=what, xlim=edges[[0, -1]])
    note = _consequences(axes[2:], result, edges) if "spending" in result else ""
    legend(axes, ax, note)
    return axes


def _consequences(axes: np.ndarray, result: xr.Dataset, edges: np.ndarray) -> str:
    """The spending, and the forest, as means over the members that the plan serves."""
    members = [dim for dim in result.spending.dims if dim != "period"]
    axes[0].stairs(result.spending.mean(members), edges, fill=True, color=GREY, label="Spending")
    if np.isfinite(budget := result.budget.broadcast_like(result.period)).any():
        axes[0].stairs(
            budget.where(np.isfinite(budget)),
            edges,
            baseline=None,
            color=RED,
            linewidth=1.8,
            label="Budget",
        )
    axes[0].set(xlabel="Time (years)", ylabel=label(result.spending, 26), xlim=edges[[0, -1]])
    times = np.linspace(0, edges[-1], 121)
    scenarios = [Scenario.from_plan(result), "no_public_action"]
    runs = simulate(
        design_of(result), scenarios=scenarios, times=times, outputs=list(STATE_COLOURS)
    )
    runs = runs[list(STATE_COLOURS)].sum("owner")
    for name, colour in STATE_COLOURS.items():
        shares = runs[name].sel(scenario="plan")
        axes[1].plot(
            times,
            shares.mean(members),
            color=colour,
            label=sentence(f"truly {name}"),
            marker="o",
            markevery=20,
            markersize=3,
        )
        if members:
            axes[1].fill_between(
                times, *shares.quantile(BAND, members), color=colour, alpha=0.18, linewidth=0
            )
    idle = runs.dying.sel(scenario="no_public_action").mean(members)
    axes[1].plot(times, idle, "-.", color=GREY, label="Dying with no public action")
    axes[1].set(
        xlabel="Time (years)", ylabel="Share of all trees", ylim=(-0.02, 1.02), xlim=(0, edges[-1])
    )
    return f"Means, and {BAND[0]:.0%} to {BAND[1]:.0%}, of {result.survival.size:,} members" * bool(
        members
    )


def _frontier(result: xr.Dataset, others: list[Any], ax: Any) -> np.ndarray:
    if not fits(result, others, None):
        raise ask_to_select(result, others)
    members = [dim for dim in result.survival.dims if dim not in result.status.dims]
    shown = result[["net_benefit", "survival", "value_of_budget"]]
    means = shown.mean(members, keep_attrs=True) if members else shown
    # A budget without a limit stands at the most that its plan spends.
    most = float(result.spending.mean(members).max())
    limited = result.budget.copy(data=np.where(np.isfinite(result.budget), result.budget, most))
    found = parts(means.assign_coords(budget=limited.variable), *others)
    axes = panels(3, ax)
    for panel, name in zip(axes, shown, strict=True):
        for part, look in zip(found, styles(found) if others else [{"color": BLACK}], strict=True):
            curve(
                panel,
                part.data[name],
                "budget",
                marker="o",
                clip_on=False,
                label=part.caption.replace("\n", ", "),
                **look,
            )
        is_price = name == "value_of_budget"
        unit = " (USD)" * (result.attrs.get("objective") == "net_benefit")
        panel.set(
            ylabel=sentence(shown[name].long_name + unit, 28)
            if is_price
            else label(shown[name], 28)
        )
    legend(
        axes,
        ax,
        f"Means of {np.prod([result.sizes[d] for d in members]):,} members" * bool(members),
    )
    return axes
