"""A plan: what it does, what it spends, and the forest under it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from ..calendars import on_calendar
from ..inputs import START_YEAR
from ..model.plan_tables import as_plan
from ..model.scenarios import Scenario, plan_scenario
from ..planning import stretch_edges
from ..sweep import simulate
from .dimensions import (
    BAND,
    MOST_PANELS,
    Panels,
    Source,
    ask_to_select,
    design_of,
    load,
    parts,
    variable,
)
from .figures import name_axis, panels, title
from .frontiers import frontier
from .lines import BLUE, GREY, RED, SHADE, STATE_COLOURS, styles
from .selection import Selection
from .words import sentence

_MOMENTS = 121
"""The times at which the forest is drawn: enough for a smooth curve."""
_BELOW = 0.55
"""Inches from the foot of a panel to its legend, past the numbers and the label."""


def plan(result: Source, *, ax: Panels = None) -> np.ndarray:
    """A plan's treatment and subsidies, its spending against the budget, and the forest.

    Over several budgets it draws what each buys, beside the paper's rule. A plan of your own has
    only the first two panels.
    """
    result = load(result)
    each = [
        d
        for d in variable(result, "subsidy").dims
        if d not in ("period", "assessed") and result.sizes[d] > 1
    ]
    if "budget" in each:
        return frontier(result, [dim for dim in each if dim != "budget"], ax)
    if each:
        raise ask_to_select(result, each)
    result = result.squeeze([d for d in result.dims if result.sizes[d] == 1 and d != "period"])
    schedule = as_plan(result)
    edges = np.union1d(schedule.begins, schedule.ends)
    years = _shown(result, edges)
    axes = panels(4 if "spending" in result else 2, ax, 2, size=(4.2, 3.2))
    public_treatment, subsidy = np.split(schedule.at(edges[:-1]), 2)
    _choices(axes[0], years, public_treatment, "Treatment of public trees", "Chance of treatment")
    _choices(axes[1], years, subsidy, "Subsidy for private trees", "Subsidy per tree treated (USD)")
    if "spending" in result:
        scenario = plan_scenario(schedule)
        _spending(axes[2], result, scenario, edges)
        _forest(axes[3], result, scenario, edges[-1])
    for panel in axes:
        name_axis(panel.xaxis, years)
        panel.set(xlim=years[[0, -1]])
        _own_legend(panel, is_below=ax is None)
    if "spending" in result and (members := result.survival.size) > 1:
        note = f"Means, and {BAND[0]:.0%} to {BAND[1]:.0%}, of {members:,} members"
        if ax is None:
            axes[0].figure.supxlabel(note, fontsize="small")
        else:
            axes[2].get_legend().set_title(note, {"size": "small"})
    return axes


def automatic(selection: Selection) -> np.ndarray | None:
    if "public_treatment" not in selection.data or "subsidy" not in selection.data:
        return None
    each = selection.others("subsidy", "period", "assessed", "budget")
    is_frontier = "budget" in selection.others("subsidy")
    return plan(selection.fit(each, MOST_PANELS if is_frontier else 1))


def _own_legend(panel: Axes, *, is_below: bool) -> None:
    """Each panel has one, since a colour means an assessment in some and a state in another."""
    below = ScaledTranslation(0, -_BELOW, panel.figure.dpi_scale_trans)
    panel.legend(
        loc="upper center" if is_below else "best",
        bbox_to_anchor=(0.5, 0) if is_below else None,
        bbox_transform=panel.transAxes + below if is_below else None,
        ncols=(3 if len(panel.get_legend_handles_labels()[0]) == 3 else 2) if is_below else 1,
        borderaxespad=0 if is_below else None,
        columnspacing=1,
        fontsize="small",
        frameon=False,
    )


def _choices(panel: Axes, years: xr.DataArray, values: np.ndarray, name: str, axis: str) -> None:
    """A line of steps for each assessment."""
    states = parts(xr.Dataset(coords={"assessed": list(STATE_COLOURS)}), "assessed")
    for state, look, row in zip(states, styles(states), values, strict=True):
        panel.stairs(row, years, baseline=None, linewidth=1.8, label=f"Looks {state.key}", **look)
    title(panel, name, 40)
    panel.set(ylabel=axis)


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
    panel.stairs(
        yearly.mean(axis=0), years, color=BLUE, baseline=None, linewidth=1.8, label="Spending"
    )
    if len(yearly) > 1:
        low, high = np.quantile(yearly, BAND, axis=0)
        panel.stairs(high, years, baseline=low, fill=True, color=BLUE, alpha=SHADE, linewidth=0)
    if np.isfinite(budget := result.budget.broadcast_like(result.period)).any():
        panel.stairs(
            budget.where(np.isfinite(budget)),
            _shown(result, np.append(result.period, edges[-1])),
            baseline=None,
            color=RED,
            linestyle="--",
            linewidth=1.2,
            label="Budget",
        )
    title(panel, "The town's spending", 40)
    panel.set(ylabel="USD per tree per year")
    panel.set_ylim(0, 1.08 * panel.dataLim.y1 or None)


def _forest(panel: Axes, result: xr.Dataset, scenario: Scenario, end: float) -> None:
    """The true shares under the plan, and the dying with no public action."""
    times, states = np.linspace(0, end, _MOMENTS), list(STATE_COLOURS)
    scenarios, years = [scenario, "no_public_action"], _shown(result, times)
    runs = simulate(design_of(result), scenarios=scenarios, times=times, outputs=states)
    runs = runs[states].sum("owner")
    members = [dim for dim in runs.dims if dim not in ("scenario", "time")]
    for name, colour in STATE_COLOURS.items():
        shares = runs[name].sel(scenario="plan")
        panel.plot(years, shares.mean(members), color=colour, label=sentence(name))
        if members:
            low, high = shares.quantile(BAND, members)
            panel.fill_between(years, low, high, color=colour, alpha=SHADE, linewidth=0)
    idle = runs.dying.sel(scenario="no_public_action").mean(members)
    panel.plot(years, idle, "-.", color=GREY, label="Dying with no public action")
    title(panel, "The true state of the forest", 40)
    panel.set(ylabel="Share of all trees", ylim=(-0.02, 1.02))
