"""What a user sees of a compilation, and how Ctrl-C reaches work on other threads.

Both are context variables, so a thread takes part if it runs in a copy of its caller's context.
"""

import contextlib
import contextvars
import ctypes
from collections.abc import Callable, Iterator
from typing import TypeAlias

Notice: TypeAlias = Callable[[], contextlib.AbstractContextManager[None]]
_notice = contextvars.ContextVar[Notice]("notice", default=contextlib.nullcontext)
_stop = contextvars.ContextVar[ctypes.c_bool]("stop")
_NEVER = ctypes.c_bool(False)


@contextlib.contextmanager
def announcing(notice: Notice) -> Iterator[None]:
    """Within this, each compilation takes place inside `with notice()`."""
    token = _notice.set(notice)
    try:
        yield
    finally:
        _notice.reset(token)


def compiling() -> contextlib.AbstractContextManager[None]:
    return _notice.get()()


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Work that began within this gives up once it is left."""
    token = _stop.set(flag := ctypes.c_bool(False))
    try:
        yield
    finally:
        flag.value = True
        _stop.reset(token)


def stop_flag() -> ctypes.c_bool:
    """Compiled code looks at it in every turn of a loop."""
    return _stop.get(_NEVER)


def give_up_if_stopped() -> None:
    if stop_flag():
        raise KeyboardInterrupt
