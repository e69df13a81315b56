"""How long a solve will take."""

import math

import numpy as np

from isframework.base.errors import NotApplicableError
from isframework.chain.graph import cut, expected_size
from isframework.chain.moments import MAX_STATES, first_depth
from isframework.questions.problem import Problem


def solving_work(problem: Problem) -> float:
    """Roughly the seconds that `exact` takes, or inf if it cannot run. No clock is read."""
    try:
        longest = cut(problem, first_depth(problem))
    except NotApplicableError:
        return math.inf
    size = expected_size(problem, longest)
    cuts = 1 if np.array_equal(longest, cut(problem, 0)) else 5
    entries = size * len(problem.jump_model.vectors)
    work = cuts * (entries * (2e-7 + 1.5e-9 * min(problem.level, 2000)) + 1e-4 * longest.sum())
    return float(work) if size <= MAX_STATES else math.inf
