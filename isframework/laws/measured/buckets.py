"""Reads a histogram: Prometheus's text, HdrHistogram's table, or two columns."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.laws.measured import numbers
from isframework.laws.measured.cells import folded
from isframework.laws.measured.sheet import Sheet
from isframework.laws.percentiles import is_percentile, share_below

PROMETHEUS = r"^([\w:]+?)(?:_bucket)?\{((?:.*[, ])?(?:le|quantile)=.*?)\} +(\S+)"
HDR = r"Percentile\W+TotalCount"

_LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')
_HDR_ROW = re.compile(r"^[ \t]*(\d+(?:[.,]\d+)?)[ \t,]+[01][.,]\d+[ \t,]+(\d+)\b", re.MULTILINE)
_SHARES = re.compile(r"(percentile|quantile|pct|percent)s?|[pq]")
_LOWER = re.compile(r"(bin|bucket)?(low|from|start|left|min|ge$|gt$).*")


class Buckets(NamedTuple):
    """Each bucket's lower end, its upper end, which may be inf, and its count or its share."""

    lows: Array
    highs: Array
    counts: Array


def _cumulative(bounds: Array, totals: Array) -> Buckets:
    """The buckets up to some `bounds`, from the `totals` at or below each."""
    order = np.lexsort([totals, bounds])
    bounds, counts = bounds[order], np.diff(totals[order], prepend=0)
    if not (len(bounds) and bounds[0] >= 0 and (counts >= 0).all() and np.isfinite(counts).all()):
        raise InputError("its times and its cumulative counts or percentiles must rise together.")
    return Buckets(np.append(0, bounds[:-1]), bounds, counts)


def _percentiles(times: Array, shares: Array) -> Buckets:
    """What is above the last percentile is in a bucket with no upper end."""
    return _cumulative(np.append(times, np.inf), np.append(shares, 1.0))


def prometheus(text: str, where: Mapping[str, Any]) -> Buckets:
    """Return a histogram or a summary in `text`. Series that `where` lets through are added up."""
    samples = [
        ({"__name__": name, **dict(_LABEL.findall(labels))}, value)
        for name, labels, value in re.findall(PROMETHEUS, text, re.MULTILINE)
    ]
    for key, wanted in where.items():
        choices = {str(one) for one in (wanted if isinstance(wanted, tuple) else [wanted])}
        if not choices & (found := {labels.get(key, "") for labels, _ in samples}):
            listed = ", ".join(sorted(filter(None, found))[:12]) or "no such label"
            raise InputError(f"`where` leaves no series: for {key} it has {listed}.")
        samples = [sample for sample in samples if sample[0].get(key, "") in choices]
    if len(names := sorted({labels["__name__"] for labels, _ in samples})) > 1:
        raise InputError(
            f"it has several metrics: {', '.join(names[:12])}. Pick one, as in "
            f'where = {{__name__ = "{names[0]}"}}.'
        )
    if len({frozenset(labels.items()) for labels, _ in samples}) < len(samples):
        raise InputError("it has a series twice, as from two scrapes. Keep one.")
    key = "le" if "le" in samples[0][0] else "quantile"
    try:
        marks, values = np.array([(labels[key], value) for labels, value in samples], float).T
    except (ValueError, KeyError):
        raise InputError(f"a value or a label {key} of {names[0]} is not a number.") from None
    repeats = set(Counter(marks).values())
    if len(repeats) > 1 or (key == "quantile" and repeats != {1}):
        raise InputError(f"the series of {names[0]} cannot be added up. Pick one with `where`.")
    if key == "quantile":
        return _percentiles(values, marks)
    if np.inf not in marks:
        raise InputError('it lacks the bucket le="+Inf", so it is not whole. Scrape it again.')
    bounds, bucket = np.unique(marks, return_inverse=True)
    return _cumulative(bounds, np.bincount(bucket, values))


