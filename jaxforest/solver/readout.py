"""Records at the saved times, from the steps that a call has logged."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jax.tree_util import PyTreeDef

from ..backend import Bundle, Pace, bundle
from ..model.accounts import accounts
from ..model.dynamics import initial_forest
from ..model.game import Uptake
from ..model.risk import Town
from ..model.types import Forest, Health, Owners, Real, Shares, each
from .program import Dual, Instant, Program, Record, Schedule, differentiated
from .regimes import Equations, Regime, State, side_of
from .rosenbrock import Quartic, polynomial

_AT_ONCE = 13
"""Saved times that are read together. A window holds a whole number of such turns."""


class Saved(NamedTuple):
    given: jax.Array
    """How many saved times have been given back."""
    dying: Owners[Real]
    """The dying shares at the last of them."""

    @staticmethod
    def dying_of(forest: Forest) -> Owners[Real]:
        return Owners(*(trees.dying for trees in forest))


class Piece(NamedTuple):
    """A trial's entry in the log. It serves the times after the last entry's `end`, to its own."""

    end: Real
    begin: Real
    per_length: Real
    coefficients: tuple[State, ...]
    peak: Real | None
    sides: tuple[Real, ...]

    @classmethod
    def of(
        cls, end: Real, path: Quartic[State], peak: Real | None, sides: tuple[Real, ...]
    ) -> "Piece":
        coefficients = tuple(y._replace(time=None) for y in path.coefficients)
        return cls(end, path.t0, path.per_length, coefficients, peak, sides)


class _Log(NamedTuple):
    """The pieces that a call has logged, ready to be looked up by time."""

    table: jax.Array
    """With a row for each number of a piece, and a column for each entry and lane."""
    structure: PyTreeDef
    ends: jax.Array
    """With axes (entry, lane). Infinite for entries that were not written."""
    known: jax.Array
    """The time up to which each lane's path is known."""

    @classmethod
    def of(cls, log: Bundle[Dual[Piece]], entries: jax.Array) -> "_Log":
        table, logged = log.array.reshape(len(log.array), -1), log.array[0]  # `Piece.end`
        is_logged = jnp.arange(len(logged))[:, None] < entries
        ends = jnp.where(is_logged, logged, jnp.inf)
        return cls(table, log.structure, ends, jnp.where(is_logged, logged, -1.0).max(0))

    def pieces_at(self, time: Real) -> Dual[Piece]:
        """The piece that serves each time. Lanes lie along the last axis."""
        lanes = len(self.known)
        entry = sum(jnp.where(end < time, 1.0, jnp.zeros_like(time)) for end in self.ends)
        place = jnp.uint32(entry * lanes + jnp.arange(lanes)).ravel()
        rows = self.table.at[:, place].get(mode="clip").reshape(-1, *jnp.shape(time))
        return self.structure.unflatten(rows)


def read_out(
    program: Program,
    pace: Pace,
    equations: Dual[Equations],
    saves: Schedule,
    log: Bundle[Dual[Piece]],
    entries: jax.Array,
    saved: Saved,
) -> tuple[Saved, jax.Array]:
    """The next records of each lane, with axes (lane, time, value). Only the first are of use."""
    read = functools.partial(
        _next_records, program, saves, _Log.of(log, entries), bundle(equations), saved.given
    )
    saved, records, _ = pace.repeat(read, saved, pace.window // _AT_ONCE)
    return saved, records.reshape(pace.window, len(saved.given), -1).swapaxes(0, 1)


def _next_records(
    program: Program,
    saves: Schedule,
    log: _Log,
    equations: Bundle[Dual[Equations]],
    first: jax.Array,
    turn: jax.Array,
    saved: Saved,
) -> tuple[Saved, jax.Array, jax.Array]:
    """One turn: what is saved after it, which lanes have more to give, and its records.

    `first` is the index of each lane's first saved time in this call.
    """
    index = first + turn * _AT_ONCE + jnp.arange(_AT_ONCE)[:, None]
    time = saves.time(index)
    pieces = log.pieces_at(time)
    wide = jax.tree.map(lambda x: jnp.broadcast_to(x, index.shape), equations.open())
    record = functools.partial(_record, program, saves, index, saved.dying)
    found = differentiated(record, wide, pieces)
    is_known = time <= log.known
    dying = (
        jnp.where(is_known, x, last).max(axis=0)
        for x, last in zip(found.value.forest.dying, saved.dying, strict=True)
    )
    saved = Saved(saved.given + is_known.sum(axis=0), Owners(*dying))
    return saved, saves.time(index[-1] + 1) <= log.known, jnp.stack(jax.tree.leaves(found), -1)


def _record(
    program: Program,
    saves: Schedule,
    index: Real,
    dying: Owners[Real],
    equations: Equations,
    piece: Piece,
) -> Record:
    time, town = saves.time(index), equations.problem.town
    theta = (time - piece.begin) * piece.per_length
    y: State = jax.tree.map(lambda *c: polynomial(c, theta), *piece.coefficients)
    first = initial_forest(town.params)
    change = jax.tree.map(
        jnp.subtract, equations.forest(y), equations.forest(equations.state(first))
    )
    forest = Owners(*map(_possible, first, equations.forest(y), change, dying))
    record = Record(by_state(forest), y.money, piece.peak)
    if not program.instants:
        return record
    equations = equations.under(saves.rules(equations.problem.rules, index))
    started = time >= town.params.policy_start
    is_fresh, gates = saves.is_fresh(index, town.params), equations.gates(y.trees, started)
    sides = (
        jnp.where(is_fresh, side_of(x), side) for x, side in zip(gates, piece.sides, strict=True)
    )
    uptake = equations.motion(y._replace(money=None), Regime(tuple(sides), started)).uptake
    return record._replace(instant=instant(town, forest, uptake))


def _possible(first: Shares, trees: Shares, change: Shares, dying_before: Real) -> Shares:
    """One owner's trees, moved within their error so that no share is negative, and none revives.

    Time runs along the first axis. The derivatives are left as they are.
    """
    trees, total = trees._replace(dying=first.dying + change.dying), sum(first)
    highest = itertools.accumulate(jnp.asarray(trees.dying), jnp.maximum, initial=dying_before)
    dying = jnp.minimum(jnp.stack(list(highest)[1:]), total)
    infested = jnp.clip(trees.infested, 0.0, total - dying)
    possible = stop_gradient(Health(total - dying - infested, infested, dying))
    return each(lambda value, x: value + (x - stop_gradient(x)), possible, trees)


def by_state(forest: Forest) -> Health[Owners[Real]]:
    """The forest with its two levels swapped: by state, and then by owner."""
    return each(Owners, *forest)


def instant(town: Town, forest: Forest, uptake: Owners[Health[Uptake]]) -> Instant:
    treated = Owners(*(each(lambda x: jnp.clip(x.treated, 0.0, 1.0), own) for own in uptake))
    subsidy = each(lambda x: x.town_pays / jnp.where(x.treated > 0, x.treated, 1.0), uptake.private)
    return Instant(treated, subsidy, accounts(forest, uptake, town))
