"""A curve from one answer at each setting, which are placed where interpolating would err most."""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.errors import OutOfTimeError
from isframework.estimation.rounds import Verdict
from isframework.estimation.tails.curve import OVERSHOOT, Curve
from isframework.schemes.results import Estimate

_LEAST_POINTS, _MOST_POINTS, _STEPS = 8, 200, 24
_MOST_LEAPS = 12
_EXACT, _FOR_THE_MEAN = 1e-6, math.log(1e-5)
_FREE_WORK = 1.5  # Nominal seconds, which a command hardly notices.


@attrs.define(eq=False)
class Pointwise:
    """The answers so far.

    Attributes:
        answer: Gives the answer at a setting to a relative error, and its nominal seconds.
        is_whole: Whether settings are levels.
        is_falling: Whether the answer is a chance. If not, it has no percentiles to look for.
        has_mean: Whether the area under it is wanted, for which it must go far enough.
        target: The relative error that percentiles should have.
    """

    answer: Callable[[float, float], tuple[Estimate, float]]
    is_whole: bool
    is_falling: bool
    has_mean: bool
    target: float
    found: dict[float, Estimate] = attrs.Factory(dict)
    _works: list[float] = attrs.Factory(list)

    @property
    def curve(self) -> Curve:
        known = sorted((x, one.estimate) for x, one in self.found.items() if one.estimate)
        logs, errors = np.array([value for _, value in known]).reshape(-1, 2).T
        return Curve(
            np.array([float(x) for x, _ in known]), logs, np.diag(errors**2), self.is_whole
        )

    def trace(self, end: float, log_least: float | None, most: float) -> Verdict:
        """Go out to the setting `end`, or else to where the logarithm is `log_least`, by `most`."""
        verdict = Verdict()
        try:
            self._add(end, self.target)
            self._add(float(self.is_whole), self.target)
            if log_least is not None:
                end = self._reach(log_least, most)
            elif not self.is_whole:
                self._add(OVERSHOOT * end, 2 * self.target)
            if self.has_mean:
                self._reach(_FOR_THE_MEAN, most)
            while wanted := self._wanted(end)[: self._room]:
                curve = self.curve
                tolerances = np.interp(wanted, curve.settings, curve.tolerances(self.target))
                for setting, tolerance in zip(wanted, tolerances, strict=True):
                    self._add(setting, float(tolerance) / 2)
                    if not self._room:
                        break
        except (OutOfTimeError, KeyboardInterrupt) as cause:
            verdict = Verdict.cut_short(cause, "the curve was whole")
        for setting, one in self.found.items():
            if one.status != "ok" and one.warnings:
                verdict |= Verdict(one.status, (f"At {setting:.4g}: {one.warnings[-1]}",))
        return verdict._replace(warnings=verdict.warnings[:3])

    def note(self, setting: float, result: Estimate, work: float) -> None:
        """Take in the answer at a `setting`, which cost this `work`."""
        self.found[setting] = result
        self._works.append(work)

    @property
    def _room(self) -> int:
        """How many more points there may be. They stop at thrice the work of the costliest."""
        is_spent = sum(self._works) > max(3 * max(self._works), _FREE_WORK)
        return max((_LEAST_POINTS if is_spent else _MOST_POINTS) - len(self.found), 0)

    def _add(self, setting: float, rel_error: float) -> None:
        if setting not in self.found:
            checkpoint("Tracing the curve")
            self.note(setting, *self.answer(setting, rel_error))

    def _reach(self, log_least: float, most: float) -> float:
        """Leap along the last slope until the curve is down to this, and return where that is."""
        for _ in range(_MOST_LEAPS):
            settings, rarities = (curve := self.curve).settings, curve.rarities
            if len(settings) < 2 or rarities[-1] >= -log_least:
                break
            slope = max((rarities[-1] - rarities[-2]) / (settings[-1] - settings[-2]), 1e-300)
            leap = min(settings[-1] + (0.5 - log_least - rarities[-1]) / slope, 8 * settings[-1])
            self._add(min(math.ceil(leap), most) if self.is_whole else leap, 2 * self.target)
        return OVERSHOOT * float(self.curve.setting_at(-log_least)) + self.is_whole

    def _wanted(self, end: float) -> list[float]:
        curve = self.curve
        if len(curve.settings) < 2:
            return []
        for settings in self._candidates(curve, end):
            rounded = [float(round(one) if self.is_whole else one) for one in settings]
            if new := [one for one in dict.fromkeys(rounded) if one not in self.found]:
                return new
        return []

    def _candidates(self, curve: Curve, end: float) -> Iterator[list[float]]:
        """Settings for the shape, and then for the percentiles, the mean and the levels left."""
        settings, widths = curve.settings, np.diff(curve.settings)
        heights = curve.rarities if self.is_falling else np.nan_to_num(curve.logs, neginf=0.0)
        falls, middles = abs(np.diff(heights)), settings[:-1] + widths / 2
        span = abs(np.interp(end, settings, heights) - heights[0])

        def halved(excesses: Array, until: float = end) -> list[float]:
            order = np.argsort(-excesses)
            is_open = (settings[:-1] < until) & (widths > _EXACT * settings[1:])
            return list(middles[order][(is_open & (excesses > 1))[order]])

        chances = -np.diff(np.exp(-curve.rarities)) * self.is_falling
        shape = np.maximum(falls / max(span / _STEPS, 0.5), chances / 0.1)
        yield halved(shape / 4)
        goal = _EXACT if curve.errors.max() <= 10 * _EXACT else self.target / 10
        tails = curve.tails(OVERSHOOT * end) if self.is_falling and heights[0] < span else []
        roots: list[float] = []
        for reading in map(curve.percentile, tails[::-1]):
            step = min(max(int(settings.searchsorted(reading.value)) - 1, 0), len(widths) - 1)
            if self.is_whole:
                roots += [math.ceil(reading.value), max(math.ceil(reading.value) - 1, 1)]
            elif reading.gap > goal * reading.value:
                roots.append(middles[step] if curve.roughness[step] > 0.5 else reading.value)
        yield halved(shape) if not self.is_whole else []
        yield roots
        yield halved(shape)
        if self.has_mean and (mean := curve.mean()):
            yield halved(curve.area_gaps * len(widths) / (max(goal, 3e-4) * mean.value), math.inf)
        yield halved(widths * self.is_whole * (goal == _EXACT) * (end <= _MOST_POINTS))
