"""Finds one column in a text file, whatever its separator, title and header."""

import csv
import io
import itertools
import re
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from isframework.base.budget import checkpoint
from isframework.base.errors import InputError, unknown
from isframework.base.files import read_text
from isframework.laws.measured import cells
from isframework.laws.measured.cells import filled, folded, has_values, is_comment
from isframework.laws.measured.separator import find_separator, prepared, split
from isframework.laws.measured.tidy import tidy_cells
from isframework.laws.measured.values import Column

MAX_BYTES = 200_000_000

_HEAD = 300
_LONGEST_LINE = 100_000
_BLOCK = 100_000
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average|count)\W*", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet:
    """A file of rows and columns.

    Args:
        path: Where it is.
        column: The name of the column that is wanted, or its number from 1. With None, it is the
            only one that holds times.
        timestamps: Whether that column holds instants.
        decimal: "comma" or "point", if the user has said which is the decimal mark.

    Attributes:
        remarks: What was taken on trust in reading it.
    """

    def __init__(
        self, path: Path, column: str | int | None, timestamps: bool, decimal: str | None
    ) -> None:
        self._path = path
        text = read_text(path, MAX_BYTES, "200 MB. Use a stretch of the log, or a sample of it")
        if "\0" in text[:4096] or text.startswith(("PK\3\4", "\x1f")):
            raise InputError(f"{path} is not a text file. Unpack it, or save it as CSV.")
        self._bytes = text.encode()
        head = self._head(column, decimal)
        self._bytes = prepared(text, self._separator).encode()
        body = [row for row in head if has_values(row.cells) and not is_comment(row.cells[0])]
        if not body:
            raise InputError(f"{path} has no numbers in its first {_HEAD} rows. Check the file.")
        self._width = statistics.mode(filled(row.cells) for row in reversed(body))
        self._header = self._find_header(head, column)
        data = [row.cells for row in body if row.line > self._header.line]
        if self._header.cells:
            self._width = filled(self._header.cells)
        elif self._separator != ",":  # With commas, a longer row may have a decimal comma.
            self._width = max(map(filled, data))
        self._index = self._find_column(column, data, timestamps)
        self.remarks = [] if isinstance(column, str) else self._doubts(head)

    def column(self) -> Column:
        """Return the wanted `Column`."""
        body = self._bytes.split(b"\n", self._header.line)[self._header.line :]
        blocks = tidy_cells(b"".join(body), self._separator, self._index, self._width)
        blocks = blocks or list(self._blocks())
        if not blocks:
            raise InputError(f"{self._path} has no rows below its header. Check the file.")
        last = self._bytes[-4096:].decode(errors="replace").rstrip().rpartition("\n")[2]
        if _SUMMARY.fullmatch(split(last, self._separator)[0]):
            line = self._bytes.rstrip().count(b"\n") + 1
            raise self._error(line, f"{last[:60]!r} sums up the other rows. Remove it.")
        return Column(blocks, self._separator, self._place)

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {message}")

    def _lines(self) -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(self._bytes), "utf-8")

    def _head(self, column: str | int | None, decimal: str | None) -> list[_Row]:
        """The first rows that are not blank. It finds the separator on the way."""
        numbered = (
            (n, line.rstrip("\n")) for n, line in enumerate(self._lines(), 1) if line.strip()
        )
        lines = dict(itertools.islice(numbered, _HEAD))
        for number, line in lines.items():
            if len(line) > _LONGEST_LINE:
                raise self._error(number, "it is too long. Put each time on a row of its own.")
        try:
            self._separator = find_separator(list(lines.values()), column, decimal)
        except InputError as error:
            raise InputError(f"in {self._path}, {error}") from None
        rows = (
            _Row(number, split(re.sub(r"^# +", "#", line), self._separator))
            for number, line in lines.items()
            if not line.startswith("sep=")
        )
        return [row for row in rows if not cells.is_blank(row.cells)]

    def _find_header(self, head: list[_Row], column: str | int | None) -> _Row:
        """The names of the columns, or else no names and the last line of any title."""
        if isinstance(column, str):
            named = [row for row in head if folded(column) in map(folded, row.cells)]
            if named:
                return min(named, key=lambda row: filled(row.cells) < self._width)
        above = head[: self._first_data(head)]
        if headers := [row for row in above if self._has_names(row.cells)]:
            return max(headers, key=lambda row: (not is_comment(row.cells[0]), row.line))
        titles = [row for row in above if not all(has_values([c]) for c in row.cells if c)]
        return _Row(titles[-1].line if titles else head[0].line - 1, [])

    def _first_data(self, head: list[_Row]) -> int:
        """The index of the first full row with a value, be it only one such as "about 4"."""
        full = [filled(row.cells) >= self._width and not is_comment(row.cells[0]) for row in head]
        first = next(i for i, row in enumerate(head) if full[i] and has_values(row.cells))
        wordy = first > 1 and full[first - 2] and head[first - 1].line == head[first - 2].line + 1
        return first - (wordy and any(map(cells.is_value, " ".join(head[first - 1].cells).split())))

    def _has_names(self, row: list[str]) -> bool:
        """Names may be fewer than cells where decimal commas have split the cells."""
        count = filled(row)
        narrow = self._separator == "," and count > 1 and " " not in "".join(row)
        fits = count == self._width or (not is_comment(row[0]) and (count > self._width or narrow))
        return fits and not has_values(row)

    def _doubts(self, head: list[_Row]) -> list[str]:
        """A spoilt first value below a header looks just like a header below a title."""
        above = [row.cells for row in head if row.line == self._header.line - 1]
        if not above or filled(above[0]) != self._width or is_comment(above[0][0]):
            return []
        return [
            f"lines 1 to {self._header.line} of {self._path.name} were taken for a title and a "
            "header. Name the `column` to be sure."
        ]

    def _find_column(
        self, column: str | int | None, data: list[list[str]], timestamps: bool
    ) -> int:
        names = self._header.cells
        if column is None:
            return self._only_column(data, timestamps)
        found = [index for index, name in enumerate(names) if folded(name) == folded(str(column))]
        if isinstance(column, str) and len(found) == 1:
            return found[0]
        if isinstance(column, int) or column.isdecimal():
            if 1 <= int(column) <= self._width:
                return int(column) - 1
            raise InputError(
                f"column is {column}, but {self._path} has {self._width}. Count from 1."
            )
        if found or not names:
            fault = f"{len(found)} columns called" if found else "no header, and so no column"
            raise InputError(f"{self._path} has {fault} {column!r}. Give its number, from 1.")
        raise InputError(f"in {self._path}: {unknown('column', column, filter(None, names))}")

    def _only_column(self, data: list[list[str]], timestamps: bool) -> int:
        columns = list(enumerate(itertools.zip_longest(*data, fillvalue="")))[: self._width]
        dated = [index for index, column in columns if any(map(cells.is_date, column))]
        timed = [i for i, column in columns if i not in dated and any(map(cells.is_value, column))]
        choices = (dated or timed) if timestamps else (timed or dated)
        if len(choices) > 1:
            names = dict(enumerate(self._header.cells))
            listed = ", ".join(names.get(index) or str(index + 1) for index in choices[:12])
            raise InputError(
                f"{self._path} has several columns of times: {listed}. Give one as `column`."
            )
        return choices[0] if choices else 0

    def _blocks(self) -> Iterator[str]:
        wanted = self._cells(self._reader())
        while block := list(itertools.islice(wanted, _BLOCK)):
            checkpoint()
            is_broken = (text := "\n".join(block)).count("\n") >= len(block)
            yield "\n".join(cell.replace("\n", "?") for cell in block) if is_broken else text

    def _reader(self) -> Any:
        """A CSV reader of the lines below the header."""
        lines = itertools.islice(self._lines(), self._header.line, None)
        return csv.reader(lines, delimiter=self._separator, skipinitialspace=True, strict=True)

    def _cells(self, reader: Any) -> Iterator[str]:
        index, width, line = self._index, self._width, 0
        try:
            for row in reader:
                line = reader.line_num
                cell = row[index].strip() if index < len(row) <= width else ""
                usual = cell[:1].isdigit() and row[0][:1] not in ("#", "/")
                if usual or (cell := self._unusual_cell(row, self._header.line + line)):
                    yield cell
        except csv.Error:
            why = "a quotation mark is not closed where its cell ends. Mend that row."
            raise self._error(self._header.line + line + 1, why) from None

    def _unusual_cell(self, row: list[str], line: int) -> str:
        """The cell of a row that needs a second look, or "" if the row is not a measurement."""
        row = [cell.strip() for cell in row]
        if cells.is_blank(row) or is_comment(row[0]) or row == self._header.cells:
            return ""
        if any(row[self._width :]):
            raise self._error(
                line,
                f"there are {filled(row)} cells, but {self._width} columns. If a decimal comma or "
                "a text has split a cell, put that cell in quotes.",
            )
        if not any(row[self._index : self._index + 1]):
            text = self._separator.join(row)[:60]
            raise self._error(
                line,
                f"column {self._index + 1} is empty in {text!r}. Fill it in, or remove that row.",
            )
        return row[self._index]

    def _place(self, index: int) -> str:
        reader = self._reader()
        next(itertools.islice(self._cells(reader), index, None))
        return f"{self._path}, line {self._header.line + reader.line_num}"
