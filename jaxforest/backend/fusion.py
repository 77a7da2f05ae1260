"""Make XLA compile long stretches of element-by-element code into single loops on the CPU.

Left alone, XLA cuts a solver step into thousands of loops, each a trip through memory. `fused`
rewrites a traced program so that it names its own loops. Results agree either way.
"""

import collections
import inspect
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, Var
from jax.interpreters import mlir

from .inlining import Atom, excerpt, inlined, variables
from .nesting import RUNS_IN_TURN, nested

if TYPE_CHECKING:
    from jaxlib.mlir.ir import Value
_ELEMENTWISE = frozenset(
    "abs add add_any and ceil clamp convert_element_type div eq exp floor ge gt integer_pow "  # noqa: SIM905
    "is_finite le log lt max min mul ne neg not or select_n sign sqrt square sub tanh".split()
)
_REARRANGING = frozenset(["broadcast_in_dim", "reshape", "slice", "squeeze"])
_MOST_INSTRUCTIONS = 1800
"""XLA splits a loop of over 2,000 into functions, which then recompute each other without end."""
_MOST_ARRAYS = 200
"""LLVM does not vectorise a loop that reads and writes more than about 250."""


class _Group(NamedTuple):
    """Operations that can share loops. They need only their own group and earlier phases."""

    phase: int
    shape: tuple[int, ...] | None
    """None for those that are left to XLA."""


def fused(closed: ClosedJaxpr, echo: bool = False) -> ClosedJaxpr:
    """The same program with its loops named, in the bodies of its control flow too.

    XLA refuses a loop once it has simplified an operand away. With `echo`, each loop also gives its
    operands back, so that they stay in use.
    """
    jaxpr = inlined(closed.jaxpr)
    plan = _Plan(jaxpr)
    operations: list[JaxprEqn] = []
    outside: set[Var] = set()
    for group in plan.groups:
        if group.shape is None:
            for operation in plan.groups[group]:
                operations += [
                    *plan.free_for(operation.invars, outside),
                    _with_fused_bodies(operation, echo),
                ]
        else:
            operations += (_loop(jaxpr, *run, echo) for run in plan.runs(plan.groups[group]))
    operations += plan.free_for(jaxpr.outvars, outside)
    jaxpr = jaxpr.replace(eqns=operations)
    return closed.replace(jaxpr=jaxpr if RUNS_IN_TURN else nested(jaxpr))


