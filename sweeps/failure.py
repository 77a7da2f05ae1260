"""In which plausible forests does the paper's rule lose more than half of the trees?"""

from common import RANGES, save_data, save_figure

import jaxforest as jf

runs = jf.simulate(
    jf.sample(RANGES, 16384),
    scenarios=["optimal", "flat_subsidy"],
    flat_subsidy=260,  # the best single amount, by levers.py
    discount_rate=0.03,
    outputs=["survival", "net_benefit"],
)
rule = runs.sel(scenario="optimal")
rule["failure"] = (rule.survival < 0.5).assign_attrs(condition="survival < 0.5")

save_data(jf.drivers(rule, "failure"), "failure_drivers")
save_data(boxes := jf.discover(rule.failure), "failure_boxes")
save_figure(jf.plot.discovery(boxes), "failure")
save_data(jf.compare(runs, "net_benefit"), "failure_choice")
