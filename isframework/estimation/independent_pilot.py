"""A guard that does not rest on the scheme being judged.

A scheme that never takes the way that matters gives a tidy sample and an estimate that is far too
low. So a few small populations of plain paths are resampled toward the set. Each gives an unbiased
estimate of the chance of overflow within some steps, which is at most p. So the product of their
ratios to a right estimate has a mean of at most 1, and by Markov's inequality it is seldom large,
whatever their variance.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.engines.walker import Walker
from isframework.measures.checks import Check, Reference, agreement
from isframework.measures.means import Value
from isframework.measures.measure import OriginalLaw
from isframework.models.capabilities import analysis
from isframework.questions.problem import Problem

_GROUPS, _PATHS = 12, 150
_STEPS, _STEPS_TO_FILL = 300, 900
_ALARM = 4000.0  # One over the chance of a false alarm, at most.
_STEEPEST = 2.5  # The logarithm of the most that one more customer is made to count.


def independent_pilots(problem: Problem, estimate: Value, rng: Rng) -> Iterator[Check]:
    """Hold an estimate of an overflow probability against plain paths, by each way that applies."""
    distance = 1 - float(problem.progress(problem.starts[0]).min())
    if 0 < distance * problem.level <= _STEPS / 2:
        slope = min(-estimate.log / distance, _STEEPEST * problem.level)
        yield from _pilot(problem, estimate, lambda z: slope * problem.progress(z), _STEPS, rng)
    yield from by_filling(problem, estimate, rng)


def by_filling(problem: Problem, estimate: Value, rng: Rng) -> Iterator[Check]:
    """The way on which other queues fill first, and so hold up the one that counts."""
    model = problem.model
    room = np.nan_to_num(analysis(model).ceiling(problem.event), posinf=0)
    room *= problem.overflow.progress(np.diag(room)) == 0
    if not 0 < room.sum() <= _STEPS / 2 - problem.level:
        return
    slope = min(-estimate.log / (room.sum() + problem.level), _STEEPEST)

    def heights(states: Array) -> Array:
        return np.asarray(
            slope * (model.queues(states) @ (room > 0) + problem.level * problem.progress(states))
        )

    yield from _pilot(problem, estimate, heights, _STEPS_TO_FILL, rng)


def _pilot(
    problem: Problem, estimate: Value, heights: Callable[[Array], Array], steps: int, rng: Rng
) -> Iterator[Check]:
    if not -math.inf < estimate.log < -2:
        return
    walker = Walker(OriginalLaw(problem), _GROUPS * _PATHS, rng, checked=False)
    for step, _ in enumerate(itertools.islice(walker, steps)):
        if len(walker) and step % (steps // _STEPS) == 0:
            _refill(walker, walker.log_ratios + heights(walker.states))
    found = np.logaddexp.reduce(walker.log_weights.reshape(_GROUPS, -1), axis=1) - math.log(_PATHS)
    source, remedy = "the least that an independent pilot allows", "The scheme misses a way there."
    yield agreement(estimate, Reference(source, _lower_bound(found), above=math.inf, remedy=remedy))


def _refill(walker: Walker, scores: Array) -> None:
    """Bring each group back to its size, in proportion to exp(score)."""
    groups, totals = walker.runs // _PATHS, np.full(_GROUPS, -np.inf)
    np.logaddexp.at(totals, groups, scores)
    walker.split(scores - totals[groups] + math.log(_PATHS), groups)


def _lower_bound(found: Array) -> Value:
    """The largest p that the groups' log estimates would still raise the alarm at."""
    candidates = np.nan_to_num(found.max(), neginf=0.0) - np.arange(0, 40, 0.01)
    # A tenth of each factor is held back, lest one population that died out undo the rest.
    factors = np.logaddexp(math.log(0.1), math.log(0.9) + found - candidates[:, None])
    return Value(float(candidates[factors.sum(axis=1) >= math.log(_ALARM)].max(initial=-np.inf)))
