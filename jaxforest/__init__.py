"""Fast sweeps of Tilman & Haight's model of forest pest policy (arXiv 2312.05403)."""

import importlib
import importlib.metadata
import importlib.util
from typing import TYPE_CHECKING

from .errors import SweepWarning

if TYPE_CHECKING:
    from . import model, solver
    from .analysis.compare import compare
    from .analysis.discover import discover
    from .analysis.drivers import drivers
    from .analysis.gradients import gradients
    from .analysis.rerun import rerun
    from .analysis.sensitivity import sensitivity
    from .calibration import calibrate, count_trees
    from .design import cases, grid, preset, sample, simplex
    from .model.parameters import Params
    from .model.scenarios import Scenario
    from .planning import optimize
    from .reporting import report
    from .storage import save
    from .sweep import policy, simulate

importlib.import_module(".origin", __name__)  # it notes the source, before more of that is imported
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
    "model",
    "model.scenarios",
    "design",
    "storage",
    "sweep",
    "calibration",
    "planning",
    "reporting",
)
"""Where a public name is looked for, unless it is an analysis, which has a module of its name."""


def __getattr__(name: str) -> object:
    """Import on first use, so that the command's help waits for no JAX, nor a sweep for plots."""
    if name.isidentifier() and not name.startswith("_") and _is_module(name):
        return importlib.import_module(f".{name}", __name__)
    if name in __all__:
        for home in [f"analysis.{name}"] if _is_module(f"analysis.{name}") else _HOMES:
            if hasattr(module := importlib.import_module(f".{home}", __name__), name):
                return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _is_module(name: str) -> bool:
    return importlib.util.find_spec(f".{name}", __name__) is not None


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "plot"})
