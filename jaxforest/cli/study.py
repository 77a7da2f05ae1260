"""Flags that are kept in a TOML file."""

import sys
from pathlib import Path
from typing import Any

import cyclopts

from ..errors import unknown

_PAIRS = "set", "grid", "priors", "select"
"""Flags whose values are NAME=VALUE, and which a file may give as a table."""


def read_study(app: cyclopts.App, commands: tuple[str, ...], arguments: Any) -> None:
    """Give the file's values to the flags that were not typed.

    A key at the top serves each subcommand that has such a flag, and one under `[simulate]` serves
    that alone. Paths start from the file's own folder.
    """
    flags = _flags(arguments)
    if "config" not in flags or not flags["config"].tokens:
        return
    path = Path(flags["config"].tokens[-1].value)
    if not path.expanduser().is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    study = _plain(cyclopts.config.Toml(path).config)
    from .commands import app as root

    every = {
        name: _flags(root[name].assemble_argument_collection()) for name in root if name[0] != "-"
    }
    sections = {name: _plain(study.pop(name, {})) for name in every}
    known = dict.fromkeys(flag for own in every.values() for flag in own)
    for section, keys in [("", study), *sections.items()]:
        for key in keys:
            if key not in every.get(section, known):
                where = f"{path}, under [{section}]" if section else path
                raise ValueError(f"{where}: {unknown('key', key, every.get(section, known))}")
    if (unused := study.keys() - flags.keys()) and not any(sections.values()):
        print(f"{path}: {commands[0]} has no use for {', '.join(sorted(unused))}.", file=sys.stderr)

    layers = [
        {key: _words(key, x, flags[key], path.parent) for key, x in layer.items() if key in flags}
        for layer in (sections[commands[0]], study)
    ]
    for layer in layers:
        given = {key: {_name(x.value) for x in flags[key].tokens} for key in _PAIRS if key in flags}
        for key, words in layer.items():
            if key in _PAIRS and all(
                "=" in x for x in [*words, *(x.value for x in flags[key].tokens)]
            ):
                rivals = [key] if key == "select" else given.keys() - {"select"}
                words = [x for x in words if not any(_name(x) in given[name] for name in rivals)]
            elif flags[key].tokens:
                continue
            for index, word in enumerate(words):
                flags[key].append(
                    cyclopts.Token(keyword=f"[{key}]", value=word, source=str(path), index=index)
                )


def _flags(arguments: Any) -> dict[str, Any]:
    return {x.field_info.name: x for x in arguments if not x.children}


def _plain(table: Any) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise ValueError(
            f"A subcommand's name must head a table, as [simulate], not hold {table!r}."
        )
    return {key.replace("-", "_"): value for key, value in table.items()}


def _words(key: str, value: Any, flag: Any, folder: Path) -> list[str]:
    """A value as it would be typed."""

    def text(value: Any) -> str:
        return ",".join(map(str, value)) if isinstance(value, list) else str(value)

    if isinstance(value, dict):
        return [f"{name}={text(x)}" for name, x in value.items()]
    words = list(map(str, value)) if isinstance(value, list) and key != "times" else [text(value)]
    is_path = "Path" in str(flag.hint)

    def located(word: str) -> str:
        is_file = is_path or word.endswith(".nc") or (key == "priors" and "=" not in word)
        return str(folder / Path(word).expanduser()) if is_file else word

    return list(map(located, words))


def _name(word: str) -> str:
    from ..inputs import lookup

    name = word.partition("=")[0]
    return lookup(name) or name
