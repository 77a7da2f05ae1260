"""The one way in for analyses: outputs of either sweep, over a product of designs."""

from typing import NamedTuple

import xarray as xr

from ..calls import Json
from ..design import Product
from ..engine import Job, RunOptions, run
from ..errors import warn
from ..model.parameters import PLAY_INPUTS
from ..outputs import OUTPUTS
from .derivatives import PolicyGradients, SimulateGradients
from .policy import PolicyJob
from .policy_outputs import FORMULAS
from .simulate import Dynamics, SimulateJob
from .timing import doubt_timing

ALL_OUTPUTS = {name: formula.output for name, formula in FORMULAS.items()} | OUTPUTS


class Evaluation(NamedTuple):
    runs: list[xr.Dataset]
    """One for the outputs of the game and one for those of the epidemic, if there are any."""
    attrs: Json
    arguments: Json
    """The `Dynamics` as they were understood, for the record of the call."""

    def holding(self, output: str) -> xr.Dataset:
        return next(runs for runs in self.runs if output in runs.data_vars)


def evaluate(
    product: Product,
    outputs: list[str],
    dynamics: Dynamics,
    options: RunOptions,
    *,
    wrt: list[str] | None = None,
    quiet: bool = False,
    check_timing: bool = True,
) -> Evaluation:
    """Compute outputs and their `status`. With `quiet`, the caller reports failed runs.

    With `wrt`, each output has one more dimension, `part`: its value, and then each derivative.
    A caller that runs one plan many times checks its timing once, and passes `check_timing=False`.
    """
    jobs: list[Job] = []
    arguments = {}
    of_epidemic = product
    if static := [name for name in outputs if name not in OUTPUTS]:
        game = PolicyJob(static, product, with_status=True)
        jobs.append(PolicyGradients(game, wrt) if wrt else game)
        of_epidemic = of_epidemic._replace(
            values={k: x for k, x in of_epidemic.values.items() if k not in PLAY_INPUTS}
        )
    if dynamic := [name for name in outputs if name in OUTPUTS]:
        epidemic = SimulateJob(of_epidemic, dynamics, dynamic, options.dtype)
        if check_timing:
            doubt_timing(epidemic.scenarios, of_epidemic, epidemic.years)
        jobs.append(SimulateGradients(epidemic, wrt) if wrt else epidemic)
        arguments = epidemic.arguments
    elif given := dynamics.given():
        warn(f"The outputs of policy do not run over time, so {', '.join(given)} has no effect.")
    runs = [run(job, product, options, quiet=quiet) for job in jobs]
    return Evaluation(runs, {k: x for one in runs for k, x in one.attrs.items()}, arguments)
