"""Samplers: anything that turns a random stream into independent, unbiased log weights."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.errors import NotApplicableError
from isframework.base.shortcuts import earned
from isframework.measures.checks import Check, Reference
from isframework.measures.means import Means, Value


@attrs.frozen(eq=False)
class Batch:
    """The outcome of some runs.

    Attributes:
        log_weights: One for each run, -inf for a miss. The mean of the weights is the estimate.
        steps: How many steps the runs took in all.
        divisors: One for each run, if the estimate is a ratio: the mean of the weights over the
            mean of these, which are not logarithms. The error bar covers both.
        columns: Further numbers of any sign, with a row for each run. `Sampler.conclude` gets
            their means and covariances.
        log_scales: For each of those columns, the logarithm of its unit in this batch.
    """

    log_weights: Array
    steps: int
    divisors: Array | None = None
    columns: Array | None = None
    log_scales: Array | float = 0.0


@attrs.frozen(eq=False)
class Hits:
    """The paths that reached the set. With splitting, one start can have several.

    Attributes:
        origins: For each hit, the row of the state that it began in.
        states: The state in which it reached the set.
        log_weights: The logarithm of its likelihood ratio, with any discount left out.
        steps: How many steps all paths took, misses too.
        times: How long it took, if that was asked for.
    """

    origins: Array
    states: Array
    log_weights: Array
    steps: int
    times: Array | None = None

    @classmethod
    def of(cls, batch: Batch, ends: Array) -> "Hits":
        """Return the hits of a `batch` with one path a run, whose last states are in `ends`."""
        hit = np.flatnonzero(batch.log_weights > -np.inf)
        return cls(hit, ends[hit], batch.log_weights[hit], batch.steps)


class Sampler(ABC):
    """A source of independent runs, for a scheme that is more than a change of measure.

    Define `sample`. Threads share a sampler, and a cluster pickles it, so it must not change.

    Example:
        >>> class ThreeHeads(isf.Sampler):
        ...     def sample(self, runs, rng, halt):
        ...         heads = (rng.random((runs, 3)) < 0.5).all(axis=1)
        ...         return isf.Batch(np.where(heads, 0.0, -np.inf), 3 * runs)
    """

    engine: str = "custom"
    """The name that results report."""

    step_cost: float = 200e-9
    """Roughly the seconds that a step takes.

    Work is planned from this, not from the clock, so that a seed fixes the result.
    """

    chunk_seconds: float = 0.25
    """Roughly how long one call of `sample` should last."""

    least_runs: int = 0
    """Stopping at a relative error makes this many runs, lest the rare large ones go unseen."""

    first_chunk: int | None = None
    """The runs in the first call of `sample`. By default 16, or 1 if `runs_are_sums`."""

    runs_are_sums: bool = False
    """Whether each run is already a sum of many paths, as in the method of batch means.

    Then 30 runs can be enough, and a chunk can be a single one.
    """

    forces_rare_jumps: bool = False
    """Whether it makes every rare transition happen often, so that they need not be counted."""

    measure: Any = None
    """The `ChangeOfMeasure` that steps are drawn from, if any. `exact` and `verify` examine it."""

    @abstractmethod
    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        """Make some runs, and return their `Batch`.

        Args:
            runs: How many.
            rng: The only source of randomness.
            halt: Another thread sets `halt[0]` when the answer is no longer wanted. Return soon
                after, with anything: the batch is thrown away.
        """

    def on_engine(self, engine: str | None) -> "Sampler | None":
        """Return a sampler of the same answer on the `engine` of this name, if there is one."""
        return self if engine in (None, self.engine) else None

    @property
    def can_follow(self) -> bool:
        """Whether `follow` is defined, so that the sampler serves questions besides overflow."""
        return type(self).follow is not Sampler.follow and earned(self, "follow", "sample")

    def follow(self, states: Array, rng: Rng, halt: Array, timed: bool = False) -> Hits:
        """Make one run from each of some states, and return the `Hits`.

        For any f, the mean of Σ weight × f(state, time) over the hits of one start is the mean of
        f where the model's own path from there reaches the set, and 0 where it ends first.

        Args:
            states: One a row. None is a state in which a path stops.
            rng: The only source of randomness.
            halt: As in `sample`.
            timed: Whether to draw the time of each path too. On a course with the discount s,
                draw each step's time at its total rate R plus s, and multiply the weight by
                exp(s × time) R / (R + s). A path may be given up once it is past the
                course's `horizon`.
        """
        raise NotApplicableError("its sampler does not say where its paths reach the set.")

    def log_importance(self, states: Array) -> Array | None:
        """Return roughly the log chance of the set from each of `states`, if that is known.

        It only steers which states `follow` is called on, so any values keep the answer unbiased.
        """
        return None

    def conclude(self, means: Means) -> Value:
        """Return the answer from the sample's `means`. By default it is their `mean`.

        For any other smooth function of them, return `means.value(its_logarithm)`.
        """
        return means.mean

    def guards(self, means: Means | None) -> Iterable[Check | Reference]:
        """Return what else speaks for or against a sample. A failure makes it `unreliable`.

        A `Reference` is held against `means.mean`, before any `conclude`. Where the sampler serves
        only through `follow`, `means` is None and only a `Check` counts.
        """
        return ()
