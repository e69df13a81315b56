"""Joins the main part of an answer to lesser parts that were measured beforehand."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import checkpoint, in_parallel, time_left
from isframework.estimation.diagnostics import Diagnostics, failed_guards
from isframework.estimation.tally import Tally
from isframework.measures.checks import Check, Reference
from isframework.measures.means import Means, Value
from isframework.measures.sampler import Batch, Sampler

_MOST_WORK = 15.0  # Nominal seconds for one lesser part.


@attrs.frozen
class Part:
    value: Value
    guards: tuple[Check, ...] = ()


def measured(sampler: Sampler, what: str, target: float, log_scale: float, rng: Rng) -> Part:
    """Sample until the error is a third of `target`, relative to the mean plus exp(`log_scale`)."""
    tally, diagnostics, runs = Tally(), Diagnostics(sampler), 8 if sampler.runs_are_sums else 64
    tasks, runs = (1, 4 * sampler.first_chunk) if sampler.first_chunk else (4, runs)
    reserve = 0.75 * time_left()  # The last round takes as long as all before it.
    while True:
        checkpoint(f"Measuring {what}")
        work = functools.partial(sampler.sample, runs)
        tally = sum((Tally.of(batch, runs) for batch in in_parallel(work, rng.spawn(tasks))), tally)
        value = diagnostics.answer(tally) if tally.hits else Value(-math.inf)
        share = math.exp(value.log - np.logaddexp(value.log, log_scale)) if tally.hits else 0.0
        matters = share > target / 10 or log_scale == -math.inf
        doubt = matters and (diagnostics.too_few(tally) or diagnostics.doubt(tally))
        is_done = share * value.rel_error <= target / 3 and not doubt
        is_done |= bool(tally.hits and failed_guards(sampler, None))  # No more runs would mend it.
        if is_done or tally.steps * sampler.step_cost > _MOST_WORK or time_left() < reserve:
            return Part(value, (Check(what, False, f"In measuring {what}: {doubt}"),) * bool(doubt))
        runs = min(2 * runs, 2**15)


class Joined(Sampler):
    """`formula` maps the logarithms of the main part and of the others to that of the answer."""

    def __init__(self, main: Sampler, parts: Sequence[Part], formula: Callable[..., float]) -> None:
        self.main, self.parts, self.formula = main, parts, formula
        self.engine, self.step_cost = main.engine, main.step_cost
        self.chunk_seconds, self.least_runs = main.chunk_seconds, main.least_runs
        self.runs_are_sums, self.first_chunk = main.runs_are_sums, main.first_chunk

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        return self.main.sample(runs, rng, halt)

    def conclude(self, means: Means) -> Value:
        parts = Means.of(self.main.conclude(means), *(part.value for part in self.parts))
        return parts.value(lambda parts: self.formula(*parts.logs))

    def guards(self, means: Means | None) -> Iterable[Check | Reference]:
        return [*self.main.guards(means), *(check for p in self.parts for check in p.guards)]
