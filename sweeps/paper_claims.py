"""The paper's numerical claims beside our values, from the files that the other scripts wrote."""

import xarray as xr
from common import RESULTS

runs, timing, assessment, spillovers, accounts, values = (
    xr.load_dataset(RESULTS / f"{name}.nc")
    for name in ("scenarios", "timing", "assessment", "spillovers", "accounts", "social_value")
)
rows = []


def claim(where: str, text: str, ours: str, holds: object) -> None:
    rows.append(f"| {where} | {text} | {ours} | {'yes' if holds else '**no**'} |")


def listed(numbers: xr.DataArray, form: str = ".3f") -> str:
    return ", ".join(format(number, form) for number in numbers.values.ravel())


def years_until(dying: xr.DataArray, share: float) -> xr.DataArray:
    return dying.time.where(dying >= share).min("time")


dying = runs.dying.sum("owner")
untreated = dying.sel(scenario="no_treatment")
x = float(untreated.sel(time=15))
claim(
    "Text",
    "Untreated, about 80% of trees are dying within 15 years",
    f"{x:.3f}",
    abs(x - 0.8) < 0.05,
)
x = float(untreated.sel(time=20))
claim("Text", "Untreated, over 80% are dying within 20 years", f"{x:.3f}", x > 0.8)
x = float(runs.survival.sel(scenario="optimal"))
claim(
    "Text", "Under the optimal policy, about 80% survive 50 years", f"{x:.3f}", abs(x - 0.8) < 0.05
)
x = float(abs(dying.sel(scenario="no_public_action") - untreated).max())
claim(
    "Fig. 4",
    "Owners' own treatment makes no visible difference",
    f"dying shares differ by at most {x:.3f}",
    x < 0.05,
)
lost = runs.dying.sel(scenario="optimal", time=50)
x = float(lost.sel(owner="private") / lost.sum())
claim(
    "Fig. 4",
    "Under the optimal policy the pest spreads almost only among private trees",
    f"{x:.0%} of the dying are private, of 60% of all trees",
    x > 0.9,
)
early = timing.survival.sel(policy_start=[0, 3.5, 7, 14])
claim(
    "Fig. 5",
    "An earlier start saves many more trees",
    f"survival {listed(early)} for starts in years 0, 3.5, 7, 14",
    (early.diff("policy_start") < 0).all(),
)

plateau = values.subsidy.isel(delta_m=-1)
claim(
    "Fig. 2",
    "Subsidies level off near 93, 25 and 177 dollars per tree",
    listed(plateau, ".1f"),
    (abs(plateau - [93, 25, 177]) < 1).all(),
)
x = float(values.treated_subsidised.sel(delta_m=0, assessed="infested"))
claim(
    "Fig. 2",
    "Some owners treat a tree assessed as infested without a subsidy",
    f"chance {x:.2f}",
    x > 0,
)
first = values.delta_m.where(values.subsidy > 0).min("delta_m")
claim(
    "Fig. 2",
    "Trees assessed as dying are subsidised only at a high Δₘ",
    f"subsidies begin at Δₘ = {listed(first, '.0f')}",
    first.idxmax() == "dying",
)

x = float(years_until(dying.sel(scenario="no_public_action"), 0.8))
claim(
    "Fig. S6 caption",
    "Without subsidies, mortality takes almost 50 years to reach 80%",
    f"{x:.1f} years",
    x > 40,
)
x = float(dying.sel(scenario="optimal", time=50))
claim(
    "Fig. S6 caption",
    "The optimal policy prevents spread",
    f"1% infested at first, {x:.0%} dying by year 50",
    x < 0.03,
)
none, some, perfect = final = assessment.survival.squeeze()
claim(
    "Fig. S7",
    "In the long run, the baseline assessment helps a little and a perfect one much",
    f"250-year survival {listed(final)} with none, baseline, perfect",
    0 < some - none < (perfect - none) / 2,
)
half = years_until(spillovers.dying.sum("owner").squeeze(), 0.5)
claim(
    "Fig. S8",
    "Counting spillovers delays mortality by decades",
    f"half are dying after {listed(half, '.0f')} years without, with",
    half[1] - half[0] >= 20,
)
net = accounts.annual_net_value.sum("owner")
behind = net.time.where(net.sel(scenario="optimal") < net.max("scenario"), drop=True)
when = (
    f"another is higher from year {float(behind.min()):g} to {float(behind.max()):g}"
    if behind.size
    else "at all times"
)
claim(
    "Fig. S9",
    "The optimal policy has the highest annual net value throughout",
    when,
    not behind.size,
)
best = accounts.net_benefit.idxmax().item()
claim(
    "Fig. S9",
    "The optimal policy has the highest net value over 200 years",
    f"{listed(accounts.net_benefit, '.0f')} dollars per tree for "
    f"{', '.join(accounts.scenario.values)}",
    best == "optimal",
)

head = [
    "# The paper's claims, and our values",
    "",
    "Written by `sweeps/paper_claims.py`, which also holds the test applied to each claim. The",
    "claims are paraphrased from Tilman & Haight, *Public policy for management of forest pests",
    "within an ownership mosaic* (arXiv 2312.05403). Figure 2's triples are for trees assessed as",
    "healthy, infested and dying.",
    "",
    "| Where | Claim | Our value | Holds |",
    "| --- | --- | --- | --- |",
]
(RESULTS / "claims.md").write_text("\n".join(head + rows) + "\n", encoding="utf-8")
