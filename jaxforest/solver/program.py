"""What the program of a sweep is given, and what it needs of a numerical method."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..backend import Column
from ..model.game import Uptake
from ..model.parameters import Params
from ..model.plans import Plan
from ..model.risk import Town
from ..model.rules import Gating, Rule, following
from ..model.types import Flag, Forest, Health, Owners, Real
from .stepper import Books

T = TypeVar("T", covariant=True)
U = TypeVar("U")
V = TypeVar("V")
Context = TypeVar("Context")
"""What stays the same in a trajectory's steps."""
Lane = TypeVar("Lane")
"""What they carry on. Every leaf is a float, so that it can be differentiated."""
Piece = TypeVar("Piece")
"""The part of the path that the last step found."""
RUNNING = -1.0
"""In place of a `Status`, until a trajectory has ended."""


class Task(NamedTuple):
    """One trajectory."""

    params: Params
    rules: Owners[Rule]
    fineness: Real
    """The error allowed in a step; or the step's length, for a method with fixed steps."""
    tolerance: Real
    """What the whole trajectory must keep."""
    years: Real
    last_time: Real
    """That of `survival`, which may come before the end."""


class Seed(NamedTuple):
    """What a trajectory is differentiated by."""

    parameter: np.ndarray
    """Its index."""
    change: np.ndarray
    """A doubling of it, or 1 if that is more, so that all derivatives have a like size."""


class Schedule(NamedTuple):
    """Times in rising order and then infinity, and what a plan does from each of them on."""

    times: Column
    is_edge: Column
    """1 where the run begins, or a period of the plan begins or ends."""
    plan: tuple[Column, ...]

    @classmethod
    def of(cls, times: np.ndarray, plan: Plan | None) -> "Schedule":
        """With NumPy's vectors, which a lane gets as columns."""
        times = np.append(times, np.inf)
        is_edge, does = (np.isin(times, plan.edges), plan.at(times)) if plan else (times == 0, ())
        return cls(times, is_edge, tuple(does))  # type: ignore[arg-type]

    def next_after(self, index: Real) -> Real:
        """The next change of a plan."""
        return self.times.at(_whole(index) + 1) if self.plan else jnp.inf

    def is_fresh(self, index: jax.Array, time: Real, params: Params) -> Flag:
        """Whether the policy changes at that very time."""
        return (self.is_edge.at(index) > 0) | (time == params.policy_start)

    def rules(self, rules: Owners[Rule], index: Real) -> Owners[Rule]:
        return following(rules, *(x.at(_whole(index)) for x in self.plan)) if self.plan else rules


def _whole(index: Real) -> jax.Array:
    return jnp.asarray(index).astype(int)


class Dual(NamedTuple, Generic[T]):
    """A value, and its derivative by the trajectory's own parameter, if there is one."""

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


class Standing(NamedTuple):
    """How far a trajectory has come."""

    status: Real
    covered: Real
    """The time up to which its path is known."""
    books: Books | None


class Record(NamedTuple):
    """A trajectory at a saved time."""

    town: Town
    forest: Forest
    spent: Real | None
    uptake: Owners[Health[Uptake]] | None


@dataclasses.dataclass(frozen=True)
class Method(abc.ABC, Generic[Context, Lane, Piece]):
    """A way to solve one trajectory. Its fields are all that its program depends on."""

    gating: Owners[Gating]
    books: bool
    """Whether it keeps the money and the peak."""
    instants: bool
    """Whether it records treatment."""
    differentiates: bool

    @abc.abstractmethod
    def begin(self, task: Task) -> tuple[Context, Lane]: ...

    @abc.abstractmethod
    def advance(
        self, changes: Schedule, goal: Real, context: Dual[Context], lane: Dual[Lane]
    ) -> Dual[tuple[Lane, Piece]]:
        """Try one step. The `goal` is the next saved time, which it may pass."""

    @abc.abstractmethod
    def standing(self, lane: Lane) -> Standing: ...

    @abc.abstractmethod
    def record(
        self, saves: Schedule, slot: jax.Array, time: Real, context: Context, piece: Piece
    ) -> Record:
        """The trajectory at a saved time that this piece covers."""
