"""Remarks on a file, gathered so that it draws one warning and one notice at most."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import inform, warn

_NAMED = 5
"""The items that a message names before it only counts them."""


class _Remark(NamedTuple):
    is_doubt: bool
    message: str
    """About the first place that it holds for."""
    places: list[str]


_gathered: contextvars.ContextVar[dict[str, _Remark]] = contextvars.ContextVar("remarks")


@contextlib.contextmanager
def few_messages() -> Iterator[None]:
    """Hold remarks back until a file is read. If it is refused, the error stands alone."""
    if _gathered.get(None) is not None:  # an outer call gives them
        yield
        return
    remarks: dict[str, _Remark] = {}
    token = _gathered.set(remarks)

    def lines(is_doubt: bool) -> str:
        return "\n".join(
            x.message + (f" So too {some(x.places[1:])}." if x.places[1:] else "")
            for x in remarks.values()
            if x.is_doubt == is_doubt
        )

    try:
        yield
    finally:
        _gathered.reset(token)
    if notices := lines(is_doubt=False):
        inform(notices)
    if doubts := lines(is_doubt=True):
        warn(doubts)


def doubt(kind: str, message: str, place: str = "") -> None:
    """Warn of what may change a number. Later remarks of this `kind` add only their place."""
    _gathered.get().setdefault(kind, _Remark(True, message, [])).places.append(place)


def notice(kind: str, message: str, place: str = "") -> None:
    """The same for what is merely left out, which goes to the log."""
    _gathered.get().setdefault(kind, _Remark(False, message, [])).places.append(place)


def some(items: Sequence[object], most: int = _NAMED) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more
