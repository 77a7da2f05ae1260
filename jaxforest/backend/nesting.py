"""Keep a compiled program on the thread that calls it, where XLA has no option for that.

XLA runs a function of up to eight parts in turn. It deals a longer one out to its own threads,
which then compete with ours for the cores. So a long function becomes a tree of short ones.
"""

import itertools
from collections.abc import Sequence

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Primitive, jaxpr_as_fun
from jax.interpreters import mlir

from .inlining import Atom, excerpt, variables

RUNS_IN_TURN = jax.__version_info__ >= (0, 12)
"""Whether XLA can be asked to run a program on one thread. Before 0.12 it then did not
vectorise."""
_PARTS = 5
"""The parts that we put in one function. XLA adds some copies of its own, up to the eight."""
_UNMOVED = "transpose", "dynamic_update_slice"
"""Within a call, the first would leave an array out of row order, and the second would copy it."""


def nested(jaxpr: Jaxpr) -> Jaxpr:
    """The same program as one call, but for what must stay out of one, and what follows it."""
    moved: list[JaxprEqn] = []
    staying: list[JaxprEqn] = []
    late: set[Atom] = set()
    for operation in jaxpr.eqns:
        stays = operation.primitive.name in _UNMOVED or operation.effects
        if stays or late.intersection(variables(operation.invars)):
            staying.append(operation)
            late.update(operation.outvars)
        else:
            moved.append(operation)
    needed = [*jaxpr.outvars, *(x for one in staying for x in one.invars)]
    return jaxpr.replace(eqns=_as_call(jaxpr, moved, needed) + staying)


def _as_call(like: Jaxpr, run: list[JaxprEqn], needed: Sequence[Atom]) -> list[JaxprEqn]:
    if len(run) < 2:
        return run
    parts = []
    for first, last in itertools.pairwise(len(run) * n // _PARTS for n in range(_PARTS + 1)):
        later = [*needed, *(x for one in run[last:] for x in one.invars)]
        parts += _as_call(like, run[first:last], later) if len(run) > _PARTS else run[first:last]
    wanted = set(variables(needed))
    results = [x for one in parts for x in one.outvars if x in wanted]
    body = excerpt(like, parts, results)
    return [run[-1].replace(list(body.invars), results, _call, {"body": body})]


def called_whole(body: ClosedJaxpr, *operands: jax.Array, **attributes: str) -> list[jax.Array]:
    """A call that XLA does not inline."""
    results = jax.jit(jaxpr_as_fun(body))(*operands)
    return set_xla_metadata(results, inlineable="false", **attributes)


_call = Primitive("jaxforest_call")
_call.multiple_results = True
_call.def_abstract_eval(lambda *_, body: [x.aval for x in body.outvars])
mlir.register_lowering(
    _call, mlir.lower_fun(lambda *x, body: called_whole(ClosedJaxpr(body, []), *x)), platform="cpu"
)
