"""How long a solve will take."""

import math

import numpy as np

from isframework.base.errors import NotApplicableError
from isframework.questions.problem import Problem
from isframework.solver import sweeps, uniformisation
from isframework.solver.answers import horizon, paths_of, with_chain
from isframework.solver.cuts import MAX_STATES, first_depth
from isframework.solver.graph import size_of
from isframework.solver.layout import elimination_seconds
from isframework.solver.region import Region
from isframework.solver.within import settling_steps

_CUTS = 3  # What all the cuts usually cost, over the first.


def solving_work(problem: Problem) -> float:
    """Roughly the seconds that `exact` takes, or inf if it cannot run. No clock is read.

    The constants come from `costs` in tests/benchmarks/solver.py.
    """
    try:
        problem = with_chain(problem)
        paths = paths_of(problem)
    except NotApplicableError:
        return math.inf
    region = Region.of(problem, paths, first_depth(problem))
    if (size := size_of(paths, region)) > MAX_STATES:
        return math.inf
    model, layers = problem.jump_model, float(np.sort(region.longest)[-2:].sum() + 1)
    listing = size * (5e-7 + 1e-8 * model.vectors.size) + 1e-4 * min(layers, 200)
    entries = size * min(len(model.vectors), 2 * model.nodes + 2)
    eliminating = elimination_seconds(size, 1.2 * size / layers)
    if time := horizon(problem) or horizon(problem, "at"):
        ticks = 2 * time / model.step_durations(paths.starts[0]).min() + layers
        stepping = 2 * uniformisation.ENTRY_SECONDS * entries * min(ticks, settling_steps(layers))
        solving = min(stepping, 0.1 + 5 * eliminating) if horizon(problem) else 4 * stepping
    else:  # A reward has paths that are long, and takes two systems or three.
        passes = 60 + layers / 3 if paths.reward is None else 300 + 3 * layers
        solving = min(eliminating, sweeps.ENTRY_SECONDS * entries * passes)
    return float((_CUTS if region.unbounded.any() else 1) * (listing + solving))
