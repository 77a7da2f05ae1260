"""A program written against the first release, which calls all that it offered."""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import jaxforest as jf
from jaxforest import model
from jaxforest.cli import main

assert jf.__version__ and issubclass(jf.SweepWarning, UserWarning)
Path("towns.csv").write_text("town,cost,c\nAsh,1,200\nElm,2,300\n")
Path("plain.csv").write_text("c\n200\n300\n")
Path("ranges.txt").write_text("beta 0.8 1.2\ngamma 0.2 0.4\n")

# Designs and sweeps
run = {"device": "cpu", "workers": 2, "client": None, "progress": False}
path = {"years": 6, "times": [0, 3, 6], "tolerance": 1e-3}
towns = jf.cases(table="towns.csv", labels=["cost"], encoding="utf-8", sheet=None)
sample = jf.sample(ranges="ranges.txt", n=4, method="lhs", seed=1)
half = jf.Scenario(name="half", public=0.5, private=(1, 1, 0), paid_by="owner")
game = jf.policy(
    jf.simplex(resolution=4),
    outputs=None,
    out="game.nc",
    dtype="float64",
    on_invalid="mask",
    c=200,
    **run,
)
annual = ["annual_net_value", "annual_town_spending", "annual_benefit"]
outputs = ["healthy", "infested", "dying", "survival", "net_benefit", *annual]
runs = jf.simulate(
    sample,
    scenarios=["optimal", half],
    outputs=outputs,
    out="runs.nc",
    dtype="float64",
    on_invalid="raise",
    **path,
    **run,
)
jf.save(result=jf.simulate(towns, jf.grid(a=[600, 700]), jf.preset("high_value")), path="a.nc")
xr.testing.assert_identical(jf.rerun(result_or_path="a.nc", workers=1), xr.load_dataset("a.nc"))

# Analyses
indices = jf.sensitivity(
    ranges="ranges.txt",
    n=8,
    method="sobol",
    outputs="survival",
    seed=1,
    groups={"pest": ["beta"]},
    second_order=True,
    base=jf.preset("low_value"),
    scenarios="optimal",
    out="indices.nc",
    dtype="float64",
    c=200,
    **path,
    **run,
)
slopes = jf.gradients(
    sample,
    outputs="survival",
    wrt="beta",
    scenarios="optimal",
    out="slopes.nc",
    on_invalid="raise",
    **path,
    **run,
)
choice = jf.compare(
    result=runs,
    outcome="survival",
    across="scenario",
    over="member",
    baseline="half",
    quantiles=[0.1, 0.9],
    minimise=False,
    out="choice.nc",
)

# The model and the solver as JAX functions
params = jf.Params(infested_share=0.2)
town, state = model.prepare(params), model.prevalence(params)
effect = model.effects(town, state).infested
assert isinstance(effect, model.Effect) and model.Params is jf.Params
belief, risk = (
    model.posterior(model.accuracy(params).infested, state),
    model.risk(town.treated, state),
)
decision = model.optimal_subsidy(effect, params, offered=True)
assert isinstance(decision, model.Decision) and isinstance(decision.gate, model.Gate)
forest, covered = model.initial_forest(params), model.coverage(model.Health(1, 1, 0), town)
uptake = model.Health(*[decision.uptake()] * 3)
answers = [
    decision.terms(),
    model.Gate(margin=1.0, width=2.0, span=(0.0, 1.0)).opening,
    model.accounts(forest, model.Owners(uptake, uptake), town),
    model.flow(forest, model.Owners(covered, covered), params),
    model.demand(100.0, effect, params),
    model.private_treatment(100.0, effect, params),
    model.public_treatment(effect, params),
    model.single_firm(effect, params, offered=True),
    model.best_response(100.0, 50.0, effect, params),
    model.equilibrium_bid(50.0, 60.0, effect, params),
    model.firm_profit(100.0, 110.0, 50.0, effect, params),
    model.uncontested_bid(50.0, effect, params),
    model.gains(decision, effect, params),
    model.town_gain(50.0, 60.0, effect, params),
    model.owner_payoff(belief, risk, 900.0, 100.0),
    model.town_payoff(belief, risk, 150.0, params),
    model.owner_surplus(900.0, 100.0, effect),
    model.owner_treats(900.0, 100.0, effect),
    model.survival_chance(belief, risk),
    solved := jf.solver.solve(params=params, scenario="optimal", times=[1, 2], refinement=4),
]
assert isinstance(solved, jf.solver.Trajectory) and solved.present_values.net_benefit > 0
assert all(np.isfinite(x).all() for x in jax.tree.leaves(answers))

# Plots
utility = jf.policy(jf.grid(subsidy_1=[0, 100], c=[200, 250]), outputs="town_utility_equal")
for draw in (
    lambda: jf.plot.accounts(result=runs, ax=None),
    lambda: jf.plot.auto(result="runs.nc"),
    lambda: jf.plot.best_responses(
        result=jf.policy(), subsidy_1=9, subsidy_2=[9], assessed="healthy", ax=None
    ),
    lambda: jf.plot.comparison(result=choice, ax=None),
    lambda: jf.plot.gradients(result=slopes, output="survival", ax=None),
    lambda: jf.plot.outcome(
        result=runs, variable="dying", x="time", y=None, hue="scenario", ax=plt.subplots()[1]
    ),
    lambda: jf.plot.paths(result=runs, flow=False, ax=None, linewidth=1),
    lambda: jf.plot.policy_map(result=game, ax=None),
    lambda: jf.plot.sensitivity(result=indices, output="survival", ax=None),
    lambda: jf.plot.simplex(result=game, variable="subsidy", ax=None),
    lambda: jf.plot.town_utility(
        result=utility, assessed="infested", hue="treatment_cost", ax=None
    ),
    lambda: jf.plot.trajectories(result=runs, by_owner=True, across="scenario", ax=None),
):
    assert all(ax.has_data() for ax in draw().flat)
    plt.close("all")

# The command
design = "--grid a=600,700 --cases plain.csv --sample ranges.txt -n 2 --seed 1"
design += " " + (values := "--set alpha=2 --preset low_value")
flags = "--device cpu --workers 1 --dtype float64"
dynamics = f"--scenarios optimal no_subsidy --years 6 --times 0:6:3 --tolerance 1e-3 {flags}"
for command in (
    f"policy {design} --simplex 2 --on-invalid mask --outputs subsidy {flags} -o b.nc",
    f"simulate {design} --outputs survival,net_benefit {dynamics} --out c.nc",
    f"gradients {design} --wrt beta --outputs survival {dynamics} -o d.nc",
    f"sensitivity ranges.txt --n 4 --method sobol --second-order --seed 1 "
    f"{values} {dynamics} -o e.nc",
    "compare c.nc --outcome survival --across scenario --over member --baseline optimal "
    "--minimise -o f.nc",
    "rerun c.nc -o g.nc",
    "plot c.nc -o c.png",
    "parameters",
):
    main(command.split())
