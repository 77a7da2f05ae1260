"""The command: it gathers the subcommands, and turns an error into one line."""

import functools
import importlib
import io
import pkgutil
import shlex
import sys
import warnings

from cyclopts import App, Parameter

import jaxforest as jf

from . import commands
from .study import complete_flags

app = App(
    name="jaxforest",
    help="Sweep a model of forest pest policy, fit it to surveys, and plan within a budget.\n\n"
    "An error is one line. Add --traceback to any command to see where it arose.",
    version=jf.__version__,
    result_action="return_value",
    default_parameter=Parameter(negative=()),
)
app.config = functools.partial(complete_flags, app)
for module in pkgutil.iter_modules(commands.__path__):
    app.command(getattr(importlib.import_module(f"{commands.__name__}.{module.name}"), module.name))


def main(arguments: list[str] | None = None) -> None:
    """Run the command. An error is one line, unless the arguments have --traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe lacks the paper's symbols
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    words = shlex.split(words) if isinstance(words, str) else list(words)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app([word for word in words if word != "--traceback"])
    except (ValueError, TypeError, OSError, LookupError, MemoryError) as error:
        if "--traceback" in words:
            raise
        if isinstance(error, TypeError | LookupError):  # these may well be faults of our own
            sys.exit(f"jaxforest: {type(error).__name__}: {error} (--traceback shows where)")
        sys.exit(f"jaxforest: {error}")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"jaxforest: warning: {message}", file=sys.stderr)
