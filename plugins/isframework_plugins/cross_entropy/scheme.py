"""Rounds of pilot runs, each of which fits the rates to the paths that got furthest."""

import math
from typing import Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields
from isframework_plugins.cross_entropy.factors import Factors, key

_MARKS = 100  # The most steps in which the goal can rise.
_LEAST_SIZE = 40  # The effective number of paths that a fit needs.
_MOST_ROUNDS = 30


@attrs.frozen
class CrossEntropy(isf.Scheme):
    """Learns rates that depend on how near each queue is to its boundaries. For any jump model."""

    citation = "after de Boer and Nicola (2002)"
    pilot_seconds = 3.0

    layers: int = fields.field(fields.whole(0, 20), 4, "how far from a boundary the rates vary")
    pilot_steps: int = fields.field(fields.whole(1000), 400_000, "the steps in one round")
    rounds: int = fields.field(fields.whole(1, 100), 4, "the rounds that reach the full level")
    _learnt: Factors | None = attrs.field(default=None, alias="_learnt", repr=False)

    def objection(self, problem: isf.Problem) -> str | None:
        if not isinstance(problem.model, isf.JumpModel):
            return "it needs a jump model"
        return super().objection(problem)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.MEASURED

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        if self._learnt and self._learnt.problem is problem:
            return self
        measure, pooled = Factors(problem, self.layers), []
        lowest = goal = float(_progress(problem, problem.starts[0]).min())
        runs, steps = 2000, self.pilot_steps
        for _ in range(_MOST_ROUNDS + self.rounds):
            reach = min(lowest + max(3 * (goal - lowest), 8 / problem.level), 1.0)
            pilot = _Pilot.run(measure, runs, reach, 4 * steps, rng)
            goal = pilot.furthest_goal(lowest, reach)
            if goal == 1:
                pooled.append(pilot.counts(goal))
                measure = measure.fit(*map(np.concatenate, zip(*pooled, strict=True)))
            elif goal > lowest:
                measure = measure.fit(*pilot.counts(goal))
            if len(pooled) == self.rounds:
                break
            runs = int(np.clip(runs * steps / len(pilot.runs), 500, 20_000))
        return self._pruned(measure)

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        assert self._learnt is not None
        return self._learnt

    def _pruned(self, measure: Factors) -> Self:
        """Fine tiers can make the variance infinite, in states that no pilot saw. Where the exact
        variance is cheap and shows that, leave them out."""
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
        problem, model = measure.problem, measure.problem.jump_model
        starts, chances = problem.starts
        states = starts[rng.choice(len(starts), runs, p=chances)]
        paths, logs, best, record = np.arange(runs), np.zeros(runs), _progress(problem, states), []
        while len(paths) and (most := most - len(paths) - 200) > 0:
            new, rows = measure.probabilities(states), np.arange(len(paths))
            jumps = (new.cumsum(axis=1)[:, :-1] <= rng.random(len(paths))[:, None]).sum(axis=1)
            logs = logs + np.log(model.probabilities(states)[rows, jumps] / new[rows, jumps])
            moved = model.move(states, model.vectors[jumps])
            further = np.maximum(best, _progress(problem, moved))
            record.append((paths, states, jumps, logs, best, further))
            going = (further < reach) & ~problem.outcomes(moved)[1]
            paths, states, logs, best = paths[going], moved[going], logs[going], further[going]
        return cls(problem, *map(np.concatenate, zip(*record, strict=True)))

    def furthest_goal(self, lowest: float, reach: float) -> float:
        """The highest progress that enough paths reach, by their effective number."""
        records = np.flatnonzero(self.after > self.before)
        before, after, logs = self.before[records], self.after[records], self.logs[records]
        goal = lowest
        for mark in np.linspace(reach, lowest, _MARKS, endpoint=False):
            if (passing := (before < mark) & (after >= mark)).any():
                weights, goal = np.exp(logs[passing] - logs[passing].max()), float(mark)
                if weights.sum() ** 2 >= _LEAST_SIZE * np.square(weights).sum():
                    break
        return goal

    def counts(self, goal: float) -> tuple[Array, Array, Array]:
        """The states on the way to the goal, their weighted jumps, and their squared weights."""
        passing = (self.before < goal) & (self.after >= goal)
        weights = np.zeros(self.runs.max() + 1)
        weights[self.runs[passing]] = np.exp(self.logs[passing] - self.logs[passing].max())
        weights *= weights.sum() / np.square(weights).sum()  # A round counts by its effective size.
        used = np.flatnonzero((self.before < goal) & (weights[self.runs] > math.exp(-30)))
        _, firsts, rows = np.unique(key(self.states[used]), return_index=True, return_inverse=True)
        counts = np.zeros((len(firsts), len(self.problem.jump_model.vectors)))
        np.add.at(counts, (rows, self.jumps[used]), weights[self.runs[used]])
        return self.states[used[firsts]], counts, np.bincount(rows, weights[self.runs[used]] ** 2)


def _progress(problem: isf.Problem, states: Array) -> Array:
    return problem.overflow.progress(problem.model.queues(states))
