"""Rounds of pilot runs, each of which fits the rates to the paths that got furthest."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields
from isframework_plugins.cross_entropy.factors import Factors, key

_MARKS = 100  # The most steps in which the goal can rise.
_LEAST_SIZE = 40  # The effective number of paths that a fit needs.
_MOST_STATES = 40_000  # From one round. With more, the fit takes only some of the steps.
_CLIMB = 14  # The rounds' worth of steps that may go on raising the goal.


@attrs.frozen
class CrossEntropy(isf.Scheme):
    """Learns rates that depend on how near each queue is to its boundaries. For any jump model."""

    citation = "after de Boer and Nicola (2002)"
    pilot_seconds = 3.0
    superseded_by = "fitted"

    layers: int = fields.field(fields.whole(0, 20), 4, "how far from a boundary the rates vary")
    pilot_steps: int = fields.field(fields.whole(1000), 400_000, "the steps in one round")
    rounds: int = fields.field(fields.whole(1, 100), 4, "the rounds that reach the full level")
    _learnt: Factors | None = attrs.field(default=None, alias="_learnt", repr=False)

    def objection(self, problem: isf.Problem) -> str | None:
        if problem.chain is None:
            return "it needs a jump model"
        return super().objection(problem)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.MEASURED

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        if self._learnt and self._learnt.problem is problem:
            return self
        measure, full_rounds = Factors(problem, self.layers), 0
        recent: deque[tuple[Array, Array, Array]] = deque(maxlen=self.rounds)
        lowest = goal = float(problem.progress(problem.starts[0]).min())
        runs, steps, spent = 2000, self.pilot_steps, 0
        while full_rounds < self.rounds and spent < (_CLIMB + self.rounds) * steps:
            isf.checkpoint("Fitting rates by cross-entropy", goal)
            reach = min(lowest + max(2 * (goal - lowest), 6 / problem.level), 1.0)
            pilot = _Pilot.run(measure, runs, reach, 5 * steps, rng)
            if (goal := pilot.furthest_goal(lowest, reach)) > lowest:
                recent.append(pilot.counts(goal))
                measure = measure.fit(*map(np.concatenate, zip(*recent, strict=True)))
            full_rounds, spent = full_rounds + (goal == 1), spent + max(len(pilot.runs), steps)
            runs = int(np.clip(0.8 * runs * steps / len(pilot.runs), 500, 20_000))
        return self._pruned(measure)

    def learnt(self) -> dict[str, Any] | None:
        return {"tiers": self._learnt.tiers} if self._learnt else None

    def with_learnt(self, problem: isf.Problem, learnt: Mapping[str, Any]) -> Self:
        tiers = tuple((np.array(keys), np.array(factors)) for keys, factors in learnt["tiers"])
        return attrs.evolve(self, _learnt=Factors(problem, self.layers, tiers))

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        assert self._learnt is not None
        return self._learnt

    def _pruned(self, measure: Factors) -> Self:
        """Fine tiers can make the variance infinite, in states that no pilot saw. Where the exact
        variance is cheap and shows that, leave them out."""
        if measure.problem.course or isf.exact_work(measure.problem) >= 0.5:
            return attrs.evolve(self, _learnt=measure)
        for count in range(len(measure.tiers), 1, -1):
            scheme = attrs.evolve(self, _learnt=attrs.evolve(measure, tiers=measure.tiers[:count]))
            if isf.estimate(measure.problem, scheme, runs=1).exact_rel_error_per_run != math.inf:
                return scheme
        return attrs.evolve(self, _learnt=measure)


@attrs.frozen(eq=False)
class _Pilot:
    """Recorded steps, in order of time."""

    problem: isf.Problem
    runs: Array
    states: Array
    jumps: Array
    logs: Array
    """The log likelihood ratio after the step."""
    before: Array
    """The furthest that the path had come before the step."""
    after: Array

    @classmethod
    def run(cls, measure: Factors, runs: int, reach: float, most: int, rng: Rng) -> "_Pilot":
        """Follow paths until they end or their progress is `reach`, for at most `most` steps."""
        problem, walker = measure.problem, isf.Walker(measure, runs, rng, checked=False)
        best, record = np.zeros(runs), []
        best[walker.runs] = problem.progress(walker.states)
        for stride in walker:
            before = best[stride.runs]
            best[stride.runs] = after = np.maximum(before, problem.progress(stride.step.states))
            record.append(
                (stride.runs, stride.states, stride.step.jumps, stride.log_ratios, before, after)
            )
            walker.keep(best[walker.runs] < reach)
            if len(walker) <= runs // 200 or (most := most - len(walker) - 200) <= 0:
                break
        return cls(problem, *map(np.concatenate, zip(*record, strict=True)))

    def furthest_goal(self, lowest: float, reach: float) -> float:
        """The highest progress that enough paths reach, by their effective number."""
        records = np.flatnonzero(self.after > self.before)
        before, after, logs = self.before[records], self.after[records], self.logs[records]
        goal = lowest
        for mark in np.linspace(reach, lowest, _MARKS, endpoint=False):
            if (passing := (before < mark) & (after >= mark)).any():
                weights, goal = _weights(logs[passing]), float(mark)
                if weights.sum() ** 2 >= _LEAST_SIZE * np.square(weights).sum():
                    break
        return goal

    def counts(self, goal: float) -> tuple[Array, Array, Array]:
        """The states on the way to the goal, their weighted jumps, and their squared weights."""
        passing = (self.before < goal) & (self.after >= goal)
        weights = np.zeros(self.runs.max() + 1)
        weights[self.runs[passing]] = _weights(self.logs[passing])
        weights *= weights.sum() / np.square(weights).sum()  # A round counts by its effective size.
        used = np.flatnonzero((self.before < goal) & (weights[self.runs] > math.exp(-30)))
        keys = key(self.states[used])
        stride = 1 + len(np.unique(keys)) // _MOST_STATES
        used = used[::stride]
        _, firsts, rows = np.unique(keys[::stride], return_index=True, return_inverse=True)
        counts = np.zeros((len(firsts), len(self.problem.jump_model.vectors)))
        np.add.at(counts, (rows, self.jumps[used]), weights[self.runs[used]])
        return self.states[used[firsts]], counts, np.bincount(rows, weights[self.runs[used]] ** 2)


def _weights(logs: Array) -> Array:
    """The weights of some paths, with the few largest cut down, lest one path undo the fit."""
    ceiling = np.sort(logs)[-1 - min(int(0.2 * math.sqrt(len(logs))), len(logs) - 1)]
    return np.asarray(np.exp(np.minimum(logs - ceiling, 0)))
