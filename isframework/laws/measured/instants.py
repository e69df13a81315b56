"""The gaps between the instants in a column."""

import datetime as dt
import re

import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.laws.measured import numbers
from isframework.laws.measured.cells import INSTANT, SPAN, is_date
from isframework.laws.measured.grid import literal
from isframework.laws.measured.sheet import Sheet

_HOUR = 3.6e12


def gaps(sheet: Sheet, index: int, order: str | None) -> Array:
    """Return the times between the instants of a column, once sorted. Those of dates are seconds.

    Args:
        sheet: The rows.
        index: The column.
        order: "dmy", "mdy" or "ymd", if the user has said how dates are written.
    """
    instants, unit = _instants(sheet, index, order)
    instants = np.sort(instants)
    return _between(instants[:-1], instants[1:]) / unit


def spans(sheet: Sheet, start: int, end: int, order: str | None) -> Array:
    """Return the time from the column `start` to the column `end` in each row. See `gaps`."""
    (starts, unit), (ends, other) = (_instants(sheet, index, order) for index in (start, end))
    sheet.require(end, str(unit == other), "is not of the same kind as the instant in `since`.")
    if ((times := _between(starts, ends) / unit) < 0).any():
        raise _refusal(sheet, end, int(times.argmin()), f"is before its start. {numbers.MEND}")
    return times


def _between(earlier: Array, later: Array) -> Array:
    """The differences, without the digits that subtraction leaves uncertain."""
    steps: Array = later - earlier
    if steps.dtype.kind != "f" or not len(steps):
        return steps.astype(float)
    size = max(abs(earlier).max(), abs(later).max(), 1e-200)
    return steps.round(int(np.floor(-np.log10(2 * np.spacing(size)))))


def _instants(sheet: Sheet, index: int, order: str | None) -> tuple[Array, float]:
    """The instants of a column, and what their differences are to be divided by."""
    if not INSTANT.fullmatch(sheet.sample[index][0]):
        return numbers.amounts(sheet, index, least=-1e300), 1.0
    parts = _parts(sheet, index)
    first = " ".join(sheet.sample[part][0] for part in parts)
    if SPAN.fullmatch(first):
        readings = [1000 * numbers.microseconds(sheet, index)]
    else:
        cells = ", ".join(f"trim(c{part})" for part in parts)
        readings = _readings(sheet, index, f"concat_ws(' ', {cells})", first, order)
    steps = np.diff(readings[0])
    if not is_date(first) and (steps > 0).any() and steps.min() < -_HOUR:
        why = "has no date, and is over an hour before the row above. Add the dates."
        raise _refusal(sheet, index, int(steps.argmin()) + 1, why)
    for other in readings[1:]:
        if len(unlike := np.flatnonzero(np.diff(other) != steps)):
            why = 'is ambiguous. Add date_order = "dmy", "mdy" or "ymd".'
            raise _refusal(sheet, index, int(unlike[0]) + 1, why)
    return readings[0], 1e9


def _refusal(sheet: Sheet, index: int, position: int, why: str) -> InputError:
    row = sheet.grid.rows(f"row = {sheet.grid.array('row')[position]}")[0]
    return sheet.refusal(row, index, why)


def _parts(sheet: Sheet, index: int) -> list[int]:
    """The columns over which an instant is spread: its date, its time, and its zone."""
    row = [cells[0] for cells in sheet.sample]

    def is_whole(parts: list[int]) -> bool:
        return bool(INSTANT.fullmatch(" ".join(row[part] for part in parts)))

    dates = [other for other, cell in enumerate(row) if is_date(cell) and is_whole([other, index])]
    parts = [*sorted(dates, key=lambda other: abs(index - 0.5 - other))[:1], index]
    while parts[-1] + 1 < len(row) and row[parts[-1] + 1] and is_whole([*parts, parts[-1] + 1]):
        parts.append(parts[-1] + 1)
    return parts


def _readings(sheet: Sheet, index: int, text: str, first: str, order: str | None) -> list[Array]:
    """The instants in nanoseconds, under each way of reading their dates that fits them all."""
    found = INSTANT.fullmatch(first)
    assert found is not None
    parsed = [
        f"try_strptime(replace({text}, ',', '.'), [{', '.join(map(literal, _forms(found, date)))}])"
        for date in _date_forms(found["date"] or "", order)
    ]
    readings = [sheet.grid.array(f"epoch_ns({instant})") for instant in parsed]
    if whole := [reading for reading in readings if not np.ma.is_masked(reading)]:
        return whole
    furthest = max((int(np.ma.getmask(reading).argmax()) for reading in readings), default=0)
    why = f"is not an instant in the form of the first, with or without a zone. {numbers.MEND}"
    raise _refusal(sheet, index, furthest, why if furthest else "is not a date. Check it.")


def _date_forms(date: str, order: str | None) -> list[str]:
    """The formats of `strptime` that a date fits. With points between, the day comes first."""
    if not date or date.isdecimal():
        return ["%Y%m%d" if date else ""]
    forms = []
    for letters in [order] if order else ["dmy", "ymd"] + ["mdy"] * ("." not in date):
        codes = dict(zip(letters, re.findall(r"[^\W_]+", date), strict=True))
        month = "%m" if codes["m"].isdecimal() else "%b" if len(codes["m"]) == 3 else "%B"
        fields = {"d": "%d", "m": month, "y": "%Y" if len(codes["y"]) == 4 else "%y"}
        form = re.sub(r"[^\W_]+", "{}", date).format(*map(fields.get, letters))
        is_usual = order or letters != "ymd" or len(codes["y"]) == 4 or "." not in date
        try:
            dt.datetime.strptime(date, form)
        except ValueError:
            continue
        forms += [form.replace(",", ".")] * bool(is_usual)
    return forms


def _forms(found: re.Match[str], date: str) -> list[str]:
    """The formats of instants like this one, with a fraction of a second or none, in any zone."""
    hours = "%I" if found["half"] else "%H"
    clocks = [f"{hours}:%M:%S.%n", f"{hours}:%M:%S", f"{hours}:%M", "%H%M%S.%n", "%H%M%S"]
    zone = found["zone"] or ""
    forms = []
    for clock in clocks[:3] if ":" in (found["clock"] or ":") else clocks[3:]:
        for offset in dict.fromkeys(["%z" if zone[:1] in "+-" else zone, "%z", "Z"]):
            form, parts = found.string, {"zone": offset, "half": "%p", "clock": clock, "date": date}
            for name, code in parts.items():
                if found[name]:
                    form = form[: found.start(name)] + code + form[found.end(name) :]
            forms.append(form.replace(",", "."))
    return list(dict.fromkeys(forms))
