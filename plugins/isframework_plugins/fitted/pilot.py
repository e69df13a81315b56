"""Pilot runs: how good a guess is, and the stretches of path that the next fit learns from."""

import functools
import math
from typing import NamedTuple, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.fitted.crowd import Runs
from isframework_plugins.fitted.guess import Guess
from isframework_plugins.fitted.walking import Trail, look_back

SHORT, LONG = 8, 32
"""The steps in a short stretch, and in a long one, which is made of short ones."""

_FOCUS = 1.0  # How many stretches are picked for their misfit, for each that is picked blindly.
_USABLE = 6.0
_TASK_SECONDS = 0.004
_MOST_TASKS = 4


class Lessons(NamedTuple):
    """Stretches of paths. All but `points` have an entry for each short stretch, at its end.

    Attributes:
        points: The points of the stretches, one after another.
        shares: How many stretches of the pilot this one stands for.
        worths: The path's worth, as it would be if no climb were fanned out.
        ratios: The probability that was seen below, over h. It is noisy, and can be negative.
        logs: log h, by the guess that drew the path.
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
    """Some runs by a guess.

    Attributes:
        guess: The h that guided them.
        runs: How many there were.
        length: The mean steps in one.
        error: Their relative standard deviation.
        log_mean: The logarithm of their estimate.
        unfinished: The share of it that is h's word for paths that were cut short.
        lessons: What they teach.
    """

    guess: Guess
    runs: int
    length: float
    error: float
    log_mean: float
    unfinished: float
    lessons: Lessons

    @classmethod
    def of(cls, guess: Guess, runs: int, steps: int, points: int, rng: Rng) -> Self:
        """Make a pilot.

        Args:
            guess: The h that guides it.
            runs: How many to begin.
            steps: About the most that they may take.
            points: About how many its lessons keep.
            rng: The only source of randomness.
        """
        tasks = task_count(guess, steps / 3)
        share = functools.partial(_share, guess, -(-runs // tasks), steps // tasks, points / tasks)
        parts, left, counts, lessons = zip(*isf.in_parallel(share, rng.spawn(tasks)), strict=True)
        worths = np.concatenate(parts)
        mean = max(float(worths.mean()), 1e-300)
        return cls(
            guess,
            len(worths),
            sum(counts) / len(worths),
            float(worths.std()) / mean if worths.any() else math.inf,
            guess.log_start + math.log(mean),
            sum(left) / len(worths) / mean,
            Lessons.joined(list(lessons)),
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


def task_count(guess: Guess, steps: float) -> int:
    """Return how many threads are worth starting for so many `steps` by a `guess`."""
    tasks = int(steps * guess.stage.step_cost / _TASK_SECONDS) if guess.stage.is_compiled else 1
    return _MOST_TASKS if tasks >= _MOST_TASKS else 2 if tasks >= 2 else 1


def _share(
    guess: Guess, runs: int, steps: int, points: float, rng: Rng, halt: Array
) -> tuple[Array, float, int, Lessons]:
    """One task's runs: their worths, the part that is unfinished, their steps, and lessons."""
    stage = guess.stage
    states = stage.open_starts[0][guess.draw_starts(runs, rng)]
    made = Runs(stage, guess.tables, states, rng, recorded=steps + 4096, fan=guess.fan)
    for _ in made.until(steps):
        # A call of Python costs as much for the last few paths as for all.
        if halt[0] or (not stage.is_compiled and made.is_nearly_done()):
            break
    lessons = _lessons(made.trail, guess, points, rng)
    return made.worths(), float(made.live.worths.sum()), made.steps, lessons


def _lessons(trail: Trail, guess: Guess, points: float, rng: Rng) -> Lessons:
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
    return Lessons(
        trail.points[rows].astype(np.int64),
        np.repeat(1 / chances[chosen], LONG // SHORT),
        worths * guess.fan.copies(logs),
        1 + excess[ends] / worths,
        logs,
    )