def hdr(text: str) -> Buckets:
    """Return the table in `text`. Each of its values was seen, so one count is at that time."""
    if len(tables := re.split(HDR, text)) > 2:
        raise InputError(f"it has {len(tables) - 1} tables of percentiles. Keep one.")
    rows = [(value.replace(",", "."), total) for value, total in _HDR_ROW.findall(tables[1])]
    if not re.search(r"[ \t,]1[.,]0{4}|[ \t,]0[.,]9{6}", tables[1]):
        raise InputError("its table stops short of the 100th percentile. Copy the whole of it.")
    lows, highs, counts = _cumulative(*np.array(rows, float).reshape(-1, 2).T)
    seen = counts.clip(max=1)
    pairs = (lows, highs), (highs, highs), (counts - seen, seen)
    return Buckets(*(np.column_stack(pair).ravel() for pair in pairs))


def columns(
    sheet: Sheet,
    column: str | int | None,
    counts: str | int | None,
    is_cumulative: bool | None,
    picked: list[int],
) -> Buckets:
    """Return the buckets or the percentiles in two columns of a `sheet`.

    Args:
        sheet: The rows.
        column: That of the times, which by default is the first.
        counts: That of the counts or the percentiles.
        is_cumulative: Whether each count includes those before it, if the user has said.
        picked: The columns that `where` names.
    """
    names = [folded(name) for name in sheet.names] or [""] * len(sheet.sample)
    ranked = [
        index
        for index, cells in enumerate(sheet.sample)
        if _SHARES.fullmatch(names[index]) or any(map(_is_rank, cells)) or "%" in cells[0]
    ]
    given = [sheet.find(key) if key else None for key in (column, counts)]
    free = [i for i in dict.fromkeys([*sheet.valued(), *ranked]) if i not in (*given, *picked)]
    if len(free) != given.count(None) and None in given:
        raise InputError(
            "a histogram has a column of times, and one of counts or percentiles. Those of "
            f"numbers here are: {', '.join(map(sheet.label, free)) or 'none'}. Name two as "
            "`column` and `counts`, or give each row just a bucket's upper end and its count."
        )
    free.sort(key=lambda index: (index in ranked, "count" in names[index], index))
    timed, counted = (free.pop(0) if index is None else index for index in given)
    times = numbers.amounts(sheet, timed, most=np.inf).astype(float)
    if counted in ranked:
        return _percentiles(times, _shares(sheet, counted))
    order = np.argsort(times)
    times, amounts = times[order], numbers.amounts(sheet, counted)[order].astype(float)
    if not np.diff(times.clip(max=1e308)).all():
        raise InputError("it has a bucket twice. Pick one histogram with `where`.")
    if _LOWER.fullmatch(names[timed]) or (names[timed] != "le" and not times[0] and amounts[0]):
        raise InputError(
            f"column {sheet.label(timed)} seems to have the lower end of each bucket. Give the "
            'upper ends, or for a tally use dist = "empirical" with `counts`.'
        )
    if is_cumulative is None and (np.diff(amounts) >= 0).all():
        is_cumulative = names[timed] == "le" or times[-1] == np.inf or "cum" in names[counted]
        if not is_cumulative:
            raise InputError(
                "its counts never fall, so they may be cumulative. Add cumulative = true or "
                'false. If a column has percentiles, head it "percentile".'
            )
    return _cumulative(times, amounts if is_cumulative else amounts.cumsum())


def _is_rank(cell: str) -> bool:
    return is_percentile(cell.lower().replace(".", "_"))


def _shares(sheet: Sheet, index: int) -> Array:
    """A column of the likes of 0.99, 99, 99% or p99."""
    if not any(map(_is_rank, sheet.sample[index])):
        ranks = numbers.amounts(sheet, index, most=100)
        return ranks / (100 if ranks.max() > 1 or "%" in sheet.sample[index][0] else 1)
    ends, shares = {"min": 0.0, "max": 1.0, "p100": 1.0}, []
    for row in sheet.grid.rows():
        cell = "".join(row.cells[index : index + 1]).lower()
        if cell not in ends and not _is_rank(cell):
            raise sheet.refusal(row, index, f"is not a percentile such as p99. {numbers.MEND}")
        shares.append(ends[cell] if cell in ends else share_below(cell.replace(".", "")))
    return np.array(shares)
