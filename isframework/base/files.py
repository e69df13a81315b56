"""Finds a file or a bundled example, and reads its text as people save it."""

import codecs
import os
from pathlib import Path

from isframework.base.errors import InputError, unknown

EXAMPLES = Path(__file__).parent.with_name("examples")


def locate(source: str | os.PathLike[str]) -> Path:
    """The path of a file, or of the bundled one that "example:NAME" stands for."""
    name = os.fspath(source)
    if not name.startswith("example:"):
        return Path(name)
    examples = {path.name.removesuffix(".toml"): path for path in EXAMPLES.iterdir()}
    if name.removeprefix("example:") not in examples:
        raise unknown("example", name.removeprefix("example:"), examples)
    return examples[name.removeprefix("example:")]


def read_text(path: Path, most: int, limit: str) -> str:
    """The text of a file in any usual encoding. Past `most` bytes it is refused, with `limit`."""
    try:
        with path.open("rb") as file:
            large = os.fstat(file.fileno()).st_size > most
            raw = b"" if large else file.read(most + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"cannot read {path}: {reason}. Check the path.") from None
    if large or len(raw) > most:
        raise InputError(f"{path} is past the limit of {limit}.")
    text = _decode(raw).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for unseen in "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}":
        text = text.replace(unseen, "")
    return text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", errors="replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    for encoding, high in [("utf-16-le", raw[1:200:2]), ("utf-16-be", raw[:200:2])]:
        if high.count(0) > 0.8 * len(high):
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
