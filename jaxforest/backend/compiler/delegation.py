"""Whatever the compiler has no rule for is handed back to JAX: slowly, but rightly.

So are arrays that are too large to unroll, or of a type that no vector has. Those are never stored.
They are remembered by how they are made, and made anew inside each call that needs them.
"""

import ctypes
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jax.extend.core import JaxprEqn

from ..devices import refuse_if_forked
from ..tracing import own_settings
from .arithmetic import convert
from .vectors import BOOL, DOUBLE, Code, Value, Vector

_BYTE = np.dtype(np.uint8)


@dataclasses.dataclass(eq=False)
class Constant:
    """An array that is known, and that is not unrolled."""

    value: Value


@dataclasses.dataclass(eq=False)
class Deferred:
    """One result of an operation that is left to JAX."""

    operation: JaxprEqn
    inputs: Sequence[object]
    index: int


def known_value(x: Value) -> np.ndarray | None:
    """The numbers of any kind of value, if they are all constants."""
    if isinstance(x, Vector | np.ndarray):
        x = np.asarray(x, object)
        known = [one.known for one in x.flat]
        return None if any(one is None for one in known) else np.reshape(known, x.shape)
    return x.value if isinstance(x, Constant) else None


def evaluate(operation: JaxprEqn, inputs: Sequence[object], given: dict[int, object]) -> list:
    """An operation's results in JAX. `given` holds the values that are at hand, by identity."""
    refuse_if_forked(f"The operation {operation.primitive.name!r}")

    def value(x: object) -> object:
        if isinstance(x, Deferred) and id(x) not in given:
            given[id(x)] = evaluate(x.operation, x.inputs, given)[x.index]
        return x.value if isinstance(x, Constant) else given[id(x)]

    found = operation.primitive.bind(*map(value, inputs), **operation.params)
    return found if operation.primitive.multiple_results else [found]


def call_back(
    code: Code,
    callbacks: list[Callable[[int], None]],
    operation: JaxprEqn,
    inputs: Sequence[object],
    wanted: Sequence[int],
) -> list[np.ndarray]:
    """Write a call to JAX for some of an operation's results. Values pass through one record."""
    sources = list({id(x): x for x in _sources(inputs, set())}.values())
    arrays = [np.asarray(x, object) for x in sources]
    kinds = [(x.flat[0].dtype, x.shape) for x in arrays]
    kinds += [(operation.outvars[n].aval.dtype, operation.outvars[n].aval.shape) for n in wanted]
    layout = np.dtype([("", dtype, (*shape, code.lanes)) for dtype, shape in kinds])
    record, names = code.reserve(f"[{layout.itemsize} x i8]"), layout.names or ()

    def pointers(name: str) -> Iterator[str]:
        field, start = layout[name], layout.fields[name][1]  # type: ignore[index]
        for offset in range(start, start + field.itemsize, code.lanes * field.base.itemsize):
            yield code.do(f"getelementptr i8, ptr {record}, i64 {offset}") + ", align 1"

    def in_memory(dtype: np.dtype) -> np.dtype:
        return _BYTE if dtype == BOOL else dtype

    def load(dtype: np.dtype, pointer: str) -> Vector:
        return convert(code, code.load(pointer, in_memory(dtype)), dtype)

    def one_lane(values: list[jax.Array]) -> list[jax.Array]:
        """The first value is the lane's number, so that there is one even for no sources."""
        found = evaluate(operation, inputs, dict(zip(map(id, sources), values[1:], strict=True)))
        return [found[n] for n in wanted]

    for name, array in zip(names, arrays, strict=False):
        for x, pointer in zip(array.flat, pointers(name), strict=True):
            code.store(convert(code, x, in_memory(x.dtype)), pointer)
    code.leave_if(code.do(f"call zeroext i1 %callback(i64 {len(callbacks)}, ptr {record})"))
    in_turn = jax.jit(lambda *values: jax.lax.map(one_lane, [np.arange(code.lanes), *values]))
    callbacks.append(functools.partial(_run, in_turn, layout, len(sources)))
    return [
        np.array([load(layout[name].base, x) for x in pointers(name)], object).reshape(shape)
        for name, (_, shape) in zip(names[len(sources) :], kinds[len(sources) :], strict=True)
    ]


def _sources(inputs: Sequence[object], seen: set[int]) -> Iterator[object]:
    """The unrolled values from which these are made."""
    for x in inputs:
        if isinstance(x, Deferred) and id(x) not in seen:
            seen.add(id(x))
            yield from _sources(x.inputs, seen)
        elif not isinstance(x, Constant | Deferred):
            yield x


def _run(function: Callable[..., list], layout: np.dtype, count: int, address: int) -> None:
    """Fill the last fields of a record from the first `count`."""
    refuse_if_forked("An operation in this rule")
    memory = (ctypes.c_char * layout.itemsize).from_address(address)
    record = np.frombuffer(memoryview(memory), layout)
    fields = [np.moveaxis(record[name][0], -1, 0) for name in layout.names or ()]
    with own_settings(DOUBLE):
        found = function(*(x.copy() for x in fields[:count]))
        for field, value in zip(fields[count:], found, strict=True):
            field[...] = value
