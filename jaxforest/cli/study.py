"""Flags that are kept in a TOML file."""

import json
import re
import sys
import tomllib
from pathlib import Path

from cyclopts import App, Argument, ArgumentCollection, Token

from ..errors import unknown
from .checks import check_flags, empty, is_bare, takes

_PAIRS = "set", "grid", "priors", "select", "only"
"""Flags whose values are NAME=VALUE, and which a file may give as a table."""
Flags = dict[str, Argument]


def complete_flags(
    root: App, _: App, commands: tuple[str, ...], arguments: ArgumentCollection
) -> None:
    """Add a study's values to the flags that were typed, and check them all.

    `root` is the whole command. Cyclopts gives the other arguments.
    """
    flags = _flags(arguments)
    study = flags["config"].tokens[-1].value if "config" in flags and flags["config"].tokens else ""
    if study:
        path = Path(study).expanduser()
        for layer in _layers(root, path, commands[0]):
            _add(layer, flags, path)
    check_flags(commands[0] if commands else "", flags)


def _layers(root: App, path: Path, command: str) -> list[dict[str, object]]:
    """The keys under this subcommand's name, and then those at the top, which serve each."""

    every = {
        name: _flags(root[name].assemble_argument_collection()).keys() - {"config"}
        for name in root
        if name[0] != "-"
    }
    study = _plain(_load(path), path)
    sections = {name: _plain(study.pop(name, {}), path) for name in every}
    for section, keys in [("", study), *sections.items()]:
        known = every[section] if section else set().union(*every.values())
        if strange := [key for key in keys if key not in {*known, "config"}]:
            where = f"{path}, under [{section}]" if section else path
            raise ValueError(f"{where}: {unknown('key', strange[0], sorted(known))}")
    unused = (study | sections[command]).keys() - every[command]
    if "config" in unused or (unused and not any(sections.values())):
        print(f"{path}: {command} has no use for {', '.join(sorted(unused))}.", file=sys.stderr)
    return [
        {key: value for key, value in layer.items() if key not in unused}
        for layer in (sections[command], study)
    ]


def _load(path: Path) -> dict[str, object]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    data = path.read_bytes()
    try:
        # Windows' editors add a byte order mark, or write UTF-16. Decimals are kept as they were
        # typed, so that 4.000 is checked as it is in a flag.
        return tomllib.loads(data.decode(json.detect_encoding(data)), parse_float=str)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} cannot be decoded ({error}). Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def _add(layer: dict[str, object], flags: Flags, path: Path) -> None:
    """Give values to the flags that have none yet. NAME=VALUE pairs are merged by name."""
    given = {key: {_name(x.value) for x in flags[key].tokens} for key in _PAIRS if key in flags}
    for key, value in layer.items():
        flag, words = flags[key], _words(key, value, flags[key], path)
        for token in flag.tokens:
            if is_bare(token) and key in _PAIRS and words:  # to clear the study's, or to add none?
                raise empty(token)
        if key in _PAIRS and all("=" in x for x in [*words, *(x.value for x in flag.tokens)]):
            rivals = [key] if key == "select" else given.keys() - {"select"}
            words = [x for x in words if not any(_name(x) in given[name] for name in rivals)]
        elif flag.tokens:
            continue
        elif not words:
            flag.append(Token(keyword=f"[{key}]", source=str(path), implicit_value=[]))
        for index, word in enumerate(words):
            flag.append(Token(keyword=f"[{key}]", value=word, source=str(path), index=index))


def _flags(arguments: ArgumentCollection) -> Flags:
    return {x.field_info.name: x for x in arguments if not x.children}


def _plain(table: object, path: Path) -> dict[str, object]:
    """A table of the file, with each - in a key as _."""
    if not isinstance(table, dict):
        raise ValueError(
            f"{path}: a subcommand's name must head a table, as [simulate], not hold {table!r}."
        )
    plain = {key.replace("-", "_"): value for key, value in table.items()}
    for key in table.keys() & plain.keys():
        if "_" in key and key.replace("_", "-") in table:
            raise ValueError(f"{path} gives {key} twice, with - and with _. Keep one.")
    return plain


def _words(key: str, value: object, flag: Argument, path: Path) -> list[str]:
    """A value as it would be typed. Paths start from the study's own folder."""

    def text(value: object) -> str:
        return ",".join(map(str, value)) if isinstance(value, list) else str(value)

    if isinstance(value, dict):
        if value and key not in _PAIRS:
            raise ValueError(f"{path}: {key} takes no table of names and values.")
        if key == "only":  # a word for each value, since a value may hold a comma
            lists = {name: x if isinstance(x, list) else [x] for name, x in value.items()}
            return [f"{name}={x}" for name, values in lists.items() for x in values]
        return [f"{name}={text(x)}" for name, x in value.items()]
    words = list(map(str, value)) if isinstance(value, list) and key != "times" else [text(value)]
    if len(words) > 1 and not takes(flag, list):
        raise ValueError(f"{path}: {key} takes one value, but has {value}.")

    def located(word: str) -> str:
        is_plan = word.endswith(".nc") or (key in ("scenario", "scenarios") and "." in word)
        is_file = takes(flag, Path) or is_plan or (key == "priors" and "=" not in word)
        if is_file and re.search("[\0-\x1f]", word):
            raise ValueError(
                f"{path}: {key} has {word!r}. In double quotes a backslash starts an escape, so "
                "write a path with / or in single quotes."
            )
        return str(path.parent / Path(word).expanduser()) if is_file and word else word

    return list(map(located, words))


def _name(word: str) -> str:
    from ..inputs import lookup

    name = word.partition("=")[0]
    return lookup(name) or name
