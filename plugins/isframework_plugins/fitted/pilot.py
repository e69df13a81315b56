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
from isframework_plugins.fitted.walking import Trail, hindsight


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

    @classmethod
    def of(cls, guess: Guess, runs: int, most_steps: int, rng: Rng) -> Self:
        """Return a pilot of these `runs` by a `guess`, cut short after about `most_steps`."""
        states = guess.stage.open_starts[0][guess.draw_starts(runs, rng)]
        made = Runs(guess.stage, guess.tables, states, rng, recorded=most_steps + 4096)
        for _ in made.until(most_steps):
            isf.checkpoint()
        worths = made.worths()
        mean = float(worths.mean())
        error = float(worths.std()) / mean if mean > 0 else math.inf
        log_mean = guess.log_start + math.log(mean) if mean > 0 else -math.inf
        lessons = _lessons(made.trail, rng)
        return cls(guess, len(worths), made.steps / len(worths), error, log_mean, lessons)

    @property
    def cost(self) -> float:
        """The steps to an error of 100%, with a little added for what so few runs cannot show."""
        return (self.error**2 + 0.1) * self.length


def _lessons(trail: Trail, rng: Rng) -> Lessons:
    count, short, long = len(trail.logs), int(O["short"]), int(O["long"])
    excess, roots = np.zeros(count), np.flatnonzero(trail.parents < 0)
    hindsight(trail, excess)
    following = np.full(count + 1, -1)
    following[trail.parents] = np.arange(count)
    rows = np.empty((long, min(int(O["batch"]), count + long) // long), dtype=np.intp)
    rows[0] = rng.integers(count, size=rows.shape[1])
    again = rng.choice(roots, rows.shape)
    for place in range(1, long):
        after = following[rows[place - 1]]
        rows[place] = np.where(after < 0, again[place], after)
    anchors = rows.T.ravel()[short - 1 :: short]
    worths, logs = trail.worths[anchors], trail.logs[anchors]
    floor = O["floor"] * worths * np.exp(-logs.clip(0, 30))
    points = trail.points[rows.T.ravel()].astype(np.int64)
    return Lessons(points, worths, np.maximum(worths + excess[anchors], floor), logs)
