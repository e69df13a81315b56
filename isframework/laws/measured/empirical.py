"""The law of measured times."""

import copy
import hashlib
import os
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array, Rng
from isframework.base.errors import InputError
from isframework.base.fields import field
from isframework.base.files import locate
from isframework.laws.bounded import Tabulated
from isframework.laws.measured import doubts
from isframework.laws.measured.sheet import Sheet
from isframework.laws.measured.values import durations, gaps


def _file(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{name} must be the path of a file. Numbers go in `values`.")
    return str(value) if str(value).startswith("example:") else os.path.abspath(value)


def _column(name: str, value: Any) -> str | int:
    return value if isinstance(value, str) else fields.whole(1)(name, value)


def _values(name: str, value: Any) -> Array:
    values = np.array(value if np.iterable(value) else [value])
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        values = np.array(fields.each(fields.number)(name, list(value) if values.ndim else value))
    return values


@attrs.frozen(slots=False, eq=False, repr=False)
class Empirical(Tabulated):
    """Each measured time with equal chance, from a `file` or from `values`.

    It keeps its data, so it can be sent to a machine that has no copy of the file.

    Args:
        file: A text file with a column of times. In a problem file, the path is relative to that.
        column: The column's name, or its number from 1. It is needed if several hold numbers.
        scale: What each time is multiplied by, such as 0.001 from milliseconds to seconds.
        timestamps: Whether the column holds instants, so that the times are the gaps between them.
            The gaps between dates are in seconds.
        decimal: "comma" or "point", for a file in which the decimal mark is ambiguous.
        values: The column itself, in place of a file.
        digest: The SHA-256 of the times, which is filled in. If it is given, they must match it.
        resample: A seed, with which the times are first drawn anew from themselves.

    Example:
        >>> law = isf.laws.Empirical(values=[0, 20, 30, 60], timestamps=True, scale=0.5)
        >>> law.times.tolist(), law.expectation
        ([10.0, 5.0, 15.0], 10.0)
    """

    file: str | None = field(_file, None, "a text file, relative to the problem file")
    column: str | int | None = field(_column, None, "by name, or from 1")
    scale: float = field(fields.positive, 1.0, "what each time is multiplied by")
    timestamps: bool = field(fields.flag, False, "whether the column holds instants")
    decimal: str | None = field(fields.one_of("comma", "point"), None, "comma or point")
    values: Array | None = field(_values, None, "the column itself, in place of a file")
    digest: str | None = field(lambda _, value: str(value), None, "filled in, or checked")
    resample: int | None = field(fields.whole(0), None, "a seed to draw the data anew with")
    _measured: Array = attrs.field(init=False)
    _remarks: list[str] = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        measured, remarks = self._read()
        if not measured.any():
            what = "two different instants" if self.timestamps else "a time above zero"
            raise InputError(f"{self.file or 'values'} must hold at least {what}.")
        digest = hashlib.sha256((measured + 0.0).astype("<f8").data).hexdigest()
        if self.digest not in (None, digest):
            raise InputError(
                f"the times in {self.file or 'values'} have changed since their digest was taken. "
                "Restore them, or remove `digest` to use them as they are."
            )
        vars(self).update(digest=digest, _measured=measured, _remarks=remarks)

    @cached_property
    def times(self) -> Array:
        """The times that it draws from, scaled, in the order in which they were measured."""
        times = self._measured
        rng = np.random.default_rng(self.resample)
        while self.resample is not None and (times is self._measured or not times.any()):
            times = rng.choice(self._measured, len(times))
        return times * self.scale

    @cached_property
    def expectation(self) -> float:
        return float(self.times.mean())

    def atoms(self) -> tuple[Array, Array]:
        return self._atoms

    def notes(self, load: float | None = None) -> list[str]:
        if self.resample is not None:
            return []
        largest = None if load is None else doubts.few_largest(self.times, load)
        return [note for note in (*self._remarks, self._correlation, largest) if note]

    def to_table(self) -> dict[str, Any]:
        return super().to_table() | (
            {} if self.values is None else {"values": self.values.tolist()}
        )

    def spelt_out(self) -> dict[str, Any]:
        return {"scale": self.scale}

    def with_key(self, key: str, value: Any) -> Self:
        """Another `scale` or `resample` keeps the data, and does not read the file again."""
        if key not in ("scale", "resample"):
            changes: dict[str, Any] = {"digest": None, key: value}
            return attrs.evolve(self, **changes)
        law = copy.copy(self)
        vars(law)[key] = (fields.positive if key == "scale" else fields.whole(0))(key, value)
        return law

    def __getstate__(self) -> dict[str, Any]:
        """The data, without the tables that are worked out from it."""
        return {one.name: getattr(self, one.name) for one in attrs.fields(type(self))}

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        data = f"{len(self._measured):,} times from {self.file or 'values'}"
        return f"Empirical({data}, mean {self.expectation:.6g})"

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self.digest, self.scale, self.resample

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:
        values, counts = np.unique(self.times, return_counts=True)
        return values, counts / counts.sum()

    @cached_property
    def _correlation(self) -> str | None:
        return doubts.correlation(self._measured)

    def _plain(self, size: int, rng: Rng) -> Array:
        return rng.choice(self.times, size)

    def _read(self) -> tuple[Array, list[str]]:
        if self.file is not None and self.values is None:
            sheet = Sheet(locate(self.file), self.column, self.timestamps, self.decimal)
            return (gaps if self.timestamps else durations)(
                sheet.column(), self.decimal
            ), sheet.remarks
        if self.values is None or self.file is not None:
            raise InputError("give either a `file` of measured times, or their `values`.")
        signed = self.values.astype(np.int64) if self.values.dtype.kind == "u" else self.values
        times = (np.diff(signed) if self.timestamps else signed).astype(float)
        if (times < 0).any():
            entry = int((times < 0).argmax()) + 1 + self.timestamps
            why = "is out of order. Sort them" if self.timestamps else "is negative. Remove it"
            raise InputError(f"values (entry {entry}) {why}.")
        return times, []
