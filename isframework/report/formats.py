"""Tables as terminal text, CSV and HTML. Text from a user stays text in each."""

import csv
import functools
import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from isframework.report.items import Table

if TYPE_CHECKING:
    from jinja2 import Environment

_NUMBER = re.compile(r"[-+±~]?(inf|\d[\d,]*\.?\d*(e[-+]?\d+)?)%?")


class TextGrid(NamedTuple):
    """A table's cells as text."""

    heads: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    """For each column, whether it holds numbers."""
    breaks: list[bool]
    """For each row, whether it begins a new group."""


def grid(table: Table) -> TextGrid:
    """Return the cells of a `table` as text. A first column of strings holds names."""
    heads = list(dict.fromkeys(head for row in table.rows for head in row))
    rows = [[cell(row.get(head)) for head in heads] for row in table.rows]
    numeric = [_holds_numbers(words) for words in zip(*rows, strict=True)]
    if numeric and isinstance(table.rows[0].get(heads[0]), str):
        numeric[0] = False
    groups = [[row.get(head) for head in table.group_by] for row in table.rows]
    breaks = [number > 0 and group != groups[number - 1] for number, group in enumerate(groups)]
    return TextGrid([cell(str(head)) for head in heads], rows, numeric, breaks)


def _holds_numbers(words: Sequence[str]) -> bool:
    """A short word may stand in for a number."""
    others = [word for word in words if word and not is_number(word)]
    return not others or (any(map(is_number, words)) and max(map(len, others)) <= 10)


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def cell(value: Any) -> str:
    """A value as a table shows it, on one line."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e5 else f"{value:.3g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(value))


def text(table: Table) -> str:
    heads, rows, numeric, _ = grid(table)
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    lines = [
        "  ".join(
            word.rjust(width) if right else word.ljust(width)
            for word, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in [heads, ["-" * width for width in widths], *rows]
    ]
    paragraphs = [filled(note) for note in [table.caption, *table.notes]]
    return "\n\n".join(["\n".join(lines), *paragraphs])


def filled(paragraph: str, indent: int = 0) -> str:
    """A paragraph in lines for a terminal, with an `indent` from the second on."""
    return textwrap.fill(cell(paragraph), 100, subsequent_indent=" " * indent)


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""

    def entry(value: Any) -> Any:
        risky = isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if risky else value

    heads = list(dict.fromkeys(head for row in rows for head in row))
    lines: list[list[Any]] = [heads, *([row.get(head) for head in heads] for row in rows)]
    out = io.StringIO()
    csv.writer(out).writerows(map(entry, line) for line in lines)
    return out.getvalue()


def html_table(table: Table) -> str:
    return html("table.html", table=table)


def html(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(**values)


@functools.cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader

    templates = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True)
    templates.filters["grid"] = grid
    templates.tests["table"] = lambda item: isinstance(item, Table)
    return templates
