"""The one batched NumPy walker. Engines, pilots, the verifier and users' analyses go through it."""

from collections.abc import Iterator

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, show
from isframework.base.budget import checkpoint
from isframework.base.errors import SchemeError
from isframework.base.shortcuts import is_stock
from isframework.engines.splitting import offspring
from isframework.measures.measure import (
    ChangeOfMeasure,
    OriginalLaw,
    has_law,
    require_support,
    stated_law,
)
from isframework.measures.tilts import GradientTilt, MixtureTilt
from isframework.models.model import Step
from isframework.questions.functional import PathFunctional

_SOUND = GradientTilt, MixtureTilt, OriginalLaw  # Their laws need no check.


@attrs.frozen(eq=False)
class Stride:
    """One step of every path that was still going. Each array has one entry a path.

    Attributes:
        runs: The run that each path belongs to.
        states: The states before the step.
        step: The `Step`, with the states after it.
        log_ratios: The log likelihood ratio of each path so far, this step included.
        reached: Whether the step led into the target.
        stopped: Whether the path stops after it, in the target or not.
    """

    runs: Array
    states: Array
    step: Step
    log_ratios: Array
    reached: Array
    stopped: Array


class Walker:
    """Advances many paths together. Iterate over it, and record what you want of each `Stride`.

    Args:
        measure: The change of measure that draws each step.
        starts: The number of runs, or else the first state of each, one a row.
        rng: The only source of randomness.
        functional: Where paths start and stop, and what they earn. By default, the problem's.
        checked: Whether to raise at a NaN, or at a law that is not one or that leaves out a jump.

    Attributes:
        log_weights: For each run, the logarithm of its weighted earnings so far.
        steps: The steps that all paths have taken.
        runs: The run of each path that is still going.
        states: Where each of those is.
        log_ratios: The log likelihood ratio of each.

    Example:
        The highest that each of 100 busy cycles gets:

        >>> problem, highest = isf.load("example:tandem"), np.ones(100)
        >>> for stride in isf.Walker(isf.OriginalLaw(problem), 100, np.random.default_rng(1)):
        ...     np.maximum.at(highest, stride.runs, stride.step.states.sum(axis=1))
        >>> bool(1 < highest.max() < 20)
        True
    """

    runs: Array
    states: Array
    log_ratios: Array

    def __init__(
        self,
        measure: ChangeOfMeasure,
        starts: int | Array,
        rng: Rng,
        functional: PathFunctional | None = None,
        checked: bool = True,
    ) -> None:
        self._measure, self._rng, self._checked = measure, rng, checked
        self._functional = functional or measure.problem.functional
        self._states_law = checked and not is_stock(measure, *_SOUND) and has_law(measure)
        if isinstance(starts, np.ndarray):
            states, log_ratios = starts, np.zeros(len(starts))
        else:
            chosen, log_ratios = draw_starts(measure, starts, rng, functional)
            states = self._functional.starts[0][chosen]
        self.log_weights, self.steps = np.full(len(states), -np.inf), 0
        self._settle(np.arange(len(states)), states, log_ratios)

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[Stride]:
        while len(self):
            checkpoint()
            yield self.advance()

    def advance(self) -> Stride:
        """Take one step on each path that is still going, and return the `Stride`."""
        runs, states, functional = self.runs, self.states, self._functional
        if self._states_law:
            self._check_law(states)
        if functional.reward:
            earned = functional.reward(states)
            self._earn(runs[earned > 0], self.log_ratios[earned > 0] + np.log(earned[earned > 0]))
        step = self._measure.draw(states, self._rng)
        if self._checked and not (sound := step.log_ratios < np.inf).all():
            raise SchemeError(
                f"the measure gave the log likelihood ratio {step.log_ratios[~sound][0]} in state "
                f"{show(states[~sound][0])}. It must be a number, not NaN or inf."
            )
        log_ratios = self.log_ratios + step.log_ratios
        if functional.discount:
            log_ratios -= np.log1p(functional.discount * functional.durations(states))
        self.steps += len(runs)
        return Stride(runs, states, step, log_ratios, *self._settle(runs, step.states, log_ratios))

    def keep(self, paths: Array, log_ratios: Array | None = None) -> None:
        """Go on with some of the paths only.

        Args:
            paths: Indices into `runs` and `states`, or a mask.
            log_ratios: New ones for those paths.
        """
        self.runs, self.states = self.runs[paths], self.states[paths]
        self.log_ratios = self.log_ratios[paths] if log_ratios is None else log_ratios

    def split(self, log_copies: Array, groups: Array | None = None) -> Array:
        """Split paths and play Russian roulette with them, which keeps every mean.

        Args:
            log_copies: For each path, the logarithm of the mean number that it becomes.
            groups: A group for each path, in rising order, whose total then varies by one at most.

        Returns:
            For each path that is now going, the index that its parent had.
        """
        phases = self._rng.random(len(self) if groups is None else groups.max(initial=0) + 1)
        parents = offspring(np.exp(log_copies), phases, groups)
        self.keep(parents, (self.log_ratios - log_copies)[parents])
        return parents

    def add(self, runs: Array, states: Array, log_ratios: Array) -> None:
        """Take on further paths of these `runs`, which are in `states` with these `log_ratios`."""
        self.runs, self.states = np.append(self.runs, runs), np.vstack([self.states, states])
        self.log_ratios = np.append(self.log_ratios, log_ratios)

    def _settle(self, runs: Array, states: Array, log_ratios: Array) -> tuple[Array, Array]:
        reached, stopped = self._functional.outcomes(states)
        self.runs, self.states, self.log_ratios = runs, states, log_ratios
        if stopped.any():
            if prize := self._functional.prize:
                self._earn(runs[reached], log_ratios[reached] + np.log(prize))
            self.keep(~stopped)
        return reached, stopped

    def _earn(self, runs: Array, logs: Array) -> None:
        np.logaddexp.at(self.log_weights, runs, logs)

    def _check_law(self, states: Array) -> None:
        problem, model = self._measure.problem, self._measure.problem.jump_model
        starved = (stated_law(self._measure, states) == 0) & (model.probabilities(states) > 0)
        if starved.any():
            reached, stopped = self._functional.outcomes(model.targets(states)[starved])
            starved[starved] = reached | ~stopped
            require_support(problem, states, starved)


def draw_starts(
    measure: ChangeOfMeasure, runs: int, rng: Rng, functional: PathFunctional | None = None
) -> tuple[Array, Array]:
    """For each run, which of the first states it begins in, and the log ratio of that choice."""
    old = (functional or measure.problem.functional).starts[1]
    if len(old) == 1:
        return np.zeros(runs, dtype=np.intp), np.zeros(runs)
    new = old if functional else measure.start_probabilities()
    chosen = rng.choice(len(old), runs, p=new)
    return chosen, np.log(old[chosen] / new[chosen])
