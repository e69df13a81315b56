"""The law of times that are known only by their buckets or their percentiles."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array, Rng, log
from isframework.base.errors import InputError
from isframework.base.fields import field
from isframework.base.files import locate
from isframework.laws.bounded import Deterministic, Uniform
from isframework.laws.law import Doubt, distinct, hazard_of, merged
from isframework.laws.measured import buckets, doubts, measured, summaries
from isframework.laws.measured.buckets import Buckets
from isframework.laws.measured.grid import Grid
from isframework.laws.measured.measured import Measured, read_column
from isframework.laws.measured.sheet import Sheet
from isframework.laws.mixture import Mixture


@attrs.frozen(slots=False, eq=False, repr=False)
class Histogram(Measured):
    """Times from a `file` of buckets or percentiles, spread evenly within each bucket.

    Those past the last bound are spread up to twice that. An answer is `unreliable` if it would be
    far different with the times elsewhere in their buckets.

    Args:
        file: Prometheus's text, HdrHistogram's table, or two columns: the upper end of each bucket
            and its count, or a percentile and its time.
        scale: What each time is multiplied by, such as 0.001 from milliseconds to seconds.
        where: For some labels or columns, the value that a series or a row must have to count.
        column: The column of times, if there are more than two.
        counts: The column of counts or of percentiles, likewise.
        cumulative: Whether each count includes those before it, if the file does not show that.
        separator: What separates the columns, if it is a space or is not found by itself.
        decimal: "comma" or "point", for a file in which the decimal mark is ambiguous.
        digest: The SHA-256 of the buckets, which is filled in. If it is given, they must match it.

    Example:
        >>> _ = open("latency.csv", "w").write("le,count\\n10,75\\n20,100\\n+Inf,100\\n")
        >>> isf.laws.Histogram("latency.csv").expectation
        7.5
    """

    file: str = field(measured.read_file, doc="buckets or percentiles")
    scale: float = field(fields.positive, 1.0, "what each time is multiplied by")
    where: Mapping[str, Any] | None = field(measured.read_where, None, "which series count")
    column: str | int | None = field(read_column, None, "the times, by name or from 1")
    counts: str | int | None = field(read_column, None, "the counts or percentiles, likewise")
    cumulative: bool | None = field(fields.flag, None, "whether counts include those before")
    separator: str | None = field(measured.read_separator, None, "such as a space")
    decimal: str | None = field(measured.read_decimal, None, "comma or point")
    digest: str | None = field(lambda _, value: str(value), None, "filled in, or checked")
    _measured: Array = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        table = np.array(self._read(Grid(locate(self.file))))
        table = table[:, table[2] > 0]
        if not np.where(table[1] < np.inf, table[1], table[0]).any():
            raise InputError(f"{self.file} must have a count in a bucket with an end above zero.")
        self._seal(table)
        vars(self).update(_measured=table)

    def __repr__(self) -> str:
        return f"Histogram({self.file}, mean {self.expectation:.6g})"

    @cached_property
    def expectation(self) -> float:
        lows, highs, shares = self._buckets
        return float((lows + highs) @ shares / 2)

    @property
    def support(self) -> tuple[float, float]:
        return float(self._buckets.lows[0]), float(self._buckets.highs[-1])

    @property
    def has_atoms(self) -> bool:
        return bool((self._buckets.lows == self._buckets.highs).any())

    def log_mgf(self, tilts: Array) -> Array:
        return self._mixture.log_mgf(tilts)

    def sample(self, tilts: Array, rng: Rng) -> Array:
        if distinct(tilts).any():
            return self._mixture.sample(tilts, rng)
        return self.inverse_hazard(rng.standard_exponential(len(tilts)))

    def length_biased(self, size: int, rng: Rng) -> Array:
        return self._mixture.length_biased(size, rng)

    def hazard(self, times: Array) -> Array:
        (lows, highs, shares), (below, above) = self._buckets, self._outside
        at = highs[:-1].searchsorted(times, "right")
        width = np.maximum(highs - lows, 1e-300)[at]
        passed, left = (
            part.clip(0, width) / width for part in (times - lows[at], highs[at] - times)
        )
        hazards = hazard_of(below[at] + shares[at] * passed, log(above[at] + shares[at] * left))
        return np.where(times < highs[-1], hazards, np.inf)

    def inverse_hazard(self, levels: Array) -> Array:
        (lows, highs, shares), (below, above) = self._buckets, self._outside
        at = hazard_of(below + shares, log(above))[:-1].searchsorted(levels)
        passed = np.where(
            levels < 1, -np.expm1(-levels) - below[at], shares[at] + above[at] - np.exp(-levels)
        )
        times: Array = lows[at] + (highs - lows)[at] * (passed / shares[at]).clip(0, 1)
        return times

    def doubts(self) -> list[Doubt]:
        (lows, highs, shares), counts = self._buckets, self._measured[2]
        found = doubts.within_buckets(lows, self._measured[1] * self.scale, shares)
        if (
            not (counts % 1).any() and counts.sum() > 1
        ):  # Percentiles do not tell the sample's size.
            found += doubts.few_largest(*merged((lows + highs) / 2, shares), int(counts.sum()))
        return found

    @cached_property
    def _buckets(self) -> Buckets:
        """On the law's scale, with shares for counts, and with an end to the last."""
        lows, highs, counts = self._measured
        highs = np.where(highs < np.inf, highs, 2 * lows)
        return Buckets(lows * self.scale, highs * self.scale, counts / counts.sum())

    @cached_property
    def _outside(self) -> tuple[Array, Array]:
        """The share of the buckets before each, and of those after it."""
        shares = self._buckets.counts
        return np.append(0, shares[:-1].cumsum()), np.append(shares[:0:-1].cumsum()[::-1], 0)

    @cached_property
    def _mixture(self) -> Mixture:
        ends = zip(self._buckets.lows, self._buckets.highs, strict=True)
        parts = [Uniform(low, high) if high else Deterministic(0) for low, high in ends]
        return Mixture(tuple(parts), tuple(self._buckets.counts))

    def _read(self, grid: Grid) -> Buckets:
        try:
            if re.search(buckets.HDR, grid.text):
                return buckets.hdr(grid.text)
            if re.search(buckets.PROMETHEUS, grid.text, re.MULTILINE):
                return buckets.prometheus(grid.text, self.where or {})
            summaries.require_table(grid)
            sheet = Sheet(grid, self.column, self.separator, self.decimal)
            summaries.require_no_statistics(sheet)
            picked = sheet.keep(self.where or {})
            return buckets.columns(sheet, self.column, self.counts, self.cumulative, picked)
        except InputError as error:
            place = "" if str(grid.path) in str(error) else f"in {grid.path}: "
            raise InputError(f"{place}{error}") from None
