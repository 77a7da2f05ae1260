"""A plan, and what budgets buy."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..calendars import on_calendar
from ..inputs import START_YEAR
from ..model.plan_tables import as_plan
from ..model.scenarios import Scenario, plan_scenario
from ..planning import stretch_edges
from ..sweep import simulate
from .dimensions import BAND, Source, ask_to_select, design_of, fits, load, parts, variable
from .figures import BLACK, BLUE, GREY, RED, STATE_COLOURS, curve, legend, name_axis, panels, styles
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
    edges = np.union1d(schedule.begins, schedule.ends)
    years = _shown(result, edges)
    axes = panels(4 if "spending" in result else 2, ax, 2, (4.2, 2.7))
    public_treatment, subsidy = np.split(schedule.at(edges[:-1]), 2)
    for panel, values, what in (
        (axes[0], public_treatment, "Chance that a public tree\nis treated"),
        (axes[1], subsidy, "Subsidy for a private tree\n(USD)"),
    ):
        states = parts(xr.Dataset(coords={"assessed": list(STATE_COLOURS)}), "assessed")
        for state, look, row in zip(states, styles(states), values, strict=True):
            panel.stairs(row, years, baseline=None, linewidth=1.8, label=state.caption, **look)
        panel.set(ylabel=what)
    note = ""
    if "spending" in result:
        scenario = plan_scenario(schedule)
        _spending(axes[2], result, scenario, edges)
        _forest(axes[3], result, scenario, edges[-1])
        if (members := result.survival.size) > 1:
            note = f"Means, and {BAND[0]:.0%} to {BAND[1]:.0%}, of {members:,} members"
    for panel in axes:
        name_axis(panel.xaxis, years)
        panel.set(xlim=years[[0, -1]])
    legend(axes, ax, note)
    return axes


def _shown(result: xr.Dataset, times: np.ndarray) -> xr.DataArray:
    """Times of this plan, as an axis shows them."""
    clock = "time", times, {"long_name": "time", "units": "year"}
    dates = {name: x.variable for name, x in result.coords.items() if name == START_YEAR}
    return on_calendar(xr.Dataset(coords={"time": clock, **dates}), "time")


def _spending(panel: Axes, result: xr.Dataset, scenario: Scenario, edges: np.ndarray) -> None:
    """Each year's spending, against the budget."""
    edges = stretch_edges(np.union1d(0, edges))
    runs = simulate(design_of(result), scenarios=scenario, times=edges, outputs="town_spending")
    spent = runs.town_spending.transpose(..., "time").values.reshape(-1, len(edges))
    yearly, years = spent[:, 1:] / np.diff(edges), _shown(result, edges)
    panel.stairs(yearly.mean(axis=0), years, color=BLUE, baseline=None, label="Spending")
    if len(yearly) > 1:
        low, high = np.quantile(yearly, BAND, axis=0)
        panel.stairs(high, years, baseline=low, fill=True, color=BLUE, alpha=0.18, linewidth=0)
    if np.isfinite(budget := result.budget.broadcast_like(result.period)).any():
        panel.stairs(
            budget.where(np.isfinite(budget)),
            _shown(result, np.append(result.period, edges[-1])),
            baseline=None,
            color=RED,
            linewidth=1.8,
            zorder=0.9,
            label="Budget",
        )
    panel.set(ylabel="Town's spending per tree\n(USD per year)")
    panel.set_ylim(bottom=0)


def _forest(panel: Axes, result: xr.Dataset, scenario: Scenario, end: float) -> None:
    """The true shares under the plan, and the dying with no public action."""
    times, states = np.linspace(0, end, 121), list(STATE_COLOURS)
    scenarios, years = [scenario, "no_public_action"], _shown(result, times)
    runs = simulate(design_of(result), scenarios=scenarios, times=times, outputs=states)
    runs = runs[states].sum("owner")
    members = [dim for dim in runs.dims if dim not in ("scenario", "time")]
    for name, colour in STATE_COLOURS.items():
        shares = runs[name].sel(scenario="plan")
        panel.plot(
            years,
            shares.mean(members),
            color=colour,
            label=sentence(f"truly {name}"),
            marker="o",
            markevery=20,
            markersize=3,
        )
        if members:
            low, high = shares.quantile(BAND, members)
            panel.fill_between(years, low, high, color=colour, alpha=0.18, linewidth=0)
    idle = runs.dying.sel(scenario="no_public_action").mean(members)
    panel.plot(years, idle, "-.", color=GREY, label="Dying with no public action")
    panel.set(ylabel="Share of all trees", ylim=(-0.02, 1.02))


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
