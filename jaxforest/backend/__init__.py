"""All that bends XLA or knows a device: clients, fusion, compilation, cores and memory."""

from .blas import one_blas_thread
from .bundles import Bundle, bundle
from .compiler import Backend, aligned
from .kernels import Kernel, Pace
from .lanes import run_lanes
from .modes import compiled_apart, in_either_mode
from .resources import Devices, as_dtype, cores, device_names, find_devices, require_memory
from .transfers import download, upload_rows

__all__ = [
    "Backend",
    "Bundle",
    "Devices",
    "Kernel",
    "Pace",
    "aligned",
    "as_dtype",
    "bundle",
    "compiled_apart",
    "cores",
    "device_names",
    "download",
    "find_devices",
    "in_either_mode",
    "one_blas_thread",
    "require_memory",
    "run_lanes",
    "upload_rows",
]
