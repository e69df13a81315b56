"""Laws with a greatest value."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import attrs
import numpy as np

from isframework.base import fields, units
from isframework.base.arrays import Array, Rng, choose, log
from isframework.base.errors import InputError
from isframework.base.fields import each, field, non_negative
from isframework.laws.law import Law, distinct, hazard_of, merged, mix
from isframework.laws.percentiles import Amount, Family

_FEW_VALUES = 32
_BLOCK = 2**20
_KEPT_TILTS = 8


@attrs.frozen(init=False)
class Uniform(Family):
    """Uniform between `low` and `high`. A `mean`, `median` or `percentiles` may replace them."""

    low: float = field(units.time)
    high: float = field(units.positive_time)

    _POWERS: ClassVar[Mapping[str, int]] = {"low": 1, "high": 1}

    def __init__(
        self,
        low: Amount = None,
        high: Amount = None,
        *,
        median: Amount = None,
        **percentiles: Amount,
    ) -> None:
        self._construct({"low": low, "high": high}, {"median": median, **percentiles})

    @classmethod
    def _standard(cls, spread: float) -> dict[str, float]:
        return {"low": max(1 - spread, 0.0), "high": 1.0}

    def __attrs_post_init__(self) -> None:
        if self.low > self.high:
            raise InputError(f"low ({self.low:g}) is above high ({self.high:g}). Swap them.")

    @property
    def expectation(self) -> float:
        return (self.low + self.high) / 2

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def has_atoms(self) -> bool:
        return self.low == self.high

    def log_mgf(self, tilts: Array) -> Array:
        slope = self._slope(tilts)
        shape = np.where(
            slope < 1e-4, slope * (slope / 24 - 0.5), np.log(np.expm1(-slope) / -slope)
        )
        logs: Array = tilts * np.where(tilts > 0, self.high, self.low) + shape
        return logs

    def sample(self, tilts: Array, rng: Rng) -> Array:
        shares, tilts = rng.random(len(tilts)), distinct(tilts)
        if not tilts.any():
            return self.low + shares * (self.high - self.low)
        slope = self._slope(tilts)
        scale = (self.high - self.low) / np.where(tilts > 0, slope, -slope)
        times: Array = np.log1p(shares * np.expm1(-slope)) * scale
        times += np.where(tilts > 0, self.high, self.low)
        return times

    def _slope(self, tilts: Array) -> Array:
        """How fast the log density falls from the favoured end, which cannot overflow."""
        return np.maximum(abs(tilts) * (self.high - self.low), 1e-200)

    def hazard(self, times: Array) -> Array:
        if self.has_atoms:
            return np.where(times < self.low, 0.0, np.inf)
        times, width = np.clip(times, self.low, self.high), self.high - self.low
        return hazard_of((times - self.low) / width, log((self.high - times) / width))

    def inverse_hazard(self, levels: Array) -> Array:
        times: Array = self.low - (self.high - self.low) * np.expm1(-levels)
        return times.clip(max=self.high)

    def length_biased(self, size: int, rng: Rng) -> Array:
        least = (self.low / self.high) ** 2
        return self.high * np.sqrt(least + (1 - least) * rng.random(size))


class Tabulated(Law):
    """A law with finitely many values, which works from the table of its `atoms`."""

    has_atoms = True

    @abstractmethod
    def atoms(self) -> tuple[Array, Array]: ...

    @cached_property
    def expectation(self) -> float:
        return float(np.dot(*self._table))

    @property
    def support(self) -> tuple[float, float]:
        values = self._table[0]
        return float(values[0]), float(values[-1])

    def log_mgf(self, tilts: Array) -> Array:
        if len(self._table[0]) == 1:
            return tilts * self.expectation
        kinds, kind = np.unique(distinct(tilts), return_inverse=True)
        logs = np.concatenate([self._tilted(block)[1] for block in self._blocks(kinds)])
        return np.resize(logs[kind], len(tilts))

    def sample(self, tilts: Array, rng: Rng) -> Array:
        values = self._table[0]
        if len(values) == 1:
            return np.full(len(tilts), values[0])
        if not distinct(tilts).any():
            return self._plain(len(tilts), rng)
        if len(values) <= _FEW_VALUES and len(distinct(tilts)) > 1:
            chosen: Array = values[choose(self._tilted(tilts)[0], rng)]
            return chosen
        if len(values) > _FEW_VALUES and len(distinct(tilts)) == 1:
            keep, other = self._aliases(float(tilts[0]))
            columns = rng.integers(len(values), size=len(tilts))
            return values[np.where(rng.random(len(tilts)) < keep[columns], columns, other[columns])]
        order, times = np.argsort(tilts, kind="stable"), np.empty(len(tilts))
        kinds, firsts = np.unique(tilts[order], return_index=True)
        tilted = (masses for block in self._blocks(kinds) for masses in self._tilted(block)[0])
        for rows, masses in zip(np.split(order, firsts[1:]), tilted, strict=True):
            times[rows] = values[masses.cumsum()[:-1].searchsorted(rng.random(len(rows)), "right")]
        return times

    def hazard(self, times: Array) -> Array:
        hazards: Array = self._hazards[self._table[0].searchsorted(times, "right")]
        return hazards

    def inverse_hazard(self, levels: Array) -> Array:
        times: Array = self._table[0][self._hazards[1:].searchsorted(levels)]
        return times

    def length_biased(self, size: int, rng: Rng) -> Array:
        values, masses = self._table
        shares = values * masses / self.expectation if self.expectation else masses
        return rng.choice(values, size, p=shares)

    def _plain(self, size: int, rng: Rng) -> Array:
        return self.inverse_hazard(rng.standard_exponential(size))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        return self.atoms()

    @cached_property
    def _hazards(self) -> Array:
        """The hazard below the least value, and then at each value."""
        masses = self._table[1]
        above = np.append(masses[::-1].cumsum()[::-1], 0.0)
        return np.maximum.accumulate(hazard_of(np.append(0.0, masses.cumsum()), log(above)))

    @cached_property
    def _aliases(self) -> Callable[[float], tuple[Array, Array]]:
        """Maps a tilt to its alias table, so that a draw's cost does not grow with the values."""
        from isframework.base.compiled import alias_table  # It loads numba, which --help spares.

        values, masses = self._table

        @lru_cache(_KEPT_TILTS)
        def tables(tilt: float) -> tuple[Array, Array]:
            keep, other = alias_table(mix(masses, tilt * values[None])[0])
            return keep[0], other[0]

        return tables

    def _tilted(self, tilts: Array) -> tuple[Array, Array]:
        return mix(self._table[1], np.outer(tilts, self._table[0]))

    def _blocks(self, tilts: Array) -> Iterator[Array]:
        """The tilts in parts whose tables fit in memory."""
        size = max(_BLOCK // len(self._table[0]), 1)
        return (tilts[first : first + size] for first in range(0, max(len(tilts), 1), size))


@attrs.frozen(eq=False)
class Atoms(Tabulated):
    """Arrays of rising `values` and their `masses`, which are taken on trust."""

    values: Array
    masses: Array

    def atoms(self) -> tuple[Array, Array]:
        return self.values, self.masses

    def to_table(self) -> dict[str, Any]:
        return {"values": self.values.tolist(), "masses": self.masses.tolist()}


@attrs.frozen
class Deterministic(Tabulated):
    """Always `value`. Wherever a law is wanted, the time itself does as well."""

    value: float = field(units.time)

    def atoms(self) -> tuple[Array, Array]:
        return np.array([self.value]), np.ones(1)


@attrs.frozen
class Discrete(Tabulated):
    """One of `values`, in proportion to `weights`, or all alike."""

    values: tuple[float, ...] = field(each(units.time))
    weights: tuple[float, ...] | None = field(each(non_negative), None)

    def __attrs_post_init__(self) -> None:
        fields.one_each("weights", self.weights, len(self.values), "values")
        if not np.dot(self.values, self.masses) > 0:
            raise InputError("at least one of values must be positive and have a positive weight.")

    @property
    def masses(self) -> tuple[float, ...]:
        """`weights`, or ones if there are none."""
        return self.weights or (1.0,) * len(self.values)

    def atoms(self) -> tuple[Array, Array]:
        return merged(np.array(self.values), np.array(self.masses))
