"""Keep the promise of `tolerance`: halve each trajectory's step until its answer stops moving."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..model.parameters import Params
from ..model.rules import Rule, owners_alike
from ..model.types import Owners
from .integrate import STEP_LIMIT, Lanes, fastest_rate
from .lanes import Launcher, Program
from .machine import Machine


class Status(enum.IntEnum):
    """Why a run has no numbers. The values are part of the file format."""

    good = 0
    invalid_parameters = 1
    step_limit_reached = 2
    not_finite = 3


Misfit = Callable[[np.ndarray, int, np.ndarray, np.ndarray], np.ndarray]
"""From lanes, the refinement and two answers to their difference, in units of what is allowed."""


class _Pending(NamedTuple):
    """Lanes that have no accepted answer yet."""

    lanes: np.ndarray
    rows: np.ndarray
    change: np.ndarray
    """The misfit between those rows and the ones before."""

    def take(self, which: Any) -> "_Pending":
        return _Pending(*(part[which] for part in self))


def money_scale(params: Params, years: float) -> Any:
    """Vₘ/τ* × years, by which errors in present values are judged; it has a floor for Vₘ ≈ 0."""
    costs = params.treatment_cost + params.private_loss_cost + params.public_loss_cost
    return np.maximum(params.survival_value, 1e-3 * (1 + costs)) / params.treatment_years * years


def refine(
    program: Program,
    machine: Machine,
    lanes: tuple[Params, Owners[Rule]],
    mesh: np.ndarray,
    tolerance: float,
    wrt: int = 0,
    extra: Misfit | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """A row and a status for each lane. Every leaf of `lanes` is a NumPy vector.

    Two answers can agree by chance, since the error at a threshold depends on where in the step
    it is met. So a lane stops only when the pair before also came close to agreeing.
    """
    (params, rules), layout = lanes, program.layout
    steep: Any = owners_alike(params) & rules.private.may_treat
    density, doubled = _first_steps(params, rules, steep, tolerance)
    # Derivatives converge at first order, and less evenly: start finer, and ask for more.
    doubled, lenience = (4 * doubled, 2) if program.derivative else (doubled, 8)
    launcher = Launcher(program, machine, Lanes(*lanes, density, doubled), mesh, wrt)
    pace = np.ceil(density) * doubled
    scale = money_scale(params, mesh[-1])

    rows = np.empty((len(density), program.length), machine.dtype)
    status = np.full(len(density), Status.step_limit_reached, np.int8)

    @np.errstate(invalid="ignore", over="ignore")
    def misfit(active: np.ndarray, refinement: int, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        change = np.subtract(new[:, : layout.values], old[:, : layout.values], order="F")
        np.abs(change, out=change)
        error = np.maximum(change[:, : 6 * layout.times].max(axis=1), layout.peak(change) / 3)
        if layout.money:
            error = np.maximum(error, np.max(layout.totals(change), axis=0) / scale[active])
        error /= tolerance
        return error if extra is None else np.maximum(error, extra(active, refinement, old, new))

    def halve(pending: _Pending, refinement: int, solve: Callable[[int], np.ndarray]) -> _Pending:
        """Solve again, keep the answers that have settled, and return the other lanes."""
        active, old, earlier = pending
        new = solve(refinement)
        error = misfit(active, refinement, old, new)
        good = (error <= 1) & (earlier <= lenience)
        if not program.derivative:
            # Where the change has fallen fourfold, the error left is a third of the last change.
            good |= (error <= 2) & (3.4 * error <= earlier) & (earlier <= 5 * error)
        broken = ~np.isfinite(error) & (refinement >= 8)
        rows[active], status[active[good]] = new, Status.good
        status[active[broken]] = Status.not_finite
        going = ~good & ~broken & (2 * refinement * pace[active] <= STEP_LIMIT)
        return _Pending(active, new, error).take(going)

    def begin(active: np.ndarray) -> _Pending:
        """The first three answers in a row, while they are in the cache."""
        solve = launcher.load(active)
        coarse, finer = solve(1), solve(2)
        return halve(_Pending(active, finer, misfit(active, 2, coarse, finer)), 4, solve)

    # Lanes of one scenario and one pace go together, so that whole groups can skip work.
    order = np.lexsort([density, steep, *jax.tree.leaves(rules), doubled])
    order = order[4 * pace[order] <= STEP_LIMIT]
    left = [begin(order[part]) for part in launcher.cut(4 * pace[order])]
    refinement = 8
    while left:
        pending = _Pending(*map(np.concatenate, zip(*left, strict=True)))
        parts = map(pending.take, launcher.cut(refinement * pace[pending.lanes]))
        left = [halve(part, refinement, launcher.load(part.lanes)) for part in parts]
        refinement *= 2
    rows[status != Status.good] = np.nan
    return rows, status


def _first_steps(
    params: Params, rules: Owners[Rule], steep: Any, tolerance: float
) -> tuple[Any, Any]:
    """The step density and the refinement of the first answer.

    Halving cannot reveal what is shorter than all the steps tried, such as a gate that opens for
    a moment. The harm of that is proportional to the step, so the first step must shrink almost
    in proportion to the tolerance. There is more such detail where private ramps are steep, and
    it weighs more where many living trees are assessed as dying.
    """
    strictness = 1e-4 / tolerance
    density = 0.28 * np.maximum(fastest_rate(params, rules), 1.0)
    confused = params.healthy_as_dying + params.infested_as_dying > 0.05
    detailed = steep | (confused & (rules.public.may_treat | rules.private.may_treat))
    return density * max(strictness**0.85, strictness**0.25), 1.0 + detailed
