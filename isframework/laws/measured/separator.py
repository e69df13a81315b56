"""Works out what separates the columns of a data file."""

import csv
import itertools
import re

from isframework.base.errors import InputError
from isframework.laws.measured.cells import folded, has_values, is_comment, is_instant, is_value

NONE = "\x1f"
"""The separator of a file with one column."""


def find_separator(lines: list[str], column: str | int | None, decimal: str | None) -> str:
    """Return the separator of a file.

    Args:
        lines: Its first lines that are not blank.
        column: The column that the user has asked for, if any.
        decimal: The decimal mark that the user has given, if any.
    """
    if lines and (declared := re.fullmatch(r'"?sep=([^"\n])"?', lines[0])):
        return declared[1]
    rows = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    rows = rows[len(rows) // 4 :]  # Any title is in the part that is left out.
    whole = sum(is_value(row.strip()) for row in rows) > len(rows) / 2
    words = (word for line in lines if not is_comment(line) for word in line.split())
    in_numbers = all(is_value(word) and word[-1] != "," for word in words if "," in word)
    for separator in "\t;| ," if in_numbers else "\t;|, ":
        cells = [split(row, separator) for row in rows]
        if sum(len(row) > 1 and has_values(row) for row in cells) <= len(rows) / 2:
            continue
        if (
            not whole
            or separator in "\t;|"
            or _are_columns(lines, cells, separator, column, decimal)
        ):
            return separator
    return NONE


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one `line`, between one `separator` and the next."""
    text = prepared(line.strip(" "), separator)
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def prepared(text: str, separator: str) -> str:
    """Return a `text` without the spaces that would mislead a reader with this `separator`."""
    if separator == " ":
        return re.sub(r" (?<=-\d\d )(?=\d\d:)", "T", text)
    return re.sub(f'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)


def _are_columns(
    lines: list[str],
    rows: list[list[str]],
    separator: str,
    column: str | int | None,
    decimal: str | None,
) -> bool:
    """Whether rows such as `1,5`, which could each be one value, are several columns."""
    above = list(itertools.takewhile(lambda line: not is_value(line.strip()), lines))
    header = split(above[-1].lstrip("# "), separator) if above else []
    width, example = len(rows[-1]), separator.join(rows[-1])
    if isinstance(column, str):
        return len(header) > 1 and folded(column) != folded(above[-1])
    if column not in (None, 1):
        return True
    if len(header) == 1 or any(len(row) != width for row in rows):
        return False
    if is_instant(example):
        return separator == "," and len(header) == width
    if any(re.fullmatch(r"0\d+|.*[a-z].*", row[-1], re.IGNORECASE) for row in rows):
        return False
    if len(header) == width or decimal is not None:
        return decimal != "comma"
    raise InputError(
        f"{example!r} is ambiguous: it may be one number or {width} columns. Add a header, or "
        'decimal = "comma" for one number, or decimal = "point" and a `column`.'
    )
