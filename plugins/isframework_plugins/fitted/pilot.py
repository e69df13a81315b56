"""Pilot runs: how good an h is, and the stretches of path that the next fit learns from."""

import functools
import math
from typing import NamedTuple, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.fitted.importance import ImportanceFunction
from isframework_plugins.fitted.particles import Runs
from isframework_plugins.fitted.walking import Trail, look_back

SHORT, LONG = 8, 32
"""The steps in a short stretch, and in a long one, which is made of short ones."""

_FOCUS = 1.0  # How many stretches are picked for their misfit, for each that is picked blindly.
_USABLE = 6.0
_TASK_SECONDS = 0.004
_MOST_TASKS = 4


class Segments(NamedTuple):
    """Stretches of paths. All but `points` have an entry for each short stretch, at its end.

    Attributes:
        points: The points of the stretches, one after another.
        shares: How many stretches of the pilot this one stands for.
        worths: The path's worth, as it would be if no climb were fanned out.
        ratios: The probability that was seen below, over h. It is noisy, and can be negative.
        logs: log h, by the h that drew the path.
    """

    points: Array
    shares: Array
    worths: Array
    ratios: Array
    logs: Array

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Return these `parts` as one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@attrs.frozen(eq=False)
class Pilot:
    """Some runs by an importance function.

    Attributes:
        h: The h that guided them.
        runs: How many there were.
        length: The mean steps in one.
        error: Their relative standard deviation.
        log_mean: The logarithm of their estimate.
        unfinished: The share of it that is h's word for paths that were cut short.
        segments: What they teach.
    """

    h: ImportanceFunction
    runs: int
    length: float
    error: float
    log_mean: float
    unfinished: float
    segments: Segments

    @classmethod
    def of(cls, h: ImportanceFunction, runs: int, steps: int, points: int, rng: Rng) -> Self:
        """Make a pilot.

        Args:
            h: The h that guides it.
            runs: How many to begin.
            steps: About the most that they may take.
            points: About how many its segments keep.
            rng: The only source of randomness.
        """
        tasks = task_count(h, steps / 3)
        share = functools.partial(_share, h, -(-runs // tasks), steps // tasks, points / tasks)
        parts, left, counts, segments = zip(*isf.in_parallel(share, rng.spawn(tasks)), strict=True)
        worths = np.concatenate(parts)
        mean = max(float(worths.mean()), 1e-300)
        return cls(
            h,
            len(worths),
            sum(counts) / len(worths),
            float(worths.std()) / mean if worths.any() else math.inf,
            h.log_start + math.log(mean),
            sum(left) / len(worths) / mean,
            Segments.joined(list(segments)),
        )

    @property
    def log_margin(self) -> float:
        """How far `log_mean` may well be from the truth."""
        return 3 * self.error / math.sqrt(self.runs)

    @property
    def is_usable(self) -> bool:
        """Whether enough of its paths reached the set to learn from."""
        return self.error < _USABLE and self.unfinished < 0.9

    @property
    def cost(self) -> float:
        """The steps to an error of 100%, with a little added for what so few runs cannot show."""
        return (self.error**2 + 0.1) * self.length


def task_count(h: ImportanceFunction, steps: float) -> int:
    """Return how many threads are worth starting for so many `steps` by an `h`."""
    tasks = int(steps * h.stage.step_cost / _TASK_SECONDS) if h.stage.is_compiled else 1
    return _MOST_TASKS if tasks >= _MOST_TASKS else 2 if tasks >= 2 else 1


def _share(
    h: ImportanceFunction, runs: int, steps: int, points: float, rng: Rng, halt: Array
) -> tuple[Array, float, int, Segments]:
    """One task's runs: their worths, the part that is unfinished, their steps, and segments."""
    stage = h.stage
    states = stage.open_starts[0][h.draw_starts(runs, rng)]
    made = Runs(stage, h.tables, states, rng, recorded=steps + 4096, fan=h.fan)
    for _ in made.until(steps):
        # A call of Python costs as much for the last few paths as for all.
        if halt[0] or (not stage.is_compiled and made.is_nearly_done()):
            break
    segments = _segments(made.trail, h, points, rng)
    return made.worths(), float(made.live.worths.sum()), made.steps, segments


def _segments(trail: Trail, h: ImportanceFunction, points: float, rng: Rng) -> Segments:
    count = len(trail.logs)
    excess, (sizes, order) = np.zeros(count), np.zeros((2, count), dtype=np.int32)
    look_back(trail, excess, sizes, order)
    rows = np.resize(order, (max(count // LONG, 1), LONG))
    misfits = np.sqrt(np.square(trail.gains[rows].clip(max=2) - 1).sum(axis=1)) + 1e-9
    scores = 1 + _FOCUS * misfits / misfits.mean()
    chances = np.minimum(scores * (max(points / LONG, 2) / scores.sum()), 1)
    chosen = np.diff(np.floor(chances.cumsum() + rng.random()), prepend=0) > 0
    rows = rows[chosen].ravel()
    ends = rows[SHORT - 1 :: SHORT]
    worths, logs = trail.worths[ends], trail.logs[ends]
    return Segments(
        trail.points[rows].astype(np.int64),
        np.repeat(1 / chances[chosen], LONG // SHORT),
        worths * h.fan.copies(logs),
        1 + excess[ends] / worths,
        logs,
    )
