"""The exact answer to a problem."""

import math

from isframework.chain.moments import MAX_STATES, moments
from isframework.measures.measure import ChangeOfMeasure
from isframework.questions.problem import Problem
from isframework.schemes.results import Exact

LN_10 = math.log(10)


def solve_exactly(
    problem: Problem,
    measure: ChangeOfMeasure | None = None,
    tolerance: float = 1e-6,
    max_states: int = MAX_STATES,
    max_work: float = 3000.0,
) -> Exact:
    """The answer and, with a measure, its error per run."""
    solved = moments(problem, measure, tolerance, max_states, max_work)
    never = "No path leads from the start to overflow, so the probability is 0."
    return Exact(
        rel_error=solved.first.error,
        states=len(solved.graph),
        depth=solved.depth,
        rel_error_per_run=solved.rel_error_per_run,
        log10_second_moment=solved.second.log / LN_10 if solved.second else None,
        warnings=[never] if solved.first.log == -math.inf else [],
        **Exact.keys_for(problem, min(solved.first.log, 0.0) / LN_10),
    )
