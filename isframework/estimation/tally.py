"""A summary of any number of runs, in fixed memory and in log scale."""

import math
from functools import cached_property

import attrs
import numpy as np

from isframework.base.arrays import Array, log
from isframework.base.errors import SchemeError
from isframework.measures.means import Means
from isframework.measures.sampler import Batch

KEPT = 3001
"""How many of the largest weights are kept for the tail fit."""


@attrs.frozen(eq=False, slots=False)
class Tally:
    """Its arrays have an entry for the weight, and then one for each further column."""

    runs: int = 0
    hits: int = 0
    steps: int = 0
    log_scales: Array = attrs.field(factory=lambda: np.full(1, -np.inf))
    """The logarithm of the largest size in each column. The next two fields are in those units."""
    averages: Array = attrs.field(factory=lambda: np.zeros(1))
    scatter: Array = attrs.field(factory=lambda: np.zeros((1, 1)))
    """The sums of the products of deviations from the averages."""
    largest: Array = attrs.field(factory=lambda: np.empty(0))
    """The largest log weights, in no order."""
    is_ratio: bool = False

    @classmethod
    def of(cls, batch: Batch, runs: int) -> "Tally":
        logs = np.asarray(batch.log_weights, dtype=float)
        if logs.shape != (runs,):
            raise SchemeError(f"the sampler gave weights of shape {logs.shape} for {runs} runs.")
        if not (top := float(logs.max())) < math.inf:
            raise SchemeError(f"the sampler gave the log weight {top}, not a number or -inf.")
        hit = logs > -math.inf
        logs, (columns, log_scales) = logs[hit], _columns(batch, runs)
        weights = np.exp(logs - top)
        averages = np.append(weights.sum() / runs, columns.mean(axis=0))
        scatter, centred = np.empty((len(averages),) * 2), columns - averages[1:]
        misses = (runs - len(logs)) * averages[0] ** 2
        scatter[0, 0] = np.square(weights - averages[0]).sum() + misses
        if centred.size:
            scatter[0, 1:] = scatter[1:, 0] = weights @ centred[hit]
            scatter[1:, 1:] = centred.T @ centred
        counts, is_ratio = (runs, len(logs), int(batch.steps)), batch.divisors is not None
        return cls(*counts, np.append(top, log_scales), averages, scatter, _largest(logs), is_ratio)

    def __add__(self, other: "Tally") -> "Tally":
        if not self.runs:
            return other
        if (len(self.averages), self.is_ratio) != (len(other.averages), other.is_ratio):
            raise SchemeError("the sampler must give the same columns in every batch.")
        runs, tops = self.runs + other.runs, np.maximum(self.log_scales, other.log_scales)
        units = np.where(tops > -np.inf, tops, 0.0)
        left, right = (np.exp(part.log_scales - units) for part in (self, other))
        gap = other.averages * right - self.averages * left
        scatter = self.scatter * np.outer(left, left) + other.scatter * np.outer(right, right)
        return Tally(
            runs,
            self.hits + other.hits,
            self.steps + other.steps,
            tops,
            self.averages * left + gap * other.runs / runs,
            scatter + np.outer(gap, gap) * (self.runs * other.runs / runs),
            _largest(np.concatenate([self.largest, other.largest])),
            self.is_ratio,
        )

    @cached_property
    def means(self) -> Means:
        covariance = self.scatter / max(self.runs * (self.runs - 1), 1)
        if self.runs == 1:  # One run says nothing of the spread.
            covariance[0, 0] = self.averages[0] ** 2
        return Means(self.averages, self.log_scales, covariance, self.is_ratio, self.runs)

    @cached_property
    def rel_error(self) -> float:
        """The sample's standard error over its mean, or over its ratio."""
        return self.means.mean.rel_error

    @property
    def total(self) -> float:
        """The sum of the weights, in units of the largest."""
        return self.runs * float(self.averages[0])

    @property
    def squares(self) -> float:
        """The sum of the squared weights, in units of the largest."""
        return float(self.scatter[0, 0] + self.runs * self.averages[0] ** 2)

    @property
    def effective_size(self) -> float:
        """(Σ w)² / Σ w²."""
        return self.total**2 / self.squares if self.hits else 0.0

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
        tail = np.exp(np.sort(self.largest)[-count - 1 :] - self.log_scales[0])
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


def _columns(batch: Batch, runs: int) -> tuple[Array, Array]:
    """The divisors and the further columns, each in units of its largest size, and those units."""
    columns = np.empty((runs, 0)) if batch.columns is None else np.asarray(batch.columns, float)
    if columns.ndim != 2 or len(columns) != runs or not np.isfinite(columns).all():
        raise SchemeError(f"the sampler's columns must be finite, in {runs} rows: one a run.")
    log_scales = np.asarray(batch.log_scales, dtype=float)
    if log_scales.shape not in ((), columns.shape[1:]) or not (log_scales < np.inf).all():
        raise SchemeError("the sampler must give one log scale a column, each a number or -inf.")
    log_scales = np.broadcast_to(log_scales, columns.shape[1])
    if (divisors := batch.divisors) is not None:
        if divisors.shape != (runs,) or not (np.isfinite(divisors) & (divisors >= 0)).all():
            raise SchemeError("the sampler must give one finite divisor a run, none negative.")
        columns, log_scales = np.column_stack([divisors, columns]), np.append(0.0, log_scales)
    sizes = abs(columns).max(axis=0)
    return columns / np.where(sizes > 0, sizes, 1.0), log_scales + log(sizes)


def _largest(logs: Array) -> Array:
    return logs if len(logs) <= KEPT else np.partition(logs, -KEPT)[-KEPT:].copy()
