"""The table in a data file: its header, its rows of data, and which column is which."""

import statistics
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from isframework.base.errors import InputError, unknown
from isframework.laws.measured.cells import filled, folded, has_values, is_date, is_value
from isframework.laws.measured.grid import HEAD, NO_SEPARATOR, Grid, Row, literal

_BLANK = r"\s*|[-=+|:\s]*[-=]{3}[-=+|:\s]*|```\w*"
_SPACES = 'If spaces separate its columns, add separator = " ".'


class Sheet:
    """The rows of data in a `grid`, without its title, header, comments and blank rows.

    Args:
        grid: The file.
        column: The column that is wanted, which shows the header if it is a name.
        separator: What separates the columns, if the user has said so.
        decimal: "comma" or "point", if the user has said which is the decimal mark.

    Attributes:
        names: The names of the columns, or none if there is no header.
        remarks: What was taken on trust in reading it.
    """

    def __init__(
        self, grid: Grid, column: str | int | None, separator: str | None, decimal: str | None
    ) -> None:
        self.grid, self.path, self.decimal = grid, grid.path, decimal
        self.names: list[str] = []
        self.remarks: list[str] = []
        if grid.has_names:
            self.separator, self.names = "", grid.unpack()
            return
        self.separator = separator or grid.separator()
        if self.separator == "," and not separator and self._is_one_column(column):
            self.separator = NO_SEPARATOR
        grid.split(self.separator)
        grid.drop(f"regexp_full_match({grid.joined}, {literal(_BLANK)})")
        self._find_header(column)

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first cells of each column."""
        rows = [row.cells for row in self.grid.rows()]
        if not rows:
            raise InputError(f"{self.path} has no rows of data. Check the file.")
        count = len(self.names) or max(map(len, rows))
        return [[row[index] if index < len(row) else "" for row in rows] for index in range(count)]

    def label(self, index: int) -> str:
        """Return a column's name or number as a problem file writes it."""
        return f'"{self.names[index]}"' if any(self.names[index : index + 1]) else str(index + 1)

    def find(self, column: str | int) -> int:
        """Return the index of a `column` that is given by its name, or its number from 1."""
        found = [i for i, name in enumerate(self.names) if folded(name) == folded(str(column))]
        found = [index for index in found if self.names[index] == column] or found
        if isinstance(column, str) and len(found) == 1:
            return found[0]
        if isinstance(column, int) or column.isdecimal():
            if 1 <= int(column) <= len(self.sample):
                return int(column) - 1
            raise InputError(
                f"there is no column {column}: {self.path} has {len(self.sample)}. {_SPACES}"
            )
        if found or not self.names:
            fault = f"{len(found)} columns called" if found else "no header, and so no column"
            raise InputError(f"{self.path} has {fault} {column!r}. Give its number, from 1.")
        raise InputError(f"in {self.path}: {unknown('column', column, filter(None, self.names))}")

    def valued(self) -> list[int]:
        """Return the columns that hold numbers or instants, but for the index of pandas."""
        found = [index for index, cells in enumerate(self.sample) if any(map(is_value, cells))]
        is_index = self.names[:1] == [""] and all(map(str.isdecimal, self.sample[0]))
        return found[1:] if is_index and len(found) > 1 else found

    def numbers_rows(self, index: int) -> bool:
        """Return whether a column only counts up, one a row."""
        cells = self.sample[index]
        return any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))

    def only(self, timestamps: bool, besides: list[int]) -> int:
        """Return the one column of times, or with `timestamps` of instants, `besides` some."""
        valued = [index for index in self.valued() if index not in besides]
        dated = [index for index in valued if any(map(is_date, self.sample[index]))]
        timed = [index for index in valued if index not in dated]
        choices = (dated or timed) if timestamps else (timed or dated)
        if len(choices) > 1:
            listed = ", ".join(map(self.label, choices[:12]))
            raise InputError(
                f"{self.path} has several columns of times: {listed}. Give one as `column`."
            )
        if not choices:
            raise InputError(f"{self.path} has no column of numbers. {_SPACES}")
        return choices[0]

    def keep(self, where: Mapping[str, Any]) -> list[int]:
        """Keep the rows that have the given values, and return the columns that were looked at."""
        indices = [self.find(key) for key in where]
        for index, wanted in zip(indices, where.values(), strict=True):
            choices = wanted if isinstance(wanted, tuple) else [wanted]
            matches = f"coalesce({' OR '.join(_equals(index, one) for one in choices)}, false)"
            if not self.grid.rows(matches, 1):
                raise InputError(
                    f"`where` leaves no rows of {self.path}: column {self.label(index)} never has "
                    f"{wanted!r}. It has {', '.join(self.kinds(index))}."
                )
            self.grid.drop(f"NOT {matches}")
        vars(self).pop("sample", None)
        self._require_even_rows()
        return indices

    def kinds(self, index: int) -> list[str]:
        """Return the first few different cells of a column."""
        query = f"SELECT trim(c{index}) AS x FROM cells WHERE x != '' GROUP BY x ORDER BY min(row)"
        return [cell[:40] for (cell,) in self.grid.fetch(f"{query} LIMIT 12")]

    def require(self, index: int, condition: str, why: str) -> None:
        """Refuse the first row at which an SQL `condition` fails, with its cell and `why`."""
        for row in self.grid.rows(f"NOT coalesce({condition}, false)", 1):
            raise self.refusal(row, index, why)

    def refusal(self, row: Row, index: int, why: str) -> InputError:
        """Return the error that quotes a cell of a `row`, and goes on with `why`."""
        if any(row.cells[index : index + 1]):
            return self.grid.refusal(row.number, f"{row.cells[index][:60]!r} {why}")
        why = f"column {self.label(index)} is empty. Fill it in, or pick other rows with `where`."
        return self.grid.refusal(row.number, why)

    def _is_one_column(self, column: str | int | None) -> bool:
        """Whether lines such as `1,5` are each one value. They might be two."""
        lines = [line.strip() for line in self.grid.lines() if not line.startswith("#")]
        later = lines[len(lines) // 2 :]
        if not later or sum(map(is_value, later)) < 0.8 * len(later):
            return False
        first = next((i for i, line in enumerate(lines) if is_value(line) and line != ",0"), 0)
        if not (split := [line for line in lines[first:] if "," in line and is_value(line)]):
            return True
        if any("," not in line for line in later) or (first and "," not in lines[first - 1]):
            return True
        if first or self.decimal or column not in (None, 1):
            return self.decimal == "comma"
        raise InputError(
            f"in {self.path}, {split[0]!r} is ambiguous: it may be one value or two columns. Add "
            'decimal = "comma" for one value, or separator = "," for two.'
        )

    def _find_header(self, column: str | int | None) -> None:
        grid, head = self.grid, self.grid.rows()
        body = [row.cells for row in head if has_values(row.cells)]
        if not body:
            raise InputError(f"{self.path} has no numbers in its first {HEAD} rows. {_SPACES}")
        width, full = (statistics.mode(map(size, body[::-1])) for size in (len, filled))
        grid.drop(self._comment(width))
        rest = grid.rows()
        data = [row for row in rest if has_values(row.cells) and len(row.cells) >= width]
        first = next((row for row in data if filled(row.cells) >= full), (data or head)[0])

        wanted = folded(column) if isinstance(column, str) else None
        named = [row for row in head if wanted in set(map(folded, row.cells))]
        above = [row for row in head[: head.index(first)] if not has_values(row.cells)][::-1]
        titles = [row for row in above if row in rest and filled(row.cells) >= min(full, 2)]
        comments = [row for row in above if len(row.cells) == width and row not in rest]
        headers = sorted(named, key=lambda row: filled(row.cells) < full) or titles or comments
        if not headers:
            grid.drop(f"row < {(data or head)[0].number}")
            return
        number, names = headers[0]
        self.names = names[: filled(names)]
        is_repeat = " AND ".join(_equals(index, name) for index, name in enumerate(self.names))
        grid.drop(f"row <= {number} OR ({is_repeat})")
        if not named and len(titles) > 1:
            self._doubt_header(*titles[:2])

    def _comment(self, width: int) -> str:
        """SQL for whether a row is a comment. One that has the form of the data is not."""
        others = [f"regexp_matches(c{index}, '^\\s*\\d')" for index in range(1, width)]
        is_data = f"{self._has_cells(width)} AND ({' OR '.join(others) or 'false'})"
        is_marked = r"regexp_matches(c0, '^\s*(#|//)') AND NOT c0 SIMILAR TO '#(N/A|[A-Z/0]+[!?])'"
        return f"{is_marked} AND NOT coalesce({is_data}, false)"

    def _has_cells(self, count: int) -> str:
        return f"c{count - 1} IS NOT NULL" + f" AND c{count} IS NULL" * (count < self.grid.count)

    def _doubt_header(self, header: Row, title: Row) -> None:
        """A spoilt first value below a header looks just like a header below a title."""
        line = self.grid.line(header.number)
        if self.grid.line(title.number) == line - 1 and filled(title.cells) == len(self.names):
            self.remarks.append(
                f"lines 1 to {line} of {self.path.name} were taken for a title and a header. "
                "Name the `column` to be sure."
            )

    def _require_even_rows(self) -> None:
        """A cell too many puts the wrong one in its column."""
        count = len(self.names) or statistics.mode(len(row.cells) for row in self.grid.rows())
        beyond = [f"trim(c{index}) != ''" for index in range(count, self.grid.count)]
        uneven = " OR ".join(beyond) if self.names else f"NOT ({self._has_cells(count)})"
        for number, row in self.grid.rows(uneven or "false", 1):
            why = (
                f"there are {len(row)} cells, but {count} columns. If a decimal comma or a text "
                "has split a cell, put it in quotes."
            )
            kinds = 'If the rows are of several kinds, pick one, as in where = {1 = "REQUEST"}.'
            raise self.grid.refusal(number, why if self.names else f"{why} {kinds} {_SPACES}")


def _equals(index: int, value: Any) -> str:
    if isinstance(value, bool):
        return f"lower(trim(c{index})) = '{str(value).lower()}'"
    if isinstance(value, str):
        return f"trim(c{index}) = {literal(value.strip())}"
    return f"try_cast(c{index} AS DOUBLE) = {float(value)!r}"
