"""Whether a queue of a jump model grows for ever, which a path from empty is slow to show."""

import math

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.errors import InputError, NotApplicableError
from isframework.engines.plain import NO_HALT, PlainModel
from isframework.questions.problem import Problem

_BACKLOG, _PATHS = 10**7, 2048
_STANDARD_ERRORS = 5


def refuse_overload(problem: Problem, queue: int, usual: Array, steps: int, rng: Rng) -> None:
    """Give a `queue` a backlog, and raise if it still rises once the rest has had time to settle.

    A queue that clearly falls is let off after a few steps. The others are watched for `steps`.
    """
    states, length = usual[rng.integers(len(usual), size=_PATHS)], 16
    states[:, queue] += _BACKLOG
    while True:
        before = states[:, queue].copy()
        try:
            with np.errstate(all="ignore"):
                for _ in PlainModel(problem).blocks(states, length, rng, NO_HALT):
                    pass
        except (InputError, LookupError, ArithmeticError):  # `rates` need not know such states.
            return
        rises = (states[:, queue] - before) / length
        margin = _STANDARD_ERRORS * rises.std() / math.sqrt(_PATHS)
        if rises.mean() <= -margin or length >= steps:
            break
        length *= 2
    if rises.mean() > margin:
        raise NotApplicableError(
            f"the system has no steady state: once queue {queue + 1} is long, it grows by "
            f"{rises.mean():.2g} a step. Speed it up, or give it a capacity."
        )
