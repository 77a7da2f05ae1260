"""All that bends XLA or knows a device: clients, fusion, compilation, cores and memory."""

from .compiler import Backend, aligned
from .fusion import Bundle, bundle, opened, unfused
from .lanes import Kernel, run_lanes
from .modes import in_either_mode
from .resources import as_dtype, cores, device_names, find_devices, require_memory
from .stages import Stages

__all__ = [
    "Backend",
    "Bundle",
    "Kernel",
    "Stages",
    "aligned",
    "as_dtype",
    "bundle",
    "cores",
    "device_names",
    "find_devices",
    "in_either_mode",
    "opened",
    "require_memory",
    "run_lanes",
    "unfused",
]
