"""From a function to a compiled program, with our own loops wherever XLA can take them."""

import contextlib
import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import jax
from jax.extend.core import jaxpr_as_fun

from .fusion import fused
from .nesting import RUNS_IN_TURN, called_whole

_Options: TypeAlias = dict[str, str | int | bool]
_SKIPPED_PASSES = (
    "cpu-parallel-task-assigner",  # our own threads share the cores
    "cpu_multi_output_fusion",  # if a user has switched it on, it aborts on our loops
    "while-loop-invariant-code-motion",  # these two take seconds, and gain nothing
    "simplify-while-loops",
)
_OPTIONS: _Options = {
    "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
    "xla_backend_optimization_level": 2,  # 3 is no faster, and slower to compile
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_prefer_vector_width": 512,
}
# XLA's pass that assigns layouts strips them from our loops, and then aborts. So we skip it, which
# is sound only while every array stays in row order.
_FUSED_OPTIONS = _OPTIONS | {
    "xla_disable_hlo_passes": ",".join((*_SKIPPED_PASSES, "layout-assignment"))
}
if jax.__version_info__ < (0, 11):  # the older emitter takes half the time, and less memory
    _FUSED_OPTIONS["xla_cpu_use_fusion_emitters"] = False


class Built(NamedTuple):
    program: jax.stages.Compiled
    calls_out: bool
    """Whether it calls code outside itself, as a user's rule may."""


def build(
    function: Callable[..., object],
    arguments: Sequence[jax.ShapeDtypeStruct],
    donated: int,
    on_cpu: bool,
) -> Built:
    """Compile a function for such arguments. It may overwrite the first `donated` of them.

    On a CPU it tries our own loops, then those that echo their operands, and last XLA's own.
    """

    def compiled(function: Callable[..., object], options: _Options | None) -> Built:
        lowered = jax.jit(function, donate_argnums=range(donated)).lower(*arguments)
        program = lowered.compile(options)  # type: ignore[arg-type]  # it takes whole numbers too
        return Built(program, "custom_call" in lowered.as_text())

    if not on_cpu:
        return compiled(function, None)
    for echo in (False, True):
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            built = compiled(functools.partial(_with_loops, function, echo), _FUSED_OPTIONS)
            if not built.calls_out and _is_in_row_order(built.program):
                return built
            break
    return compiled(function, _OPTIONS)


def _with_loops(function: Callable[..., object], echo: bool, *arrays: jax.Array) -> object:
    traced, like = jax.make_jaxpr(function, return_shape=True)(*arrays)
    program = fused(traced, echo)
    if RUNS_IN_TURN:
        results = called_whole(program, *arrays, xla_cpu_small_call="true")
    else:
        results = jaxpr_as_fun(program)(*arrays)
    return jax.tree.unflatten(jax.tree.structure(like), results)


def _is_in_row_order(program: jax.stages.Compiled) -> bool:
    """Whether every array that the program stores, outside its loops, is in row order."""
    text = program.as_text() or ""
    loops = set(re.findall(r"kind=k\w+, calls=(%[\w.-]+)", text))
    stored = [x for x in text.split("\n\n") if x.strip().partition(" ")[0] not in loops]
    layouts = (x.split(",") for x in re.findall(r"\]\{([\d,]+)\}", "".join(stored)))
    return all(axes == sorted(axes, reverse=True) for axes in layouts)
