"""Today's subsidies, and the outcome of each scenario, for every town in a table.

Usage: python sweeps/towns.py [TABLE]
"""

import sys

from common import HERE

import jaxforest as jf

try:
    towns = jf.cases(sys.argv[1] if len(sys.argv) > 1 else HERE / "towns.csv")
except (ValueError, OSError) as error:
    sys.exit(str(error))
today = jf.policy(towns)
future = jf.simulate(
    towns, outputs=["survival", "net_benefit", "public_spending", "subsidy_spending"]
)
labels = [name for name in towns.coords if name != "case"] or ["case"]

print("Dollars are per tree.")
for case in range(towns.sizes["case"]):
    print(f"\n== {', '.join(str(towns[label].values[case]) for label in labels)} ==")
    for result in (
        today[["subsidy", "treated_subsidised", "treated_public"]],
        future.drop_vars("status"),
    ):
        print(result.isel(case=case).reset_coords(drop=True).to_dataframe().round(2).to_string())
