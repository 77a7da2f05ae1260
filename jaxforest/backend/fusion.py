"""Make XLA compile long stretches of element-by-element code into single loops on the CPU.

Left alone, XLA cuts a solver step into thousands of loops, each a trip through memory. `fused`
rewrites a traced program so that it names its own loops. Results agree either way.
"""

import collections
import inspect
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, Var
from jax.interpreters import mlir

from .inlining import Atom, inlined

_ELEMENTWISE = frozenset(
    "abs add add_any and ceil clamp convert_element_type div eq exp floor ge gt integer_pow "
    "is_finite le log lt max min mul ne neg not or select_n sign sqrt square sub tanh".split()
)
_REARRANGING = frozenset(["broadcast_in_dim", "reshape", "slice", "squeeze"])
_LONGEST = int(os.environ.get("LONGEST", 4000))
"""Operations in a loop. A much longer one no longer fits the processor's cache of instructions."""
_MOST_ARRAYS = int(os.environ.get("ARR", 200))
"""LLVM does not vectorise a loop that reads and writes more than about 250."""


class _Group(NamedTuple):
    """Operations that can share loops. Each needs only its own group and earlier phases."""

    phase: int
    shape: tuple[int, ...] | None
    """None for those that are left to XLA."""


def fused(closed: ClosedJaxpr) -> ClosedJaxpr:
    """The same program with its loops named, in the bodies of its control flow too."""
    jaxpr = inlined(closed.jaxpr)
    free, groups = _sorted_out(jaxpr.eqns)
    runs: list[tuple[bool, list[JaxprEqn]]] = []
    last_use = dict.fromkeys(_variables(jaxpr.outvars), len(jaxpr.eqns))
    for index, operation in reversed(list(enumerate(itertools.chain(*groups.values())))):
        for x in _sources(operation.invars, free):
            last_use.setdefault(x, index)

    done, made, operations = 0, set[Var](), []
    for group, members in groups.items():
        for run in _runs(members, free, last_use, done) if group.shape else [members]:
            done += len(run)
            if group.shape:
                results = [x for one in run for x in one.outvars if last_use.get(x, 0) >= done]
                operations.append(_loop(jaxpr, _with_free(run, free, set()), results))
            else:
                operations += map(_with_fused_bodies, _with_free(run, free, made))
    operations += _free_for(jaxpr.outvars, free, made)
    return closed.replace(jaxpr=jaxpr.replace(eqns=operations))


def _sorted_out(
    operations: Sequence[JaxprEqn],
) -> tuple[dict[Var, JaxprEqn], dict[_Group, list[JaxprEqn]]]:
    """The *free* operations, which are repeated wherever they are needed; and the rest in groups.

    Constants and rearrangements cost nothing. Truth values are free so that no loop stores them,
    which would give it vectors of two widths.
    """
    free: dict[Var, JaxprEqn] = {}
    groups = collections.defaultdict(list)
    homes: dict[Var, _Group] = {}
    constants: set[Var] = set()
    for operation in operations:
        name, inputs = operation.primitive.name, _variables(operation.invars)
        shape = operation.outvars[0].aval.shape if name in _ELEMENTWISE else None
        is_constant = (shape is not None or name in _REARRANGING) and constants.issuperset(inputs)
        shape = shape if shape and np.prod(shape) > 1 else None
        earlier = [homes[x] for x in inputs if x in homes]
        phase = max((home.phase + (home.shape != shape) for home in earlier), default=0)
        homes.update(dict.fromkeys(operation.outvars if not is_constant else (), _Group(phase, shape)))
        constants.update(operation.outvars if is_constant else ())
        if is_constant or name in _REARRANGING or (shape and operation.outvars[0].aval.dtype == bool):
            free[operation.outvars[0]] = operation
        else:
            groups[_Group(phase, shape)].append(operation)
    return free, {group: groups[group] for group in sorted(groups, key=lambda x: x.phase)}


