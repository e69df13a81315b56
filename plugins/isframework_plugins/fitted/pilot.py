"""Pilot runs: how good a guess is, and the stretches of path that the next fit learns from."""

import math
from typing import NamedTuple, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.fitted.crowd import Runs
from isframework_plugins.fitted.guess import Guess
from isframework_plugins.fitted.knobs import O
from isframework_plugins.fitted.walking import FAN_RISE, Fan, Trail, look_back


class Lessons(NamedTuple):
    """Short stretches of paths. Each is anchored at its last point.

    Attributes:
        points: The points of the stretches, one after another.
        worths: The path's worth at each anchor.
        hindsights: That times the probability seen below the anchor, over h.
        logs: log h at each anchor, by the guess that drew the path.
    """

    points: Array
    worths: Array
    hindsights: Array
    logs: Array
    shares: Array


@attrs.frozen(eq=False)
class Pilot:
    """Some runs by a guess.

    Attributes:
        guess: The h that guided them.
        runs: How many there were.
        length: The mean steps in one.
        error: Their relative standard deviation.
        log_mean: The logarithm of their estimate.
        lessons: What they teach.
    """

    guess: Guess
    runs: int
    length: float
    error: float
    log_mean: float
    lessons: Lessons
    lingering: float
    plateau: float

    @classmethod
    def of(cls, guess: Guess, runs: int, most_steps: int, rng: Rng) -> Self:
        """Return a pilot of these `runs` by a `guess`, cut short after about `most_steps`."""
        states = guess.stage.open_starts[0][guess.draw_starts(runs, rng)]
        made = Runs(guess.stage, guess.tables, states, rng, recorded=most_steps + 4096, fan=guess.fan)
        for _ in made.until(most_steps):
            isf.checkpoint()
        worths = made.worths()
        mean = float(worths.mean())
        error = float(worths.std()) / mean if mean > 0 else math.inf
        log_mean = guess.log_start + math.log(mean) if mean > 0 else -math.inf
        lessons = _lessons(made.trail, guess, rng)
        return cls(guess, len(worths), made.steps / len(worths), error, log_mean, lessons, *_lingering(lessons, guess))

    @property
    def cost(self) -> float:
        """The steps to an error of 100%, with a little added for what so few runs cannot show."""
        return (self.error**2 + 0.1) * self.length


def _lingering(lessons, guess):
    weights = lessons.worths * np.repeat(lessons.shares, len(lessons.logs) // len(lessons.shares)) / _fanned(guess, lessons.logs)
    plateau = float(np.quantile(lessons.logs, 0.4, weights=weights, method="inverted_cdf"))
    low = weights[lessons.logs < plateau + 1].sum() / weights.sum()
    return low / max(1 - low, 0.01), plateau


def _fanned(guess, logs):
    return 1 + guess.fan.extra * ((logs - guess.fan.foot) / FAN_RISE).clip(0, 1)


def _lessons(trail: Trail, guess, rng: Rng) -> Lessons:
    count, short, long = len(trail.logs), int(O["short"]), int(O["long"])
    excess, (sizes, order) = np.zeros(count), np.zeros((2, count), dtype=np.int32)
    look_back(trail, excess, sizes, order)
    rows = np.resize(order, (max(count // long, 1), long))
    misfits = np.sqrt(np.square((trail.gains[rows] - 1).clip(-1, 1)).sum(axis=1)) + 1e-9
    scores = 1 + O["focus"] * misfits / misfits.mean()
    chances = np.minimum(scores * (O["batch"] / long / scores.sum()), 1)
    chosen = np.diff(np.floor(chances.cumsum() + rng.random()), prepend=0) > 0
    rows, shares = rows[chosen].ravel(), 1 / chances[chosen]
    anchors = rows[short - 1 :: short]
    worths, logs = trail.worths[anchors], trail.logs[anchors]
    fanned = _fanned(guess, logs)
    points = trail.points[rows].astype(np.int64)
    return Lessons(points, worths * fanned, (worths + excess[anchors]) * fanned, logs, shares / shares.mean())
