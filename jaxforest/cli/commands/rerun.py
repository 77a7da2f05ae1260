"""`jaxforest rerun`."""

import importlib
from pathlib import Path

import jaxforest as jf

from ..flags import (
    Out,
    Study,
)


def rerun(file: Path, /, *, out: Out = None, config: Study = None) -> None:
    """Compute a result again from its file alone."""
    result = jf.rerun(file, out=out)
    importlib.import_module(f".{result.attrs['sweep']}", __package__).show(result, out)
