"""What a cell of a data file looks like."""

import re

UNIT = r" ?(?:[nuµμm]?s|m?secs?|seconds?|min|h)"
SPACES = " '\N{RIGHT SINGLE QUOTATION MARK}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
"""What may group thousands, besides a comma or a point."""

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"

INSTANT = re.compile(
    r"""(?=.*\d) \[?
    (?P<date> \d{1,4} [-/.] \d\d? [-/.] \d{1,4} | \d{8} (?=T)
            | \d\d? [-/.\ ]+ MONTH [-/.\ ]+ \d{2,4}
            | MONTH \ \d\d? ,? \ \d{4} )?
    (?: (?(date) (?: ,? \ + | [T:_] ))
        (?P<clock> (?: \d+ : \d\d (?: : \d\d)? | (?<=T) \d{6} ) (?: [.,] \d+)? )
        \ ? (?P<half> [ap]m)? \ ? (?P<zone> z | utc | gmt | [-+] \d\d (?: :? \d\d)? )? )?
    \]?""".replace("MONTH", _MONTH),
    re.IGNORECASE | re.VERBOSE,
)
SPAN = re.compile(r"(\d+ days?,? )?\d+:\d\d(:\d\d([.,]\d+)?)?")
"""A length of time as a clock shows it."""

_NUMBER = re.compile(
    rf"""(\w+=)? ['="]* [-+\N{{MINUS SIGN}}]?
    ( \d{{1,3}} ([,.{SPACES}] \d{{3}})+ | \d+ | (?=[.,]\d) )
    ([.,] \d*)? (e [-+]? \d+)? (?-x:{UNIT})? "?""",
    re.IGNORECASE | re.VERBOSE,
)
_SPOILT = re.compile(
    r"[-+<>~]?[\d.,]*\d[^\s%]{0,3}|#?n/?a|nan|null|none|[-+]?inf|[-?]|#\S+[!?]", re.I
)
_LONGEST = 100


def is_date(cell: str) -> bool:
    """Return whether a `cell` has a date in it."""
    return bool((found := INSTANT.fullmatch(cell[:_LONGEST])) and found["date"])


def is_value(cell: str) -> bool:
    """Return whether a `cell` is a number, a length of time or an instant."""
    return any(form.fullmatch(cell[:_LONGEST]) for form in (_NUMBER, SPAN, INSTANT))


def has_values(row: list[str]) -> bool:
    """Return whether a `row` has a measurement, or a spoilt one, and so is no header."""
    numbered = [str(number) for number in range(len(row) - 1)]
    if len(row) > 1 and row == ["", *numbered]:  # So pandas heads columns that have no names.
        return False
    return any(is_value(cell) or _SPOILT.fullmatch(cell[:_LONGEST]) for cell in row)


def filled(row: list[str]) -> int:
    """Return the number of cells in a `row`, up to the last that holds something."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell), 0)


def folded(name: str) -> str:
    """Return a column's `name` without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold()) or name
