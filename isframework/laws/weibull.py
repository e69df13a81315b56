"""The Weibull law, whose tail is heavy or light as its shape is below or above 1."""

import math
from functools import cached_property

import attrs
import numpy as np

from isframework.base import units
from isframework.base.arrays import Array, Rng
from isframework.base.errors import InputError
from isframework.base.fields import field, positive
from isframework.laws.gamma import Exponential
from isframework.laws.law import Phases
from isframework.laws.tailed import ShapeAndMean

_STEP = 0.25
_GRID = np.arange(-60, 12, _STEP)
"""Where the tilted density of log X is summed, in its widths from its peak."""

_FARTHEST = 1e12
"""The greatest hazard at which a tilted density can be told from rounding."""


@attrs.frozen(init=False)
class Weibull(ShapeAndMean):
    """Weibull with a `shape` and a `mean`: P(X > x) = exp(−(x / scale)^shape).

    With a shape below 1 its tail is heavy, and it cannot be tilted. A `median` or `percentiles` may
    replace either key or both.
    """

    shape: float = field(positive)
    mean: float = field(units.positive_time)

    @classmethod
    def _standard(cls, spread: float) -> dict[str, float]:
        return {"shape": 1 / spread, "mean": 1.0}

    def __attrs_post_init__(self) -> None:
        if self.scale < 1e-200 * self.mean:
            raise InputError(
                f"shape {self.shape:g} is too small to compute with. Use 0.01 or more."
            )

    @cached_property
    def scale(self) -> float:
        """The time at which the hazard is 1."""
        return self.mean * math.exp(-math.lgamma(1 + 1 / self.shape))

    @property
    def tilt_limit(self) -> float:
        return 0.0 if self.shape < 1 else 1 / self.mean if self.shape == 1 else math.inf

    def log_mgf(self, tilts: Array) -> Array:
        if self.shape < 1:
            return super().log_mgf(tilts)
        if self.shape == 1:
            return Exponential(mean=self.mean).log_mgf(tilts)
        kinds, kind = np.unique(tilts, return_inverse=True)
        variance = self.scale**2 * math.gamma(1 + 2 / self.shape) - self.mean**2
        series = kinds * (self.mean + kinds * variance / 2)
        return np.where(abs(kinds) * self.mean < 1e-5, series, self._log_mass(kinds * self.scale))[
            kind
        ]

    def sample(self, tilts: Array, rng: Rng) -> Array:
        if self.shape < 1:
            self._refuse(tilts != 0)
        if not tilts.any():
            return self.inverse_hazard(rng.standard_exponential(len(tilts)))
        if self.shape == 1:
            return Exponential(mean=self.mean).sample(tilts, rng)
        return self.scale * self._tilted_draws(tilts * self.scale, rng)

    def hazard(self, times: Array) -> Array:
        with np.errstate(over="ignore"):
            hazards: Array = (np.clip(times, 0, None) / self.scale) ** self.shape
        return hazards

    def inverse_hazard(self, levels: Array) -> Array:
        times: Array = self.scale * levels ** (1 / self.shape)
        return times

    def phase_type(self) -> Phases | None:
        return Exponential(mean=self.mean).phase_type() if self.shape == 1 else None

    def length_biased(self, size: int, rng: Rng) -> Array:
        return self.inverse_hazard(rng.gamma(1 + 1 / self.shape, 1, size))

    # From here on times are in units of the scale, and the shape is above 1.

    def _log_density(self, logs: Array, tilts: Array, power: float) -> Array:
        """log of shape · x^power · exp(tx − x^shape), at the logarithms of some times x."""
        with np.errstate(over="ignore"):
            heights: Array = power * logs + tilts * np.exp(logs) - np.exp(self.shape * logs)
        return heights + math.log(self.shape)

    def _peak(self, tilts: Array, power: float) -> Array:
        """The log x at which `_log_density` is highest, by bisection on its slope."""
        low, high = (
            np.full(len(tilts), -700.0),
            np.full(len(tilts), math.log(_FARTHEST) / self.shape),
        )
        for _ in range(60):
            middle = (low + high) / 2
            rising = power + tilts * np.exp(middle) > self.shape * np.exp(self.shape * middle)
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return low

    def _log_mass(self, tilts: Array) -> Array:
        """Λ, by the trapezoid rule in log x. It is inf for a tilt that is too large to resolve."""
        peak = self._peak(tilts, self.shape)
        hazard = np.exp(self.shape * peak)
        width = (self.shape * (1 + (self.shape - 1) * hazard)) ** -0.5
        logs = self._log_density(peak[:, None] + np.outer(width, _GRID), tilts[:, None], self.shape)
        top = logs.max(axis=1)
        masses = top + np.log(np.exp(logs - top[:, None]).sum(axis=1) * width * _STEP)
        return np.where(hazard < _FARTHEST / 2, masses, np.inf)

    def _tilted_draws(self, tilts: Array, rng: Rng) -> Array:
        """Rejection from the bound on any log-concave density, of Devroye (1984)."""
        kinds, kind = np.unique(tilts, return_inverse=True)
        peak = self._peak(kinds, self.shape - 1)
        top = self._log_density(peak, kinds, self.shape - 1)
        if not np.isfinite(width := np.exp(self._log_mass(kinds) - top)).all():
            raise InputError(
                f"a weibull law cannot be tilted as far as {kinds[-1] / self.scale:.3g}."
            )
        times, left = np.empty(len(tilts)), np.arange(len(tilts))
        while size := len(left):
            drop = rng.standard_exponential(size) * (rng.random(size) < 0.5)
            offset = np.where(drop > 0, 1 + drop, rng.random(size)) * rng.choice([-1, 1], size)
            times[left] = tried = np.exp(peak[kind[left]]) + offset * width[kind[left]]
            logs = self._log_density(np.log(tried.clip(1e-300)), tilts[left], self.shape - 1)
            kept = (tried > 0) & (logs - top[kind[left]] > -drop - rng.standard_exponential(size))
            left = left[~kept]
        return times
