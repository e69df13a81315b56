"""Joins the main part of an answer to lesser parts that were measured beforehand."""

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import checkpoint, in_parallel
from isframework.estimation.diagnosis import Judge
from isframework.estimation.tally import Tally
from isframework.measures.sampler import Batch, Sampler

_MOST_WORK = 15.0  # Nominal seconds for one lesser part.


@attrs.frozen
class Part:
    log_mean: float
    rel_error: float
    doubt: str | None = None


def measured(sampler: Sampler, what: str, target: float, log_scale: float, rng: Rng) -> Part:
    """Sample until the error is a third of `target`, relative to the mean plus exp(`log_scale`)."""
    tally, runs = Tally(), 64
    while True:
        checkpoint(f"Measuring {what}")
        work = functools.partial(sampler.sample, runs)
        tally = sum((Tally.of(batch, runs) for batch in in_parallel(work, rng.spawn(4))), tally)
        share = (
            math.exp(tally.log_mean - np.logaddexp(tally.log_mean, log_scale)) if tally.hits else 0
        )
        error = max(tally.rel_error, 1 / tally.runs) if tally.hits else 0.0
        unseen = not tally.hits and log_scale == -math.inf
        doubt = (
            Judge().too_few(tally) or Judge().doubt(tally)
            if unseen or share > target / 10
            else None
        )
        if (
            share * error <= target / 3 and not doubt
        ) or tally.steps * sampler.step_cost > _MOST_WORK:
            return Part(tally.log_mean, error, doubt and f"In measuring {what}: {doubt}")
        runs = min(2 * runs, 2**15)


@attrs.frozen(eq=False)
class Joined(Sampler):
    """`formula` maps the logarithms of the main part and the others to that of the answer."""

    main: Sampler
    parts: Sequence[Part]
    formula: Callable[..., float]

    @property
    def engine(self) -> str:  # type: ignore[override]
        return self.main.engine

    @property
    def step_cost(self) -> float:  # type: ignore[override]
        return self.main.step_cost

    @property
    def chunk_seconds(self) -> float:  # type: ignore[override]
        return self.main.chunk_seconds

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        return self.main.sample(runs, rng, halt)

    def conclude(self, log_mean: float, rel_error: float) -> tuple[float, float]:
        """The parts are independent, so their errors add in squares, each by its elasticity."""
        logs = np.array([log_mean, *(part.log_mean for part in self.parts)])
        errors = [rel_error, *(part.rel_error for part in self.parts)]
        answer = self.formula(*logs)
        slopes = [
            (answer - self.formula(*logs - nudge)) / 1e-6 for nudge in 1e-6 * np.eye(len(logs))
        ]
        return answer, math.hypot(*np.multiply(slopes, errors))

    def doubt(self, log_mean: float, rel_error: float) -> str | None:
        doubts = [self.main.doubt(log_mean, rel_error), *(part.doubt for part in self.parts)]
        return next(filter(None, doubts), None)
