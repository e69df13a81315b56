"""Numbers and instants as people and programs write them."""

import contextlib
import datetime as dt
import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.errors import InputError
from isframework.laws.measured.cells import INSTANT, SPACES, UNIT, is_date, is_instant
from isframework.laws.measured.tidy import tidy_microseconds

_DRESS = rf"(?<=\d)[{SPACES}](?=\d{{3}}\b)|^'|^=\"|\"$"
_DAY = 86_400e9
_DATE_FORMS = [
    "%Y %m %d",
    *(
        f"{day} {year}"
        for day in ("%d %m", "%m %d", "%d %b", "%d %B", "%b %d", "%B %d")
        for year in ("%Y", "%y")
    ),
]


@attrs.frozen
class Column:
    """The cells of one column of a file.

    Attributes:
        blocks: The cells, one a line, in parts of a size that is quick to split.
        separator: What separates the file's columns.
        place: Maps the index of a cell to words such as "log.csv, line 7".
    """

    blocks: list[str]
    separator: str
    place: Callable[[int], str]

    def cells(self) -> Iterator[str]:
        """Return every cell, in order."""
        return itertools.chain.from_iterable(block.split("\n") for block in self.blocks)

    def find(self, pattern: str) -> int | None:
        """Return the index of the first cell in which `pattern` is found, if there is one."""
        before = 0
        for block in self.blocks:
            if found := re.search(pattern, block, re.M):
                return before + block.count("\n", 0, found.start())
            before += block.count("\n") + 1
        return None

    def holds(self, text: str) -> bool:
        """Return whether any cell has this `text` in it."""
        return any(text in block for block in self.blocks)

    def refuse(self, index: int, why: str) -> InputError:
        """Return the error that quotes the cell at `index`, and goes on with `why`."""
        cell = next(itertools.islice(self.cells(), index, None))
        return InputError(f"{self.place(index)}: {cell[:60]!r} {why}")


def durations(column: Column, decimal: str | None) -> Array:
    """Return the lengths of time in a `column`, whose `decimal` mark may have been given."""
    if is_date(first := next(column.cells())):
        raise column.refuse(0, "is an instant, not a duration. Add timestamps = true.")
    times = _instants(column)[2] / 1e9 if is_instant(first) else _numbers(column, decimal, float)
    if (times < 0).any():
        raise column.refuse(int((times < 0).argmax()), "is negative. Mend or remove that row.")
    return times


def gaps(column: Column, decimal: str | None) -> Array:
    """Return the times between the instants of a `column`: in seconds, if they are dates."""
    if is_instant(next(column.cells())):
        readings = _seconds_apart(column)
        steps, *others = [one for one in readings if _in_order(one)] or readings[:1]
        if unlike := [index for other in others for index in np.flatnonzero(other != steps)[:1]]:
            why = "is ambiguous: the day or the month may come first. Write dates as 2024-01-31."
            raise column.refuse(int(unlike[0]) + 1, why)
    elif column.find(r"[^\d\n]|\d{20}|^9\d{18}") is None:
        steps = np.diff(_numbers(column, decimal, np.int64)).astype(float)
    else:  # The digits that subtraction leaves uncertain are rounded away.
        instants = _numbers(column, decimal, float)
        digits = np.floor(-np.log10(2 * np.spacing(max(abs(instants).max(), 1e-200))))
        steps = np.diff(instants).round(int(digits))
    if not _in_order(steps):
        wrong = steps < 0 if (steps < 0).sum() <= (steps > 0).sum() else steps > 0
        why = "is out of order, so a gap would be negative. Sort the rows by time."
        raise column.refuse(int(wrong.argmax()) + 1, why)
    return abs(steps[::-1] if (steps < 0).any() else steps)


def _in_order(steps: Array) -> bool:
    return bool((steps >= 0).all() or (steps <= 0).all())


