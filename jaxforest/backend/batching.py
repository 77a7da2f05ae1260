"""What `vmap` does to a fusion."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

_MOST_ARRAYS = 230
"""LLVM does not vectorise a loop that reads and writes more than about 250."""


def batch_fusion(fused: Callable[..., Any], operands: Any, axes: Any, jaxpr: Any) -> Any:
    """Under `vmap`, compute once what all share, and the rest in one loop over the batch too.

    So the derivatives by many parameters share the work of the function itself.
    """
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    values, varies = {}, set()
    for variable, x, axis in zip(jaxpr.invars, operands, axes, strict=True):
        if axis is None:
            values[variable] = x.reshape(variable.aval.shape)
        else:
            values[variable] = jnp.moveaxis(x, axis, 0).reshape(size, *variable.aval.shape)
            varies.add(variable)
    floats = jnp.result_type(*operands)

    constants: list[Any] = []
    shared: list[Any] = []
    own: list[Any] = []
    computed = set(values)
    for equation in jaxpr.eqns:
        inputs = _variables(equation.invars)
        if computed.isdisjoint(inputs):
            constants.append(equation)
            continue
        computed.update(equation.outvars)
        (shared if varies.isdisjoint(inputs) else own).append(equation)
        varies.update(() if varies.isdisjoint(inputs) else equation.outvars)

    def evaluate(equations: list[Any], inputs: list[Any], outputs: list[Any]) -> None:
        piece = jaxpr.replace(eqns=constants + equations, invars=inputs, outvars=outputs)
        function = jaxpr_as_fun(ClosedJaxpr(piece, ()))

        def loop(*arrays: Any) -> list[Any]:
            batch = (size,) if outputs[0] in varies else ()
            given = []
            for x, variable in zip(arrays, inputs, strict=True):
                wide = jnp.broadcast_to(x, (*batch, *variable.aval.shape))
                given.append(wide > 0 if variable.aval.dtype == bool else wide)
            # Truth values travel as floats, so that a loop has vectors of one width.
            return [x.astype(floats) for x in (jax.vmap(function) if batch else function)(*given)]

        values.update(zip(outputs, fused(loop, *map(values.get, inputs)), strict=True))

    results = _variables(jaxpr.outvars)
    handed = {x for equation in own for x in _variables(equation.invars)}
    for equations, needed in ((shared, {*results, *handed}), (own, set(results))):
        for inputs, piece, outputs in _pieces(equations, needed, computed):
            evaluate(piece, inputs, outputs)
    if fixed := [x for x in results if x not in computed]:
        evaluate([], [], fixed)
    return [values[x] for x in jaxpr.outvars], [0 if x in varies else None for x in jaxpr.outvars]


def _pieces(
    equations: list[Any], needed: set[Any], computed: set[Any]
) -> Iterator[tuple[list[Any], ...]]:
    """Runs of equations, with what each reads and writes, that are short enough to vectorise."""
    last_use = {x: index for index, one in enumerate(equations) for x in _variables(one.invars)}
    read: dict[Any, None] = {}
    made: dict[Any, None] = {}
    start = slices = 0
    for index, equation in enumerate(equations):
        read |= {x: None for x in _variables(equation.invars) if x in computed and x not in made}
        made |= dict.fromkeys(equation.outvars)
        slices += equation.primitive.name == "slice"
        live = [x for x in made if x in needed or last_use.get(x, 0) > index]
        if len(read) + slices + len(live) >= _MOST_ARRAYS or index == len(equations) - 1:
            yield list(read), equations[start : index + 1], live
            read, made, start, slices = {}, {}, index + 1, 0


def _variables(atoms: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(x for x in atoms if not isinstance(x, Literal)))
