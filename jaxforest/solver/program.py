"""What the programs of a sweep are given, and what they give back at each saved time."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from ..backend import Bundle
from ..model.accounts import Accounts, Totals
from ..model.parameters import Params
from ..model.plans import Plan
from ..model.rules import Gating, Rule, following
from ..model.types import Flag, Health, Owners, Real, Shares
from .regimes import Money

T = TypeVar("T", covariant=True)
U = TypeVar("U")
V = TypeVar("V")
Numbers = TypeVar("Numbers", jax.Array, np.ndarray)
_CAPACITIES = 2**8, 2**12, 2**16, 2**20
"""A schedule is padded to one of these lengths, so that other years need no new program."""
FINISHED, NOT_SERVED = 1.0, -1.0
"""A lane's `outcome` once it has ended: at its last time, or because its method failed."""


class Task(NamedTuple):
    """What a lane solves."""

    params: Params
    rules: Owners[Rule]
    fineness: Real
    """The error allowed in a step; or the step's length, for a method with fixed steps."""
    years: Real
    wrt: Real | np.ndarray
    """The index of the parameter to differentiate by, if the program differentiates."""


class Instant(NamedTuple):
    """Treatment, and the annual accounts."""

    treated: Owners[Shares]
    subsidy: Shares
    accounts: Owners[Accounts]


class Record(NamedTuple):
    """What is kept at a saved time."""

    forest: Health[Owners[Real]]
    money: Money | None = None
    peak: Real | None = None
    """The highest share of trees infested. It is complete only at the last time."""
    instant: Instant | None = None


class Program(NamedTuple):
    """All that a compiled program depends on."""

    task: PyTreeDef
    gating: Owners[Gating]
    books: bool
    """Whether records hold the money and the peak."""
    instants: bool
    differentiates: bool

    @property
    def columns(self) -> "Dual[Record]":
        """The place of each value in a record."""
        owners, states = Owners(0, 0), Health(0, 0, 0)
        instant = Instant(Owners(states, states), states, Owners(*[Accounts(0, 0, 0, 0)] * 2))
        record = Record(Health(owners, owners, owners), instant=instant if self.instants else None)
        if self.books:
            record = record._replace(money=Money(Totals(0, 0, 0, 0), 0), peak=0)
        places, structure = jax.tree.flatten(Dual(record, record if self.differentiates else None))
        return jax.tree.unflatten(structure, range(len(places)))


class Solution(NamedTuple):
    """Some lanes that have ended."""

    lanes: np.ndarray
    status: np.ndarray
    values: np.ndarray
    """With axes (lane, saved time, column)."""
    columns: "Dual[Record]"

    @property
    def records(self) -> "Dual[Record]":
        """The values under their names, each with axes (lane, saved time)."""
        return jax.tree.map(lambda column: self.values[..., column], self.columns)

    def part(self, chosen: np.ndarray) -> "Solution":
        return Solution(self.lanes[chosen], self.status[chosen], self.values[chosen], self.columns)

    @staticmethod
    def joined(parts: "list[Solution]") -> "Solution":
        """One solution from several, in the order of the lanes."""
        lanes, status, values, columns = zip(*parts, strict=True)
        whole = Solution(
            np.concatenate(lanes), np.concatenate(status), np.concatenate(values), columns[0]
        )
        return whole.part(whole.lanes.argsort())


class Schedule(NamedTuple):
    """Times in rising order, padded with infinity, and what a plan does from each of them on."""

    times: jax.Array
    is_edge: jax.Array
    """1 where the run begins, or a period of the plan begins or ends."""
    plan: jax.Array | None

    @staticmethod
    def table(times: np.ndarray, plan: Plan | None) -> np.ndarray:
        """A schedule as the rows of one array, which `of` reads."""
        padded = np.full(next(size for size in _CAPACITIES if size > len(times)), np.inf)
        padded[: len(times)] = times
        if plan is None:
            return np.vstack([padded, padded == 0])
        return np.vstack([padded, np.isin(padded, plan.edges), plan.at(padded)])

    @classmethod
    def of(cls, table: jax.Array) -> "Schedule":
        return cls(table[0], table[1], table[2:] if len(table) > 2 else None)

    def time(self, index: Real) -> Real:
        return self.times.take(jnp.int32(index), mode="clip")

    def next_after(self, index: Real) -> Real:
        """The next change of a plan."""
        return jnp.inf if self.plan is None else self.time(index + 1)

    def is_fresh(self, index: Real, params: Params) -> Flag:
        """Whether the policy changes at that very time."""
        is_edge = self.is_edge.take(jnp.int32(index), mode="clip") > 0
        return is_edge | (self.time(index) == params.policy_start)

    def rules(self, rules: Owners[Rule], index: Real) -> Owners[Rule]:
        if self.plan is None:
            return rules
        return following(rules, *self.plan.take(jnp.int32(index), axis=1, mode="clip"))


class Dual(NamedTuple, Generic[T]):
    """A value, and its derivative by each lane's own parameter, if there is one."""

    value: T
    slope: T | None = None

    def apply(self, function: Callable[[T], U]) -> "Dual[U]":
        """A linear function, such as the choice of a field, of both."""
        return Dual(function(self.value), None if self.slope is None else function(self.slope))


def unzipped(pairs: Dual[tuple[U, V]]) -> tuple[Dual[U], Dual[V]]:
    """From a pair and its derivative, each part and its derivative."""
    return pairs.apply(lambda pair: pair[0]), pairs.apply(lambda pair: pair[1])


def differentiated(function: Callable[..., T], *arguments: Dual[object]) -> Dual[T]:
    """A function's value at these arguments, and its derivative if they have theirs."""
    values, slopes = zip(*arguments, strict=True)
    return (
        Dual(function(*values)) if slopes[0] is None else Dual(*jax.jvp(function, values, slopes))
    )


def seeded(program: Program, inputs: jax.Array) -> Dual[Task]:
    """The lanes' tasks, from their rows. The derivative of each is 0 but in its own parameter."""
    task: Task = Bundle(inputs.ravel(), program.task).open()
    if not program.differentiates:
        return Dual(task)
    values = enumerate(jax.tree.leaves(task))
    seeds = [jnp.where(task.wrt == index, derivative_scale(x), 0.0) for index, x in values]
    return Dual(task, program.task.unflatten(seeds))


def derivative_scale(value: Numbers) -> Numbers:
    """Derivatives are taken for a change of this size: a doubling, or 1 if that is more."""
    return abs(value).clip(1.0)
