"""Make XLA compile a stretch of element-by-element code into one loop on the CPU.

Left alone, XLA cuts a solver step into some 200 loops, each a trip through memory. Up to jaxlib
0.10 a fusion can be written out by hand, for our own programs only. Later releases abort on
such a fusion, and get the options of `startup.py` instead. Results agree either way.
"""

import functools
import inspect
import itertools
from collections.abc import Callable
from typing import Any, Generic, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, Primitive
from jax.interpreters import batching, mlir, partial_eval

from .batching import batch_fusion

T = TypeVar("T")

CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # our own threads share the cores
    "xla_backend_optimization_level": 2,  # 3 is no faster, and slower to compile
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_prefer_vector_width": 512,
}
# Only the older emitter accepts a fusion that XLA did not make itself. The pass that merges
# fusions, if a user has switched it on, aborts the process on ours.
HAND_FUSION_OPTIONS = CPU_OPTIONS | {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": CPU_OPTIONS["xla_disable_hlo_passes"] + ",cpu_multi_output_fusion",
}
"""A program that calls `fused` must be compiled with these."""


class Bundle(eqx.Module, Generic[T]):
    """A pytree of equally long vectors, laid end to end. `fused` and `unfused` open it.

    XLA's runtime pays for each array that a loop carries or a kernel reads, and x86 runs out of
    registers to point at them.
    """

    array: jax.Array
    structure: Any = eqx.field(static=True)

    def open(self) -> T:
        size = len(self.array) // self.structure.num_leaves
        starts = range(0, len(self.array), size)
        return self.structure.unflatten(jax.lax.slice(self.array, [i], [i + size]) for i in starts)


def bundle(tree: T) -> Bundle[T]:
    leaves, structure = jax.tree.flatten(tree)
    return Bundle(jnp.concatenate(leaves), structure)


def opened(given: Any) -> Any:
    """What a bundle holds, or anything else as it is."""
    return given.open() if isinstance(given, Bundle) else given


def unfused(function: Callable[..., T], *arguments: Any) -> T:
    """The plain counterpart of `fused`."""
    return function(*map(opened, arguments))


def fused(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)` as one loop.

    Arguments hold float vectors and scalars, and results are vectors of one length. The function
    must work element by element, and must close over no array. It is fused only if it broadcasts
    each scalar before it computes with it.
    """
    plain = functools.partial(unfused, function)

    @jax.custom_jvp
    def call(*arguments: Any) -> T:
        with jax.disable_jit():  # a fusion may hold no calls
            traced, shapes = jax.make_jaxpr(plain, return_shape=True)(*arguments)
        jaxpr, used = partial_eval.dce_jaxpr(
            _without_idle_choices(traced.jaxpr), [True] * len(traced.out_avals)
        )
        if any(map(_computes_a_scalar, jaxpr.eqns)):  # XLA would abort the process
            return plain(*arguments)
        # With a shape of their own, operands never share a buffer with a result. If they did,
        # LLVM could not prove that the loop is safe to vectorise.
        shape = traced.out_avals[0].shape
        inputs = itertools.compress(jax.tree.leaves(arguments), used)
        operands = [x[None] if x.shape == shape else x for x in inputs]
        results = _fusion.bind(*operands, jaxpr=jaxpr)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    call.defjvp(functools.partial(fused, functools.partial(jax.jvp, plain)))
    return call(*arguments)


def _without_idle_choices(jaxpr: Any) -> Any:
    """Let no choice between equals read its condition, as one between two zero derivatives does.

    XLA would drop it, and then refuse the fusion for having an operand that it does not use.
    """
    constants: dict[Any, Any] = {}

    def value(x: Any) -> Any:
        return float(x.val) if isinstance(x, Literal) else constants.get(x, x)

    equations = []
    for equation in jaxpr.eqns:
        name, cases = equation.primitive.name, equation.invars[1:]
        if name in ("broadcast_in_dim", "convert_element_type") and isinstance(
            found := value(equation.invars[0]), float
        ):
            constants[equation.outvars[0]] = found
        if name == "select_n" and len(set(map(value, cases))) == 1:
            constants[equation.outvars[0]] = value(cases[0])
            never = Literal(np.False_, jax.core.ShapedArray((), bool))
            equation = equation.replace(invars=[never, *cases])
        equations.append(equation)
    return jaxpr.replace(eqns=equations)


def _computes_a_scalar(equation: Any) -> bool:
    is_constant = all(isinstance(x, Literal) for x in equation.invars)
    return not is_constant and equation.outvars[0].aval.shape == ()


def _lower(context: Any, *operands: Any, jaxpr: Any) -> Any:
    from jaxlib.mlir import ir
    from jaxlib.mlir.dialects import mhlo, stablehlo

    def as_type(aval: Any) -> Any:
        return ir.RankedTensorType.get(aval.shape, mlir.dtype_to_ir_type(aval.dtype))

    types = list(map(as_type, context.avals_out))
    fusion = mhlo.FusionOp(types, operands, fusion_kind=mhlo.FusionKindAttr.get("kLoop"))
    block = fusion.regions[0].blocks.append(*(operand.type for operand in operands))
    with ir.InsertionPoint(block):
        inputs = zip(jaxpr.invars, block.arguments, strict=True)
        rows = [stablehlo.reshape(as_type(variable.aval), x) for variable, x in inputs]
        # `lower_fun` would trace the body again, in each new process.
        options: Any = {"dim_var_values": (), "const_lowering": {}}
        if "outer_traceback" in inspect.signature(mlir.jaxpr_subcomp).parameters:
            options["outer_traceback"] = None
        results, _ = mlir.jaxpr_subcomp(
            context.module_context, jaxpr, context.name_stack, mlir.TokenSet(), (), *rows, **options
        )
        mhlo.ReturnOp(cast(Any, results))
    return fusion.results


_fusion = Primitive("jaxforest_fusion")
_fusion.multiple_results = True
_fusion.def_abstract_eval(lambda *_, jaxpr: [variable.aval for variable in jaxpr.outvars])
batching.primitive_batchers[_fusion] = functools.partial(batch_fusion, fused)
mlir.register_lowering(_fusion, _lower, platform="cpu")
