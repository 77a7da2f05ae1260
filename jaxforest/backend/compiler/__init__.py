"""A small compiler from a jaxpr to vector code for this processor, through LLVM.

The result is that of `jax.vmap` over a few lanes. Each number of the function becomes one vector,
with a place for each lane, and a small array becomes a NumPy array of such vectors.
"""

from collections.abc import Callable, Sequence

import jax
import numpy as np

from ..lanes import AXIS
from ..tracing import own_settings
from .interpreter import Interpreter
from .machine import Executable, Machine
from .memory import Memory
from .vectors import Code

__all__ = ["Executable", "Machine", "compile_lanes"]


def compile_lanes(
    function: Callable[..., object], like: Sequence[jax.ShapeDtypeStruct]
) -> Executable:
    """Compile a function of arrays that all lanes share.

    It may read them by index, and set whole rows of them, which happens in place.
    """
    machine = Machine.here()
    interpreter = Interpreter(code := Code(machine.lanes))
    with own_settings(np.dtype(float)):
        jaxpr = jax.make_jaxpr(lambda *x: function(*x), axis_env=[(AXIS, machine.lanes)])(*like)
        interpreter.call(jaxpr, [Memory(f"%argument{n}", x.dtype) for n, x in enumerate(like)])
    return Executable(machine.compiled(code.module(len(like))), interpreter.callbacks)
