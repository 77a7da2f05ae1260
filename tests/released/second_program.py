"""A program written against the second release, which calls what that added.

The files `tests/data/second_*.nc` are what it wrote under that release.
"""

from pathlib import Path

import diffrax
import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxforest as jf
from jaxforest.cli import main

Path("surveys.csv").write_text(
    "year,healthy,infested,dead\n2021,706,83,11\n2023,704,81,15\n2025,658,111,31\n2026,616,132,52\n"
)
Path("study.toml").write_text(
    """
trees = 4000
years = 4
set = { discount_rate = 0.03 }

[calibrate]
n = 4
scenario = "no_public_action"
priors = { spread_rate = [0.2, 3] }

[optimize]
design = "second_calibrate.nc"
budget = 100000
period = 2

[simulate]
design = "second_calibrate.nc"
scenarios = ["no_public_action", "second_optimize.nc"]
"""
)
run = {"device": "cpu", "workers": 2, "client": None, "progress": False}
ranges = {"spread_rate": (0.8, 1.2), "mortality_rate": (0.2, 0.4)}

# A town, from its surveys to a choice
today = jf.calibrate(
    surveys="surveys.csv",
    priors={"spread_rate": (0.2, 3)},
    n=4,
    scenario="no_public_action",
    overdispersion=0.001,
    seed=1,
    encoding="utf-8",
    sheet=None,
    out="second_calibrate.nc",
    **run,
)
plan = jf.optimize(
    today,
    budget=25,
    years=4,
    period=2,
    objective="net_benefit",
    over="member",
    seed=1,
    out="second_optimize.nc",
    **run,
)
scenarios = ["no_public_action", "single_firm", jf.Scenario.from_plan(plan, name="ours")]
outputs = ["dying", "survival", "net_benefit", "town_spending", "treatment_probability"]
runs = jf.simulate(
    today, scenarios=scenarios, years=4, outputs=outputs, tolerance=1e-7, out="second_simulate.nc"
)
jf.compare(runs, trees=4000, out="second_compare.nc")
jf.policy(jf.simplex(2), out="second_policy.nc")
jf.gradients(wrt="beta", outputs="survival", scenarios=plan, years=4, out="second_gradients.nc")
jf.sensitivity(ranges, 8, outputs="survival", scenarios="optimal", out="second_sensitivity.nc")
for axes in (jf.plot.calibration(result=today, ax=None), jf.plot.plan(result=plan, ax=None)):
    assert all(ax.has_data() for ax in axes.flat)
    plt.close("all")

# The step in a user's own solve
params = jf.Params()
for solver, control in (
    (jf.solver.AveragedTreatment(), diffrax.ConstantStepSize()),
    (diffrax.HalfSolver(jf.solver.AveragedTreatment()), diffrax.PIDController(1e-4, 1e-6)),
):
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(jf.solver.vector_field),
        solver,
        t0=0.0,
        t1=50.0,
        dt0=0.05,
        y0=jax.tree.map(jax.numpy.asarray, jf.model.initial_forest(params)),
        args=jf.solver.Problem.of(params=params, scenario="optimal"),
        stepsize_controller=control,
    )
    np.testing.assert_allclose(sum(trees.dying for trees in solution.ys), 0.1855, atol=2e-3)

# The command
for command in (
    "calibrate surveys.csv --config study.toml --overdispersion 0.001 --seed 1 --out today.nc",
    "optimize --config study.toml --objective survival --over member --out plan.nc",
    "simulate --config study.toml --out runs.nc",
    "compare runs.nc --config study.toml --maximise --out choice.xlsx",
    "plot plan.nc --out plan.pdf",
):
    main(command.split())
