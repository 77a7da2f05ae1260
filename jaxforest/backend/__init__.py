"""Runs a plain JAX function of one lane over many lanes. It knows nothing of forests.

On a CPU, `compiler` turns the function into vector code. On a GPU it is `jax.jit(jax.vmap(...))`.
"""

from .devices import Backend
from .lanes import Call, Column, Results, Work, anywhere, each_task
from .running import run_lanes
from .tracing import fingerprint, used_arguments
from .waiting import announcing, stoppable

__all__ = [
    "Backend",
    "Call",
    "Column",
    "Results",
    "Work",
    "announcing",
    "anywhere",
    "each_task",
    "fingerprint",
    "run_lanes",
    "stoppable",
    "used_arguments",
]