def _runs(
    operations: list[JaxprEqn], free: dict[Var, JaxprEqn], last_use: dict[Var, int], done: int
) -> Iterator[list[JaxprEqn]]:
    """Cut operations into loops that are short enough, where the fewest values cross the cut."""
    while operations:
        read, made, alive, crossing = set[Var](), set[Var](), set[Var](), []
        for index, operation in enumerate(operations[:_LONGEST], done):
            read.update(x for x in _variables(operation.invars) if x not in made)
            made.update(operation.outvars)
            alive.update(operation.outvars)
            alive -= {x for x in _sources(operation.invars, free) if last_use[x] == index}
            crossing.append(len(alive))
            if sum(map(_is_read, read, itertools.repeat(free))) + len(alive) >= _MOST_ARRAYS if index % 16 == 0 else False:
                break
        half = len(crossing) // 2
        length = len(crossing) if len(crossing) == len(operations) else half + int(np.argmin(crossing[half:])) + 1
        yield operations[:length]
        operations, done = operations[length:], done + length


def _is_read(x: Var, free: dict[Var, JaxprEqn]) -> bool:
    return x not in free or free[x].primitive.name in ("slice", "squeeze")


def _sources(atoms: Iterable[Atom], free: dict[Var, JaxprEqn]) -> Iterator[Var]:
    """The stored values from which these come."""
    for x in _variables(atoms):
        yield from _sources(free[x].invars, free) if x in free else [x]


def _free_for(atoms: Iterable[Atom], free: dict[Var, JaxprEqn], made: set[Var]) -> list[JaxprEqn]:
    """The free operations that these values need, but for those already `made`."""
    needed = []
    for x in _variables(atoms):
        if x in free and x not in made:
            made.add(x)
            needed += [*_free_for(free[x].invars, free, made), free[x]]
    return needed


def _with_free(run: list[JaxprEqn], free: dict[Var, JaxprEqn], made: set[Var]) -> list[JaxprEqn]:
    return [x for one in run for x in (*_free_for(one.invars, free, made), one)]


def _variables(atoms: Iterable[Atom]) -> list[Var]:
    return [x for x in atoms if isinstance(x, Var)]


def _with_fused_bodies(operation: JaxprEqn) -> JaxprEqn:
    if operation.primitive.name not in ("while", "scan", "cond", "jit"):
        return operation
    bodies = {
        key: tuple(map(fused, body)) if key == "branches" else fused(body)
        for key, body in operation.params.items()
        if key in ("branches", "body_jaxpr", "jaxpr")
    }
    return operation.replace(params=operation.params | bodies)


def _loop(like: Jaxpr, run: list[JaxprEqn], results: list[Var]) -> JaxprEqn:
    made = {x for operation in run for x in operation.outvars}
    inputs = list(dict.fromkeys(x for one in run for x in _variables(one.invars) if x not in made))
    body = like.replace(constvars=[], invars=inputs, eqns=run, outvars=results, effects=set())
    return run[-1].replace(list(inputs), results, _fusion, {"body": body})


def _lower(context: mlir.LoweringRuleContext, *operands: Any, body: Jaxpr) -> Any:
    from jaxlib.mlir import ir
    from jaxlib.mlir.dialects import mhlo, stablehlo

    def as_type(aval: jax.core.ShapedArray, *axes: int) -> ir.Type:
        return ir.RankedTensorType.get((*axes, *aval.shape), mlir.dtype_to_ir_type(aval.dtype))

    # With a shape of their own, operands never share a buffer with a result. If they did, LLVM
    # could not prove that the loop is safe to vectorise.
    pairs = zip(context.avals_in, operands, strict=True)
    apart = [stablehlo.reshape(as_type(aval, 1), x) for aval, x in pairs]
    types = list(map(as_type, context.avals_out))
    fusion = mhlo.FusionOp(types, apart, fusion_kind=mhlo.FusionKindAttr.get("kLoop"))
    block = fusion.regions[0].blocks.append(*(operand.type for operand in apart))
    with ir.InsertionPoint(block):
        inputs = map(stablehlo.reshape, map(as_type, context.avals_in), block.arguments)
        options: dict[str, Any] = {"dim_var_values": (), "const_lowering": {}}
        if "outer_traceback" in inspect.signature(mlir.jaxpr_subcomp).parameters:
            options["outer_traceback"] = None
        results: Any = mlir.jaxpr_subcomp(
            context.module_context, body, context.name_stack, mlir.TokenSet(), (), *inputs, **options
        )[0]
        mhlo.ReturnOp(results)
    return fusion.results


_fusion = Primitive("jaxforest_fusion")
_fusion.multiple_results = True
_fusion.def_abstract_eval(lambda *_, body: [x.aval for x in body.outvars])
mlir.register_lowering(_fusion, _lower, platform="cpu")
