"""The places where a rule may change abruptly, read from the operations that it traces to.

A jump, a kink or a narrow bump needs something in the rule to change its sign there, or a
comparison its answer. Each such thing is a *mark*, and where one changes lies a *landmark*.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, JaxprEqn, Literal

T = TypeVar("T")
_STEPS = {"floor", "ceil", "round", "sign"}
_SUMS = {"add", "sub", "dot_general", "reduce_sum", "log"}
_FOLDS = {"abs", "square", "integer_pow", "pow"}
_CALLS = {"jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "remat2"}


class Marks(NamedTuple):
    jumps: list[jax.Array]
    """Where one of these changes, the rule may jump."""
    signs: list[jax.Array]
    """One change of these is no more than a bend. A bump takes two. Indices count too."""

    def apart(self, other: "Marks") -> jax.Array:
        """The number of changes from these marks to the other, with two for a jump."""
        jumps = sum(jnp.sum(a != b) for a, b in zip(self.jumps, other.jumps, strict=True))
        pairs = zip(self.signs, other.signs, strict=True)
        signs = sum(jnp.sum(a != b if a.dtype == bool else abs(a - b)) for a, b in pairs)
        return jnp.asarray(2 * jumps + signs)


class _Value(NamedTuple):
    array: Any
    moves: bool
    """Whether it depends on the function's arguments."""


def with_marks(function: Callable[..., T], *arguments: object) -> tuple[T, Marks]:
    """A function's value, and the marks of all that it computes from these arguments."""
    program, like = jax.make_jaxpr(function, return_shape=True)(*arguments)
    given = [_Value(x, True) for x in jax.tree.leaves(arguments)]
    found = _run(program, given, marks := Marks([], []))
    return jax.tree.unflatten(jax.tree.structure(like), [x.array for x in found]), marks


def _run(program: Any, given: Sequence[_Value], marks: Marks) -> list[_Value]:  # noqa: ANN401
    jaxpr: Jaxpr = getattr(program, "jaxpr", program)
    constants = [_Value(x, False) for x in getattr(program, "consts", [])]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *given], strict=True))

    def read(names: Sequence[Any]) -> list[_Value]:
        return [_Value(x.val, False) if isinstance(x, Literal) else values[x] for x in names]

    for operation in jaxpr.eqns:
        inputs, name, settings = read(operation.invars), operation.primitive.name, operation.params
        # A call that gives only an index, such as a search in a table, is one mark.
        if name in _CALLS and not all(_is_of(x, jnp.integer) for x in operation.outvars):
            found = _run(settings.get("jaxpr") or settings["call_jaxpr"], inputs, marks)
        else:
            arrays = operation.primitive.bind(*(x.array for x in inputs), **settings)
            arrays = arrays if operation.primitive.multiple_results else [arrays]
            found = [_Value(x, any(one.moves for one in inputs)) for x in arrays]
            pairs = zip(inputs, operation.invars, strict=True)
            if any(value.moves and _is_of(x, jnp.floating) for value, x in pairs):
                for kind, mark in _marks(operation, [x.array for x in inputs], arrays, marks):
                    kind.append(mark)
        values.update(zip(operation.outvars, found, strict=True))
    return read(jaxpr.outvars)


def _marks(
    operation: JaxprEqn, inputs: list[jax.Array], outputs: list[jax.Array], marks: Marks
) -> Iterator[tuple[list[jax.Array], jax.Array]]:
    """The marks of one operation, each with the list that it belongs in."""
    name = operation.primitive.name
    for like, output in zip(operation.outvars, outputs, strict=True):
        if name in _STEPS or (_is_of(like, jnp.bool) and name != "is_finite"):
            yield marks.jumps, output
        elif _is_of(like, jnp.signedinteger):
            yield marks.signs, output
        elif name in _SUMS:
            yield marks.signs, output > 0
    if name in ("max", "min"):
        yield marks.signs, inputs[0] > inputs[1]
    elif name in ("sin", "cos", "tan"):
        yield marks.signs, jnp.floor(inputs[0] * (2 / jnp.pi)).astype(int)
    elif name == "rem":
        yield marks.jumps, jnp.floor(inputs[0] / inputs[1])
    elif name in _FOLDS or (name == "mul" and operation.invars[0] is operation.invars[1]):
        yield marks.signs, jnp.asarray(inputs[0] > 0)


def _is_of(variable: Any, kind: type) -> bool:  # noqa: ANN401
    return jax.dtypes.issubdtype(getattr(variable.aval, "dtype", object), kind)
