"""Run the benchmarks on the CPU, and write up what they find.

Usage: python benchmarks/run.py [TABLE ...]

The figures go to results/benchmarks.json and into docs/performance.md.
"""

import json
import logging
import math
import os
import re
import sys
from pathlib import Path

import jax
import limit
import matplotlib.pyplot as plt
import measure
import pandas as pd
from pages import hardware, markdown

ROOT = Path(__file__).parent.parent
RECORD, PAGE = ROOT / "results" / "benchmarks.json", ROOT / "docs" / "performance.md"
TABLES = {
    function.__name__: function
    for function in (
        measure.trajectories, limit.limit, measure.policy_map, measure.compiling, measure.ratios,
        measure.towns, measure.scaling, measure.memory, measure.sobol, measure.questions,
        measure.salib, measure.tables, measure.inventory,
    )
}  # fmt: skip
LABEL_SIDES = {
    "jaxforest": (0, -1),
    "vmap(diffeqsolve), RegimeByRegime": (-1, 1),
    "vmap(diffeqsolve), Tsit5": (0, -1),
    "Numba, parallel Heun": (-1, 0),
    "vmap(diffeqsolve), Heun": (1, -1),
}
"""Where each method's settings are written, across and up from its points, so that none overlap."""


def short_setting(setting: str) -> str:
    """`tolerance 0.0001` as `tolerance 1e-4`, and `32 steps a year` as it is."""
    name, _, number = setting.partition(" ")
    return setting if name.isdigit() else f"{name} 1e{math.log10(float(number)):.0f}"


def draw(rows: measure.Rows) -> None:
    figure, ax = plt.subplots(figsize=(8.5, 5.6), layout="constrained")
    colours = "#0072B2", "#D55E00", "#E69F00", "#009E73", "#CC79A7", "#000000"
    error, speed = "error, 99th percentile", "trajectories/s"
    for (method, runs), colour, mark in zip(
        pd.DataFrame(rows).groupby("method", sort=False), colours, "oXs^vP", strict=True
    ):
        runs = runs.sort_values(error)
        ax.loglog(runs[error], runs[speed], marker=mark, color=colour, label=method)
        for _, run in runs.iterrows():
            failed = f",\n{run['failed, %']:.0f}% fail" if run["failed, %"] else ""
            side = LABEL_SIDES.get(method, (0, 1))
            ax.annotate(
                short_setting(run["setting"]) + failed,
                run[[error, speed]],
                [6 * x for x in side],
                textcoords="offset points",
                ha=("center", "left", "right")[side[0]],
                va=("center", "bottom", "top")[side[1]],
                fontsize="x-small",
            )
    ax.set(
        xlabel="Error in a share of trees, 99th percentile of finished runs",
        ylabel="Trajectories a second",
    )
    ax.margins(0.16, 0.1)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    figure.savefig(ROOT / "results" / "work_precision.png", dpi=300, metadata={"Software": None})
    plt.close(figure)


def main(names: list[str]) -> None:
    if not set(names) <= set(TABLES):
        sys.exit(f"Choose tables from: {', '.join(TABLES)}")
    os.environ["JAX_PLATFORMS"] = "cpu"  # for the processes that this starts
    jax.config.update("jax_platforms", "cpu")
    logging.getLogger("jaxforest").setLevel(logging.ERROR)
    record = json.loads(RECORD.read_text()) if names and RECORD.exists() else {}
    if record.get("hardware") != hardware():
        record, names = (
            {"hardware": hardware()},
            list(TABLES) if record else names,
        )  # never mix machines
    for name in names or TABLES:
        record[name] = TABLES[name]()
        print(f"\n{markdown(record[name])}")
        publish(record)


def publish(record: dict[str, measure.Rows]) -> None:
    page = PAGE.read_text(encoding="utf-8")
    for name, rows in record.items():
        page = re.sub(rf"(<!-- {name} -->\n)(\|.*\n)*", rf"\g<1>{markdown(rows)}\n", page)
    PAGE.write_text(page, encoding="utf-8")
    RECORD.write_text(json.dumps(record, indent=1, default=float) + "\n")
    if "trajectories" in record:
        draw(record["trajectories"])


if __name__ == "__main__":
    main(sys.argv[1:])
