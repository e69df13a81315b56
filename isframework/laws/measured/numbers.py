"""The numbers in a column, as people and programs write them."""

import re

import numpy as np

from isframework.base.arrays import Array
from isframework.laws.measured.cells import SPACES, SPAN, UNIT, is_date
from isframework.laws.measured.grid import NO_SEPARATOR, literal
from isframework.laws.measured.sheet import Sheet

MEND = "Mend that row, or leave it out."


def durations(sheet: Sheet, index: int) -> Array:
    """Return the lengths of time in a column of a `sheet`. Those such as 0:20:34.5 are seconds."""
    first = sheet.sample[index][0]
    sheet.require(index, str(not is_date(first)), "is an instant. Add timestamps = true.")
    if SPAN.fullmatch(first):
        seconds: Array = microseconds(sheet, index) / 1e6
        return seconds
    return amounts(sheet, index).astype(float)


def microseconds(sheet: Sheet, index: int) -> Array:
    """Return the lengths of time in a column of a `sheet` that has the likes of 0:20:34.5."""
    span = f"try_cast(replace(replace(trim(c{index}), ', ', ' '), ',', '.') AS INTERVAL)"
    is_span = f"contains(c{index}, ':') AND {span} >= INTERVAL 0 SECONDS"
    sheet.require(index, is_span, f"is not a time such as 0:20:34.5. {MEND}")
    return sheet.grid.array(f"epoch_us({span})")


def amounts(sheet: Sheet, index: int, least: float = 0.0, most: float = 1e300) -> Array:
    """Return a column of a `sheet` as numbers, which must be from `least` to `most`.

    They are integers if all are written so, which keeps the last digits of long ones.
    """
    text = _plain(sheet, index)
    is_whole = not sheet.grid.rows(f"NOT {text} SIMILAR TO '[0-8]?[0-9]{{1,18}}'", 1)
    value = f"try_cast({text} AS {'BIGINT' if is_whole else 'DOUBLE'})"
    values: Array = sheet.grid.array(value)
    if np.ma.is_masked(values) or not ((values >= least) & (values <= most)).all():
        sheet.require(index, f"abs({value}) <= '{most}'::DOUBLE", f"is not a number. {MEND}")
        sheet.require(index, f"{value} >= {least}", f"is negative. {MEND}")
    return values


def _plain(sheet: Sheet, index: int) -> str:
    """SQL for the cells of a column, written as programs write numbers.

    A label or a unit, as in `rt=0.5` and `12 ms`, is taken off if it is that of the first cell.
    """
    text, first = f"c{index}", sheet.sample[index][0]
    if sheet.grid.rows(f"regexp_matches({text}, '[^-+.,0-9eE]')", 1):
        label, unit = re.match(r"\w+=", first), re.search(rf"(?<=\d){UNIT}$|%$", first)
        dress = [r"^\s*", label[0] if label else "", "['=\"]*"]
        ending = f" ?{unit[0].strip()}" if unit else ""
        bare = literal(f'{"".join(dress)}(.*?)(?:{ending})?"?\\s*$')
        text = f"replace(regexp_extract({text}, {bare}, 1), '\N{MINUS SIGN}', '-')"
        if sheet.separator == NO_SEPARATOR and not sheet.decimal:
            is_grouped = all(re.search(r"\d \d", cell) for cell in sheet.sample[index])
            why = 'may be two numbers. Add separator = " " if so, or else give `decimal`.'
            sheet.require(index, str(not is_grouped), why)
        text = _ungrouped(text, f"[{SPACES}]")
    if _decimal_mark(sheet, index, text) == ",":
        return f"replace(replace({_ungrouped(text, '[.]')}, '.', '?'), ',', '.')"
    return _ungrouped(text, ",") if sheet.grid.rows(f"',' IN {text}", 1) else text


def _ungrouped(text: str, mark: str) -> str:
    """SQL for the text without a mark between thousands. Elsewhere the mark stays, as a fault."""
    group = literal(mark + r"(\d{3})\b")
    return f"regexp_replace({text}, {group}, '\\1', 'g')"


def _decimal_mark(sheet: Sheet, index: int, text: str) -> str:
    """The one mark that the whole column agrees on. The other may only group thousands."""

    def first(pattern: str) -> float:
        rows = sheet.grid.rows(f"regexp_matches({text}, {literal(pattern)})", 1)
        return rows[0].number if rows else np.inf

    if sheet.decimal is not None:
        return {"comma": ",", "point": "."}[sheet.decimal]
    mark = "," if first(",") < np.inf else "."
    if mark == "." and sheet.separator != ";":
        return "."
    # Thousands are not grouped after a 0 or the other mark, nor before other than three digits,
    # and there is only one decimal mark.
    proofs = {
        one: first(
            rf"[{one}](\d{{0,2}}(\D|$)|\d{{4}})|(^-?0?|\d{{4}}|[{other}]\d{{3}})[{one}]"
            rf"|[{other}]\d{{3}}[{other}]"
        )
        for one, other in (".,", ",.")
    }
    if min(proofs.values()) < np.inf:
        return min(proofs, key=proofs.__getitem__)
    if sheet.separator != ";" or first(f"^[^{mark}]+$") < np.inf:
        why = (
            f"is ambiguous: {mark!r} may be the decimal mark, or may group thousands. Add "
            'decimal = "comma" or decimal = "point".'
        )
        sheet.require(index, f"NOT contains(coalesce({text}, ''), '{mark}')", why)
    return mark
