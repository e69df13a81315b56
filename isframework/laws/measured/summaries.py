"""Refuses files that hold something other than raw times, with the key that reads them."""

import re

import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.laws.measured import buckets, doubts, numbers
from isframework.laws.measured.cells import folded
from isframework.laws.measured.grid import Grid
from isframework.laws.measured.sheet import Sheet

_HISTOGRAM = 'Read it with dist = "histogram".'
_EXPORT = (
    "Export a row for each request, or copy two percentiles into a law, as in "
    '{dist = "lognormal", median = "18 ms", p99 = "120 ms"}.'
)
_REPORTS = {
    rf"{buckets.PROMETHEUS}|^# TYPE \S+ ": f"Prometheus's metrics. {_HISTOGRAM}",
    buckets.HDR: f"HdrHistogram's table of percentiles. {_HISTOGRAM}",
    r"^ *(Thread Stats +Avg|Latencies +\[|Bucket +#|\S+\.: +avg=|Slowest:)": f"a report. {_EXPORT}",
    r"\A\s*<": "XML or HTML. Save the times as CSV.",
}
"""What the first lines of a file that is no table of times have in them."""

_BUCKETS = re.compile(r"le|(bucket|bin|upper|lower)(s|bound|edge|limit)?|percentiles?|quantiles?")
_RANGE = re.compile(r"[(\[][-\d.]+\w*, *\S+[)\]]|[\d.]+ ?- ?[\d.]+ ?\w*")
_COUNTS = re.compile(r"(total|request|sample)?counts?|n|freq(uency)?|samples|requests|hits|weight")
_STATISTIC = re.compile(
    r"\b(average|avg|mean|median|max|maximum|minimum|std|stddev|p\d\d+|\d\dth)\b|\d+ ?%", re.I
)
_METRIC = re.compile(r"metric(name)?|measurement|field|variable|series|stat(istic)?|unit")
_TOTAL = re.compile(r"((grand |sub)?totals?|aggregated|sum|mean|average|count)\W*", re.IGNORECASE)
_LEAST_ROWS = 8
_LEAST_GAPS = 20


def require_table(grid: Grid) -> None:
    """Refuse a `grid` that is the report of a tool."""
    head = "\n".join(grid.lines())
    for pattern, what in _REPORTS.items():
        if re.search(pattern, head, re.MULTILINE):
            raise InputError(f"{grid.path} holds no raw times, but {what}")


def require_no_statistics(sheet: Sheet, own: str = "") -> None:
    """Refuse a `sheet` if many of its columns are statistics, or if the one called `own` is."""
    found = [name for name in sheet.names if _STATISTIC.search(name.replace("_", " "))]
    if own in found or len(found) >= 3:
        raise InputError(
            f"{sheet.path} holds no raw times, but statistics of them, such as "
            f"{own if own in found else found[0]!r}. {_EXPORT} If they are raw after all, rename "
            "the column."
        )


def require_raw(sheet: Sheet, index: int | None, picked: list[int]) -> None:
    """Refuse a column of a `sheet` whose names or rows show that it is not of raw times.

    Its `index` is None if the user gave none. The `picked` columns are those that other keys name.
    """
    index = sheet.valued()[0] if index is None and len(sheet.valued()) == 1 else index
    own = "" if index is None else "".join(sheet.names[index : index + 1])
    require_no_statistics(sheet, own)
    others = {i: folded(name) for i, name in enumerate(sheet.names) if i not in (index, *picked)}
    labels = [cells for i, cells in enumerate(sheet.sample[:2]) if i not in (index, *picked)]
    names = [folded(own), *(others.values() if len(sheet.valued()) <= 4 else ())]
    if any(map(_BUCKETS.fullmatch, names)) or any(map(_are_classes, labels)):
        raise InputError(
            f"{sheet.path} holds no raw times, but buckets or percentiles. {_HISTOGRAM}"
        )
    is_vague = folded(own).endswith("value") and not picked
    for other, name in others.items():
        is_metric = _METRIC.fullmatch(name) or (is_vague and name in ("name", "type", "key"))
        if is_metric and len(kinds := sheet.kinds(other)) > 1:
            guess = next((kind for kind in kinds if re.search("duration|latency", kind)), kinds[0])
            raise InputError(
                f"{sheet.path} has several metrics in one column: {', '.join(kinds)}. Pick one, as "
                f'in where = {{{sheet.label(other)} = "{guess}"}}.'
            )
    number, last = sheet.grid.rows("row = (SELECT max(row) FROM cells)")[0]
    for cell, column in zip(last[:2], sheet.sample, strict=False):
        if _TOTAL.fullmatch(cell) and column.count(cell) <= 1:
            raise sheet.grid.refusal(number, f"{cell!r} sums up the other rows. Remove it.")


