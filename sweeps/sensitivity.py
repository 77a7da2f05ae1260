"""What drives survival and net benefit over the plausible ranges, and which policy is best."""

from common import RANGES, save_data, save_figure

import jaxforest as jf

indices = jf.sensitivity(RANGES, 4096, outputs=["survival", "net_benefit"])
save_data(indices, "sensitivity")
for output in ("survival", "net_benefit"):
    save_figure(jf.plot.sensitivity(indices, output), f"sensitivity_{output}")
print(indices.total_order.to_series().unstack(["output", "scenario"]).round(2).to_string())

runs = jf.simulate(jf.sample(RANGES, 4096), outputs=["survival", "net_benefit"])
for outcome in ("survival", "net_benefit"):
    choice = jf.compare(runs, outcome)
    save_data(choice, f"choice_{outcome}")
    by_scenario = choice.drop_dims(["quantile", "parameter"]).reset_coords(drop=True)
    print(by_scenario.to_dataframe().round(4).to_string())
save_figure(jf.plot.comparison(choice), "choice")
