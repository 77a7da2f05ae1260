"""Figures 2, 3, S10 and S11: the equilibrium over the town's values and the forest's states."""

import matplotlib.pyplot as plt
import numpy as np
from common import finish, save_data, save_figure

import jaxforest as jf

shown = ["subsidy", "treated_subsidised", "survival_probability"]
# Only Δₘ = Vₘ + Wₘ enters these outputs. With Wₘ = 0 it can go down to 0.
values = jf.policy(
    jf.preset("high_value"),
    jf.grid(delta_m=np.linspace(0, 1000, 201)),
    private_loss_cost=0,
    infested_share=0.15,
    dying_share=0.05,
    outputs=shown,
)
save_data(values, "social_value")
_, axes = plt.subplots(1, 3, figsize=(9.3, 3.2), layout="constrained")
for ax, name in zip(axes, shown, strict=True):
    jf.plot.outcome(values, name, ax=ax)
save_figure(finish(axes), "figure_2")

presets = {"3": "case_study", "S10": "known_owner_value", "S11": "uncertain_owner_value"}
for number, name in presets.items():
    save_figure(jf.plot.policy_map(jf.policy(jf.preset(name), jf.simplex(200))), f"figure_{number}")
save_data(jf.policy(jf.preset(*presets.values()), jf.simplex(40)), "policy_maps")
