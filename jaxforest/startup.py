"""What XLA must be told before it starts. This is `backend/`'s concern, but may import no JAX."""

import importlib.metadata
import os

FUSE_BY_HAND = [*map(int, importlib.metadata.version("jaxlib").split(".")[:2])] < [0, 13]
"""Later releases abort on a fusion that XLA did not make itself."""
_PROCESS_OPTIONS = (
    "xla_cpu_use_multi_output_fusion=true",
    "xla_cpu_small_while_loop_byte_threshold=1000000000",
)


def set_process_options() -> None:
    """Where we cannot fuse by hand, ask XLA to fuse more, unless the user has said otherwise.

    XLA ignores extra options that it does not know, and all options once it has started.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    names_a_file = flags.strip() and not flags.lstrip().startswith("-")
    if not FUSE_BY_HAND and not names_a_file and "xla_backend_extra_options" not in flags:
        ours = "--xla_backend_extra_options=" + ",".join(_PROCESS_OPTIONS)
        os.environ["XLA_FLAGS"] = f"{ours} {flags}".strip()
