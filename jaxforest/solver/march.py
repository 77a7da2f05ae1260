"""A sweep, as one plain JAX function of one lane.

The lane takes a trajectory, steps it, writes each saved time that a step has passed into the
results, and takes the next trajectory once this one has ended.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..backend import Results, Work, anywhere
from ..model.types import Real
from .program import RUNNING, Dual, Method, Seed, Task, differentiated, unzipped
from .readout import Saved, at_a_time, at_the_end
from .regimes import choose


class _Saving(NamedTuple):
    """Where a trajectory stands among the saved times."""

    slot: jax.Array
    time: Real
    """That of this slot, the next to be written."""
    later: Real
    """That of the slot after it. It is read early, so that no test has to wait for it."""
    saved: Dual[Saved]


class _Running(NamedTuple):
    """The trajectory that a lane has in hand."""

    number: jax.Array
    """The index of its task."""
    row: jax.Array
    context: Dual[object]
    lane: Dual[object]
    saving: _Saving


def march(method: Method, work: Work, results: Results) -> Results:
    """A function for `run_lanes`.

    Each task is a `Task` and perhaps its `Seed`. The lanes share two `Schedule`s: the saved times,
    and the changes of a plan.
    """
    saves, changes = work.shared

    @jax.jit  # so that it is traced once
    def begin(index: jax.Array) -> _Running:
        task = _seeded(*work.task(index))
        context, lane = unzipped(differentiated(method.begin, task))
        saved = differentiated(Saved.of, task)
        saving = _Saving(jnp.zeros_like(index), saves.times.at(0), saves.times.at(1), saved)
        return _Running(index, work.row(index), context, lane, saving)

    def turn(carry: tuple[_Running, Results]) -> tuple[_Running, Results]:
        now, results = carry
        lane, piece = unzipped(method.advance(changes, now.saving.time, now.context, now.lane))
        standing = lane.apply(method.standing)
        saving, results = _save(method, work, now, piece, standing.value.covered, results)
        now = now._replace(lane=lane, saving=saving)

        has_ended = standing.value.status != RUNNING
        items = _by_name(differentiated(at_the_end, standing, saving.saved))
        results = work.write(
            results, now.row, items | {"status": standing.value.status}, 0, has_ended
        )

        def with_next() -> _Running:
            return choose(has_ended, begin(now.number + work.stride), now)

        return lax.cond(anywhere(has_ended), with_next, lambda: now), results

    first = begin(work.first), results
    return lax.while_loop(lambda carry: anywhere(work.has(carry[0].number)), turn, first)[1]


def _save(
    method: Method, work: Work, now: _Running, piece: Dual[object], covered: Real, results: Results
) -> tuple[_Saving, Results]:
    """Write each saved time that has come to be `covered`, from the last step's piece."""
    saves, _ = work.shared

    def is_due(saving: _Saving) -> jax.Array:
        return (saving.time <= covered) & work.has(now.number)

    def save(carry: tuple[_Saving, Results]) -> tuple[_Saving, Results]:
        saving, results = carry
        slot, time, later, saved = saving
        read = functools.partial(method.record, saves, slot, time)
        record = differentiated(read, now.context, piece)
        saved, items = unzipped(differentiated(functools.partial(at_a_time, time), record, saved))
        results = work.write(results, now.row, _by_name(items), slot, is_due(saving))
        after = _Saving(slot + 1, later, saves.times.at(slot + 2), saved)
        return choose(is_due(saving), after, saving), results

    return lax.while_loop(lambda carry: anywhere(is_due(carry[0])), save, (now.saving, results))


def _seeded(task: Task, seed: Seed | None) -> Dual[Task]:
    """A task's derivative is 0 but in its own parameter."""
    if seed is None:
        return Dual(task)
    values, structure = jax.tree.flatten(task)
    seeds = [jnp.where(seed.parameter == index, seed.change, 0.0) for index in range(len(values))]
    return Dual(task, jax.tree.unflatten(structure, seeds))


def _by_name(items: Dual[dict[str, object]]) -> dict[str, object]:
    """An item has its values, and then any derivatives."""
    return {name: items.apply(lambda x, name=name: x[name]) for name in items.value}  # type: ignore[misc]
