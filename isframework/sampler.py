"""Samplers: anything that turns a random stream into independent, unbiased log weights."""

from abc import ABC, abstractmethod

import attrs

from isframework.arrays import Array, Rng


@attrs.frozen(eq=False)
class Batch:
    """The outcome of some runs."""

    log_weights: Array
    """One for each run, -inf for a miss. The mean of the weights estimates the probability."""
    steps: int


class Sampler(ABC):
    """A source of runs. Threads share it, and a cluster pickles it, so it must not change."""

    engine: str = "custom"
    """The name that results report."""

    step_cost: float = 200e-9
    """Roughly the seconds that a step takes.

    Work is planned from this, not from the clock, so that a seed fixes the result.
    """

    chunk_seconds: float = 0.25
    """Roughly how long one call of `sample` should last."""

    @abstractmethod
    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        """Make this many runs.

        Another thread sets `halt[0]` when the answer is no longer wanted. Return soon after, with
        anything: the batch is thrown away.
        """
