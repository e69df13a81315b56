"""The start "typical": the modes of the empty system, as a long run leaves them."""

import math
from collections.abc import Iterator

import numpy as np

from isframework.base.arrays import Array, softmax
from isframework.base.budget import checkpoint
from isframework.base.errors import NotApplicableError, SolverError
from isframework.questions.event import CycleLength
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem
from isframework.solver.cuts import Cuts, Limits
from isframework.solver.graph import Graph
from isframework.solver.long_run import Cycles, endless_paths

_QUICK = Limits(1e-7, 500_000, 10.0)


def wants_typical(problem: Problem) -> bool:
    """Whether the problem's start is "typical", and has not been worked out yet."""
    event, course = problem.event, problem.course
    if not isinstance(event, Overflow) or event.ask == "long-run":
        return False
    return event.start == "typical" and (course is None or course.starts is None)


def typical_starts(problem: Problem) -> tuple[Array, Array] | None:
    """The states of the start "typical" and their chances, or None if they take long to solve.

    For an overflow it is the long-run law of the first state of a busy cycle. For a question in
    time it is that of the empty system at the end of one.
    """
    if problem.chain is None:
        return None
    try:
        return solve_typical(problem, _QUICK)
    except (SolverError, NotApplicableError):
        checkpoint()
        return None


def solve_typical(problem: Problem, limits: Limits) -> tuple[Array, Array]:
    """`typical_starts`, within some limits. Each chance has at most half of their error."""
    event, model = problem.overflow, problem.jump_model
    if model.vectors.shape[1] == model.nodes and model.lowered.plain_queues:
        return event.starts(model)
    steady = Problem(problem.model, CycleLength())  # Any event with no level and no set would do.
    cuts = Cuts(steady, endless_paths(steady), limits)
    while True:
        cycles = Cycles(graph := cuts.graph(), limits.work)
        rows, crossings = _crossings(graph, into_empty=event.ask != "overflow")
        if len(rows) * len(graph) > 4 * limits.max_states:
            raise NotApplicableError(
                f'the start "typical" takes {len(rows):,} solves of {len(graph):,} states. List '
                "one start, raise --max-states, or use `isf estimate`."
            )
        counts = [cycles.earn(chances, limits.tolerance / 8) for chances in crossings]
        logs = np.array([count.log for count in counts])
        if not (logs > -math.inf).any():
            raise NotApplicableError(
                'in the long run the system is never empty, so no start is "typical". List one.'
            )
        leaving = cycles.log_leaving()
        hidden = max(
            count.log_values.max() - count.log for count in counts if count.log > -math.inf
        )
        steps = cycles.earn(np.ones(len(graph)), 0.1).log
        if cuts.is_harmless(leaving + hidden + math.log(8), leaving - steps):
            chances = softmax(logs[None])[0][0]
            return graph.states[rows[chances > 0]].astype(np.int64), chances[chances > 0]


def _crossings(graph: Graph, into_empty: bool) -> tuple[Array, Iterator[Array]]:
    """The rows in which busy cycles end, or else begin, and the chance of such a jump to each."""
    empty = np.append(~graph.model.queues(graph.states).any(axis=1), [False] * 3)
    inside = graph.successors >= 0
    crossing = inside & (empty[graph.successors] == into_empty) & (empty[:-3, None] != into_empty)
    origins, jumps = crossing.nonzero()
    law = graph.model.probabilities(graph.states[origins].astype(np.int64))
    targets, chances = graph.successors[origins, jumps], law[np.arange(len(jumps)), jumps]
    rows = np.unique(targets)
    return rows, (np.bincount(origins, chances * (targets == row), len(graph)) for row in rows)
