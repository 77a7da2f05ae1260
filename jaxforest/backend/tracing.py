"""From a function to its jaxpr, and a digest by which that is known again."""

import contextlib
import enum
import hashlib
import inspect
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.sharding import Mesh

_DERIVATIVE_RULES = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}
"""Python functions in a jaxpr that matter only when it is differentiated."""


@contextlib.contextmanager
def own_settings(dtype: np.dtype) -> Iterator[None]:
    """JAX's usual rules in this precision, whatever the user has set; for this thread alone."""
    with (
        jax.enable_x64(bool(dtype == np.float64)),
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def traced(function: Callable[..., object], *like: object) -> ClosedJaxpr:
    """Its jaxpr as it is now, in which JAX has spelled out its own higher operations."""
    stage = jax.jit(lambda *x: function(*x), keep_unused=True).trace(*like)
    return getattr(stage, "lojax", stage).jaxpr


def fingerprint(function: Callable[..., object], *like: object) -> str:
    """A digest of all that a function and its derivative compute, to the last bit of each table.

    Nobody can know what a Python callback will do, so a function that has one is new every time.
    """

    def with_slopes(*given: object) -> object:
        return jax.jvp(function, given, given)

    with own_settings(np.dtype(float)):
        parts = list(_parts(traced(function, *like)))
        if _DERIVATIVE_RULES.intersection(parts):
            parts += _parts(traced(with_slopes, *like))
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def used_arguments(function: Callable[..., object], *like: object) -> Any:  # noqa: ANN401
    """The arguments, with each leaf replaced by whether the function does anything with it."""
    with own_settings(np.dtype(float)):
        jaxpr = traced(function, *like).jaxpr
    read = [x for operation in jaxpr.eqns for x in operation.invars]
    used = set(map(id, [*read, *jaxpr.outvars]))
    return jax.tree.unflatten(jax.tree.structure(like), [id(x) in used for x in jaxpr.invars])


def _parts(thing: Any) -> Iterator[str]:  # noqa: ANN401
    """Text that says exactly what a jaxpr is, or anything in it."""
    if isinstance(thing, ClosedJaxpr | Jaxpr):
        yield from _operations(thing.jaxpr if isinstance(thing, ClosedJaxpr) else thing)
        yield from _parts(list(getattr(thing, "consts", [])))
    elif isinstance(thing, tuple | list):
        yield f"{len(thing)} of"
        for part in thing:
            yield from _parts(part)
    elif isinstance(thing, jax.core.Tracer):  # of a caller's own transformation
        yield uuid.uuid4().hex
    elif hasattr(thing, "__array__") and not isinstance(thing, type | enum.Enum):
        is_key = jax.dtypes.issubdtype(thing.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(thing) if is_key else thing)
        yield f"{array.dtype} {array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"
    elif (
        inspect.isfunction(thing) and thing.__module__.startswith("jax.") and not thing.__closure__
    ):
        yield thing.__qualname__  # such as JAX's generator of random numbers
    elif " at 0x" in repr(thing) or (callable(thing) and not isinstance(thing, type | Mesh)):
        yield uuid.uuid4().hex
    else:
        yield repr(thing)


def _operations(jaxpr: Jaxpr) -> Iterator[str]:
    numbers: dict[object, int] = {}

    def named(values: list) -> Iterator[str]:
        for x in values:
            if isinstance(x, Literal):
                yield from _parts(np.asarray(x.val, x.aval.dtype))  # type: ignore[attr-defined]
            else:
                yield f"{numbers.setdefault(x, len(numbers))}: {x.aval}"

    yield from named([*jaxpr.constvars, *jaxpr.invars])
    for operation in jaxpr.eqns:
        yield operation.primitive.name
        yield from named([*operation.invars, *operation.outvars])
        for name, setting in sorted(operation.params.items()):
            yield name
            yield from () if name in _DERIVATIVE_RULES else _parts(setting)
    yield "gives"
    yield from named(list(jaxpr.outvars))
