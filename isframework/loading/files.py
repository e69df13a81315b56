"""Reads the tables of a problem file."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isframework.base.component import fold_keys
from isframework.base.errors import InputError
from isframework.base.fields import fold
from isframework.base.files import locate, read_text

MAX_BYTES = 1_000_000
MAX_DEPTH = 20

_QUOTED = re.compile(r"""["](?:[^"\\]|\\.)*+"?|'[^']*+'?""")

Source = str | os.PathLike[str] | Mapping[str, Any]


def read_tables(source: Source) -> dict[str, Any]:
    """The top-level tables of a TOML file, or of a dict in its place."""
    if isinstance(source, Mapping):
        return fold_keys("the problem", source)
    path = locate(source)
    text = read_text(path, MAX_BYTES, "1 MB. Build a larger model in Python")
    _refuse_deep_keys(path, text)
    try:
        return fold_keys(str(path), _anchored(tomllib.loads(text), path.absolute().parent))
    except RecursionError:
        raise InputError(f"{path} nests brackets too deeply to be a problem file.") from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        lines = text.rstrip().split("\n")
        place = re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        raise InputError(
            f"{path} is not valid TOML: {error}. Mend line {number}: {lines[number - 1][:80]}"
        ) from None


def _refuse_deep_keys(path: Path, text: str) -> None:
    """The parser's memory grows with the square of a dotted key's length."""
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > MAX_DEPTH:
            bare = _QUOTED.sub("x", line).partition("#")[0]
            if any(key.count(".") > MAX_DEPTH for key in re.split(r"[=,]", bare)):
                raise InputError(
                    f"{path} has a dotted key of more than {MAX_DEPTH} parts. No problem is nested "
                    f"so deeply. Mend line {number}: {line[:80]}"
                )


def _anchored(value: Any, folder: Path) -> Any:
    """The same tables, with the `file` of every law taken relative to this folder."""
    if isinstance(value, list):
        return [_anchored(entry, folder) for entry in value]
    if not isinstance(value, dict):
        return value
    table = {key: _anchored(entry, folder) for key, entry in value.items()}
    keys = {fold(key): key for key in table}
    name = table[keys["file"]] if {"dist", "file"} <= keys.keys() else None
    if isinstance(name, str) and not name.startswith("example:"):
        table[keys["file"]] = str(folder / os.path.expanduser(name))
    return table
