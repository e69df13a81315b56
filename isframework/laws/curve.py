"""A hazard that is costly to work out, as a table that is quick to read in both directions."""

import math
from collections.abc import Callable

import numpy as np

from isframework.base.arrays import Array, log

_TOLERANCE = 1e-7
_MOST_KNOTS = 2000
_STEPS = 64
"""The straight pieces that stand for the cubic between two knots."""

_LEAST, _GREATEST = -42.0, 700.0
"""The log odds between which the table is accurate."""

_MARGIN = 7.0
_NEAREST = 1e-9
"""How near a knot may come to an end of the support, as a share of that end."""


class Curve:
    """A cumulative hazard and its inverse, to about six digits from a hazard of 1e-18 up to 700.

    It tabulates the log odds of X ≤ t against the log odds of t's place in the support. That is a
    straight line wherever a tail follows a power, and smooth wherever it does not.

    Args:
        hazard: Maps times to −log P(X > t). It is called on a few hundred in all.
        support: The least and the greatest value, which must differ.
    """

    def __init__(self, hazard: Callable[[Array], Array], support: tuple[float, float]) -> None:
        self._low, self._high = support

        def odds(places: Array) -> Array:
            return _log_odds(hazard(self._time(places))).clip(_LEAST - _MARGIN, _GREATEST + _MARGIN)

        places, heights = _knots(odds, *self._reach())
        places, heights = places[_is_unclipped(heights)], heights[_is_unclipped(heights)]
        fine = np.append(np.linspace(places[:-1], places[1:], _STEPS, False).T, places[-1])
        table = np.column_stack([fine, np.maximum.accumulate(_cubic(places, heights)(fine))])
        self._places, self._odds = _continued(table).T.copy()

    def hazard(self, times: Array) -> Array:
        """Return −log P(X > t) at each of `times`."""
        times = np.clip(times, self._low, self._high)
        places = log(times - self._low) - (log(self._high - times) if self._high < math.inf else 0)
        odds = np.interp(places, self._places, self._odds, -np.inf, np.inf)
        hazards: Array = np.logaddexp(0, odds)
        return hazards

    def inverse_hazard(self, levels: Array) -> Array:
        """Return the time at which `hazard` reaches each of `levels`."""
        return self._time(np.interp(_log_odds(levels), self._odds, self._places, -np.inf, np.inf))

    def _time(self, places: Array) -> Array:
        with np.errstate(over="ignore"):
            if self._high == math.inf:
                times: Array = self._low + np.exp(places)
            else:
                step = (self._high - self._low) / (1 + np.exp(abs(places)))
                times = np.where(places < 0, self._low + step, self._high - step)
        return times

    def _reach(self) -> tuple[float, float]:
        """The places beyond which rounding blurs the distance to the support's end."""
        width = 1.0 if self._high == math.inf else self._high - self._low
        first = math.log(max(_NEAREST * self._low / width, 1e-300))
        if self._high == math.inf:
            return first, 690.0
        return min(first, -1.0), max(-math.log(_NEAREST * self._high / width), 1.0)


def _log_odds(hazards: Array) -> Array:
    odds: Array = hazards + log(-np.expm1(-hazards))
    return odds


def _is_unclipped(odds: Array) -> Array:
    return (odds > _LEAST - _MARGIN) & (odds < _GREATEST + _MARGIN)


def _knots(odds: Callable[[Array], Array], first: float, last: float) -> tuple[Array, Array]:
    """Split each interval until a cubic through the knots foretells the value within it."""
    places = np.linspace(first, last, 40)
    heights, is_open = odds(places), np.ones(len(places) - 1, dtype=bool)
    while len(places) < _MOST_KNOTS:
        is_open &= (heights[1:] > _LEAST) & (heights[:-1] < _GREATEST) & (np.diff(places) > 1e-10)
        if not len(left := np.flatnonzero(is_open)):
            break
        probes = 0.55 * places[left] + 0.45 * places[left + 1]  # Errors cancel at the very middle.
        found = odds(probes)
        is_off = abs(_cubic(places, heights)(probes) - found) > _TOLERANCE * found.clip(1)
        is_off |= ~(_is_unclipped(heights[left]) & _is_unclipped(heights[left + 1]))
        places, heights = np.insert(places, left + 1, probes), np.insert(heights, left + 1, found)
        is_open[left] = is_off
        is_open = np.insert(is_open, left + 1, is_off)
    return places, heights


def _cubic(places: Array, heights: Array) -> Callable[[Array], Array]:
    """A spline, with its slopes limited as in Hyman (1983) so that it never falls."""
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    heights = np.maximum.accumulate(heights)
    chords = np.pad(np.diff(heights) / np.diff(places), 1, mode="edge")
    slopes = CubicSpline(places, heights)(places, 1).clip(0, 3 * np.fmin(chords[1:], chords[:-1]))
    spline: Callable[[Array], Array] = CubicHermiteSpline(places, heights, slopes)
    return spline


def _continued(table: Array) -> Array:
    """Rows of a place and its odds, with a far one at each end so that the line goes on."""
    inner = table[:, 1].searchsorted([table[0, 1] + 1, table[-1, 1] - 1]) - [0, 1]
    first, last = table[[0, -1]] + 1e6 * (table[[0, -1]] - table[inner.clip(1, len(table) - 2)])
    return np.vstack([first, table, last])
