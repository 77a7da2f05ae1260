"""Diagrams of the game between the town and two firms, for one case of a `policy` result."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..design import grid
from ..errors import unknown
from ..sweep import policy
from .dimensions import Panels, Source, design_of, load, parts, single, variable
from .figures import legend, panels
from .lines import BLUE, RED, lines, styles
from .words import label

_BEYOND_COST, _BIDS = 1.1, 441
"""The axes reach a little past the cost of treatment, in steps of 1/400 of it."""


def best_responses(
    result: Source,
    subsidy_1: float,
    subsidy_2: float | Sequence[float],
    *,
    assessed: str = "infested",
    ax: Panels = None,
) -> np.ndarray:
    """Each firm's best bid against the other's, and the equilibrium, for one or more `subsidy_2`.

    With one, the shading shows where a firm earns nothing and does not mind what it bids, and all
    the equilibria in which no firm bids below its cost are marked.
    """
    case = single(load(result).coords.to_dataset().drop_dims("assessed", errors="ignore"), "state")
    others = np.atleast_1d(subsidy_2)
    top = _BEYOND_COST * float(case.treatment_cost)
    bids = np.linspace(0, top, _BIDS)
    names = [
        f"{name}_{firm}"
        for name in ("best_response", "equilibrium_bid", "uncontested_bid")
        for firm in (1, 2)
    ]
    both = xr.Dataset({"bid_1": ("bid", bids), "bid_2": ("bid", bids)})
    designs = design_of(case), grid(subsidy_2=others), both
    play = policy(*designs, subsidy_1=subsidy_1, outputs=[*names, "direct_effect"])
    play = play.sel(assessed=assessed)
    axes = panels(1, ax, size=(5, 5))
    panel = axes[0]
    panel.plot(play.best_response_1[0], bids, color=RED, label=f"Firm 1, subsidy {subsidy_1:g}")
    for index, subsidy in enumerate(others):
        one, shade = play.isel(subsidy_2=index), 0.3 + 0.7 * (index + 1) / len(others)
        name = f"Firm 2, subsidy {subsidy:g}"
        panel.plot(bids, one.best_response_2, "--", color=BLUE, alpha=shade, label=name)
        if len(others) > 1 or not _mark_indifference(panel, one.isel(bid=0), top):
            point = one.equilibrium_bid_1[0], one.equilibrium_bid_2[0]
            panel.plot(*point, "ko", fillstyle="none", markersize=9, label="Equilibrium")
    panel.set(
        xlabel=label(play.bid_1), ylabel=label(play.bid_2), xlim=(0, top), ylim=(0, top), aspect=1
    )
    legend(axes, ax)
    return axes


def _mark_indifference(panel: Axes, play: xr.Dataset, top: float) -> bool:
    """Shade where a firm earns nothing. If that leaves a set of equilibria, draw it and say so."""
    most = float(play.owner_value_max * play.direct_effect)
    costs = [max(float(play.treatment_cost - play[f"subsidy_{firm}"]), 0) for firm in (1, 2)]
    for firm, (cost, colour) in enumerate(zip(costs, (RED, BLUE), strict=True)):
        if cost > 0:
            rivals, own = [0, top if cost >= most else cost], [cost, top]
            across, up = (own, rivals) if firm == 0 else (rivals, own)
            panel.fill_between(across, up[0], up[1], color=colour, alpha=0.15, linewidth=0)
    if min(costs) >= most:  # no owner buys at any bid that covers a firm's cost
        panel.fill_between(
            [costs[0], top],
            costs[1],
            top,
            label="Equilibria",
            facecolor="none",
            edgecolor="black",
            hatch="xx",
        )
        return True
    winner = int(costs[1] < costs[0])
    alone, rival = float(play[f"uncontested_bid_{winner + 1}"]), costs[1 - winner]
    if alone < rival:  # the rival loses at any bid
        winners, rivals = [alone, alone], [rival, top]
        ends = (winners, rivals) if winner == 0 else (rivals, winners)
        panel.plot(*ends, "k", linewidth=4, solid_capstyle="butt", label="Equilibria")
    return alone < rival


def town_utility(
    result: Source, *, assessed: str = "infested", hue: str | None = None, ax: Panels = None
) -> np.ndarray:
    """The town's expected utility against a subsidy, with a dot at its best.

    The result has `town_utility` over `subsidy_2`, or `town_utility_equal` over `subsidy_1`.
    `hue` is a further dimension, with a line for each value.
    """
    result = load(result)
    is_unequal = "town_utility" in result
    name, x = ("town_utility", "subsidy_2") if is_unequal else ("town_utility_equal", "subsidy_1")
    utility = variable(result, name)
    if "assessed" in utility.dims:
        utility = utility.sel(assessed=assessed)
    elif "assessed" in utility.coords and assessed not in ("infested", utility.assessed.item()):
        raise unknown("assessment of this result", assessed, [utility.assessed.item()])
    hue = hue or next((str(dim) for dim in utility.dims if dim != x), None)
    utility = single(utility, x, hue)
    axes = panels(1, ax)
    lines(axes[0], utility, x, hue)
    for part, look in zip(found := parts(utility, hue), styles(found), strict=True):
        axes[0].plot(part.data.idxmax(x), part.data.max(), "o", color=look["color"], clip_on=False)
    axes[0].set(ylabel=label(utility))
    if not is_unequal:
        axes[0].set(xlabel="Subsidy to each firm per tree (USD)")
    legend(axes, ax)
    return axes
