"""What a cell of a data file looks like."""

import re

UNIT = r" ?(?:[nuµμm]?s|m?secs?|seconds?|min|h)"
SPACES = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
"""What may group thousands, besides a comma or a point."""

INSTANT = re.compile(
    r"""(?=.*\d) \[?
    (?P<date> \d{1,4} [-/.] \d\d? [-/.] \d{1,4}
            | \d\d? [-/.\ ]+ [a-z]{3,9} [-/.\ ]+ \d{2,4}
            | [a-z]{3,9} \ \d\d? ,? \ \d{4} )?
    (?: (?(date) (?: ,? \ + | [T:_] ))
        (?P<hours> \d+) : (?P<minutes> \d\d) (?: : (?P<seconds> \d\d) (?: [.,] (?P<rest> \d+))? )?
        \ ? (?P<half> [ap]m)? \ ? (?P<zone> z | utc | gmt | [-+] \d\d (?: :? \d\d)? )? )?
    \]?""",
    re.IGNORECASE | re.VERBOSE,
)
_COMPACT_INSTANT = re.compile(r"\d{8}T\d")
_NUMBER = re.compile(
    rf"""['="]* [-+\N{{MINUS SIGN}}]? ( \d{{1,3}} ([,.{SPACES}] \d{{3}})+ | \d+ | (?=[.,]\d) )
    ([.,] \d*)? (e [-+]? \d+)? (?-x:{UNIT})? "?""",
    re.IGNORECASE | re.VERBOSE,
)
_SPOILT = re.compile(r"[-+<>~]?[\d.,]*\d\S{0,3}|#?n/?a|nan|null|none|-?inf|[-?]|#\S+[!?]", re.I)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|//)")
_RULE = re.compile(r"(?=.*[-=]{3})[-=+|:\s]*|```\w*")
_LONGEST = 100


def is_instant(cell: str) -> bool:
    """Return whether a `cell` is a date, a time of day, or both."""
    return bool(INSTANT.fullmatch(cell[:_LONGEST]) or _COMPACT_INSTANT.match(cell))


def is_date(cell: str) -> bool:
    """Return whether a `cell` has a date in it."""
    found = INSTANT.fullmatch(cell[:_LONGEST])
    return bool((found and found["date"]) or _COMPACT_INSTANT.match(cell))


def is_value(cell: str) -> bool:
    """Return whether a `cell` is a number or an instant."""
    return bool(_NUMBER.fullmatch(cell[:_LONGEST])) or is_instant(cell)


def has_values(row: list[str]) -> bool:
    """Return whether a `row` has a measurement, or a spoilt one, and so is no title or header."""
    return any(is_value(cell) or _SPOILT.fullmatch(cell[:_LONGEST]) for cell in row)


def is_comment(text: str) -> bool:
    """Return whether a line, or its first cell, is the `text` of a comment."""
    return bool(_COMMENT.match(text))


def is_blank(row: list[str]) -> bool:
    """Return whether a `row` is empty, or only draws a line."""
    return not any(row) or bool(_RULE.fullmatch("".join(row)[:1000]))


def filled(row: list[str]) -> int:
    """Return the number of cells in a `row`, up to the last that holds something."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell), 0)


def folded(name: str) -> str:
    """Return a column's `name` without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold()) or name
