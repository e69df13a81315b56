"""A table as LaTeX that fits the page of an article, and needs no package but booktabs.

A wide table takes smaller type and wraps its long texts. One that is still too wide, or is too
long, becomes several, each with the heads and the leading columns.
"""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from isframework.report import escapes
from isframework.report.formats import TextGrid, grid
from isframework.report.items import Table

_PAGE_WIDTH = 345  # In points, as in the article class.
_PAGE_LINES = 40
_PADDING = 4
_SIZES = {"small": 9.3, "footnotesize": 8.5, "scriptsize": 8.0}  # The points in an em.
_LONGEST_TEXT = 14.0  # In ems. A longer one is wrapped.


class _Column(NamedTuple):
    number: int
    head: list[str]
    ems: float
    alignment: str


def tex(table: Table) -> str:
    """Return the source of a `table`, to `\\input` in the text or in a float."""
    cells = grid(table)
    columns = [_column(cells, number) for number in range(len(cells.heads))]
    size = next((size for size in _SIZES if _fit(columns, size)), "scriptsize")
    tabulars = [
        _tabular(cells, part, rows)
        for part in _side_by_side(cells, columns, size)
        for rows in _pages(cells, part)
    ]
    opening = rf"\begingroup\{size}\setlength{{\tabcolsep}}{{{_PADDING}pt}}\noindent"
    body = "\n\\par\\bigskip\\noindent\n".join(tabulars)
    return f"% Needs \\usepackage{{booktabs}}.\n{opening}\n{body}%\n\\endgroup\n"


def fits(table: Table) -> bool:
    """Return whether all the columns of a `table` fit side by side."""
    cells = grid(table)
    return _fit([_column(cells, number) for number in range(len(cells.heads))], "scriptsize")


def _ems(text: str) -> float:
    """At least the width of `text` in Computer Modern."""

    def width(char: str) -> float:
        if char in " .,:;'()[]fijlrt":
            return 0.36
        if char.isdigit() or (char.isascii() and char.islower() and char not in "mw"):
            return 0.52
        return 0.85 if char.isascii() or "U+" not in escapes.words(char) else 5.5

    return sum(map(width, text))


def _column(cells: TextGrid, number: int) -> _Column:
    words = [row[number] for row in cells.rows]
    ems = max(_ems(word) + 0.5 * (cells.numeric[number] and "e" in word) for word in words)
    alignment = "r" if cells.numeric[number] else "l" if ems <= _LONGEST_TEXT else "p"
    ems = min(ems, _LONGEST_TEXT) if alignment == "p" else ems
    head = cells.heads[number]
    room = max(int(2 * ems), len(head) // 2 + 2, 7)
    lines = textwrap.wrap(head, room, break_long_words=False)
    return _Column(number, lines, max(ems, *map(_ems, lines), 0), alignment)


def _fit(columns: Sequence[_Column], size: str) -> bool:
    text = _SIZES[size] * sum(column.ems for column in columns)
    return text + 2 * _PADDING * len(columns) <= _PAGE_WIDTH


def _side_by_side(cells: TextGrid, columns: list[_Column], size: str) -> list[list[_Column]]:
    """The columns in sets that fit. Each begins with those, up to three, that tell rows apart."""
    apart = (n for n in (1, 2, 3) if len({tuple(row[:n]) for row in cells.rows}) == len(cells.rows))
    leading = columns[: next(apart, 2)]
    parts = [list(leading)] if columns else []
    for column in columns[len(leading) :]:
        if parts[-1] != leading and not _fit([*parts[-1], column], size):
            parts.append(list(leading))
        parts[-1].append(column)
    return parts


def _pages(cells: TextGrid, columns: Sequence[_Column]) -> list[list[int]]:
    pages: list[list[int]] = [[]]
    used = 0.0
    for number, row in enumerate(cells.rows):
        lines = max(1 + _ems(row[c.number]) // c.ems if c.alignment == "p" else 1 for c in columns)
        lines += 0.5 * cells.breaks[number]
        if pages[-1] and used + lines > _PAGE_LINES:
            pages.append([])
            used = 0.0
        pages[-1].append(number)
        used += lines
    return pages


def _tabular(cells: TextGrid, columns: Sequence[_Column], rows: Sequence[int]) -> str:
    layout = "".join(f"p{{{c.ems:g}em}}" if c.alignment == "p" else c.alignment for c in columns)
    lines = [rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
    lines += [" & ".join(map(_head, columns)) + r" \\", r"\midrule"]
    for row in rows:
        if cells.breaks[row] and row != rows[0]:
            lines.append(r"\addlinespace")
        lines.append(" & ".join(_cell(cells.rows[row][c.number], c) for c in columns) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _head(column: _Column) -> str:
    lines = r"\\".join(map(escapes.words, column.head))
    side = "r" if column.alignment == "r" else "l"
    return rf"\shortstack[{side}]{{{lines}}}" if len(column.head) > 1 else lines


def _cell(text: str, column: _Column) -> str:
    if column.alignment == "p":
        return rf"\rightskip=0pt plus 1fil\relax {escapes.words(text)}"
    return escapes.number(text) if column.alignment == "r" else escapes.words(text)
