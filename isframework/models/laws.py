"""Laws of interarrival and service times, with exact sampling under an exponential tilt."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array, Rng, choose, log, softmax
from isframework.base.component import Component
from isframework.base.errors import InputError
from isframework.base.fields import each, field, non_negative, positive


class Law(Component, ABC):
    """The law of a time X ≥ 0."""

    selector = "dist"

    @property
    @abstractmethod
    def expectation(self) -> float:
        """E X."""

    @abstractmethod
    def log_mgf(self, tilts: Array) -> Array:
        """Λ(t) = log E exp(tX), which is inf from `tilt_limit` on."""

    @abstractmethod
    def sample(self, tilts: Array, rng: Rng) -> Array:
        """One draw for each tilt t, from the law times exp(tx − Λ(t))."""

    @property
    def tilt_limit(self) -> float:
        """Λ is finite below this. It is 0 for a heavy tail, and such a law is never tilted."""
        return math.inf

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return 0.0, math.inf

    @property
    def has_atoms(self) -> bool:
        """Whether the ends of the support have positive probability."""
        return False


@attrs.frozen
class Deterministic(Law):
    """Always `value`."""

    value: float = field(positive)
    has_atoms = True

    @property
    def expectation(self) -> float:
        return self.value

    @property
    def support(self) -> tuple[float, float]:
        return self.value, self.value

    def log_mgf(self, tilts: Array) -> Array:
        return tilts * self.value

    def sample(self, tilts: Array, rng: Rng) -> Array:
        return np.full(len(tilts), self.value)


@attrs.frozen
class Uniform(Law):
    """Uniform between `low` and `high`."""

    low: float = field(non_negative)
    high: float = field(positive)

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
        shares, tilts = rng.random(len(tilts)), _distinct(tilts)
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


@attrs.frozen
class Gamma(Law):
    """Gamma with a `shape`, and a `rate` or a `mean`."""

    shape: float = field(positive)
    rate: float | None = field(positive, None)
    mean: float | None = field(positive, None)

    def __attrs_post_init__(self) -> None:
        if (self.rate is None) == (self.mean is None):
            found = "neither" if self.rate is None else "both"
            raise InputError(f"give either rate or mean, but {found} were given.")

    def spelt_out(self) -> dict[str, Any]:
        return super().spelt_out() | {"rate": self.tilt_limit, "mean": self.expectation}

    def with_key(self, key: str, value: Any) -> Self:
        other: Any = {"rate": {"mean": None}, "mean": {"rate": None}}.get(key, {})
        return attrs.evolve(self, **{key: value}, **other)

    @property
    def tilt_limit(self) -> float:
        return self.rate or self.shape / (self.mean or math.nan)

    @property
    def expectation(self) -> float:
        return self.shape / self.tilt_limit

    def log_mgf(self, tilts: Array) -> Array:
        return self.shape * _exponential_log_mgf(tilts / self.tilt_limit)

    def sample(self, tilts: Array, rng: Rng) -> Array:
        size = len(tilts)
        times = (
            rng.standard_exponential(size) if self.shape == 1 else rng.gamma(self.shape, 1, size)
        )
        return times * (1 / (self.tilt_limit - _distinct(tilts)))


@attrs.frozen
class Erlang(Gamma):
    """Gamma with a whole `shape`."""

    shape: float = field(fields.whole(1))
    rate: float | None = field(positive, None)
    mean: float | None = field(positive, None)


@attrs.frozen
class Exponential(Gamma):
    """Exponential with a `rate` or a `mean`."""

    shape: float = attrs.field(default=1.0, init=False, repr=False)


@attrs.frozen
class Hyperexponential(Law):
    """Exponential with one of `rates`, chosen in proportion to `weights`."""

    weights: tuple[float, ...] = field(each(positive))
    rates: tuple[float, ...] = field(each(positive))

    def __attrs_post_init__(self) -> None:
        fields.one_each("weights", self.weights, len(self.rates), "rates")

    @property
    def tilt_limit(self) -> float:
        return min(self.rates)

    @property
    def expectation(self) -> float:
        return float(np.average(1 / np.array(self.rates), weights=self.weights))

    def log_mgf(self, tilts: Array) -> Array:
        inside = tilts < self.tilt_limit
        logs = _mix(self.weights, self._phases(np.where(inside, tilts, 0.0)))[1]
        return np.where(inside, logs, np.inf)

    def sample(self, tilts: Array, rng: Rng) -> Array:
        phase = _pick(_mix(self.weights, self._phases(_distinct(tilts)))[0], len(tilts), rng)
        times: Array = rng.standard_exponential(len(tilts)) / (np.array(self.rates)[phase] - tilts)
        return times

    def _phases(self, tilts: Array) -> Array:
        return _exponential_log_mgf(tilts[:, None] / self.rates)


@attrs.frozen
class Discrete(Law):
    """One of `values`, in proportion to `weights`, or all alike."""

    values: tuple[float, ...] = field(each(non_negative))
    weights: tuple[float, ...] | None = field(each(non_negative), None)
    has_atoms = True

    def __attrs_post_init__(self) -> None:
        fields.one_each("weights", self.weights, len(self.values), "values")
        if not np.dot(self.values, self.masses) > 0:
            raise InputError("at least one of values must be positive and have a positive weight.")

    @property
    def masses(self) -> tuple[float, ...]:
        """`weights`, or ones if there are none."""
        return self.weights or (1.0,) * len(self.values)

    @property
    def expectation(self) -> float:
        return float(np.average(self.values, weights=self.masses))

    @property
    def support(self) -> tuple[float, float]:
        possible = [value for value, mass in zip(self.values, self.masses, strict=True) if mass]
        return min(possible), max(possible)

    def log_mgf(self, tilts: Array) -> Array:
        return _mix(self.masses, np.outer(tilts, self.values))[1]

    def sample(self, tilts: Array, rng: Rng) -> Array:
        masses = _mix(self.masses, np.outer(_distinct(tilts), self.values))[0]
        times: Array = np.array(self.values)[_pick(masses, len(tilts), rng)]
        return times


@attrs.frozen
class Lognormal(Law):
    """Lognormal with a `mean` and a coefficient of variation `cv`. It cannot be tilted."""

    mean: float = field(positive)
    cv: float = field(positive)
    tilt_limit = 0.0

    @property
    def expectation(self) -> float:
        return self.mean

    @property
    def normal(self) -> tuple[float, float]:
        """The mean and the standard deviation of log X."""
        variance = math.log1p(self.cv**2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    def log_mgf(self, tilts: Array) -> Array:
        self._refuse(tilts < 0)
        return np.where(tilts > 0, np.inf, 0.0)

    def sample(self, tilts: Array, rng: Rng) -> Array:
        self._refuse(tilts != 0)
        return rng.lognormal(*self.normal, len(tilts))

    def _refuse(self, tilted: Array) -> None:
        if tilted.any():
            raise InputError("a lognormal law has no moment generating function to tilt by.")


def _distinct(tilts: Array) -> Array:
    """The tilts, or just one if they are one number broadcast, which saves work on each draw."""
    return tilts[:1] if tilts.strides == (0,) else tilts


def _pick(masses: Array, size: int, rng: Rng) -> Array:
    return (
        rng.choice(masses.shape[1], size, p=masses[0]) if len(masses) == 1 else choose(masses, rng)
    )


def _exponential_log_mgf(ratio: Array) -> Array:
    """−log(1 − tilt / rate)."""
    with np.errstate(divide="ignore"):
        logs: Array = -np.log1p(-np.minimum(ratio, 1.0))
    return logs


def _mix(weights: tuple[float, ...], log_mgfs: Array) -> tuple[Array, Array]:
    """A mixture's tilted weights and its Λ, from the Λ of each part. Accurate near zero too."""
    shares = np.array(weights) / sum(weights)
    tilted, logs = softmax(log(shares) + log_mgfs)
    small = abs(log_mgfs).max(axis=1, initial=0.0) < 0.5
    logs[small] = np.log1p(np.expm1(log_mgfs[small]) @ shares)
    return tilted, logs
