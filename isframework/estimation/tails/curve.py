"""A tail that is known at some settings, and what follows from it between them."""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from isframework.base.arrays import Array

OVERSHOOT = 1.03
"""A curve goes this much past its last time, lest a percentile that lies just there be lost."""

_CLIFF = 30.0  # How far the logarithm is taken to fall where the chance becomes 0.
_SMOOTHING = 0.5
_MOST_PERCENTILES = 40


class Reading(NamedTuple):
    """A number that is read off a curve, with its standard error and that of interpolating."""

    value: float
    noise: float
    gap: float

    @property
    def rel_error(self) -> float:
        return math.hypot(self.noise, self.gap) / self.value if self.value else 0.0


@attrs.frozen(eq=False, slots=False)
class Curve:
    """The chance of exceeding a time, or of reaching a level. It is log-linear between points.

    Attributes:
        settings: They rise from the time 0, or the level 1.
        logs: The natural logarithm of the answer at each.
        covariance: That of `logs`.
        is_whole: Whether the settings are levels.
    """

    settings: Array
    logs: Array
    covariance: Array
    is_whole: bool

    @property
    def errors(self) -> Array:
        return np.asarray(np.sqrt(self.covariance.diagonal().clip(0)))

    @cached_property
    def rarities(self) -> Array:
        """Minus the `logs`, made finite and never falling."""
        is_seen = self.logs > -np.inf
        cliff = _CLIFF - self.logs[is_seen].min(initial=0.0)
        return np.maximum.accumulate(np.where(is_seen, -self.logs, cliff).clip(0))

    @cached_property
    def bends(self) -> Array:
        """For each step, the curvature times its squared width, as far as both ends show it."""
        widths, variances = np.diff(self.settings), self.covariance.diagonal()
        squares = (variances[1:] + variances[:-1] - 2 * self.covariance.diagonal(1)).clip(0)
        noises, turns = squares / widths**2, np.diff(np.diff(self.rarities) / widths)
        sure = np.sign(turns) * (abs(turns) - 2 * np.sqrt(noises[1:] + noises[:-1])).clip(0)
        sides = np.pad(2 * sure / (widths[1:] + widths[:-1]), 1, "edge") if len(sure) else [1e9] * 2
        gentler = np.where(np.abs(sides[:-1]) < np.abs(sides[1:]), sides[:-1], sides[1:])
        return np.asarray(gentler * widths**2 * (widths > self.is_whole))

    @cached_property
    def roughness(self) -> Array:
        """For each step, the share of its fall that its neighbours do not foretell."""
        return np.asarray((abs(self.bends) / np.diff(self.rarities).clip(1e-200)).clip(max=1))

    def setting_at(self, rarity: Array | float) -> Array:
        """The least setting, as a real number, at which the chance is down to exp(−`rarity`)."""
        rising = self.rarities + 1e-13 * np.arange(len(self.rarities))
        return np.asarray(np.interp(rarity, rising, self.settings))

    def tolerances(self, target: float) -> Array:
        """The error that each point may have, for its percentile to be known well enough.

        Up to the 99th that is to the `target`. From the next on it is to a third of that.
        """
        rarities = np.append(math.log(2), math.log(10) * np.arange(1, 40))
        rarities = np.append(rarities[rarities > self.rarities[0]], np.inf).clip(
            max=self.rarities[-1]
        )
        low, high = (
            (rarities + side).clip(self.rarities[0], self.rarities[-1])
            for side in (-_SMOOTHING, _SMOOTHING)
        )
        widths = (self.setting_at(high) - self.setting_at(low)).clip(1e-200)
        elasticities = self.setting_at(rarities) * (high - low) / widths
        shares = np.interp(rarities, np.log([100, 1000]), [1, 1 / 3])
        allowed = target * (shares * elasticities).clip(0.3, 5)
        return np.asarray(np.interp(self.rarities, rarities, allowed))

    def tails(self, end: float) -> list[float]:
        """0.5, 0.1, 0.01 and so on, as far as the curve goes by the setting `end`."""
        last = min(
            np.interp(end, self.settings, self.rarities), -self.logs[self.logs > -np.inf][-1]
        )
        decades = min(int(last / math.log(10) + 1e-9), 300)
        stride = math.ceil(max(decades, 1) / _MOST_PERCENTILES)
        powers = [power for power in range(1, decades + 1) if power <= 12 or power % stride == 0]
        return [0.5] * bool(last >= math.log(2)) + [float(f"1e-{power}") for power in powers]

    def percentile(self, tail: float) -> Reading:
        """The least setting, as a real number, at which the chance is at most `tail`."""
        rarity = -math.log(tail) - 1e-10
        step = int(np.clip(self.rarities.searchsorted(rarity) - 1, 0, len(self.settings) - 2))
        value, ends = float(self.setting_at(rarity)), slice(step, step + 2)
        width = float(np.diff(self.settings[ends])[0])
        part = (value - self.settings[step]) / width
        weights, rough = np.array([1 - part, part]), self.roughness[step]
        error = math.sqrt(max(weights @ self.covariance[ends, ends] @ weights, 0))
        reach = np.array([rarity - 2 * error, rarity + 2 * error])
        if rarity >= self.rarities[0]:
            reach = reach.clip(self.rarities[0], self.rarities[-1])
        slope = np.diff(self.setting_at(reach))[0] / max(np.diff(reach)[0], 1e-300)
        gap = width * rough * (0.3 * rough**3 + 0.5 * (1 - rough**3) * part * (1 - part))
        return Reading(value, float(slope * error), float(gap) * (rarity > self.rarities[0]))

    def mean(self, most: float = math.inf) -> Reading | None:
        """The area up to the `most` that there can be, or None if what lies beyond is wide open."""
        areas, chances = self._areas, np.exp(self.logs)
        slopes = np.append(areas, 0) / 2 + np.append(0, areas) / 2
        rest = doubt = 0.0
        if self.settings[-1] >= most:
            rest = chances[-1]
        elif chances[-1]:  # An exponential tail leaves the least beyond the end, and a power most.
            last = self.rarities[-1]
            fall = min(1.0, last - self.rarities[0])
            length = (self.settings[-1] - self.setting_at(last - fall)) / max(fall, 1e-300)
            if not 0 < length < 0.9 * self.settings[-1]:
                return None
            rest = chances[-1] * (1 / -math.expm1(-1 / length) if self.is_whole else length)
            doubt = rest / 3 + chances[-1] * length**2 / (self.settings[-1] - length)
        slopes[-1] += rest
        noise = math.sqrt(max(slopes @ self.covariance @ slopes, 0))
        return Reading(float(areas.sum() + rest), noise, float(self.area_gaps.sum() + doubt))

    @property
    def area_gaps(self) -> Array:
        """For each step, the error that interpolating leaves in its part of the `mean`."""
        falls = -np.diff(np.exp(-self.rarities))
        return np.asarray(0.3 * self.roughness**2 * falls * np.diff(self.settings))

    @property
    def _areas(self) -> Array:
        """Of levels, a step has the one that it begins with, and not the one that it ends with."""
        widths, falls = np.diff(self.settings), np.diff(self.rarities).clip(1e-200)
        decays = -np.expm1(-falls / widths) if self.is_whole else falls / widths
        bulges = 1 + self.bends.clip(-falls, falls).clip(-3, 3) / 12
        return np.asarray(np.exp(-self.rarities[:-1]) * -np.expm1(-falls) / decays * bulges)
