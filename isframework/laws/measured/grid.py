"""The cells of a data file, as text. DuckDB splits the file, and is left to guess nothing more."""

import bisect
import functools
import itertools
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.errors import InputError
from isframework.base.files import read_bytes, read_text

MAX_BYTES = 200_000_000
HEAD = 300
"""The rows that show how a file is laid out."""

NO_SEPARATOR = "\x1f"

_LIMIT = "200 MB. Use a stretch of the log, or a sample of it"
_MOST_COLUMNS = 1000
_QUOTED = r'"[^"]*"'
_DECIMAL_COMMA = r"(?<![^;\t|\n])([\d .:/T-]*\d),(?=\d+ *(?![^;\t|\n]))"
_READERS = {"parquet": "read_parquet(?)"} | dict.fromkeys(
    ["json", "jsonl", "ndjson"], "read_json(?, sample_size = -1, map_inference_threshold = -1)"
)


class Row(NamedTuple):
    """A row's `number` from 0, and its `cells` without the spaces around them."""

    number: int
    cells: list[str]


class Grid:
    """A file as the SQL table `cells`, with a `row` number and the columns `c0`, `c1` and so on.

    A row that is shorter than the others ends in nulls. `split` or `unpack` fills the table.

    Args:
        path: The file, which may be packed with gzip.

    Attributes:
        text: Its text, or "" if it names its own columns, as JSON and Parquet do.
        count: How many columns the table has.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.count = path, 0
        self._reader = _READERS.get(path.name.lower().removesuffix(".gz").rpartition(".")[2])
        self.text = "" if self._reader else read_text(path, MAX_BYTES, _LIMIT)
        self._database = _database().cursor()  # Its temporary tables are its own.
        self._breaks: list[int] = []
        """A row's number for each line break in its cells."""

    @property
    def has_names(self) -> bool:
        """Whether the file is of a kind that names its own columns."""
        return self._reader is not None

    def lines(self) -> list[str]:
        """Return the first lines that are not blank."""
        return [line for _, line in itertools.islice(self._numbered(), HEAD)]

    def separator(self) -> str:
        """Return what DuckDB takes to separate the columns.

        It is shown no title, quoted text or decimal comma, since it counts their commas too.
        """
        lines = re.sub(_QUOTED, "", "\n".join(self.lines())).replace('"', "").split("\n")
        sample = re.sub(_DECIMAL_COMMA, r"\1.", "\n".join(lines[len(lines) // 2 :]))
        sniff = "SELECT Delimiter FROM sniff_csv(?, null_padding = true, comment = '', quote = '')"
        return str(self._load(sniff, f"{sample or 0}\n".encode())[0][0])

    def split(self, separator: str) -> None:
        """Fill the table from the text. With a space for `separator`, several count as one."""
        text = re.sub(r"\n\s*\n", "\n", f"\n{self.text}\n")
        if separator == " ":
            text = (
                re.sub("  +", " ", text.replace("\t", " "))
                .replace("\n ", "\n")
                .replace(" \n", "\n")
            )
        text = text[1:]
        self.count = 1 + max((line.count(separator) for line in self.lines()), default=0)
        if self.count > _MOST_COLUMNS:
            raise InputError(f"{self.path} has very long rows. Put each time on a row of its own.")
        columns = {f"c{index}": "VARCHAR" for index in range(self.count)}
        escape = "\\" if separator == " " and '\\"' in text else '"'  # As web servers write it.
        self._load(
            f"""CREATE TEMP TABLE cells AS
            SELECT row_number() OVER () - 1 AS row, * FROM read_csv(
                ?, auto_detect = false, header = false, columns = {columns}, parallel = false,
                delim = {literal(separator)}, quote = '"', escape = {literal(escape)},
                comment = '', null_padding = true, nullstr = chr(1), new_line = '\\n')""",
            text.encode(),
        )
        rows = self.fetch("SELECT count(*) FROM cells")[0][0]
        if missing := text.count("\n") - rows:  # Every line must be accounted for.
            broken = self.fetch(f"SELECT row, {self.joined} AS t FROM cells WHERE chr(10) IN t")
            self._breaks = [row for row, cells in broken for _ in range(cells.count("\n"))]
            if len(self._breaks) != missing:
                raise self.refusal(rows, "a quotation mark is never closed. Mend that row.")

    def unpack(self) -> list[str]:
        """Fill the table from JSON or Parquet, and return its names, such as "data.value"."""
        content = read_bytes(self.path, MAX_BYTES, _LIMIT)
        self._load(f"CREATE TEMP TABLE nested AS FROM {self._reader}", content)
        nested = self._database.table("nested")
        leaves = list(_leaves(zip(nested.columns, nested.types, strict=True)))
        sources = (
            ".".join('"{}"'.format(key.replace('"', '""')) for key in leaf) for leaf in leaves
        )
        columns = (f"coalesce(nested.{one}::VARCHAR, '') AS c{i}" for i, one in enumerate(sources))
        self.fetch(
            "CREATE TEMP TABLE cells AS "
            f"SELECT row_number() OVER () - 1 AS row, {', '.join(columns)} FROM nested"
        )
        self.count = len(leaves)
        return [".".join(leaf) for leaf in leaves]

    @property
    def joined(self) -> str:
        """SQL for all of a row's cells, run together."""
        return f"concat({', '.join(f'c{index}' for index in range(self.count))})"

    def fetch(self, query: str) -> list[tuple[Any, ...]]:
        """Return the rows of an SQL `query`."""
        checkpoint()
        return list(self._database.execute(query).fetchall())

    def array(self, expression: str) -> Array:
        """Return an SQL `expression` at each row. It is masked where that is null."""
        checkpoint()
        values: Array = self._database.sql(f"SELECT {expression} AS x FROM cells").fetchnumpy()["x"]
        return values

    def rows(self, condition: str = "true", most: int = HEAD) -> list[Row]:
        """Return the first rows, at `most`, for which an SQL `condition` holds."""
        found = self.fetch(f"FROM cells WHERE {condition} ORDER BY row LIMIT {most}")
        return [Row(row, [c.strip() for c in cells if c is not None]) for row, *cells in found]

    def drop(self, condition: str) -> None:
        """Leave out the rows for which an SQL `condition` holds."""
        self.fetch(f"DELETE FROM cells WHERE {condition}")

    def line(self, row: int) -> int:
        """Return the line of the file, from 1, on which a `row` begins."""
        before = row + bisect.bisect_left(self._breaks, row)
        return next(itertools.islice(self._numbered(), before, None), (row + 1, ""))[0]

    def refusal(self, row: int, why: str) -> InputError:
        """Return the error that says `why`, at a `row`."""
        place = "record" if self.has_names else "line"
        return InputError(f"{self.path}, {place} {self.line(row)}: {why}")

    def _numbered(self) -> Iterator[tuple[int, str]]:
        lines = enumerate(re.finditer(r"(?m)^.*$", self.text), 1)
        return ((number, line[0]) for number, line in lines if line[0].strip())

    def _load(self, query: str, content: bytes) -> list[tuple[Any, ...]]:
        """DuckDB reads a copy, since it would take the user's path for a pattern."""
        import duckdb

        checkpoint()
        with tempfile.TemporaryDirectory() as folder:
            (copy := Path(folder) / "data").write_bytes(content)
            try:
                return list(self._database.execute(query, [str(copy)]).fetchall())
            except duckdb.Error as error:
                raise self._explained(str(error).replace(str(copy), self.path.name)) from None

    def _explained(self, message: str) -> InputError:
        shown = re.search(r"Original Line: *\n?(.+)", message)
        at = (number for number, line in self._numbered() if shown and shown[1].strip() in line)
        if not (number := next(at, 0)):
            return InputError(f"cannot read {self.path}: {message.splitlines()[0]}")
        why = (
            "there are more cells than in the rows above"
            if "Number of Columns" in message
            else "a quotation mark is not closed where its cell ends"
        )
        return InputError(f"{self.path}, line {number}: {why}. Mend that row.")


@functools.cache
def _database() -> Any:
    """One for all files, in memory, with no threads of its own and no use of the network."""
    import duckdb

    settings = {"autoinstall_known_extensions": False, "temp_directory": "", "threads": 1}
    return duckdb.connect(config=settings)  # type: ignore[arg-type]


def literal(text: str) -> str:
    """Return `text` as SQL writes it."""
    return "'" + text.replace("'", "''").replace("\0", "") + "'"


def _leaves(columns: Any, outer: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for name, kind in columns:
        if kind.id == "struct":
            yield from _leaves(kind.children, (*outer, name))
        else:
            yield (*outer, name)
