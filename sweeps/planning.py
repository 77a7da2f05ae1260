"""What a budget buys in the case study, and the best plan when money is short."""

import numpy as np
import pandas as pd
from common import save_data, save_figure

import jaxforest as jf

town = {"years": 30, "discount_rate": 0.03}
plans = jf.optimize(budget=[0, 5, 10, 15, 20, 30, 40, np.inf], **town)
save_data(plans, "plans")
save_figure(jf.plot.plan(plans), "frontier")
save_figure(jf.plot.plan(plans.sel(budget=20)), "plan")

rule = jf.simulate(
    scenarios="optimal", outputs=["net_benefit", "survival", "town_spending"], **town
)
rows = [
    part[["net_benefit", "survival"]].assign(most_spent=most).reset_coords(drop=True).to_dataframe()
    for part, most in (
        (plans, plans.spending.max("period")),
        (rule, rule.town_spending.max("time")),
    )
]
print(pd.concat(rows).round(3), plans.value_of_budget.to_series().round(1), sep="\n")
