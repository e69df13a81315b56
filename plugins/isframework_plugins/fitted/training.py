"""Learns h level by level, from just above the usual state up to the problem's own.

Work is counted in nominal seconds, not by the clock, so that a seed fixes the result. The constants
were chosen on the cases of tests/benchmarks/fitted.py, whose section `constants` varies them.
"""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Rng
from isframework_plugins.fitted.fit import fitted
from isframework_plugins.fitted.importance import ImportanceFunction
from isframework_plugins.fitted.levels import fan_for, first_h, lifted
from isframework_plugins.fitted.pilot import Pilot
from isframework_plugins.fitted.warm_up import WarmUpStatistics

_FAIR, _GOOD, _FINE = 3.0, 0.7, 0.3  # Errors per run.
_GROWTH, _FAST_GROWTH = 1.35, 1.7  # Of the level, after a fair fit and after a good one.
_TURNS = 3  # The fits at one level after which a fair one will do.
_MOST_TURNS, _LAST_TURNS = 6, 12
_MEMORY, _LAST_MEMORY = 2, 3  # The pilots that one fit learns from.
_POINTS_A_WEIGHT = 12
_PILOT_RUNS, _MOST_RUNS = 70, 5000
_PILOT_STEPS, _LAST_STEPS = 400_000, 100_000  # The most below the full level, the least at it.
_LEAST_SECONDS, _MOST_SECONDS = 0.25, 40.0
_RESERVE = 0.4  # The share of a time limit that is left for sampling.


class Training:
    """Alternates pilots and fits.

    Args:
        warm_up: The problem.
        rng: The only source of randomness.

    Attributes:
        finals: All pilots at the problem's own level.
        cut_short: Whether time ran out on the way.
    """

    def __init__(self, warm_up: WarmUpStatistics, rng: Rng) -> None:
        self._warm_up, self._rng, self._reserve = warm_up, rng, _RESERVE * isf.time_left()
        self._runs, self._length = float(_PILOT_RUNS), 20.0
        self._step, self._seconds = warm_up.final.level, 0.0
        self.finals: list[Pilot] = []
        self.cut_short = False

    def run(self) -> Pilot:
        """Return the pilot of the best h for the problem."""
        pilots = [self._first_level()]
        while not pilots[-1].h.stage.is_final:
            pilots = [pilots[-1], self._next_level(pilots)]
        return pilots[-1]

    def _must_stop(self) -> bool:
        self.cut_short |= isf.time_left() < self._reserve or self._seconds > _MOST_SECONDS
        return self.cut_short

    def _pilot(self, h: ImportanceFunction) -> Pilot:
        """A pilot that is sized by the last: the noisier that was, the more runs."""
        stage = h.stage
        isf.checkpoint("Learning a subsolution", stage.level / stage.problem.level)
        points = _POINTS_A_WEIGHT * max(h.weights.size, 200)
        steps = int(np.clip(self._runs * self._length, 3 * points, _PILOT_STEPS))
        steps = max(2 * steps, _LAST_STEPS) if stage.is_final else steps
        steps = min(steps, _LAST_STEPS // 2) if self.cut_short else steps
        runs = int(np.clip(steps / self._length, 32, _MOST_RUNS))
        pilot = Pilot.of(h, runs, 3 * steps, points, self._rng)
        self._runs, self._length = _PILOT_RUNS * (1 + min(pilot.error, 6) ** 2 / 2), pilot.length
        self._seconds += pilot.runs * pilot.length * stage.step_cost
        self.finals += [pilot] * stage.is_final
        return pilot

    def _first_level(self) -> Pilot:
        """The best pilot at the first level. That is lowered for as long as nothing is learnt."""
        warm_up, level = self._warm_up, self._warm_up.first_level()
        while True:
            h = first_h(warm_up, warm_up.stage(level, self._rng), self._rng)
            pilot, lower = self._polished(self._pilot(h)), math.ceil((warm_up.base + level) / 2)
            if pilot.is_usable or pilot.unfinished > 0.5 or lower >= level or self._must_stop():
                return pilot
            level = lower

    def _next_level(self, pilots: list[Pilot]) -> Pilot:
        """The best pilot at a higher level. The step shrinks until a pilot there is usable."""
        warm_up, level = self._warm_up, pilots[-1].h.stage.level
        growth = _FAST_GROWTH if pilots[-1].error < _GOOD else _GROWTH
        step = max(min(math.ceil((level - warm_up.base) * (growth - 1)), 2 * self._step), 1)
        left = warm_up.final.level - level
        step = left if 4 * step > 3 * left else step
        while True:
            self._step = step = left if self._must_stop() else step
            no_way_back = step == 1 or self.cut_short or not pilots[-1].is_usable
            pilot = self._pilot(lifted(warm_up, pilots, warm_up.stage(level + step, self._rng)))
            if pilot.is_usable or no_way_back:
                pilot = self._polished(pilot)
            if pilot.is_usable or no_way_back:
                return pilot
            step = max(step // 2 if pilot.error < math.inf else step // 3, 1)

    def _polished(self, pilot: Pilot) -> Pilot:
        """The best pilot that fits at one level lead to."""
        h, stage = pilot.h, pilot.h.stage
        best, recent, began = pilot, [pilot], self._seconds
        turns, memory = (_LAST_TURNS, _LAST_MEMORY) if stage.is_final else (_MOST_TURNS, _MEMORY)
        was_lost = self._warm_up.lost_queue(pilot) is not None
        for turn in range(1, turns + 1):
            if self._must_stop():
                break
            probes = self._warm_up.probes(pilot, self._rng)
            h = fitted(h, recent, probes)
            self._seconds += _fit_seconds(h, sum(len(p.segments.points) for p in recent))
            pilot = self._pilot(attrs.evolve(h, fan=fan_for(h, pilot)))
            recent = [*recent, pilot][-memory:]
            is_lost = self._warm_up.lost_queue(pilot) is not None
            if _is_better(pilot, best) if is_lost == was_lost else was_lost and pilot.is_usable:
                best, was_lost = pilot, is_lost
            elif pilot.cost > 3 * best.cost:
                h = best.h
            if not was_lost and _is_enough(best, turn, self._seconds - began):
                break
        return best


def _is_enough(best: Pilot, turn: int, seconds: float) -> bool:
    """At the full level, fits end when they have taken longer than sampling to 1% will."""
    stage = best.h.stage
    if not stage.is_final:
        return best.is_usable and best.error < (_GOOD if turn < _TURNS else _FAIR)
    if abs(best.log_mean - best.h.log_start) > math.log(2):
        return False
    sampling = 1e4 * best.error**2 * best.length * stage.step_cost
    return best.error < _FINE or (turn >= _TURNS and seconds > max(sampling, _LEAST_SECONDS))


def _is_better(new: Pilot, best: Pilot) -> bool:
    """A pilot that misses mass looks cheap, so one with a clearly higher estimate wins.

    Otherwise the later h, which has learnt from more, wins unless it is clearly dearer.
    """
    gain = new.log_mean - best.log_mean
    if gain > math.log(2) + new.log_margin and new.log_margin < 1:
        return True
    if -gain > math.log(2) + best.log_margin and best.log_margin < 1:
        return False
    return new.cost < 1.3 * best.cost or best.log_margin > 1.5


def _fit_seconds(h: ImportanceFunction, points: int) -> float:
    size = h.weights.size
    return 3 * (points * (3 * h.stage.step_cost + 4e-12 * size**2) + 1e-11 * size**3)
