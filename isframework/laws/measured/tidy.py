"""Quick readers for a file in which every row is alike. They give up at the first that is not."""

import contextlib

import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint

_BLOCK = 2**21  # In bytes.
_NEWLINE = ord("\n")


def tidy_cells(body: bytes, separator: str, index: int, width: int) -> list[str] | None:
    """Return one column as blocks of lines, or None if any row needs a closer look.

    Args:
        body: The rows below the header, in UTF-8.
        separator: What stands between two cells.
        index: The column, from 0.
        width: The cells in a row.
    """
    body, blocks, first = body.rstrip(b"\n") + b"\n", [], 0
    if b'"' in body or not separator.isascii() or (separator == " " and b"  " in body):
        return None
    while first < len(body):
        checkpoint()
        last = body.find(b"\n", first + _BLOCK) + 1 or len(body)
        text = np.frombuffer(body, np.uint8, last - first, first)
        if (cells := _column(text, ord(separator), index, width)) is None:
            return None
        blocks.append(cells)
        first = last
    return blocks


def _column(text: Array, separator: int, index: int, width: int) -> str | None:
    marks = np.flatnonzero((text == separator) | (text == _NEWLINE))
    if len(marks) % width:
        return None
    starts, ends = np.append(0, marks[:-1] + 1).reshape(-1, width), marks.reshape(-1, width)
    is_even = ((text[ends] == _NEWLINE) == (np.arange(width) == width - 1)).all()
    heads, tails = text[starts[:, index]], text[ends[:, index] - 1]
    is_bare = (heads >= ord("0")) & (heads <= ord("9")) & (tails > ord(" ")) & (tails < 128)
    if not (is_even and is_bare.all()) or np.isin(text[starts[:, 0]], list(b"#/ ")).any():
        return None
    sizes = ends[:, index] + 1 - starts[:, index]
    stops = sizes.cumsum()
    cells = text[np.arange(stops[-1]) + np.repeat(starts[:, index] - stops + sizes, sizes)]
    cells[stops - 1] = _NEWLINE
    return bytes(cells[:-1].data).decode()


def tidy_microseconds(block: str) -> Array | None:
    """Return the instants in a `block`, if each is as 2024-01-31T09:30:00.25, with a Z or none."""
    lines = block.count("\n") + 1
    if block.count("Z") == lines:
        block = block.replace("Z\n", "\n").removesuffix("Z")
    with contextlib.suppress(ValueError):
        cells = np.array(block.encode("ascii").split(b"\n"))
        letters = cells.view(np.uint8).reshape(lines, -1)
        has_seconds = letters.shape[1] > 18 and (letters[:, 16] == ord(":")).all()
        has_zone = not np.isin(letters[:, 19:], list(b"\0.0123456789")).all()
        if has_seconds and not has_zone and (letters[:, 4] == ord("-")).all():
            return cells.astype("datetime64[us]").view(np.int64)
    return None
