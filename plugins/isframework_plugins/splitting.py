"""Splitting: a path is copied as it nears overflow, and copies that fall back are thinned out.

An importance function U gives each state a target weight, exp(−U). A copy at twice that weight is
split, and one at half of it plays Russian roulette. Both keep the mean, so any U is unbiased. A run
is one path with all its copies, and runs are independent, which gives the error bar.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields

_WINDOW = math.log(2)
_LOG_MOST = math.log(20)  # One copy becomes at most 20 in one step.
_CROWD = 4000  # The copies of one run. Past this, that run's target weights are raised.
_ROOTS = 2**15  # Runs that are walked together.

Importance = Callable[[Array], Array]


@attrs.frozen
class Splitting(isf.Scheme):
    """Splits paths on their way up. It needs no likelihood ratio, so it suits any model."""

    citation = "multilevel splitting, in the form of weight windows"
    pilot_seconds = 4.0
    superseded_by = "twisted"

    guide: str | None = fields.field(
        lambda _, value: fields.fold(value),
        None,
        'the scheme whose subsolution gives the levels, or "event"',
    )
    _pilot: Any = attrs.field(default=None, alias="_pilot", repr=False)

    def answers_whole(self, problem: isf.Problem) -> bool:
        return isf.needs_clocks(problem) and not isinstance(problem.event, isf.Delay)

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        if self.answers_whole(problem) and self.guide not in (None, "event"):
            twist = isf.Twist(problem, log_importance=_subsolution(problem, self.guide, rng))
            return attrs.evolve(self, _pilot=self._pilot or twist.on_engine(None))
        if self.answers_whole(problem):  # Ages decide the levels there, so they are learnt.
            learner = isf.make(isf.Scheme, "splitting", {"scheme": "windows"})
            if why := learner.objection(problem):
                raise isf.NotApplicableError(f"splitting does not apply: {why}.")
            return attrs.evolve(
                self, _pilot=self._pilot or learner.tune(problem, rng).build(problem)
            )
        if self._pilot and self._pilot.problem is problem:
            return self
        guide = self.guide or next(_guides(problem), "event")
        importance = _learn(problem, rng) if guide == "event" else _borrow(problem, guide, rng)
        return attrs.evolve(self, guide=guide, _pilot=SplittingSampler(problem, importance))

    def build(self, problem: isf.Problem) -> isf.Sampler:
        sampler: isf.Sampler = self._pilot
        return sampler


@attrs.frozen(eq=False)
class SplittingSampler(isf.Sampler):
    problem: isf.Problem
    importance: Importance
    engine = "reference"
    step_cost = 300e-9
    chunk_seconds = 1.0

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        starts, chances = self.problem.starts
        hits = self.follow(starts[rng.choice(len(starts), runs, p=chances)], rng, halt)
        log_weights = np.full(runs, -np.inf)
        np.logaddexp.at(log_weights, hits.origins, hits.log_weights)
        return isf.Batch(log_weights, hits.steps)

    def follow(self, states: Array, rng: Rng, halt: Array, timed: bool = False) -> isf.Hits:
        if timed:
            raise isf.NotApplicableError("splitting does not time its paths. Use twisted.")
        there = np.flatnonzero(self.problem.outcomes(states)[0])
        found, steps = [(there, states[there], np.zeros(len(there)))], 0
        for first in range(0, len(states), _ROOTS):
            for stride, _ in self.walk(states[first : first + _ROOTS], rng):
                hit, steps = stride.reached, steps + len(stride.runs)
                found.append(
                    (first + stride.runs[hit], stride.step.states[hit], stride.log_ratios[hit])
                )
                if halt[0]:
                    break
        origins, ends, log_weights = map(np.concatenate, zip(*found, strict=True))
        return isf.Hits(origins, ends, log_weights, steps)

    def walk(self, states: Array, rng: Rng) -> Iterator[tuple[isf.Stride, Array]]:
        """Yield each stride, and for each copy its row in the stride before, or its run."""
        walker, offsets = (
            isf.Walker(isf.OriginalLaw(self.problem), states, rng),
            self.importance(states),
        )
        parents = walker.runs
        for stride in walker:
            yield stride, parents
            if len(walker) > _CROWD:
                offsets += _WINDOW * (np.bincount(walker.runs, minlength=len(offsets)) > _CROWD)
            if not len(walker):
                return
            excess = walker.log_ratios + self.importance(walker.states) - offsets[walker.runs]
            excess = np.where(abs(excess) < _WINDOW, 0.0, np.minimum(excess, _LOG_MOST))
            parents = np.flatnonzero(~stride.stopped)[walker.split(excess)]


@attrs.frozen(eq=False)
class _FromSubsolution:
    subsolution: isf.Subsolution
    level: int

    def __call__(self, states: Array) -> Array:
        return -self.level * self.subsolution.value(states / self.level)


@attrs.frozen(eq=False)
class _FromProgress:
    """−log of the chance of getting as far, at each of some marks of the event's progress."""

    problem: isf.Problem
    marks: Array
    values: Array

    def __call__(self, states: Array) -> Array:
        return np.asarray(np.interp(self.problem.progress(states), self.marks, self.values))


