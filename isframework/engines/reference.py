"""The reference engine: the walker as a sampler, for any model and any change of measure."""

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.engines.walker import Walker
from isframework.measures.measure import ChangeOfMeasure
from isframework.measures.sampler import Batch, Hits, Sampler
from isframework.models.capabilities import chain_of, is_on_clocks

HANDLER_COST = 200e-6
"""Roughly the seconds that an event takes, with the handlers in plain Python."""


@attrs.frozen(eq=False)
class ReferenceEngine(Sampler):
    measure: ChangeOfMeasure
    engine = "reference"
    chunk_seconds = 0.5

    @property
    def step_cost(self) -> float:  # type: ignore[override]
        return HANDLER_COST if is_on_clocks(self.measure.problem.model) else Sampler.step_cost

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        walkers = []
        for first in range(0, runs, self._width):
            walkers.append(walker := Walker(self.measure, min(self._width, runs - first), rng))
            while len(walker) and not halt[0]:
                walker.advance()
        log_weights = np.concatenate([walker.log_weights for walker in walkers])
        return Batch(log_weights, sum(walker.steps for walker in walkers))

    def follow(self, states: Array, rng: Rng, halt: Array, timed: bool = False) -> Hits:
        walker, functional = Walker(self.measure, states, rng), self.measure.problem.functional
        ends, times = states.copy(), np.zeros(len(states))
        while len(walker) and not halt[0]:
            stride = walker.advance()
            ends[stride.runs[stride.reached]] = stride.step.states[stride.reached]
            if timed:
                means = functional.durations(stride.states)
                if chain_of(functional.model):  # Other models have the time in their state.
                    means = rng.exponential(means / (1 + functional.discount * means))
                times[stride.runs] += means
                if functional.horizon < np.inf:
                    walker.keep(times[walker.runs] <= functional.horizon)
        hit = np.flatnonzero(walker.log_weights > -np.inf)
        logs = walker.log_weights[hit] + functional.discount * times[hit]
        return Hits(hit, ends[hit], logs, walker.steps, times[hit] if timed else None)

    @property
    def _width(self) -> int:
        chain = self.measure.problem.chain
        numbers: int = (
            self.measure.problem.starts[0].shape[1] if chain is None else chain.vectors.size
        )
        return min(max(1, 2**21 // numbers), 2**16 if chain is None else 2**21)