class _Plan:
    """A program's operations in groups, but for the *free* ones, which go where they are needed.

    Constants and rearrangements cost nothing. Truth values are free so that no loop stores them,
    which would give it vectors of two widths.
    """

    def __init__(self, jaxpr: Jaxpr) -> None:
        self.free: dict[Var, JaxprEqn] = {}
        groups = collections.defaultdict(list)
        homes = dict.fromkeys([*jaxpr.constvars, *jaxpr.invars], _Group(0, None))
        for operation in jaxpr.eqns:
            name = operation.primitive.name
            result = operation.outvars[0].aval if operation.outvars else None
            shape = result.shape if name in _ELEMENTWISE and result.size > 1 else None
            earlier = [homes[x] for x in variables(operation.invars) if x in homes]
            if not earlier and (name in _ELEMENTWISE or name in _REARRANGING):  # a constant
                self.free[operation.outvars[0]] = operation
                continue
            group = _Group(max((x.phase + (x.shape != shape) for x in earlier), default=0), shape)
            homes.update(dict.fromkeys(operation.outvars, group))
            if name in _REARRANGING or (shape and result.dtype == bool):
                self.free[operation.outvars[0]] = operation
            else:
                groups[group].append(operation)
        self.groups = dict(sorted(groups.items(), key=lambda item: item[0].phase))
        self.last_user = {
            x: one
            for one in itertools.chain(*self.groups.values())
            for x in self.sources(one.invars)
        } | dict.fromkeys(self.sources(jaxpr.outvars))

    def sources(self, atoms: Sequence[Atom]) -> Iterator[Var]:
        """The stored values from which these come."""
        for x in variables(atoms):
            yield from self.sources(self.free[x].invars) if x in self.free else [x]

    def free_for(self, atoms: Sequence[Atom], made: set[Var]) -> list[JaxprEqn]:
        """The free operations that these values need, but for those already `made`."""
        needed = []
        for x in variables(atoms):
            if x in self.free and x not in made:
                made.add(x)
                needed += [*self.free_for(self.free[x].invars, made), self.free[x]]
        return needed

    def runs(self, waiting: list[JaxprEqn]) -> Iterator[tuple[list[JaxprEqn], list[Var]]]:
        """Cut a group into loops, where the fewest values cross. Each comes with its results."""
        while waiting:
            cuts = list(self._cuts(waiting))
            late = cuts[len(cuts) // 2 :] if len(cuts) < len(waiting) else cuts[-1:]
            taken, results = min(reversed(late), key=lambda cut: len(cut[1]))
            made: set[Var] = set()
            yield (
                [x for one in waiting[:taken] for x in (*self.free_for(one.invars, made), one)],
                results,
            )
            waiting = waiting[taken:]

    def _cuts(self, waiting: list[JaxprEqn]) -> Iterator[tuple[int, list[Var]]]:
        """For each loop that is short enough, its length and the values that are needed later."""
        known: set[Var] = set()
        alive: dict[Var, None] = {}
        instructions = reads = 0
        for taken, operation in enumerate(waiting, 1):
            for one in (*self.free_for(operation.invars, known), operation):
                operands = set(variables(one.invars)) - known
                known.update(operands, one.outvars)
                reads += len(operands) + (one.primitive.name == "slice")
                # An operand is a parameter and a reshape, and a number a constant and a broadcast.
                instructions += 1 + 2 * (
                    len(operands) + len(one.invars) - len(variables(one.invars))
                )
            alive[operation.outvars[0]] = None
            for x in self.sources(operation.invars):
                if self.last_user[x] is operation:
                    alive.pop(x, None)
            if taken > 1 and (
                instructions > _MOST_INSTRUCTIONS or reads + len(alive) > _MOST_ARRAYS
            ):
                return
            yield taken, list(alive)


def _with_fused_bodies(operation: JaxprEqn, echo: bool) -> JaxprEqn:
    if operation.primitive.name not in ("while", "scan", "cond", "jit"):
        return operation
    bodies = {
        key: tuple(fused(x, echo) for x in body) if key == "branches" else fused(body, echo)
        for key, body in operation.params.items()
        if key in ("branches", "body_jaxpr", "jaxpr")
    }
    return operation.replace(params=operation.params | bodies)


def _loop(like: Jaxpr, run: list[JaxprEqn], results: list[Var], echo: bool) -> JaxprEqn:
    """One operation that stands for a `run` of them, and that `_lower` makes into one loop."""
    body = excerpt(like, run, results)
    echoed = [x for x in body.invars if echo and x.aval.shape == results[0].aval.shape]
    params = {"body": body.replace(outvars=results + echoed)}
    return run[-1].replace(
        list(body.invars), results + [Var(x.aval) for x in echoed], _fusion, params
    )


def _lower(context: mlir.LoweringRuleContext, *operands: "Value", body: Jaxpr) -> Sequence["Value"]:
    """Write a loop as XLA's own fusion operation, which XLA then leaves as it is."""
    from jaxlib.mlir import ir
    from jaxlib.mlir.dialects import mhlo, stablehlo

    def as_type(aval: jax.core.AbstractValue, *axes: int) -> ir.Type:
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
        results, _ = mlir.jaxpr_subcomp(
            context.module_context,
            body,
            context.name_stack,
            mlir.TokenSet(),
            (),
            *inputs,
            **options,
        )
        mhlo.ReturnOp(jax.tree.leaves(results))
    return fusion.results


_fusion = Primitive("jaxforest_fusion")
_fusion.multiple_results = True
# JAX marks a whole program as "high" if it has an operation that is expanded later, such as the
# search in `jnp.interp`. A loop's body inherits the mark, but never has such an operation.
_fusion.is_high = lambda *_, **__: False  # type: ignore[method-assign]
_fusion.def_abstract_eval(lambda *_, body: [x.aval for x in body.outvars])
mlir.register_lowering(_fusion, _lower, platform="cpu")
