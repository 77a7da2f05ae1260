"""Checks on the text of each flag, before Cyclopts can round it or fill in a default."""

import itertools
import re
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import get_args

from cyclopts import Argument, Token

from ..errors import warn

_MAY_BE_EMPTY = "set", "grid", "select", "only"
"""Flags that add to a call, so that a script may well have nothing to put after them."""
_MAY_NAME_FILES = "scenario", "scenarios", "priors"
"""Flags that take words, any of which may be a file."""
_RATINGS = "healthy", "infested", "dying", "ignore"
"""Flags for which "" is an empty cell, and whose list may be empty."""


def check_flags(command: str, flags: Mapping[str, Argument]) -> None:
    for name, flag in flags.items():
        if name in _RATINGS:
            continue
        for token in flag.tokens:
            if is_bare(token) and name in _MAY_BE_EMPTY:
                warn(f"{_named(token)} has no value, and changes nothing.")
            elif is_empty(token) and not (is_bare(token) and name == "over"):  # over no dimension
                raise empty(token)
            elif takes(flag, int):
                _check_whole(token)
    _spare_inputs(flags)
    if "sample" in flags and not flags["sample"].tokens:
        for name in ["n"] if command == "optimize" else ["n", "seed"]:
            for token in flags[name].tokens:
                if token.source == "cli":  # a study's may be meant for another subcommand
                    warn(f"{_named(token)} has no effect without --sample.")


def _spare_inputs(flags: Mapping[str, Argument]) -> None:
    """Refuse an --out that is one of the files to be read, under any name."""
    outs = [Path(x.value).expanduser() for x in flags["out"].tokens] if "out" in flags else []
    for name, flag in flags.items():
        if name != "out" and (takes(flag, Path) or name in _MAY_NAME_FILES):
            words = (x for token in flag.tokens for x in (token.value, *token.value.split(",")))
            for source, out in itertools.product((Path(x).expanduser() for x in words), outs):
                if source.is_file() and out.exists() and out.samefile(source):
                    raise ValueError(
                        f"Writing {out} would replace the file that is read. Name another."
                    )


def takes(flag: Argument, kind: type) -> bool:
    """Whether a flag is declared with this type, as in `int | None` or `list[str]`."""
    hints = flag.hint, *get_args(flag.hint)
    return any(getattr(hint, "__origin__", hint) is kind for hint in hints)


def is_bare(token: Token) -> bool:
    """Whether this stands for a flag that takes several values, and was given none."""
    return token.implicit_value == []


def is_empty(token: Token) -> bool:
    return not token.value.strip() and not isinstance(token.implicit_value, bool)


def empty(token: Token) -> ValueError:
    return ValueError(f"{_named(token)} is empty. Give it a value, or leave it out.")


def may_be_thousands(text: str) -> bool:
    """Whether its point could part thousands as well as decimals, as in 4.500."""
    return re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text) is not None


def _check_whole(token: Token) -> None:
    try:
        number = Decimal(token.value)
    except InvalidOperation:
        return  # Cyclopts refuses it
    if may_be_thousands(token.value.strip()):
        raise ValueError(
            f"{_named(token)} has {token.value}, which could be {number.normalize():f} or "
            f"{number * 1000:.0f}. Write a whole number, with no separator."
        )
    if not number.is_finite() or number != number.to_integral_value():
        raise ValueError(f"{_named(token)} must be a whole number, but is {token.value}.")


def _named(token: Token) -> str:
    if token.source == "cli":
        return token.keyword or "An argument"
    return f"{token.source}: {str(token.keyword).strip('[]')}"
