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

__all__ = ["Executable", "Machine", "translate"]


def translate(
    function: Callable[..., object], like: Sequence[jax.ShapeDtypeStruct]
) -> tuple[str, list[Callable[[int], None]]]:
    """LLVM's text for a function of arrays that all lanes share, and the callbacks that it needs.

    It may read them by index, and set whole rows of them, which happens in place.
    """
    machine = Machine.here()
    interpreter = Interpreter(code := Code(machine.lanes))
    with own_settings(np.dtype(float)):
        jaxpr = jax.make_jaxpr(lambda *x: function(*x), axis_env=[(AXIS, machine.lanes)])(*like)
        interpreter.call(jaxpr, [Memory(f"%argument{n}", x.dtype) for n, x in enumerate(like)])
    return code.module(len(like)), interpreter.callbacks
