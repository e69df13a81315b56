"""The sampler of a scheme that works its answer out, and so has nothing to sample."""

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng


@attrs.frozen
class Formula(isf.Sampler):
    """Every run scores the answer.

    Attributes:
        log_value: Its natural logarithm.
        rel_error: A bound on its rounding.
    """

    log_value: float
    rel_error: float

    engine = "formula"
    step_cost = 20e-9
    chunk_seconds = 1e-4

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        return isf.Batch(np.full(runs, self.log_value), runs)

    def conclude(self, means: isf.Means) -> isf.Value:
        return isf.Value(means.mean.log, self.rel_error)
