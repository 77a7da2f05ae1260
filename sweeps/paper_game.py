"""Figures S2 to S5: the firms' bidding and the town's utility."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from common import finish, save_data, save_figure

import jaxforest as jf

# The captions give ak, bk and B = Δₘ(k + l), not a forest. These settings make k = 1/2 and l = 0
# for a tree assessed as infested, which then dies with chance 1/2 unless it is treated.
TREE = {
    "cure_efficacy": 1,
    "mortality_rate": np.log(2),
    "treatment_years": 1,
    "spillover_weight": 0,
    "treatment_cost": 10,
}


def market(ak: float, bk: float, *designs: xr.Dataset, **options: object) -> xr.Dataset:
    return jf.policy(
        jf.preset("perfect_assessment"), *designs, a=2 * ak, b=2 * bk, **TREE, **options
    )


def benefits(levels: list[float], untreated: float) -> xr.Dataset:
    """Vₘ and Wₘ that give each B, and the same untreated payoff Πᵤ = (Vₘ − Wₘ)/2."""
    axis = ("social_benefit", levels, {"long_name": "social benefit per tree", "units": "USD"})
    b = xr.DataArray(levels, coords={"social_benefit": axis})
    return xr.Dataset({"survival_value": b + untreated, "private_loss_cost": b - untreated})


save_figure(jf.plot.best_responses(market(1.5, 7), 7, 7), "figure_S2")

_, axes = plt.subplots(1, 3, figsize=(9.3, 4), layout="constrained")
cases = {
    "Firm 2 undercuts": (3, 7, 6, 8),
    "Firm 1 bids as a monopolist": (3, 7, 5.5, 1.5),
    "No tree is treated": (3, 6, 3, 1.5),
}
for ax, (title, (ak, bk, *subsidies)) in zip(axes, cases.items(), strict=True):
    jf.plot.best_responses(market(ak, bk), *subsidies, ax=ax)
    ax.set_title(title, fontsize="medium")
    for line, firm in zip(ax.lines, (1, 2), strict=False):
        ax.annotate(
            f"$s_{firm}$ = {subsidies[firm - 1]:g}",
            (0.68, 0.2 - 0.08 * firm),
            xycoords="axes fraction",
        )
        line.set_label(f"Firm {firm}")
save_figure(finish(axes), "figure_S3")

subsidies = np.linspace(0, 10, 201)
_, axes = plt.subplots(1, 2, figsize=(8.6, 4.8), layout="constrained")
jf.plot.best_responses(market(1.5, 9.5), 7.5, [0.5, 3, 5.75, 7.5], ax=axes[0])
unequal = market(
    1.5,
    9.5,
    benefits([10, 15, 20], 1),
    jf.grid(subsidy_2=subsidies),
    subsidy_1=7.5,
    outputs="town_utility",
)
jf.plot.town_utility(unequal, ax=axes[1])
save_data(unequal, "unequal_subsidies")
save_figure(finish(axes, 3), "figure_S4")

# Πᵤ = 4 with so small a B would need Wₘ < 0. It only shifts the curves, so it is added after.
levels = [0.5, 3.5, 7]
equal = market(
    7, 9, benefits(levels, 0), jf.grid(subsidy_1=subsidies / 2), outputs="town_utility_equal"
)
save_data(equal, "equal_subsidies")
with xr.set_options(keep_attrs=True):
    save_figure(jf.plot.town_utility(equal + 4), "figure_S5")
