"""The law of measured times."""

import functools
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array, Rng
from isframework.base.errors import InputError
from isframework.base.fields import field
from isframework.base.files import locate
from isframework.laws.bounded import Tabulated
from isframework.laws.law import Doubt, merged
from isframework.laws.measured import doubts, instants, measured, numbers, summaries
from isframework.laws.measured.grid import Grid
from isframework.laws.measured.measured import Measured, read_column
from isframework.laws.measured.modes import Modes
from isframework.laws.measured.posterior import drawn_atoms
from isframework.laws.measured.sheet import Sheet


def _values(name: str, value: Any) -> Array:
    values = np.array(value if np.iterable(value) else [value])
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        values = np.array(fields.each(fields.number)(name, list(value) if values.ndim else value))
    return values.astype(np.int64) if values.dtype.kind == "u" else values


def _counts(name: str, value: Any) -> str | int | tuple[int, ...]:
    is_list = np.iterable(value) and not isinstance(value, str)
    return fields.each(fields.whole(0))(name, list(value)) if is_list else read_column(name, value)


@attrs.frozen(slots=False, eq=False, repr=False)
class Empirical(Measured, Tabulated):
    """Each measured time with equal chance, from a `file` or from `values`.

    Args:
        file: A table with a column of times. In a problem file, the path is relative to that.
        column: The column's name, or its number from 1. It is needed if several hold numbers.
        scale: What each time is multiplied by, such as 0.001 from milliseconds to seconds.
        timestamps: Whether the column holds instants, so that the times are the gaps between them
            once they are sorted. The gaps between dates are in seconds.
        decimal: "comma" or "point", for a file in which the decimal mark is ambiguous.
        values: The column itself, in place of a file.
        digest: The SHA-256 of the times, which is filled in. If it is given, they must match it.
        resample: A seed. It is then a law that might have given the times, drawn at random.
        where: For some columns, the value that a row must have there to count, or a list of them.
        counts: For a tally, the column of how often each time was seen. With `values`, a list.
        since: A column of instants, so that each time runs from there to the instant in `column`.
        independent: True to say that the order of the rows means nothing.
        separator: What separates the columns, if it is a space or is not found by itself.
        date_order: "dmy", "mdy" or "ymd", for dates that can be read in two ways.

    Example:
        >>> law = isf.laws.Empirical(values=[0, 20, 30, 60], timestamps=True, scale=0.5)
        >>> law.times.tolist(), law.expectation
        ([10.0, 5.0, 15.0], 10.0)
    """

    file: str | None = field(measured.read_file, None, "a table, relative to the problem file")
    column: str | int | None = field(read_column, None, "by name, or from 1")
    scale: float = field(fields.positive, 1.0, "what each time is multiplied by")
    timestamps: bool = field(fields.flag, False, "whether the column holds instants")
    decimal: str | None = field(measured.read_decimal, None, "comma or point")
    values: Array | None = field(_values, None, "the column itself, in place of a file")
    digest: str | None = field(lambda _, value: str(value), None, "filled in, or checked")
    resample: int | None = field(fields.whole(0), None, "a seed to draw the data anew with")
    where: Mapping[str, Any] | None = field(measured.read_where, None, "which rows count")
    counts: str | int | tuple[int, ...] | None = field(_counts, None, "the counts of a tally")
    since: str | int | None = field(read_column, None, "the instants at which the times begin")
    independent: bool | None = field(fields.flag, None, "whether the rows' order means nothing")
    separator: str | None = field(measured.read_separator, None, "such as a space")
    date_order: str | None = field(fields.one_of("dmy", "mdy", "ymd"), None, "dmy, mdy or ymd")
    _measured: Array = attrs.field(init=False)
    _remarks: list[str] = attrs.field(init=False)
    _tally: Array | None = attrs.field(init=False, default=None)

    _LIGHT_KEYS: ClassVar[Mapping[str, fields.Reader[Any]]] = {
        "scale": fields.positive,
        "resample": fields.whole(0),
        "independent": fields.flag,
    }

    def __attrs_post_init__(self) -> None:
        if (self.file is None) == (self.values is None):
            raise InputError("give either a `file` of measured times, or their `values`.")
        if self.timestamps and (self.counts or self.since):
            raise InputError(
                "timestamps = true goes with neither `counts` nor `since`. Remove one."
            )
        times, tally, remarks = self._from_file(self.file) if self.file else self._from_values()
        source = self.file or "values"
        if not (times if tally is None else times * tally).any():
            what = "two different instants" if self.timestamps else "a time above zero"
            raise InputError(f"{source} must hold at least {what}.")
        if self.timestamps:
            summaries.require_fine(times, source)
        self._seal(times if tally is None else np.append(times, tally))
        vars(self).update(_measured=times, _remarks=remarks, _tally=tally)

    @cached_property
    def times(self) -> Array:
        """The times, scaled, in the order in which they were measured."""
        return np.repeat(self._measured * self.scale, self._counts)

    def atoms(self) -> tuple[Array, Array]:
        return self._atoms

    def notes(self, load: float | None = None) -> list[str]:
        return list(self._remarks)

    def doubts(self) -> list[Doubt]:
        values, masses = self._atoms
        return [
            *(doubts.correlation(self._measured) if self._is_ordered else []),
            *doubts.few_largest(values, masses, int(self._counts.sum())),
            *doubts.rounded_to_zero(values, masses),
        ]

    def modes(self) -> Modes | None:
        """Return a stream with these gaps that switches among modes, if they are correlated."""
        plain = self.with_key("scale", 1.0)
        vars(plain)["resample"] = None
        if (modes := _modes_of(plain) if self._is_ordered else None) is None:
            return None
        errors = np.random.default_rng(self.resample or 0).normal(size=len(modes.axes))
        return modes.scaled(self.scale).moved(errors * (self.resample is not None))

    def to_table(self) -> dict[str, Any]:
        return super().to_table() | (
            {} if self.values is None else {"values": self.values.tolist()}
        )

    def __repr__(self) -> str:
        data = f"{self._counts.sum():,} times from {self.file or 'values'}"
        return f"Empirical({data}, mean {self.expectation:.6g})"

    @property
    def _counts(self) -> Array:
        """How often each row counts."""
        return np.ones(len(self._measured), int) if self._tally is None else self._tally

    @property
    def _is_ordered(self) -> bool:
        return self._tally is None and not self.independent

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:
        values, masses = merged(self._measured * self.scale, self._counts)
        if self.resample is None:
            return values, masses
        counts = np.rint(masses * self._counts.sum()).astype(np.int64)
        return drawn_atoms(values, counts, np.random.default_rng(self.resample))

    def _plain(self, size: int, rng: Rng) -> Array:
        is_even = self._tally is None and self.resample is None
        return rng.choice(self.times, size) if is_even else super()._plain(size, rng)

    def _from_file(self, file: str) -> tuple[Array, Array | None, list[str]]:
        if isinstance(self.counts, tuple):
            raise InputError("with a file, counts must be a column's name or number.")
        summaries.require_table(grid := Grid(locate(file)))
        sheet = Sheet(grid, self.column, self.separator, self.decimal)
        picked = sheet.keep(self.where or {})
        counts, since = (key and sheet.find(key) for key in (self.counts, self.since))
        picked += [index for index in (counts, since) if isinstance(index, int)]
        summaries.require_raw(sheet, sheet.find(self.column) if self.column else None, picked)
        index = sheet.find(self.column) if self.column else sheet.only(self.timestamps, picked)
        if self.timestamps:
            return instants.gaps(sheet, index, self.date_order), None, sheet.remarks
        if isinstance(since, int):
            times = instants.spans(sheet, since, index, self.date_order)
        else:
            times = numbers.durations(sheet, index)
        if isinstance(counts, int):
            return times, summaries.tally(sheet, index, counts, times), sheet.remarks
        summaries.require_sample(sheet, index, times, bool(self.independent))
        return times, None, sheet.remarks

    def _from_values(self) -> tuple[Array, Array | None, list[str]]:
        assert self.values is not None
        if self.where or self.since or isinstance(self.counts, str | int):
            raise InputError("`values` has no columns to name. Give a `file`, or remove that key.")
        fields.one_each("counts", self.counts, len(self.values), "values")
        times = (np.diff(np.sort(self.values)) if self.timestamps else self.values).astype(float)
        if (times < 0).any():
            raise InputError(f"values (entry {(times < 0).argmax() + 1}) is negative. Remove it.")
        return times, np.array(self.counts) if self.counts else None, []


@functools.lru_cache(16)
def _modes_of(log: Empirical) -> Modes | None:
    is_correlated = not doubts.is_sorted(log.times) and doubts.correlation(log.times)
    return Modes.fit(log.times) if is_correlated else None
