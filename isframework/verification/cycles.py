"""The short cycle with the largest likelihood ratio.

A path can repeat a cycle, and its weight is multiplied by the cycle's ratio each time. That is how
a variance becomes large or infinite (de Boer and Scheinhardt, 2007, Section 5.1).
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from isframework.base.arrays import Array, log, show
from isframework.base.budget import checkpoint
from isframework.measures.checks import Check
from isframework.measures.measure import ChangeOfMeasure
from isframework.solver.graph import Graph
from isframework.verification.words import where_empty

_MOST_ORIGINS = 20_000
_MOST_ORDERS = 150


def worst_cycle(measure: ChangeOfMeasure, graph: Graph, variance_is_bad: bool) -> Check:
    """A ratio above 1 fails if the variance is bad, or if it is enough to make that infinite."""
    old, log_ratios = _log_ratios(measure, graph)
    boundary = (measure.problem.model.queues(graph.states) == 0).sum(axis=1)
    best, rows, jumps = -math.inf, np.empty(0, dtype=int), []
    for order, trail, total in _cycles(measure, graph, log_ratios):
        # Of equal cycles, the one that touches the fewest boundaries shows the cause best.
        scores = total - 1e-7 * boundary[trail].sum(axis=0)
        if scores.max(initial=-math.inf) > best + 1e-12:
            best, rows, jumps = scores.max(), trail[:, scores.argmax()], list(order)
    if not jumps:
        return Check("cycles", None, "There is no short cycle among the states that were seen.")

    ratio, chance = math.exp(min(log_ratios[rows, jumps].sum(), 700)), old[rows, jumps].prod()
    states = graph.states[rows]
    empty = (measure.problem.model.queues(states) == 0).any(axis=0)
    route = " → ".join(map(show, [*states, states[0]]))
    summary = f"No short cycle has a likelihood ratio above 1. The largest is {ratio:.4g}."
    if harmful := ratio > 1 + 1e-6:
        summary = (
            f"The worst short cycle is {route}, {where_empty(empty) or 'in the interior'}. Each "
            f"turn has probability {chance:.2g} and multiplies the likelihood ratio by {ratio:.4g}."
        )
    evidence = {
        "states": states,
        "likelihood_ratio": ratio,
        "probability": chance,
        "empty_queues": np.flatnonzero(empty) + 1,
    }
    passed = not (harmful and (variance_is_bad or ratio * chance >= 1))
    if harmful and passed:
        summary += " That is harmless while the error is small."
    return Check("cycles", passed, summary, evidence)


def cycle_ratios(measure: ChangeOfMeasure, graph: Graph) -> Array:
    """For each state, the largest log likelihood ratio of a short cycle through it, or -inf."""
    largest = np.full(len(graph), -np.inf)
    for _, trail, total in _cycles(measure, graph, _log_ratios(measure, graph)[1]):
        for rows in trail:
            np.maximum.at(largest, rows, total)
    return largest


def _log_ratios(measure: ChangeOfMeasure, graph: Graph) -> tuple[Array, Array]:
    old, new = graph.laws(slice(0, len(graph)), measure)
    return old, log(np.divide(old, new, out=np.zeros(old.shape), where=new > 0))


def _cycles(
    measure: ChangeOfMeasure, graph: Graph, log_ratios: Array
) -> Iterator[tuple[tuple[int, ...], Array, Array]]:
    """Each order of jumps, the rows of its cycles (a column each), and their log ratios."""
    alive = np.flatnonzero(graph.alive()[: len(graph)])
    origins = alive[:: 1 + len(alive) // _MOST_ORIGINS]
    for order in itertools.islice(_orders(measure.problem.jump_model.vectors), _MOST_ORDERS):
        checkpoint("Looking for harmful cycles")
        trail, total = [origins], np.zeros(len(origins))
        for jump in order:
            here = trail[-1].clip(0)
            total += np.where(trail[-1] >= 0, log_ratios[here, jump], -np.inf)
            trail.append(graph.successors[here, jump])
        closed = (trail[-1] == origins) & (total > -np.inf)
        yield order, np.array(trail[:-1])[:, closed], total[closed]


def _orders(vectors: Array) -> Iterator[tuple[int, ...]]:
    """Each jump alone, which may be blocked, and then short sequences that add up to nothing."""
    jumps, width = vectors.shape
    yield from ((jump,) for jump in range(jumps))
    for length in range(2, max(width + 1, 4) + 1):
        if math.comb(jumps + length - 1, length) > 100_000:
            return
        sets = np.array(list(itertools.combinations_with_replacement(range(jumps), length)))
        for first, *rest in sets[~vectors[sets].sum(axis=1).any(axis=1)].tolist():
            orders = dict.fromkeys(itertools.islice(itertools.permutations(rest), 24))
            yield from ((first, *order) for order in orders)
