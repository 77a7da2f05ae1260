"""Fast sweeps of Tilman & Haight's model of forest pest policy (arXiv 2312.05403)."""

import importlib
import importlib.metadata
import importlib.util
from typing import TYPE_CHECKING, Any

from .errors import SweepWarning

if TYPE_CHECKING:
    from . import model, solver
    from .analysis import compare, discover, drivers, gradients, rerun, sensitivity
    from .calibration import calibrate, count_trees
    from .design import cases, grid, preset, sample, simplex
    from .model.parameters import Params
    from .model.scenarios import Scenario
    from .planning import optimize
    from .reporting import report
    from .storage import save
    from .sweep import policy, simulate

__version__ = importlib.metadata.version("jaxforest")
__all__ = [
    "Params",
    "Scenario",
    "SweepWarning",
    "calibrate",
    "cases",
    "compare",
    "count_trees",
    "discover",
    "drivers",
    "gradients",
    "grid",
    "model",
    "optimize",
    "policy",
    "preset",
    "report",
    "rerun",
    "sample",
    "save",
    "sensitivity",
    "simplex",
    "simulate",
    "solver",
]
_HOMES = (
    "analysis",
    "calibration",
    "design",
    "model.scenarios",
    "model",
    "planning",
    "reporting",
    "storage",
    "sweep",
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command's help waits for no JAX, nor a sweep for plots."""
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f".{name}", __name__):
        return importlib.import_module(f".{name}", __name__)
    if name in __all__:
        modules = [importlib.import_module(f".{home}", __name__) for home in _HOMES]
        return globals().setdefault(name, next(vars(x)[name] for x in modules if name in vars(x)))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "plot"})
