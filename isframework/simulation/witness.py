"""A guard that does not rest on the scheme being judged.

A scheme that never takes the way that matters gives a tidy sample and an estimate that is far too
low. So a few small populations of plain paths are resampled toward the set. Each gives an unbiased
estimate of the chance of overflow within some steps, which is at most p. By Markov's inequality one
exceeds K times p with a chance below 1/K. So a false alarm is rare, whatever their variance.
"""

import itertools
import math

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.measures.measure import OriginalLaw
from isframework.questions.problem import Problem
from isframework.schemes.documents import scientific
from isframework.simulation.walker import Walker

_GROUPS, _PATHS, _STEPS = 4, 250, 300
_EACH, _MEAN = 8.0, 5000.0  # The chances of a false alarm are 8 ** −4 and 1 / 5000.


def undershoot(problem: Problem, log_p: float, rng: Rng) -> str | None:
    """Why an estimate of an overflow probability is far too low, if plain paths can show that."""
    distance = 1 - float(problem.progress(problem.starts[0]).min())
    if distance * problem.level > _STEPS / 2 or log_p > -math.log(_EACH):
        return None
    slope = min(-log_p / distance, 2.5 * problem.level)
    walker = Walker(OriginalLaw(problem), _GROUPS * _PATHS, rng, checked=False)
    for _ in itertools.islice(walker, _STEPS):
        if len(walker):
            _resample(walker, slope * problem.progress(walker.states), rng)
    found = np.logaddexp.reduce(walker.log_weights.reshape(_GROUPS, -1), axis=1) - math.log(_PATHS)
    mean = float(np.logaddexp.reduce(found)) - math.log(_GROUPS)
    if found.min() < log_p + math.log(_EACH) and mean < log_p + math.log(_MEAN):
        return None
    least = scientific(mean / math.log(10), 1)
    return (
        f"An independent pilot by splitting puts the probability at about {least} or more, "
        "far above the estimate. The scheme misses a way to the event."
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
