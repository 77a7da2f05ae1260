"""Figures 4, 5 and S6 to S9: the epidemic under each policy."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from common import finish, save_data, save_figure

import jaxforest as jf

STATES = ["healthy", "infested", "dying", "survival"]
BLUE = "#0072B2"
quarterly = np.linspace(0, 50, 201)

scenarios = jf.simulate(times=quarterly, outputs=[*STATES, "treatment_probability"])
save_data(scenarios, "scenarios")
save_figure(jf.plot.trajectories(scenarios, by_owner=True), "figure_4")
save_figure(jf.plot.trajectories(scenarios), "figure_S6")

timing = jf.simulate(
    jf.grid(policy_start=3.5 * np.arange(8)), scenarios="optimal", times=quarterly, outputs=STATES
)
save_data(timing, "timing")
baseline = scenarios.sel(scenario="no_public_action")
figure = plt.figure(figsize=(9.3, 5.8), layout="constrained")
cells = figure.add_gridspec(2, 2, width_ratios=[3, 2])
triangle = figure.add_subplot(cells[:, 0], projection="ternary")
courses = [figure.add_subplot(cells[row, 1]) for row in (0, 1)]
jf.plot.paths(baseline, ax=triangle, color="0.5", linestyle="-", linewidth=3)
# Until its policy starts, each path is the baseline's, so it is drawn only from then on.
branches = timing.where(timing.time >= timing.policy_start)
each = "Optimal, from the year marked"
jf.plot.paths(branches, flow=False, ax=triangle, color=BLUE, linestyle="-", label=each)
# Points from each start to its label. The last three are too close for labels beside them.
offsets = [(-6, 16), (-20, 14), (-4, 9), (2, 14), (22, 18), (22, 24), (27, 18), (31, 8)]
for start, path, offset in zip(
    timing.policy_start.values, triangle.lines[1:], offsets, strict=True
):
    points = path.get_xydata()
    triangle.annotate(
        f"{start:g}",
        points[np.isfinite(points).all(axis=1)][0],
        offset,
        textcoords="offset points",
        arrowprops={"arrowstyle": "-", "color": BLUE, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0},
        annotation_clip=False,
        color=BLUE,
        ha="center",
    )
jf.plot.trajectories(timing.sel(policy_start=[3.5, 14]), across="policy_start", ax=courses)
for ax, start in zip(courses, (3.5, 14), strict=True):
    ax.set_title(f"Optimal from year {start}", fontsize="medium")
    for name, line in zip(STATES, list(ax.lines), strict=False):
        text = f"{line.get_label()} with no public action"
        ax.plot(quarterly, baseline[name].sum("owner"), "--", color=line.get_color(), label=text)
save_figure(finish([triangle, *courses], 3), "figure_5")


def compare_presets(names: list[str], years: int, number: str) -> xr.Dataset:
    runs = jf.simulate(jf.preset(*names), scenarios="optimal", years=years, outputs=STATES)
    _, axes = plt.subplots(
        2, len(names), figsize=(1.2 + 2.7 * len(names), 5.8), layout="constrained"
    )
    for row, by_owner in zip(axes, (False, True), strict=True):
        jf.plot.trajectories(runs, across="preset", by_owner=by_owner, ax=row)
    save_figure(finish(axes, 3), f"figure_{number}")
    return runs


save_data(
    compare_presets(["no_assessment", "case_study", "perfect_assessment"], 250, "S7"), "assessment"
)
save_data(compare_presets(["no_spillover", "case_study"], 200, "S8"), "spillovers")

accounts = jf.simulate(
    scenarios=["no_treatment", "subsidy_only", "public_only", "optimal"],
    times=np.linspace(0, 200, 801),
    outputs=["annual_net_value", "annual_town_spending", "annual_benefit", "net_benefit"],
)
save_data(accounts, "accounts")
save_figure(jf.plot.accounts(accounts), "figure_S9")
