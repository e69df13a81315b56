"""A summary of any number of weights, in fixed memory and in log scale."""

import math

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import SchemeError
from isframework.measures.sampler import Batch

KEPT = 3001
"""How many of the largest weights are kept for the tail fit."""


@attrs.frozen(eq=False)
class Tally:
    runs: int = 0
    hits: int = 0
    steps: int = 0
    top: float = -math.inf
    """The largest log weight. The next two fields are in units of that weight."""
    mean: float = 0.0
    scatter: float = 0.0
    """The sum of squared deviations from the mean."""
    largest: Array = attrs.field(factory=lambda: np.empty(0))
    """The largest log weights, in no order."""
    divisor_sums: Array | None = None
    """For a ratio: the sums of the divisors, of their squares, and of weight times divisor."""

    @classmethod
    def of(cls, batch: Batch, runs: int) -> "Tally":
        logs = np.asarray(batch.log_weights, dtype=float)
        if logs.shape != (runs,):
            raise SchemeError(f"the sampler gave weights of shape {logs.shape} for {runs} runs.")
        top = float(logs.max())
        if not top < math.inf:
            raise SchemeError(f"the sampler gave the log weight {top}, not a number or -inf.")
        hit = logs > -math.inf
        logs = logs[hit]
        weights, sums = np.exp(logs - top), None
        if (divisors := batch.divisors) is not None:
            if divisors.shape != (runs,) or not (np.isfinite(divisors) & (divisors >= 0)).all():
                raise SchemeError("the sampler must give one finite divisor a run, none negative.")
            sums = np.array(
                [divisors.sum(), np.square(divisors).sum(), (weights * divisors[hit]).sum()]
            )
        mean = float(weights.sum()) / runs
        scatter = float(np.square(weights - mean).sum()) + (runs - len(logs)) * mean**2
        return cls(runs, len(logs), int(batch.steps), top, mean, scatter, _largest(logs), sums)

    def __add__(self, other: "Tally") -> "Tally":
        runs, top = self.runs + other.runs, max(self.top, other.top)
        left, right = (math.exp(part.top - top) if part.hits else 0.0 for part in (self, other))
        gap = other.mean * right - self.mean * left
        scatter = self.scatter * left**2 + other.scatter * right**2
        sums = [
            part.divisor_sums * [1, 1, scale]
            for part, scale in [(self, left), (other, right)]
            if part.divisor_sums is not None
        ]
        return Tally(
            runs,
            self.hits + other.hits,
            self.steps + other.steps,
            top,
            self.mean * left + gap * other.runs / runs,
            scatter + gap**2 * self.runs * other.runs / runs,
            _largest(np.concatenate([self.largest, other.largest])),
            np.sum(sums, axis=0) if sums else None,
        )

    @property
    def log_mean(self) -> float:
        """The logarithm of the mean weight, over the mean divisor if there is one."""
        if not self.hits:
            return -math.inf
        return self.top + math.log(self.mean) - math.log(self.divisor or 1.0)

    @property
    def divisor(self) -> float:
        return 1.0 if self.divisor_sums is None else float(self.divisor_sums[0]) / self.runs

    @property
    def rel_error(self) -> float:
        """The sample's standard error over its mean. For a ratio it is by the delta method."""
        if not self.hits or self.runs < 2:
            return 1.0 if self.hits else math.inf
        scatter = self.scatter / self.mean**2
        if self.divisor_sums is not None:
            if not self.divisor:
                return math.inf
            _, squares, products = self.divisor_sums
            scatter += (
                squares / self.divisor**2 - 2 * products / self.divisor / self.mean + self.runs
            )
        return math.sqrt(max(scatter, 0.0) / (self.runs - 1) / self.runs)

    @property
    def squares(self) -> float:
        """The sum of the squared weights, in units of the largest."""
        return self.scatter + self.runs * self.mean**2

    @property
    def effective_size(self) -> float:
        """(Σ w)² / Σ w²."""
        return (self.runs * self.mean) ** 2 / self.squares if self.hits else 0.0

    @property
    def tail_size(self) -> int:
        """How many of the largest weights the tail is fitted to."""
        return min(int(3 * math.sqrt(self.hits)), self.hits // 5, KEPT - 1)

    def tail_index(self) -> float | None:
        """The shape of a generalised Pareto law fitted to the largest 3√n of the n hits.

        The fit is that of Zhang and Stephens (2009). Above 0.5 that law has no variance. It is None
        if there are too few distinct weights to have a tail.
        """
        count = self.tail_size
        tail = np.exp(np.sort(self.largest)[-count - 1 :] - self.top)
        if count < 10:
            return None
        excess = (tail - tail[0])[tail > tail[0] * (1 + 1e-6)]
        if len(excess) < 10 or excess[0] > 0.999 * excess[-1]:
            return None
        points = 30 + int(math.sqrt(len(excess)))
        quartile = max(excess[len(excess) // 4], 1e-100)
        grid = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile) + 1 / excess[-1]
        grid = grid[grid != 0]
        shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
        likelihood = len(excess) * (np.log(-grid / shapes) - shapes - 1)
        best = np.average(grid, weights=np.exp(likelihood - likelihood.max()))
        return float(np.log1p(-best * excess).mean())


def _largest(logs: Array) -> Array:
    return logs if len(logs) <= KEPT else np.partition(logs, -KEPT)[-KEPT:].copy()
