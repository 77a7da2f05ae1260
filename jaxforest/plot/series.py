"""The forest and the accounts over time."""

import numpy as np

from ..errors import unknown, warn
from ..inputs import lookup
from .dimensions import Panels, Source, band_note, further, load, parts, variable
from .figures import facets, legend, panels, title
from .lines import STATE_COLOURS, LineStyle, curve, lines, overlay, with_room
from .words import sentence

ACCOUNTS = "annual_net_value", "annual_town_spending", "annual_benefit"
"""The outputs that `accounts` draws."""


def trajectories(
    result: Source, *, by_owner: bool = False, across: str = "scenario", ax: Panels = None
) -> np.ndarray:
    """The shares of healthy, infested and dying trees over time, in a panel for each scenario.

    Args:
        result: From `simulate`. A sample is drawn as median and band, and any other dimension
            gets panels.
        by_owner: Whether to draw private trees (solid) and public ones (dashed) apart.
        across: The dimension that gives the panels.
        ax: Axes to draw in, one for each panel.
    """
    result = load(result)
    states = [name for name in STATE_COLOURS if name in result]
    if not states or "time" not in result.dims:
        raise unknown("series over time", "healthy, infested or dying", map(str, result.data_vars))
    shares = result[states]
    if not by_owner and "owner" in shares.dims:
        shares = shares.sum("owner", skipna=False)
    across = across if across in shares.coords else lookup(across) or across
    is_selected = across in shares.variables and not shares[across].ndim
    if across != "scenario" and across not in shares.dims and not is_selected:
        warn(f"across={across!r} is not used. The dimensions are {list(shares.dims)}.")
    if by_owner and "owner" not in shares.coords:
        warn("by_owner is not used: this result no longer has the dimension owner.")
    found, axes = facets(
        shares, with_room(shares, [across], ["time", "owner"], ax), ax, sharey=True
    )
    for panel, part in zip(axes, found, strict=True):
        for name in states:
            for owner in parts(part.data[name], "owner"):
                dashes = "--" if owner.key == "public" else "-"
                style = LineStyle(color=STATE_COLOURS[name], linestyle=dashes)
                curve(panel, owner.data, "time", sentence(f"{owner.caption} {name}".strip()), style)
        is_first = ax is not None or panel.get_subplotspec().is_first_col()
        panel.set(ylabel="Share of all trees" if is_first else "", ylim=(-0.02, 1.02))
    legend(axes, ax, band_note(shares, "time", across))
    return axes


def accounts(result: Source, *, ax: Panels = None) -> np.ndarray:
    """Annual net value of a public, a private and an average tree; spending; and the benefit.

    It needs the outputs `annual_net_value`, `annual_town_spending` and `annual_benefit`.
    """
    result = load(result)
    net, spending, benefit = (variable(result, name) for name in ACCOUNTS)
    public, private = (x.where(x > 0) for x in (result.public_share, 1 - result.public_share))
    series = {
        "Net value of a public tree": net.sel(owner="public") / public,
        "Net value of a private tree": net.sel(owner="private") / private,
        "Net value of an average tree": net.sum("owner", skipna=False),
        "Cost of treatment for each public tree": spending.sel(owner="public") / public,
        "Cost of subsidies for each private tree": spending.sel(owner="private") / private,
        "Benefit of an average tree": benefit.sum("owner", skipna=False),
    }
    extra = further(net, "time", "owner", "scenario")
    hue = extra.pop(0) if extra and net.sizes.get("scenario", 1) == 1 else "scenario"
    if extra:
        overlay(net, extra)
    axes = panels(len(series), ax)
    for panel, (text, data) in zip(axes, series.items(), strict=True):
        lines(panel, data, "time", hue)
        title(panel, text)
        panel.set(ylabel="USD per tree per year")
    legend(axes, ax, band_note(net, "time"))
    return axes
