"""The exponential law, its sums and its mixtures."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from isframework.base import fields, units
from isframework.base.arrays import Array, Rng, choose, log
from isframework.base.errors import InputError
from isframework.base.fields import each, field, positive
from isframework.laws.law import MAX_PHASES, Law, Phases, distinct, hazard_of, mix
from isframework.laws.percentiles import Amount, Family

_DEEP = 600.0
"""A hazard beyond which a tail probability is close to underflow."""


@attrs.frozen(init=False)
class Gamma(Family):
    """Gamma with a `shape`, and a `rate` or a `mean`. A `median` or `percentiles` may replace them.

    Example:
        >>> round(isf.laws.Gamma(median="18 ms", p99="60 ms").shape, 2)
        2.68
    """

    shape: float = field(positive)
    rate: float | None = field(units.positive_rate, None)
    mean: float | None = field(units.positive_time, None)

    _POWERS: ClassVar[Mapping[str, int]] = {"shape": 0, "rate": -1, "mean": 1}

    def __init__(
        self,
        shape: Amount = None,
        rate: Amount = None,
        mean: Amount = None,
        *,
        median: Amount = None,
        **percentiles: Amount,
    ) -> None:
        self._construct(
            {"shape": shape, "rate": rate, "mean": mean}, {"median": median, **percentiles}
        )

    @classmethod
    def _standard(cls, spread: float) -> dict[str, float]:
        return {"shape": spread**-2, "mean": 1.0}

    def __attrs_post_init__(self) -> None:
        if (self.rate is None) == (self.mean is None):
            found = "neither" if self.rate is None else "both"
            raise InputError(f"give either rate or mean, but {found} were given.")

    def spelt_out(self) -> dict[str, Any]:
        return super().spelt_out() | {"rate": self.tilt_limit, "mean": self.expectation}

    def with_key(self, key: str, value: Any) -> Self:
        if key in dict(self._given or ()):
            return super().with_key(key, value)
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
        return times * (1 / (self.tilt_limit - distinct(tilts)))

    def hazard(self, times: Array) -> Array:
        scaled: Array = np.clip(times, 0, None) * self.tilt_limit
        if self.shape == 1:
            return scaled

        from scipy import special

        below, above = special.gammainc(self.shape, scaled), special.gammaincc(self.shape, scaled)
        hazards = hazard_of(below, log(above))
        deep = (hazards > _DEEP) & np.isfinite(scaled)
        hazards[deep] = _deep_hazard(self.shape, scaled[deep])
        return hazards

    def inverse_hazard(self, levels: Array) -> Array:
        if self.shape == 1:
            return levels / self.tilt_limit

        from scipy import special

        low, times = levels < 1, np.empty(np.shape(levels))
        times[low] = special.gammaincinv(self.shape, -np.expm1(-levels[low]))
        times[~low] = special.gammainccinv(self.shape, np.exp(-levels[~low]))
        times /= self.tilt_limit
        deep = (levels > _DEEP) & np.isfinite(levels)
        times[deep] = super().inverse_hazard(levels[deep])
        return times

    def phase_type(self) -> Phases | None:
        if self.shape % 1 or self.shape > MAX_PHASES:
            return None
        unit = np.eye(int(self.shape))
        return Phases(unit[0], self.tilt_limit * np.eye(len(unit), k=1), self.tilt_limit * unit[-1])

    def length_biased(self, size: int, rng: Rng) -> Array:
        return rng.gamma(self.shape + 1, 1 / self.tilt_limit, size)


@attrs.frozen(init=False)
class Erlang(Gamma):
    """Gamma with a whole `shape`."""

    shape: float = field(fields.whole(1))
    rate: float | None = field(units.positive_rate, None)
    mean: float | None = field(units.positive_time, None)

    _FIXED_SHAPE = True


@attrs.frozen(init=False)
class Exponential(Gamma):  # type: ignore[override]
    """Exponential with a `rate`, a `mean`, a `median` or one of its `percentiles`."""

    shape: float = attrs.field(default=1.0, init=False, repr=False)

    _POWERS: ClassVar[Mapping[str, int]] = {"rate": -1, "mean": 1}
    _FIXED_SHAPE = True

    def __init__(
        self,
        rate: Amount = None,
        mean: Amount = None,
        *,
        median: Amount = None,
        **percentiles: Amount,
    ) -> None:
        self._construct({"rate": rate, "mean": mean}, {"median": median, **percentiles})

    @classmethod
    def _standard(cls, spread: float) -> dict[str, float]:
        return {"mean": 1.0}


@attrs.frozen
class Hyperexponential(Law):
    """Exponential with one of `rates`, chosen in proportion to `weights`."""

    weights: tuple[float, ...] = field(each(positive))
    rates: tuple[float, ...] = field(each(units.positive_rate))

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
        logs = mix(self._shares, self._part_log_mgfs(np.where(inside, tilts, 0.0)))[1]
        return np.where(inside, logs, np.inf)

    def sample(self, tilts: Array, rng: Rng) -> Array:
        phase = _pick(mix(self._shares, self._part_log_mgfs(distinct(tilts)))[0], len(tilts), rng)
        times: Array = rng.standard_exponential(len(tilts)) / (np.array(self.rates)[phase] - tilts)
        return times

    def hazard(self, times: Array) -> Array:
        times = np.clip(times, 0, None)
        excess = np.outer(
            times.clip(max=1e300 / max(self.rates)), self.tilt_limit - np.array(self.rates)
        )
        hazards: Array = times * self.tilt_limit - mix(self._shares, excess)[1].reshape(times.shape)
        return hazards

    def phase_type(self) -> Phases:
        return Phases(self._shares, np.zeros((len(self.rates),) * 2), np.array(self.rates))

    def length_biased(self, size: int, rng: Rng) -> Array:
        rates = rng.choice(self.rates, size, p=self._shares / self.rates / self.expectation)
        times: Array = rng.gamma(2, 1 / rates)
        return times

    @property
    def _shares(self) -> Array:
        shares: Array = np.array(self.weights) / sum(self.weights)
        return shares

    def _part_log_mgfs(self, tilts: Array) -> Array:
        return _exponential_log_mgf(tilts[:, None] / self.rates)


def _pick(masses: Array, size: int, rng: Rng) -> Array:
    return (
        rng.choice(masses.shape[1], size, p=masses[0]) if len(masses) == 1 else choose(masses, rng)
    )


def _exponential_log_mgf(ratio: Array) -> Array:
    """−log(1 − tilt / rate)."""
    with np.errstate(divide="ignore"):
        logs: Array = -np.log1p(-np.minimum(ratio, 1.0))
    return logs


def _deep_hazard(shape: float, scaled: Array) -> Array:
    """−log Q(shape, x) by Legendre's continued fraction, which is quick so far out."""
    fraction = scaled + 81 - shape
    for term in range(40, 0, -1):
        fraction = scaled + 2 * term - 1 - shape - term * (term - shape) / fraction
    hazards: Array = scaled - shape * np.log(scaled) + math.lgamma(shape) + np.log(fraction)
    return hazards