def _are_classes(cells: list[str]) -> bool:
    """Whether the cells name a statistic or a range each, as a summary's row labels do."""
    named = sum(bool(_STATISTIC.fullmatch(cell) or _RANGE.fullmatch(cell)) for cell in cells)
    are_ranks = "0.5" in cells and cells == sorted(cells) and "0.9" <= cells[-1] <= "1.0"
    return len(set(cells)) == len(cells) > 1 and (named > len(cells) / 2 or are_ranks)


def tally(sheet: Sheet, index: int, counts: int, times: Array) -> Array:
    """Return the column `counts` of a `sheet`: how often the `times` at `index` were seen."""
    amounts = numbers.amounts(sheet, counts, most=1e15)
    if (amounts % 1).any() or index == counts:
        raise InputError(f"counts must name another column of {sheet.path}, of whole numbers.")
    if _rises(times) and np.ptp(amounts) and (np.diff(amounts) >= 0).all():
        raise InputError(f"the counts in {sheet.path} are cumulative. {_HISTOGRAM}")
    return amounts.astype(np.int64)


def require_sample(sheet: Sheet, index: int, times: Array, is_orderless: bool) -> None:
    """Refuse `times` from a column of a `sheet` that are a tally's values, or are instants.

    They may be sorted if the user has said that their order means nothing: `is_orderless`.
    """
    place = f"column {sheet.label(index)} of {sheet.path}"
    others = [other for other in sheet.valued() if other != index]
    counts = [
        other
        for other in others
        if sheet.names and _COUNTS.fullmatch(folded(sheet.names[other]))
        if sheet.kinds(other) != ["1"] and not sheet.numbers_rows(other)
    ]
    if counts and (_rises(times) or len(others) <= 2):
        raise InputError(
            f"{place} is a tally, and not raw times. Add counts = {sheet.label(counts[0])}. If "
            "that column counts something else, rename it."
        )
    is_vast = len(times) >= _LEAST_ROWS and times.min() > 1e9 and np.ptp(times) > 0
    if is_vast and np.corrcoef(np.arange(len(times)), times / times.max())[0, 1] > 0.8:
        raise InputError(
            f"{place} holds instants, and not lengths of time. Add timestamps = true for their "
            "gaps, or give the column of earlier instants as `since`."
        )
    if _rises(times) and others and not is_orderless:
        raise InputError(
            f"{place} only rises, which raw times do not. For a tally add `counts`, for buckets or "
            'percentiles use dist = "histogram", and for instants add timestamps = true. If they '
            "are raw times that were sorted, add independent = true."
        )


def _rises(times: Array) -> bool:
    return len(times) >= _LEAST_ROWS and bool((np.diff(times) > 0).all())


def require_fine(gaps: Array, source: str) -> None:
    """Refuse the `gaps` between the instants of a `source` whose clock ticks too seldom."""
    if (step := doubts.tick(gaps)) <= gaps.mean() / 5 or (len(gaps) < _LEAST_GAPS and gaps.all()):
        return
    if not np.ptp(gaps):
        raise InputError(
            f"the instants in {source} are all {step:g} apart, so each row may sum up a period. "
            "Export a row for each request. If they do come so evenly, give that gap as the law."
        )
    raise InputError(
        f"the instants in {source} are too coarse for their gaps: they move in steps of {step:g}, "
        f"and the mean gap is {gaps.mean():.3g}. Log them with more digits, or give the rate "
        f'alone, as in {{dist = "exponential", rate = {1 / gaps.mean():.4g}}} in those units.'
    )
