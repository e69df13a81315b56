"""Finds a file or a bundled example, and reads its text as people save it."""

import gzip
import os
import zlib
from pathlib import Path

from isframework.base.errors import InputError, unknown

EXAMPLES = Path(__file__).parent.with_name("examples")

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
"""A few accents cannot choose among more. Other code pages keep their digits in these."""

_PLAIN = {
    "\r\r\n": "\n",
    "\r\n": "\n",
    "\r": "\n",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
    "\N{ZERO WIDTH SPACE}": "",
    "\N{NO-BREAK SPACE}": " ",
}


def locate(source: str | os.PathLike[str]) -> Path:
    """The path of a file, or of the bundled one that "example:NAME" stands for."""
    name = os.fspath(source)
    if not name.startswith("example:"):
        return Path(name)
    examples = {path.name.removesuffix(".toml"): path for path in EXAMPLES.iterdir()}
    if name.removeprefix("example:") not in examples:
        raise unknown("example", name.removeprefix("example:"), examples)
    return examples[name.removeprefix("example:")]


def read_bytes(path: Path, most: int, limit: str) -> bytes:
    """The content of a file, unpacked if a .gz. Past `most` bytes it is refused by `limit`."""
    try:
        large = path.stat().st_size > most
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            raw = b"" if large else file.read(most + 1)
    except (OSError, ValueError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read {path}: {reason}. Check the path.") from None
    if large or len(raw) > most:
        raise InputError(f"{path} is past the limit of {limit}.")
    return raw


def read_text(path: Path, most: int, limit: str) -> str:
    """The text of a file in any usual encoding, with plain line ends and no unseen characters."""
    from charset_normalizer import from_bytes

    found = from_bytes(read_bytes(path, most, limit), cp_isolation=_ENCODINGS, threshold=10).best()
    if found is None or "\0" in (text := str(found)) or found.raw.startswith(b"PK\3\4"):
        raise InputError(f"{path} is not a text file. Unpack it, or save it as text in UTF-8.")
    for written, plain in _PLAIN.items():
        text = text.replace(written, plain)
    return text.rstrip("\x1a")
