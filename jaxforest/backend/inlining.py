"""A traced program as one list of operations, in which nothing is computed twice."""

from collections.abc import Hashable, Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jax.interpreters import partial_eval

Atom: TypeAlias = Var | Literal
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr"}
"""The operations that only call a function, and the parameter that holds it."""
_BINARY = frozenset(["add", "sub", "mul", "div", "min", "max", "eq", "ge", "gt", "le", "lt"])


def inlined(jaxpr: Jaxpr) -> Jaxpr:
    """The same program without calls, repeats, idle choices or unused operations."""
    inliner = _Inliner()
    results = inliner.call(jaxpr, jaxpr.invars)
    flat = jaxpr.replace(eqns=inliner.operations, outvars=results)
    return partial_eval.dce_jaxpr(flat, [True] * len(results), instantiate=True)[0]


def excerpt(like: Jaxpr, run: list[JaxprEqn], results: list[Var]) -> Jaxpr:
    """Some operations as a function of all that they read."""
    made = {x for operation in run for x in operation.outvars}
    inputs = list(dict.fromkeys(x for one in run for x in variables(one.invars) if x not in made))
    return like.replace(constvars=[], invars=inputs, eqns=run, outvars=results, effects=set())


def variables(atoms: Sequence[Atom]) -> list[Var]:
    return [x for x in atoms if isinstance(x, Var)]


class _Inliner:
    def __init__(self) -> None:
        self.operations: list[JaxprEqn] = []
        self.computed: dict[Hashable, list[Atom]] = {}
        self.uniform: dict[Var, float] = {}
        """The value of each array that is filled with one known number."""

    def call(self, jaxpr: Jaxpr, arguments: Sequence[Atom]) -> list[Atom]:
        names = dict(zip(jaxpr.invars, arguments, strict=True))

        def renamed(atoms: Sequence[Atom]) -> list[Atom]:
            return [names.get(x, x) if isinstance(x, Var) else x for x in atoms]

        for operation in jaxpr.eqns:
            results = self.apply(operation, renamed(operation.invars))
            names.update(zip(operation.outvars, results, strict=True))
        return renamed(jaxpr.outvars)

    def apply(self, operation: JaxprEqn, inputs: list[Atom]) -> list[Atom]:
        name = operation.primitive.name
        called = operation.params.get(_CALLS.get(name, ""))
        if isinstance(called, ClosedJaxpr) and not called.consts:
            return self.call(called.jaxpr, inputs)
        if name == "stop_gradient":
            return inputs
        values = [_value(x) if isinstance(x, Literal) else self.uniform.get(x) for x in inputs]
        # XLA would drop these choices itself, and then refuse a fusion for an unused operand.
        if name == "select_n" and values[0] is not None:
            return [inputs[1 + int(values[0])]]
        if name == "select_n" and all(x is inputs[1] for x in inputs[2:]):
            return [inputs[1]]
        result = operation.outvars[0].aval if operation.outvars else None
        if name in ("and", "or") and any(value is (name == "or") for value in values):
            return [self.filled(result.shape, name == "or", np.dtype(bool))]
        if name in _BINARY and result.shape:  # or XLA would broadcast a number for each use
            inputs = [
                x
                if value is None or x.aval.shape
                else self.filled(result.shape, value, x.aval.dtype)
                for x, value in zip(inputs, values, strict=True)
            ]

        operands = ((repr(x.val), x.aval) if isinstance(x, Literal) else x for x in inputs)
        key: Hashable = (operation.primitive, *operands, *operation.params.items())
        if operation.effects or not _is_hashable(key):
            key = object()
        if key not in self.computed:
            results = [Var(x.aval) for x in operation.outvars]
            self.operations.append(operation.replace(invars=inputs, outvars=results))
            self.computed[key] = list(results)
            if name in ("broadcast_in_dim", "convert_element_type") and values[0] is not None:
                self.uniform[results[0]] = np.asarray(values[0], results[0].aval.dtype).item()
        return self.computed[key]

    def filled(self, shape: tuple[int, ...], value: float, dtype: np.dtype) -> Atom:
        if (key := (shape, repr(value), dtype)) not in self.computed:
            traced = jax.make_jaxpr(lambda: jnp.full(shape, value, dtype))()
            self.computed[key] = self.call(traced.jaxpr, [])
        return self.computed[key][0]


def _value(literal: Literal) -> float | None:
    return None if literal.aval.shape else np.asarray(literal.val).item()


def _is_hashable(key: object) -> bool:
    try:
        hash(key)
    except TypeError:
        return False
    return True