def _guides(problem: isf.Problem) -> Iterator[str]:
    """The registered schemes that have a subsolution here, with no pilots. The best is first."""
    for scheme, claim in isf.applicable(problem):
        with contextlib.suppress(Exception):  # A faulty plugin is no guide.
            if (
                claim > isf.Claim.MISLEADING
                and not scheme.pilot_seconds
                and scheme.subsolution(problem)
            ):
                yield scheme.name


def _borrow(problem: isf.Problem, guide: str, rng: Rng) -> Importance:
    return _FromSubsolution(_subsolution(problem, guide, rng), problem.level)


def _subsolution(problem: isf.Problem, guide: str, rng: Rng) -> isf.Subsolution:
    scheme = isf.make(isf.Scheme, "guide", {"scheme": guide})
    if objection := scheme.objection(problem):
        raise isf.InputError(f'the guide {guide} does not apply: {objection}. Use "event".')
    if (subsolution := scheme.tune(problem, rng).subsolution(problem)) is None:
        raise isf.InputError(f'the guide {guide} has no subsolution. Use "event".')
    return subsolution


def _learn(problem: isf.Problem, rng: Rng) -> Importance:
    """Each pilot measures the chances as far as it gets, and the next extends their trend."""
    lowest = float(problem.progress(problem.starts[0]).min())
    count = min(max(round((1 - lowest) * problem.level), 1), 200)
    marks, values = np.linspace(lowest, 1, count + 1), np.zeros(count + 1)
    for _ in range(8):
        sampler = SplittingSampler(problem, _FromProgress(problem, marks, values))
        log_masses, runs = _passages(sampler, marks, rng)
        known = max(int((runs >= 10).sum()) - 1, 1)
        values = np.maximum.accumulate(log_masses[0] - log_masses.clip(log_masses[0] - 1e6))
        values[known] = min(values[known], values[known - 1] + 8)
        slope = (values[known] - values[known // 2]) / (known - known // 2)
        values[known:] = values[known] + slope * np.arange(count + 1 - known)
        if known == count:
            break
    return _FromProgress(problem, marks, values)


def _passages(sampler: SplittingSampler, marks: Array, rng: Rng) -> tuple[Array, Array]:
    """For each mark, the log of the weight that passes it, and the number of runs that do."""
    log_masses, runs = np.full(len(marks), -np.inf), np.zeros(len(marks), dtype=int)
    size, steps = 250, 0
    while steps < 1e6 and runs[-1] < 100:
        starts, chances = sampler.problem.starts
        passed, best = np.zeros(size, dtype=int), np.zeros(size, dtype=int)
        for stride, parents in sampler.walk(starts[rng.choice(len(starts), size, p=chances)], rng):
            roots, states, logs = stride.runs, stride.step.states, stride.log_ratios
            before = passed[parents]
            heights = np.maximum(*map(sampler.problem.progress, (stride.states, states)))
            now = marks.searchsorted(heights + 1e-12)
            passed = np.maximum(before, now)
            while len(rows := np.flatnonzero(before < passed)):
                np.logaddexp.at(log_masses, before[rows], logs[rows])
                np.maximum.at(best, roots[rows], passed[rows])
                before[rows] += 1
            if (steps := steps + len(roots) + 100) > 4e6:
                break
        runs += (best[:, None] > np.arange(len(marks))).sum(axis=0)
        size = min(4 * size, _ROOTS)
    return log_masses, runs


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Splitting]
