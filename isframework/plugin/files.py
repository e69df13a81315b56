"""Reads a TOML file as people save it, or a bundled example."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isframework.base.component import fold_keys
from isframework.base.errors import InputError, unknown

MAX_BYTES = 1_000_000
EXAMPLES = Path(__file__).with_name("examples")

Source = str | os.PathLike[str] | Mapping[str, Any]


def read_tables(source: Source) -> dict[str, Any]:
    """The top-level tables of a TOML file, or of a dict in its place."""
    if isinstance(source, Mapping):
        return fold_keys("the problem", source)
    path = _locate(source)
    text = _read_text(path)
    try:
        return fold_keys(str(path), tomllib.loads(text))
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


def _locate(source: str | os.PathLike[str]) -> Path:
    name = os.fspath(source)
    if not name.startswith("example:"):
        return Path(name)
    examples = {path.stem: path for path in EXAMPLES.glob("*.toml")}
    if name.removeprefix("example:") not in examples:
        raise unknown("example", name.removeprefix("example:"), examples)
    return examples[name.removeprefix("example:")]


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is past the limit of 1 MB. Build a larger model in Python.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Keys and values are ASCII, so a comment in an older encoding can be read as anything.
    text = raw.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ")
