"""What each budget buys, beside the plan with no limit and the paper's rule."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..model.parameters import REQUIRED
from ..planning import stretch_edges
from ..sweep import simulate
from .dimensions import Panels, ask_to_select, count, design_of, fits, parts
from .figures import legend, panels
from .lines import BLACK, BLUE, LineStyle, curve, styles
from .words import label, sentence

_OUTCOMES = "net_benefit", "survival"
_NO_LIMIT = "Best plan with no limit"
_RULE = "The paper's optimal rule, at its costliest year"


def frontier(result: xr.Dataset, others: list[Hashable], ax: Panels) -> np.ndarray:
    """A panel for each outcome and one for the value of money; a line for each of `others`."""
    if not fits(result, others, None):
        raise ask_to_select(result, others)
    members = [dim for dim in result.survival.dims if dim not in result.status.dims]
    means = result[[*_OUTCOMES, "value_of_budget"]]
    if members:
        means = means.mean(members, keep_attrs=True)
    found = parts(means, *others)
    looks = styles(found) if others else [LineStyle(color=BLACK, linestyle="-")]
    rule = _papers_rule(result, members)
    axes = panels(3, ax)
    for panel, name in zip(axes, means, strict=True):
        for part, look in zip(found, looks, strict=True):
            caption = part.caption.replace("\n", ", ") or "Best plan within the budget"
            _draw_plans(panel, part.data[name], caption, look)
        if rule is not None and name in _OUTCOMES:
            for part, look in zip(parts(rule, *others), looks, strict=True):
                colour = look["color"] if others else BLUE
                panel.plot(
                    part.data.costliest,
                    part.data[name],
                    "*",
                    color=colour,
                    markersize=14,
                    fillstyle="none",
                    label=_RULE,
                    clip_on=False,
                )
        panel.set_ylabel(_axis(means[name], result))
    widest = max(panel.dataLim.x1 for panel in axes)
    for panel in axes:  # alike, though only two have the rule, and with room for the last marker
        panel.set_xlim(0, 1.05 * widest if widest > 0 else None)
    legend(axes, ax, f"Means of {count(result, members):,} members" if members else "")
    return axes


def _draw_plans(panel: Axes, values: xr.DataArray, caption: str, look: LineStyle) -> None:
    """A plan with no limit has no place along the budgets, so it is a level that they approach."""
    is_limited = np.isfinite(values.budget.values)
    if is_limited.any():
        curve(panel, values.isel(budget=is_limited), "budget", caption, look, marker="o")
    if values.name in _OUTCOMES:
        for level in values.isel(budget=~is_limited).values.ravel():
            panel.axhline(level, color=look["color"], linestyle=":", linewidth=1, label=_NO_LIMIT)


def _papers_rule(result: xr.Dataset, members: list[Hashable]) -> xr.Dataset | None:
    """Its mean outcomes in the plans' own towns. None if the result has lost what that needs."""
    if "years" not in result.attrs or not REQUIRED.issubset(result.variables):
        return None
    edges = stretch_edges(np.array([0, result.attrs["years"]]))
    towns = design_of(result).drop_vars("flat_subsidy")  # the rule has no use for it
    runs = simulate(towns, scenarios="optimal", times=edges, outputs=[*_OUTCOMES, "town_spending"])
    runs = runs.squeeze("scenario", drop=True).mean([dim for dim in members if dim in runs.dims])
    yearly = runs.town_spending.isel(time=slice(1, None)) / runs.time.diff("time")
    rule = runs[list(_OUTCOMES)].assign(costliest=yearly.max("time"))
    return rule.broadcast_like(result.status.isel(budget=0, drop=True))


def _axis(values: xr.DataArray, result: xr.Dataset) -> str:
    if values.name in _OUTCOMES:
        return label(values, 28)
    # Its units, years, are right but say little.
    in_dollars = result.attrs.get("objective") == "net_benefit"
    return sentence(f"{values.long_name} (USD)" if in_dollars else values.long_name, 28)
