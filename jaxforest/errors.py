"""How this package says that something is wrong: a warning, a status, and shared wording."""

import difflib
import enum
import logging
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType


class SweepWarning(UserWarning):
    """Some numbers are missing, or not quite what was asked for."""


def warn(message: str) -> None:
    """Warn at the line of the user's code that called into this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and (
        Path(frame.f_code.co_filename).is_relative_to(Path(__file__).parent)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SweepWarning, stacklevel=level)


def inform(message: str) -> None:
    """Give a notice: of something that was probably meant, and that the user should know of."""
    logging.getLogger("jaxforest").warning("%s", message)


def unknown(kind: str, given: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the `known` ones."""
    known = list(known)
    near = difflib.get_close_matches(str(given).lower(), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return ValueError(f"Unknown {kind} {given!r}.{hint} Choose from: {', '.join(known)}.")


class Status(enum.IntEnum):
    """Why a run has no numbers. The values are part of the file format."""

    good = 0
    invalid_parameters = 1
    step_limit_reached = 2
    not_finite = 3
    undecided = 4
    hidden_jump = 5


def in_words(size: float) -> str:
    """A number of bytes, as people say it."""
    for unit in ("kB", "MB", "GB", "TB"):
        size /= 1000
        if size < 1000 or unit == "TB":
            break
    return f"{size:,.1f} {unit}"
