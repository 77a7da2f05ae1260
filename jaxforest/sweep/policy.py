"""The static game over a design."""

import os
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from ..arguments import choose
from ..backend import Backend, Call, Results, Work, each_task, run_lanes
from ..calls import call_record
from ..design import Product, cross
from ..engine import Job, RunOptions, run, with_run_options
from ..errors import Status, warn
from ..model.parameters import DECLARATIONS, DEFAULTS, PLAY_INPUTS, Params, Play
from ..model.risk import prepare
from ..outputs import Output
from ..storage import Arrays
from .labels import REASONS, model_axes
from .money import doubt_money, varies_treatment_alone
from .policy_outputs import DEFAULT_OUTPUTS, FORMULAS, evaluate_formulas

_BLOCK_ON_CPU, _BLOCK_ON_GPU = 2**15, 2**20
"""The most members in a block."""


@with_run_options()
def policy(
    *designs: xr.Dataset,
    outputs: str | Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    options: RunOptions,
    **fixed: float,
) -> xr.Dataset:
    """Who is treated, at what subsidy, in the state given by `infested_share` and `dying_share`.

    The arguments are those of `simulate`. With `on_invalid="mask"` the result has a `status`.

    >>> result = policy(infested_share=0.15, dying_share=0.2)
    >>> result.treated_public.values.tolist()
    [1.0, 1.0, 0.0]
    """
    product = cross(designs, fixed)
    job = PolicyJob(outputs, product, with_status=options.mask)
    job.attrs |= call_record("policy", outputs=list(job.names), **options.recorded)
    if varies_treatment_alone(product.values):
        doubt_money(job.outputs)
    return run(job, product, options, out)


class PolicyJob(Job):
    reasons = REASONS
    fills_a_device = 2**22  # a CPU takes a tenth of a second
    in_place_blocks = 32  # or threads would often clear the same page of new memory

    def __init__(
        self, outputs: str | Iterable[str] | None, product: Product, *, with_status: bool
    ) -> None:
        asked = choose("output", outputs, [*FORMULAS, "status"], DEFAULT_OUTPUTS)
        self.names = tuple(name for name in asked if name != "status")
        self.outputs = {name: FORMULAS[name].output for name in self.names}
        if with_status or "status" in asked:
            self.outputs["status"] = Output((), "1", "status of the run")
        self.axes = model_axes()
        self.attrs = {"title": "Forest pest policy: the treatment game"}
        needs = {need: name for name in self.names for need in FORMULAS[name].needs}
        for need, name in needs.items():
            if need not in product.values:
                meaning = DECLARATIONS[need].meaning
                raise ValueError(
                    f"The output {name!r} needs {need}, the {meaning}. Give or sweep it."
                )
        if not needs and (idle := [name for name in PLAY_INPUTS if name in product.values]):
            users = [name for name, formula in FORMULAS.items() if idle[0] in formula.needs]
            warn(f"{idle[0]} has no effect on these outputs. Ask for one such as {users[0]!r}.")

    def block_size(self, on_cpu: bool) -> int:
        return _BLOCK_ON_CPU if on_cpu else _BLOCK_ON_GPU

    def __call__(self, columns: Arrays, backend: Backend, into: Arrays) -> None:
        self.solve(columns, backend, {name: x.reshape(len(x), 1, -1) for name, x in into.items()})

    def solve(
        self, columns: Arrays, backend: Backend, into: Arrays, wrt: np.ndarray | None = None
    ) -> None:
        """Fill a row for each member; with `wrt`, with derivatives by the input of that index."""
        inputs = [columns.get(name, 0.0) for name in (*DEFAULTS, *PLAY_INPUTS)]
        rows = np.arange(len(into["status"]))
        run_lanes(backend, Call(_play, self.names, (inputs, wrt), into, rows))


def _play(names: tuple[str, ...], work: Work, results: Results) -> Results:
    """The game of each of a lane's members."""

    def outputs(inputs: list[jax.Array]) -> list[object]:
        params, play = Params(*inputs[: len(DEFAULTS)]), Play(*inputs[len(DEFAULTS) :])
        found = evaluate_formulas(names, prepare(params), play)
        return jax.tree.map(lambda x: jnp.asarray(x, float), found)

    def play(
        task: tuple[list[jax.Array], jax.Array | None], row: jax.Array, results: Results
    ) -> Results:
        inputs, wrt = task
        if wrt is None:
            items = outputs(inputs)
        else:
            seeds = [jnp.asarray(wrt == index, float) for index in range(len(inputs))]
            items = list(zip(*jax.jvp(outputs, [inputs], [seeds]), strict=True))
        named = dict(zip(names, items, strict=True))
        stored = (x.astype(results[k].dtype) for k in names for x in jax.tree.leaves(named[k]))
        doubts = sum(~jnp.isfinite(x) for x in stored)
        status = jnp.where(doubts > 0, Status.not_finite.value, Status.good.value)
        return work.write(results, row, named | {"status": status})

    return each_task(work, results, play)
