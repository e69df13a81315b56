"""A guard that does not rest on the scheme being judged.

A scheme that never takes the way that matters gives a tidy sample and an estimate that is far too
low. So a few small populations of plain paths are resampled toward the set. Each gives an unbiased
estimate of the chance of overflow within some steps, which is at most p. So the product of their
ratios to a right estimate has a mean of at most 1, and by Markov's inequality it is seldom large,
whatever their variance.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.engines.walker import Walker
from isframework.measures.measure import OriginalLaw
from isframework.questions.problem import Problem

_GROUPS, _PATHS = 12, 150
_STEPS, _STEPS_TO_FILL = 300, 900
_ALARM = 4000.0  # One over the chance of a false alarm, at most.
_STEEPEST = 2.5  # The logarithm of the most that one more customer is made to count.


def undershoot(problem: Problem, log_p: float, rng: Rng) -> str | None:
    """Why an estimate of an overflow probability is far too low, if plain paths can show that."""
    distance = 1 - float(problem.progress(problem.starts[0]).min())
    direct = None
    if 0 < distance * problem.level <= _STEPS / 2:
        slope = min(-log_p / distance, _STEEPEST * problem.level)
        direct = _pilot(
            problem, log_p, lambda states: slope * problem.progress(states), _STEPS, rng
        )
    return direct or undershoot_by_filling(problem, log_p, rng)


def undershoot_by_filling(problem: Problem, log_p: float, rng: Rng) -> str | None:
    """The same for the way on which other queues fill first, and so hold up the one that counts."""
    model = problem.model
    room = np.nan_to_num(model.ceiling(problem.event), posinf=0)
    room *= problem.overflow.progress(np.diag(room)) == 0
    if not 0 < room.sum() <= _STEPS / 2 - problem.level:
        return None
    slope = min(-log_p / (room.sum() + problem.level), _STEEPEST)

    def heights(states: Array) -> Array:
        return np.asarray(
            slope * (model.queues(states) @ (room > 0) + problem.level * problem.progress(states))
        )

    return _pilot(problem, log_p, heights, _STEPS_TO_FILL, rng)


def _pilot(
    problem: Problem, log_p: float, heights: Callable[[Array], Array], steps: int, rng: Rng
) -> str | None:
    if not -math.inf < log_p < -2:
        return None
    walker = Walker(OriginalLaw(problem), _GROUPS * _PATHS, rng, checked=False)
    for step, _ in enumerate(itertools.islice(walker, steps)):
        if len(walker) and step % (steps // _STEPS) == 0:
            _resample(walker, heights(walker.states), rng)
    found = np.logaddexp.reduce(walker.log_weights.reshape(_GROUPS, -1), axis=1) - math.log(_PATHS)
    # A tenth of each factor is held back, lest one population that died out undo the rest.
    if np.logaddexp(math.log(0.1), math.log(0.9) + found - log_p).sum() < math.log(_ALARM):
        return None
    times = math.exp(min(float(np.logaddexp.reduce(found)) - log_p, 700)) / _GROUPS
    return (
        f"An independent pilot by splitting finds about {times:.2g} times as much as the scheme "
        "does. The scheme misses a way to the event."
    )


def _resample(walker: Walker, heights: Array, rng: Rng) -> None:
    """Refill each group, in proportion to weight times exp(height). This keeps every mean."""
    groups, scores = walker.runs // _PATHS, walker.log_ratios + heights
    kept, logs = [], []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        ladder = np.exp(scores[members] - (top := scores[members].max())).cumsum()
        points = (np.arange(_PATHS) + rng.random()) * (ladder[-1] / _PATHS)
        kept.append(members[ladder.searchsorted(points).clip(max=len(members) - 1)])
        logs.append(top + math.log(ladder[-1] / _PATHS) - heights[kept[-1]])
    walker.keep(np.concatenate(kept), np.concatenate(logs))
