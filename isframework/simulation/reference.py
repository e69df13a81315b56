"""The reference engine: batched NumPy, for any model and any change of measure."""

from collections.abc import Iterator

import attrs
import numpy as np

from isframework.arrays import Array, Rng, show
from isframework.errors import SchemeError
from isframework.measure import (
    ChangeOfMeasure,
    OriginalLaw,
    Tilt,
    has_law,
    require_support,
    stated_law,
)
from isframework.model import JumpModel, Step
from isframework.sampler import Batch, Sampler


@attrs.frozen(eq=False)
class Paths:
    """Unfinished paths: the run that each belongs to, its state, and its log likelihood ratio."""

    runs: Array
    states: Array
    log_ratios: Array

    def __len__(self) -> int:
        return len(self.runs)

    def __getitem__(self, chosen: Array | slice) -> "Paths":
        return Paths(self.runs[chosen], self.states[chosen], self.log_ratios[chosen])


def draw_starts(measure: ChangeOfMeasure, runs: int, rng: Rng) -> tuple[Array, Array]:
    """For each run, which of `problem.starts` it begins in, and the log ratio of that choice."""
    old = measure.problem.starts[1]
    if len(old) == 1:
        return np.zeros(runs, dtype=np.intp), np.zeros(runs)
    new = measure.start_probabilities()
    chosen = rng.choice(len(old), runs, p=new)
    return chosen, np.log(old[chosen] / new[chosen])


@attrs.frozen(eq=False)
class ReferenceEngine(Sampler):
    """Advances a batch of paths together, one step at a time."""

    measure: ChangeOfMeasure
    checked: bool = True
    """Raise at a NaN, or at a law that is not one or that leaves out a jump."""
    engine = "reference"
    chunk_seconds = 0.5

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        log_weights, steps = np.full(runs, -np.inf), 0
        model = self.measure.problem.model
        width = max(1, 2**21 // model.vectors.size) if isinstance(model, JumpModel) else 2**16
        for first in range(0, runs, width):
            for paths, _ in self.walk(log_weights[first : first + width], rng):
                steps += len(paths)
                if halt[0]:
                    break
        return Batch(log_weights, steps)

    def walk(self, log_weights: Array, rng: Rng) -> Iterator[tuple[Paths, Step]]:
        """Yield the paths before each step, and the step. Hits are written to `log_weights`."""
        chosen, log_ratios = draw_starts(self.measure, len(log_weights), rng)
        paths = Paths(np.arange(len(chosen)), self.measure.problem.starts[0][chosen], log_ratios)
        paths = self._settle(paths, log_weights)
        while len(paths):
            step, after = self.advance(paths, log_weights, rng)
            yield paths, step
            paths = after

    def advance(self, paths: Paths, log_weights: Array, rng: Rng) -> tuple[Step, Paths]:
        """Take one step, and return it with the paths that go on."""
        measure = self.measure
        if self.checked and not isinstance(measure, Tilt | OriginalLaw) and has_law(measure):
            self._check_law(paths.states)
        step = measure.draw(paths.states, rng)
        if self.checked and not (sound := step.log_ratios < np.inf).all():
            raise SchemeError(
                f"the measure gave the log likelihood ratio {step.log_ratios[~sound][0]} in state "
                f"{show(paths.states[~sound][0])}. It must be a number, not NaN or inf."
            )
        moved = Paths(paths.runs, step.states, paths.log_ratios + step.log_ratios)
        return step, self._settle(moved, log_weights)

    def _settle(self, paths: Paths, log_weights: Array) -> Paths:
        overflowed, stopped = self.measure.problem.outcomes(paths.states)
        if not stopped.any():
            return paths
        log_weights[paths.runs[overflowed]] = paths.log_ratios[overflowed]
        return paths[~stopped]

    def _check_law(self, states: Array) -> None:
        problem, model = self.measure.problem, self.measure.problem.jump_model
        starved = (stated_law(self.measure, states) == 0) & (model.probabilities(states) > 0)
        if starved.any():
            overflowed, stopped = problem.outcomes(model.targets(states)[starved])
            starved[starved] = overflowed | ~stopped
            require_support(problem, states, starved)
