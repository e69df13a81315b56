"""Path functionals: all that a walker or a solver knows of a question."""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.models.capabilities import timed
from isframework.models.model import Model

Reward = Callable[[Array], Array]
"""Maps states to the mean of what the step from each one earns, which is never negative."""

FAR = 2**40
"""A length that no queue reaches."""


class StopRule(NamedTuple):
    """Where paths stop, as integer arrays that a kernel can read.

    Attributes:
        counted: One row for each sum of queue lengths, with a 1 for each queue in that sum.
        thresholds: For each sum, the value at which it is met.
        needed: The target is reached when this many sums are met.
        home: Otherwise a path ends when every queue is at or below its entry here.
    """

    counted: Array
    thresholds: Array
    needed: int
    home: Array

    def outcomes(self, queues: Array) -> tuple[Array, Array]:
        """Return whether each row of `queues` is in the target, and whether a path stops there."""
        reached = (queues @ self.counted.T >= self.thresholds).sum(axis=1) >= self.needed
        return reached, reached | (queues <= self.home).all(axis=1)

    def longest(self) -> Array:
        """Return the longest that each queue can be outside the target, or inf."""
        # A threshold that is out of any reach bounds nothing.
        binds = (self.counted > 0) & (self.thresholds[:, None] < 1e6) & (self.needed == 1)
        return np.asarray(np.where(binds, self.thresholds[:, None] - 1, np.inf).min(axis=0))

    def size(self, longest: Array) -> float:
        """Return at most how many sets of lengths, each up to `longest`, are outside the target."""
        if len(self.counted) > 1 or not self.counted.all():
            return math.prod(float(length) + 1 for length in longest)
        ways = np.eye(1, self.thresholds[0])[0]  # ways[n]: the sets of lengths so far with sum n
        for length in longest.astype(int):
            ways = ways.cumsum()
            ways[length + 1 :] -= ways[: -length - 1].copy()
            if ways.max() > 1e300 / len(ways):
                return math.inf
        return float(ways.sum())


@attrs.frozen(eq=False, kw_only=True)
class PathFunctional:
    """Where a path starts, where it stops, and what it earns. Its value is the mean earning.

    Attributes:
        model: What the path moves by.
        starts: The first states, one a row, and their probabilities.
        outcomes: Maps states to two arrays: whether each is in the target, and whether a path
            stops there, in the target or not.
        prize: What a path earns by stopping in the target.
        reward: Maps states to the mean of what the step from each one earns. None earns nothing.
        rule: `outcomes` as data for kernels, if it has that form.
        discount: A rate s. What is earned at time t counts exp(−st), so a step of mean duration d
            keeps the share 1 / (1 + sd). Only jump models have one.
        horizon: A time after which reaching the target no longer matters.

    Example:
        The mean number of steps in a busy cycle:

        >>> model = isf.load("example:tandem").model
        >>> steps = isf.PathFunctional.of_busy_cycle(model, lambda states: np.ones(len(states)))
        >>> steps.outcomes(np.array([[0, 0], [1, 0]]))[1].tolist()
        [True, False]
    """

    model: Model
    starts: tuple[Array, Array]
    outcomes: Callable[[Array], tuple[Array, Array]]
    prize: float = 1.0
    reward: Reward | None = None
    rule: StopRule | None = None
    discount: float = 0.0
    horizon: float = math.inf

    def durations(self, states: Array) -> Array:
        """Return the mean time that the step from each of `states` takes."""
        return timed(self.model).step_durations(states)

    @classmethod
    def of_busy_cycle(cls, model: Model, reward: Reward) -> "PathFunctional":
        """Return the sum of a `reward` from an arrival to the empty `model` until it is empty."""
        return cls.until_home(model, model.starts(None), np.zeros(model.nodes), reward)

    @classmethod
    def until_home(
        cls, model: Model, starts: tuple[Array, Array], home: Array, reward: Reward | None
    ) -> "PathFunctional":
        """Return the sum of a `reward` from `starts` until no queue of `model` is above `home`."""
        no_sums = np.zeros((0, model.nodes), dtype=np.int64)
        rule = StopRule(no_sums, no_sums[:, 0].copy(), 1, home.astype(np.int64))
        outcomes = _ByRule(model, rule)
        return cls(model=model, starts=starts, outcomes=outcomes, prize=0, reward=reward, rule=rule)


@attrs.frozen(eq=False)
class _ByRule:
    model: Model
    rule: StopRule

    def __call__(self, states: Array) -> tuple[Array, Array]:
        return self.rule.outcomes(np.asfortranarray(self.model.queues(states)))


@attrs.frozen(eq=False, kw_only=True)
class Course:
    """Where the paths toward a set begin and end, in place of a busy cycle.

    The rare part of every question is an overflow on some course. Schemes see it only through
    `Problem.functional`.

    Attributes:
        starts: The first states, one a row, and their probabilities. None keeps the event's.
        home: A path ends when every queue is at or below its entry here, so with −1 it never
            does. None keeps the event's own ending.
        discount: As in `PathFunctional`.
        horizon: As in `PathFunctional`.
        also_reached: Marks further states as being in the target.
    """

    starts: tuple[Array, Array] | None = None
    home: Array | None = None
    discount: float = 0.0
    horizon: float = math.inf
    also_reached: Callable[[Array], Array] | None = None
