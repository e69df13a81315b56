"""Finds the tick at which a noisy, monotone answer crosses its target.

Trials far from the crossing only steer, so they are rough. Each is aimed by the line through the
two nearest, and is only as precise as its expected distance from the target needs.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import attrs

from isframework.schemes.results import Estimate
from isframework.study.sizing.grid import SearchGrid

SURE = 3.5
"""The standard errors by which a trial must clear the target. It errs once in 4,000 at worst."""

ROUGH = 0.1
"""The relative error of a trial that only steers."""

_BEND = 0.05  # A line is taken to be off by this share of the way that it is followed.
_MOST_TRIALS = 80
_PROBES = 1.25, 2, 4, 16, 256  # Factors on the first setting, each way, until the answer moves.


@attrs.frozen(kw_only=True)
class Reading:
    """What is known of one tick.

    Attributes:
        excess: The logarithm of the factor by which the answer misses the target. At or below 0
            it meets it. It is inf where there is no answer, for the reason in `refusal`.
        error: The standard error of `excess`, which is 0 for an exact answer.
        is_trusted: Whether that can be believed.
        is_final: Whether a further trial would be no more precise.
        sure: The standard errors by which it must clear the target to be on one side.
    """

    excess: float = math.inf
    error: float = 0.0
    is_trusted: bool = True
    is_final: bool = True
    sure: float = SURE
    estimate: Estimate | None = None
    refusal: Exception | None = None

    @property
    def is_close(self) -> bool:
        """Whether its side of the target is still open."""
        return self.is_trusted and abs(self.excess) < self.sure * self.error

    @property
    def meets(self) -> bool:
        """Whether it meets the target, if it is not too close to tell."""
        return self.excess <= 0 and not self.is_close

    @property
    def misses(self) -> bool:
        """Whether it has an answer that misses the target, and is not too close to tell."""
        return not (self.refusal or self.meets or self.is_close)

    def is_above(self, other: "Reading") -> bool:
        """Whether it misses by clearly more than another, which also has an answer."""
        margin = (SURE + 0.5) * math.hypot(self.error, other.error) + 3e-6
        return not (self.refusal or other.refusal) and self.excess > other.excess + margin


class Search:
    """A search over a grid of settings.

    Args:
        grid: The settings.
        measure: Maps a tick, a relative error and any earlier reading there to a new reading.
        is_valid: Whether a tick makes a problem at all. It costs nothing.
        is_cheap: Whether a trial at a tick takes only a moment.

    Attributes:
        readings: By tick, in the order in which they were first made.
        sign: 1 if greater settings do better, −1 if lesser ones do, and 0 while that is unknown.
            A tick times the sign is a place, so that later places do better.
    """

    def __init__(
        self,
        grid: SearchGrid,
        measure: Callable[[int, float, Reading | None], Reading],
        is_valid: Callable[[int], bool],
        is_cheap: Callable[[int], bool],
    ) -> None:
        self.grid, self.measure, self.is_valid, self.is_cheap = grid, measure, is_valid, is_cheap
        self.readings: dict[int, Reading] = {}
        self.sign = self.trials = 0
        self._widths: list[int] = []

    def run(self) -> None:
        """Make all the trials."""
        self._find_direction()
        self._narrow()
        for tick in self._checks():
            if tick not in self.readings and self.is_valid(tick):
                self._read(tick, ROUGH)
        self._narrow()

    @property
    def best(self) -> int | None:
        """The tick that meets the target with the least to spare, if any does."""
        way, readings = self.sign or 1, self.readings.items()
        missing = [way * tick for tick, each in readings if each.is_trusted and each.misses]
        meeting = [
            tick
            for tick, each in readings
            if each.meets and (each.is_trusted or way * tick > max(missing, default=-math.inf))
        ]
        return min(meeting, key=lambda tick: way * tick, default=None)

    def bracket(self) -> tuple[int, int]:
        """The places between which the crossing lies. One past the range stands for none."""
        first, last = sorted(self.sign * end for end in self.grid.ends)
        places = self._places()
        answered = min(place for place, reading in places.items() if not reading.refusal)
        walls = [place for place, each in places.items() if each.refusal and place > answered]
        top = min(walls, default=last + 1) if self.best is None else self.sign * self.best
        misses = [place for place, each in places.items() if place < top and not each.is_close]
        return max(misses, default=first - 1), top

    def reversal(self) -> tuple[int, int] | None:
        """Two ticks, of which the one that should do better does clearly worse."""
        trusted = sorted(place for place, each in self._places().items() if each.is_trusted)
        for early, late in itertools.combinations(trusted if self.sign else [], 2):
            if self._at(late).is_above(self._at(early)):
                return self.sign * early, self.sign * late
        return None

    def has_levelled_off(self) -> bool:
        """Whether the answer has stopped improving, over a factor of 4 in the setting.

        A probability near 1 does not count, since an overloaded system stays there for long.
        """
        places = sorted(place for place, each in self._places().items() if not each.refusal)
        last = self._at(places[-1])
        behind = self.sign * self.grid.scaled(self.sign * places[-1], 4.0**-self.sign)
        if self.best is not None or not (earlier := [p for p in places[:-1] if p <= behind]):
            return False
        if last.estimate and (last.estimate.log10_p or -1) > -0.3:
            return False
        before, first = self._at(earlier[-1]), self._at(places[0])
        gain = before.excess - last.excess
        is_slight = gain < 1e-3 * min(last.excess, first.excess - last.excess)
        return first.is_above(before) and (is_slight or not before.is_above(last))

    def _places(self) -> dict[int, Reading]:
        return {self.sign * tick: reading for tick, reading in self.readings.items()}

    def _at(self, place: int) -> Reading:
        return self.readings[self.sign * place]

    def _read(self, tick: int, precision: float) -> None:
        self.trials += 1
        self.readings[tick] = self.measure(tick, precision, self.readings.get(tick))

    def _find_direction(self) -> None:
        grid, doublings = self.grid, [1.25, *(2.0**power for power in range(1, 21))]
        centre = next(filter(self.is_valid, self._around(grid.start, doublings)), grid.start)
        for tick in [*self._around(centre, _PROBES), *(grid.ends if grid.is_given else ())]:
            if tick not in self.readings:
                self._read(tick, ROUGH)
            trusted = {tick: each for tick, each in self.readings.items() if each.is_trusted}
            self.sign = _trend(trusted) or (_trend(self.readings) if self.trials > 3 else 0)
            if self.sign:
                return

    def _around(self, centre: int, factors: tuple[float, ...] | list[float]) -> Iterator[int]:
        yield centre
        for factor in factors:
            yield from (self.grid.scaled(centre, 1 / factor), self.grid.scaled(centre, factor))

    def _narrow(self) -> None:
        while self.sign and self.trials < _MOST_TRIALS and (step := self._next()):
            self._read(self.sign * step[0], step[1])

    def _next(self) -> tuple[int, float] | None:
        """The place and the precision of the next trial, or None if no more would help."""
        (bottom, top), places, gap = self.bracket(), self._places(), self.grid.gap
        is_closed = bottom in places and top in places
        if top - bottom <= (gap if is_closed else 1) or (self.best is None and self.reversal()):
            return None
        if self.has_levelled_off() and top not in places:
            further = [top - 1, self.sign * self.grid.scaled(self.sign * bottom, 16.0**self.sign)]
            worth = (p for p in further if self.grid.is_given or self.is_cheap(self.sign * p))
            return next(((place, ROUGH) for place in worth), None)
        root, slope, error = self._line(bottom, top)
        close = [place for place in places if bottom < place < top]
        if not close and (leap := self._leap(bottom, top, root)) is not None:
            return leap, ROUGH
        if math.isnan(root):
            root = sum(close) / len(close)
        root = min(max(root, bottom + 0.5), top - 0.5)
        for place in self._candidates(bottom, top, root, close):
            needed = abs(slope * (place - root)) / (SURE + 1.5)
            if place in places:
                error = min(error, places[place].error)
                needed = min(abs(places[place].excess) / (SURE + 1.5), error / 2)
            return place, min(max(needed, error / 3), ROUGH)
        return None

    def _leap(self, bottom: int, top: int, root: float) -> int | None:
        """A place to try if the line is not to be followed: one step out, or the middle."""
        places = self._places()
        if bottom in places and top in places:
            self._widths.append(top - bottom)
            is_stuck = len(self._widths) > 3 and 2 * self._widths[-1] > self._widths[-4]
            if is_stuck or not bottom <= root <= top:
                self._widths.clear()
                return (bottom + top) // 2
            return None
        known, way = (bottom, 1) if bottom in places else (top, -1)
        reach = 2.0 if len(places) < 5 else 4.0 if self.grid.is_whole or len(places) < 8 else 16.0
        limit = self.sign * self.grid.scaled(self.sign * known, reach ** (way * self.sign))
        return None if 0 <= way * (root - known) <= way * (limit - known) else limit

    def _line(self, bottom: int, top: int) -> tuple[float, float, float]:
        """The crossing, or NaN, and the slope, from the nearest reading, and the line's error."""
        nearest = sorted(
            (abs(each.excess) + 2 * each.error, place)
            for place, each in self._places().items()
            if math.isfinite(each.excess)
        )
        anchor = next((place for _, place in nearest if bottom <= place <= top), None)
        if anchor is None:
            return math.nan, 0.0, ROUGH
        own = self._at(anchor)
        error = (own.error or ROUGH) + _BEND * abs(own.excess)
        for _, place in nearest:
            if self._at(min(place, anchor)).is_above(self._at(max(place, anchor))):
                slope = (self._at(place).excess - own.excess) / (place - anchor)
                return anchor - own.excess / slope, slope, error
        return math.nan, 0.0, error

    def _candidates(self, bottom: int, top: int, root: float, close: list[int]) -> list[int]:
        """A place on each side of the crossing, clear of those that cannot be told from it."""
        gap = self.grid.gap
        low = math.floor(root - (gap - 1) / 2)
        low = top - gap if top - gap < low else bottom if bottom > low else low
        high = low + gap
        if spent := [place for place in close if self._at(place).is_final]:
            step = max(gap // 2, 1, max(spent) - min(spent))
            low, high = min(low, min(spent) - step), max(high, max(spent) + step)
        sides = [low, high] if root - bottom > top - root else [high, low]
        first, last = sorted(self.sign * end for end in self.grid.ends)
        inside = [min(max(place, first), last) for place in sides]
        return [place for place in inside if bottom < place < top and place not in spent]

    def _checks(self) -> list[int]:
        """Ticks away from the answer, at which one that is not monotone would show."""
        grid, best = self.grid, self.best
        if not self.sign:
            return []
        low, high = grid.ends
        if best is None:
            inner = [low + (high - low) * quarter // 4 for quarter in (1, 2, 3)]
            return [low, high, *filter(self.is_cheap, inner)] if grid.is_given else []
        if not grid.is_given:
            low, high = grid.scaled(best, 0.5), grid.scaled(best, 1.5)
        unseen = [low] * (min(self.readings) > low) + [high] * (max(self.readings) < high)
        return list(filter(self.is_cheap, unseen))


def _trend(readings: dict[int, Reading]) -> int:
    """1 or −1 as a greater tick or a lesser one does clearly better, and 0 if none does."""
    for (one, worse), (other, better) in itertools.permutations(readings.items(), 2):
        if worse.is_above(better):
            return 1 if other > one else -1
    return 0
