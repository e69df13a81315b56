"""How the stages of a question are joined into runs, and the runs into an answer."""

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.windows.stage import Stage

_SHORTFALL = 3.0

Parts = Sequence[tuple[Array, Array]]
"""Each stage's score and divisor in every run. The stages are independent."""

Join = Callable[[Parts], tuple[Array, Array | None]]


def total(parts: Parts) -> tuple[Array, None]:
    """Return the sum of the scores of all `parts`."""
    return np.sum([scores for scores, _ in parts], axis=0), None


def ratio(parts: Parts) -> tuple[Array, Array]:
    """Return the score of the only one of `parts`, and its divisor."""
    return parts[0]


def time_taken(parts: Parts) -> tuple[Array, None]:
    """Return the divisor of the only one of `parts`."""
    return parts[0][1], None


def hit_rate(parts: Parts) -> tuple[Array, Array]:
    """Return 1 / (a + sL/p), as a ratio, from two `parts`.

    The way to the first cut takes the time a, and misses the set with the chance s. From then on
    there are p hits in the time L.
    """
    (early, way), (hits, length) = parts
    return hits, way * hits + (1 - early) * length


def race(parts: Parts) -> tuple[Array, Array]:
    """Return a + sp / (p + e), as a ratio, from four `parts`.

    Before its first cut a path overflows with the chance a, and has not ended with the chance s.
    From then on it overflows at the rate p, and empties at the rate e.
    """
    early, ended, hits, homes = (scores for scores, _ in parts)
    return early * (hits + homes) + (1 - ended) * hits, hits + homes


def guards_of(trouble: str | None, expected: float) -> list[isf.Check | isf.Reference]:
    """Return the guards of windows whose pilots had this `trouble`, and found `expected`."""
    if trouble or expected <= 0:
        return [isf.Check("pilots", False, trouble)] if trouble else []
    remedy = "They fit this problem poorly, and may have missed a way to the event."
    source, value = "what the pilots of the windows found", isf.Value(math.log(expected))
    return [isf.Reference(source, value, _SHORTFALL, _SHORTFALL**2, remedy)]


@attrs.frozen(eq=False)
class ClockWindows(isf.Sampler):
    """Splitting on the compiled clocks.

    Attributes:
        stages: The kinds of tree in a run.
        join: Makes the run's weight and divisor from theirs.
        expected: What the pilots found for the mean, or 0 if there were none.
        step_cost: As in `Sampler`.
        trouble: Why the result cannot be believed, if the pilots showed that.
        slack: A relative error that the formula itself may have.
    """

    stages: tuple[Stage, ...]
    join: Join
    expected: float
    step_cost: float = 50e-9
    trouble: str | None = None
    slack: float = 0.0
    engine = "direct"
    chunk_seconds = 0.1

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        parts = [stage.run(runs, rng, halt) for stage in self.stages]
        weights, divisors = self.join([part[:2] for part in parts])
        with np.errstate(divide="ignore"):
            return isf.Batch(np.log(weights), sum(part[2] for part in parts), divisors)

    def conclude(self, means: isf.Means) -> isf.Value:
        log_mean, rel_error = means.mean
        if self.join in (hit_rate, time_taken):
            log_mean = -log_mean if self.join is hit_rate else log_mean
        else:
            log_mean = min(log_mean, 0.0)
        return isf.Value(log_mean, math.hypot(rel_error, self.slack))

    def guards(self, means: isf.Means | None) -> list[isf.Check | isf.Reference]:
        return guards_of(self.trouble, self.expected)


@attrs.frozen(eq=False)
class LongHorizon(ClockWindows):
    """The chance of a hit by a distant time, from the mean number that a steady rate would give.

    Attributes:
        early: The chance of a hit before the first cut, which is not at that rate.
        early_error: Its standard error.
    """

    early: float = 0.0
    early_error: float = 0.0

    def conclude(self, means: isf.Means) -> isf.Value:
        log_mean, rel_error = means.mean
        mean = math.exp(log_mean)
        if mean < 1e-6 or mean <= self.early:
            return means.mean
        hazard = (mean - self.early) / (1 - self.early)
        chance = self.early - (1 - self.early) * math.expm1(-hazard)
        missing = math.exp(-hazard)
        errors = (
            missing * mean * math.hypot(rel_error, self.slack),
            missing * hazard * self.early_error,
        )
        return isf.Value(math.log(chance), max(math.hypot(*errors) / chance, 1e-9))