def _numbers(column: Column, decimal: str | None, kind: Any) -> Array:
    mark = _decimal_mark(column, decimal)
    unit = re.search(rf"(?<=\d){UNIT}$", next(column.cells()))
    parts: list[Array] = []
    for block in column.blocks:
        checkpoint()
        if unit:
            block = re.sub(rf"(?<=\d) ?{unit[0].strip()}$", "", block, flags=re.M)
        if (group := "." if mark == "," else ",") in block:
            block = re.sub(rf"(?<=\d)[{group}](?=\d{{3}}\b)", "", block).replace(group, "?")
        block = block.replace(mark, ".")
        try:
            parts.append(np.array(block.split("\n"), dtype=kind))
        except ValueError:
            block = re.sub(_DRESS, "", block, flags=re.M)
            cells = block.replace("\N{MINUS SIGN}", "-").split("\n")
            parts.append(np.array([_number(cell) for cell in cells]))
    numbers = np.concatenate(parts)
    if not (sound := abs(numbers) < 1e300).all():
        raise column.refuse(int(sound.argmin()), "is not a number. Mend or remove that row.")
    return numbers


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _decimal_mark(column: Column, decimal: str | None) -> str:
    """The one mark that the whole column agrees on. The other may only group thousands."""
    if decimal is not None:
        return {"comma": ",", "point": "."}[decimal]
    if not column.holds(",") and column.separator != ";":
        return "."
    # Thousands are not grouped after a 0 or the other mark, nor before other than three digits.
    proofs = {
        mark: index
        for mark, other in (".,", ",.")
        if column.holds(mark)
        and (
            index := column.find(
                rf"[{mark}](?!\d{{3}}\b)|(?:^-?0?|\d{{4}}|[{other} ]\d{{3}})[{mark}]"
            )
        )
        is not None
    }
    if proofs:
        return min(proofs, key=proofs.__getitem__)
    for mark, other in (".,", ",."):
        if column.find(rf"[{mark}]\d{{3}}[{mark}]") is not None:
            return other
    mark = "," if column.holds(",") else "."
    first = column.find(f"[{mark}]")
    if first is None or (column.separator == ";" and column.find(rf"^[^{mark}\n]+$") is None):
        return mark
    raise column.refuse(
        first,
        f"is ambiguous: {mark!r} may be the decimal mark, or may group thousands. Add "
        'decimal = "comma" or decimal = "point".',
    )


def _seconds_apart(column: Column) -> list[Array]:
    """The steps between instants, under each way of reading their dates that fits them all."""
    has_nanoseconds = any(column.find(rf"\{mark}\d{{7}}") is not None for mark in ".,")
    if re.match(r"\d{4}-?\d\d-?\d\d", column.blocks[0]) and not has_nanoseconds:
        with contextlib.suppress(ValueError, TypeError):
            return [np.diff(_iso_microseconds(column)) / 1e6]
    dates, kinds, times, forms = _instants(column)
    days = [np.array([_day(date, form) if date else 0 for date in dates])[kinds] for form in forms]
    return [(np.diff(day) * _DAY + np.diff(times)) / 1e9 for day in days[: None if dates[0] else 1]]


def _instants(column: Column) -> tuple[list[str | None], Array, Array, list[str]]:
    """The different dates, each cell's date and nanoseconds into it, and the forms that fit."""
    dates: dict[str | None, int] = {}
    kinds, times, forms, shape = [], [], _DATE_FORMS, None
    for index, cell in enumerate(column.cells()):
        if not index % 50_000:
            checkpoint()
        found = INSTANT.fullmatch(cell)
        if found and found["date"] and found["date"] not in dates:
            forms = [form for form in forms if _day(found["date"], form)]
        if not found or not forms or (time := _time_of_day(found)) is None:
            raise column.refuse(index, "is not a time such as 2024-01-31T09:30:00.25. Mend it.")
        if (this := (bool(found["date"]), bool(found["zone"]))) != (shape := shape or this):
            why = "and the first row differ in having a date or a time zone. Write all alike."
            raise column.refuse(index, why)
        kinds.append(dates.setdefault(found["date"], len(dates)))
        times.append(time)
    return list(dates), np.array(kinds), np.array(times), forms


def _iso_microseconds(column: Column) -> Array:
    zones = {block.endswith("Z") for block in column.blocks}
    tidy = [part for block in column.blocks if (part := tidy_microseconds(block)) is not None]
    if len(tidy) == len(column.blocks) and len(zones) == 1:
        return np.concatenate(tidy)
    origin, parts = dt.datetime.fromisoformat(next(column.cells())), []
    for block in column.blocks:
        checkpoint()
        instants = map(dt.datetime.fromisoformat, block.split("\n"))
        parts.append(np.array([(instant - origin).total_seconds() for instant in instants]))
    microseconds: Array = np.rint(np.concatenate(parts) * 1e6)
    return microseconds


@functools.lru_cache(maxsize=4096)
def _day(date: str, form: str) -> int:
    """The day's number if the date has this form, and otherwise 0."""
    try:
        return dt.datetime.strptime(re.sub(r"\W+", " ", date), form).toordinal()
    except ValueError:
        return 0


def _time_of_day(found: re.Match[str]) -> int | None:
    """Nanoseconds since midnight UTC, or None if the clock cannot show such a time."""
    hours, minutes, seconds = (
        int(part or 0) for part in found.group("hours", "minutes", "seconds")
    )
    if minutes > 59 or seconds > 60 or hours > (24 if found["date"] else 10**6):
        return None
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "pm")
    if (zone := (found["zone"] or "z").replace(":", ""))[0] in "+-":
        minutes -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    return ((hours * 60 + minutes) * 60 + seconds) * 10**9 + int(
        (found["rest"] or "").ljust(9, "0")[:9]
    )
