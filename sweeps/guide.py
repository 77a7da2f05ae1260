"""The page of docs/guide.md, drawn by the guide's own code; and what its confidence costs."""

import contextlib
import re
import tempfile
from typing import Any

import pandas as pd
from common import HERE, save_figure

import jaxforest as jf

page = (HERE.parent / "docs" / "guide.md").read_text(encoding="utf-8")
guide: dict[str, Any] = {}
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    exec("".join(re.findall("```python\n(.*?)```", page, re.DOTALL)), guide)
save_figure(jf.plot.report(guide["report"]), "guide")

today, trees = guide["today"], guide["trees"]
on_average = jf.optimize(today, **guide["money"] | {"confidence": None}, **guide["horizon"])
other_towns = jf.rerun(today, n=1024, seed=1)
finer = jf.optimize(jf.rerun(today, n=256), **guide["money"], **guide["horizon"])
plans = {"no confidence": on_average, "confidence=0.9": guide["plan"], "with 256 members": finer}
figures = {}
for name, plan in plans.items():
    own, fresh = jf.report(plan, trees=trees), jf.report(plan, other_towns, trees=trees)
    figures[name] = {
        "gain": own.net_gain.item(),
        "trees alive at the end": own.alive[-1].item(),
        "highest cost_high": own.cost_high.max().item(),
        "highest chance of overspending": own.chance_over_budget.max().item(),
        "the same in 1,024 other members": fresh.chance_over_budget.max().item(),
    }
print(pd.DataFrame(figures).to_string(float_format="{:,.2f}".format))
