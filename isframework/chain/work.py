"""How long a solve will take."""

import math

from isframework.base.errors import NotApplicableError
from isframework.chain.answers import horizon, paths_of, with_chain
from isframework.chain.cuts import MAX_STATES, first_depth
from isframework.chain.graph import size_of
from isframework.chain.layout import elimination_seconds, sweeping_seconds
from isframework.chain.region import Region
from isframework.questions.problem import Problem


def solving_work(problem: Problem) -> float:
    """Roughly the seconds that `exact` takes, or inf if it cannot run. No clock is read."""
    try:
        problem = with_chain(problem)
        paths = paths_of(problem)
    except NotApplicableError:
        return math.inf
    region = Region.of(problem, paths, first_depth(problem))
    if (size := size_of(paths, region)) > MAX_STATES:
        return math.inf
    entries = size * len(problem.jump_model.vectors)
    layers = float(region.longest.max() + 1)
    one = min(elimination_seconds(size, size / layers), sweeping_seconds(entries, layers))
    cuts = 5 if region.unbounded.any() else 1
    return cuts * (entries * 2e-7 + one * (5 if horizon(problem) else 1))
