"""`sample_paths`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from isframework.base import fields
from isframework.base.errors import InputError
from isframework.engines.choice import sampler_for
from isframework.estimation.runner import stream
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import make_scheme, require_applicable
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Scheme
from isframework.verification.findings import draw_batch
from isframework.verification.paths import Paths, record
from isframework.verification.subject import Subject


def sample_paths(
    problem: Problem | Source,
    scheme: str | Scheme,
    options: Mapping[str, Any] | None = None,
    *,
    runs: int = 100,
    seed: int = 0,
    most_steps: int = 100_000,
) -> Paths:
    """Sample some runs of a scheme, and return their states and raw weights as `Paths`.

    For a question in time or in the long run they are those of its rare part. A sampler that
    splits paths is walked without splitting, and one with no change of measure gives weights alone.

    Args:
        problem: A `Problem`, or anything that `load` takes.
        scheme: A scheme, or its name.
        options: The options of a scheme that is given by name.
        runs: How many.
        seed: Fixes the draws, and the scheme's tuning.
        most_steps: A path is cut short after this many steps.

    Example:
        >>> paths = isf.sample_paths(isf.load("example:tandem", level=20), "mollified")
        >>> heaviest = paths.states[paths.hits[0]]
        >>> heaviest[0].tolist(), int(heaviest[-1].sum())
        ([1, 0], 20)
    """
    problem = load(problem)
    chosen = make_scheme(scheme, options, problem)
    runs, seed = fields.whole(1, 10**7)("runs", runs), fields.whole(0)("seed", seed)
    most_steps = fields.whole(1)("most_steps", most_steps)
    if foregone := problem.event.foregone(problem.model):
        raise InputError(f"there is nothing to sample. {foregone[1]}")
    require_applicable(problem, chosen)
    part, rng = Subject(problem, chosen, seed).part, stream(seed, 3)
    if part.measure is not None:
        return record(part.measure, runs, rng, most_steps)
    weights = draw_batch(sampler_for(part.built), runs, rng).log_weights
    return Paths(states=(), log_weights=weights, log_ratios=(), finished=np.ones(runs, dtype=bool))
