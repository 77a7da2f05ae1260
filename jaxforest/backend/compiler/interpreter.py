"""Goes through a jaxpr, and finds the rule that writes the code for each operation."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from ..tracing import traced
from ..waiting import give_up_if_stopped
from . import arithmetic, arrays, control, memory
from .delegation import Constant, Deferred, call_back, evaluate, known_value
from .expansions import EXPANSIONS
from .vectors import BOOL, TYPES, Code, Value, Vector

_CALLS = {
    **dict.fromkeys(["jit", "remat2", "checkpoint"], "jaxpr"),
    **dict.fromkeys(["closed_call", "custom_jvp_call", "custom_vjp_call"], "call_jaxpr"),
    "custom_vmap_call": "call",
}
"""The operations that only call a function, and the setting that holds it."""
_IDLE = {"stop_gradient", "copy", "copy_p", "optimization_barrier", "name"}
_READS = {"gather", "dynamic_slice"}
_WRITES = {"dynamic_update_slice", "scatter", "scatter-add", "scatter-min", "scatter-max"}
_PASS_MEMORY_ON = {*_WRITES, "while", "cond"}


class Interpreter:
    def __init__(self, code: Code) -> None:
        self.code = code
        self.callbacks: list[Callable[[int], None]] = []

    def call(self, function: ClosedJaxpr | Jaxpr, arguments: Sequence[object]) -> list:
        """Write the code of a function, and give its results."""
        give_up_if_stopped()
        jaxpr = getattr(function, "jaxpr", function)
        constants = zip(jaxpr.constvars, getattr(function, "consts", []), strict=True)
        values = {x: self.known(value, x.aval) for x, value in constants}
        values.update(zip(jaxpr.invars, arguments, strict=True))

        def read(given: Sequence[object]) -> list:
            return [self.known(x.val, x.aval) if type(x) is Literal else values[x] for x in given]

        for operation in jaxpr.eqns:
            results = self.apply(operation, read(operation.invars))
            values.update(zip(operation.outvars, results, strict=True))
        return read(jaxpr.outvars)

    def known(self, value: object, like: Value) -> Value:
        if not _is_unrolled(like):  # a copy, since a user may edit the original
            return Constant(np.array(value, like.dtype) if like.dtype in TYPES else value)
        if not like.shape:
            return self.code.constant(value, like.dtype)
        return arrays.constants(self.code, np.asarray(value, like.dtype))

    def apply(self, operation: JaxprEqn, inputs: list) -> list:
        code, name = self.code, operation.primitive.name
        lines, computed = len(code.lines), len(code.computed)
        try:
            is_simple = name in arithmetic.RULES and all(type(x) is Vector for x in inputs)
            if is_simple and _is_unrolled(operation.outvars[0].aval):  # by far the commonest case
                return [arithmetic.RULES[name](code, *inputs, **operation.params)]
            found = self._by_rule(operation, inputs)
        except NotImplementedError:  # take back what the rule has written
            del code.lines[lines:]
            code.forget(computed)
            found = self._by_jax(operation, inputs)
        found = found if isinstance(found, list) else [found]
        return [x[()] if isinstance(x, np.ndarray) else x for x in found]

    def _by_rule(self, operation: JaxprEqn, inputs: list) -> object:
        code, name, settings = self.code, operation.primitive.name, operation.params
        if name in _CALLS:
            return self._once(settings[_CALLS[name]], inputs)
        if name in _IDLE:
            return inputs
        if name == "call_hi_primitive":  # JAX can spell it out
            return self._once(_expanded(operation.primitive.bind, operation), inputs)
        if name not in _PASS_MEMORY_ON and not all(_is_unrolled(x.aval) for x in operation.outvars):
            raise NotImplementedError
        if name in control.RULES:
            return control.RULES[name](code, self.call, operation, *inputs)
        if name in _READS:
            inputs = [memory.as_table(code, inputs[0]), *inputs[1:]]
        if name == "dot_general":  # its weights may be larger than other arrays
            inputs = [self._weights(x) for x in inputs]
        if any(isinstance(x, Constant | Deferred) for x in inputs):
            raise NotImplementedError
        if name in _READS or name in _WRITES:
            return (memory.gather if name in _READS else memory.scatter)(code, operation, *inputs)
        if name in EXPANSIONS:
            return self._once(_expanded(EXPANSIONS[name], operation), inputs)
        if name in arithmetic.RULES:
            return arrays.each(functools.partial(arithmetic.RULES[name], code, **settings), *inputs)
        if name in arrays.MOVES:
            return arrays.MOVES[name](*(np.asarray(x, object) for x in inputs), **settings)
        if name in arrays.RULES:
            return arrays.RULES[name](code, *(np.asarray(x, object) for x in inputs), **settings)
        return self._across_lanes(operation, inputs)

    def _across_lanes(self, operation: JaxprEqn, inputs: list) -> Vector:
        """The few operations that know where they run."""
        code, name, dtype = self.code, operation.primitive.name, np.dtype(np.int32)
        if name == "pmax" and inputs[0].dtype == BOOL:
            return code.splat(code.any(inputs[0]), BOOL)
        if name == "axis_index":
            return code.lane_numbers(dtype)
        if name == "platform_index":
            is_ours = [x is None or "cpu" in x for x in operation.params["platforms"]]
            return code.constant(is_ours.index(True), dtype)
        raise NotImplementedError

    def _once(self, function: ClosedJaxpr | Jaxpr, arguments: list) -> list:
        """Call a function, unless its results for these arguments are at hand, or it writes."""
        if not all(type(x) is Vector for x in arguments):
            return self.call(function, arguments)
        if (key := (function, *arguments)) not in self.code.computed:
            self.code.computed[key] = self.call(function, arguments)
        return self.code.computed[key]

    def _weights(self, x: Value) -> Value:
        is_table = isinstance(x, Constant) and x.value.dtype in TYPES
        fits = is_table and 0 < x.value.size <= arrays.MOST_PRODUCTS
        return arrays.constants(self.code, x.value) if fits else x

    def _by_jax(self, operation: JaxprEqn, inputs: list) -> list:
        results = [x.aval for x in operation.outvars]
        if any(isinstance(x, memory.Memory) for x in inputs):
            raise RuntimeError(f"Lanes cannot use shared arrays in {operation.primitive.name!r}.")
        if not all(isinstance(x, jax.core.ShapedArray) for x in results):
            raise NotImplementedError  # a mutable array: JAX must take the call that makes it
        values = list(map(known_value, inputs))
        is_pure = not operation.effects and "callback" not in operation.primitive.name
        if is_pure and all(x is not None for x in values):
            found = evaluate(operation, list(map(Constant, values)), {})
            return list(map(self.known, found, results))
        wanted = [n for n, x in enumerate(results) if _is_unrolled(x)]
        found = [Deferred(operation, inputs, n) for n in range(len(results))]
        if wanted or operation.effects:
            unrolled = call_back(self.code, self.callbacks, operation, inputs, wanted)
            for n, array in zip(wanted, unrolled, strict=True):
                found[n] = array
        return found


def _is_unrolled(like: Value) -> bool:
    is_array = isinstance(like, jax.core.ShapedArray) and like.dtype in TYPES
    return is_array and (not like.shape or 0 < like.size <= arrays.LARGEST)


def _expanded(function: Callable[..., object], operation: JaxprEqn) -> ClosedJaxpr:
    like = tuple((x.aval.shape, x.aval.dtype) for x in operation.invars)
    return _traced_once(function, like, **operation.params)


@functools.lru_cache(256)
def _traced_once(function: Callable[..., object], like: tuple, **settings: object) -> ClosedJaxpr:
    arguments = (jax.ShapeDtypeStruct(*x) for x in like)
    return traced(functools.partial(function, **settings), *arguments)
