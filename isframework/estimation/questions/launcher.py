"""Launches weighted paths toward the set from the points where plain paths leave the box."""

import math

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import in_parallel
from isframework.engines.plain import Block, PlainModel
from isframework.engines.splitting import offspring
from isframework.estimation.diagnostics import failed_guards
from isframework.estimation.independent_pilot import by_filling
from isframework.estimation.questions.box import Box
from isframework.measures.checks import Check
from isframework.measures.means import Value
from isframework.measures.sampler import Hits, Sampler
from isframework.questions.problem import Problem

_PILOT_PATHS = 400


def follow(
    problem: Problem, sampler: Sampler, states: Array, rng: Rng, halt: Array, timed: bool
) -> Hits:
    """`Sampler.follow`, from states that may already be in the set."""
    reached = problem.outcomes(states)[0]
    there, going = np.flatnonzero(reached), np.flatnonzero(~reached)
    zeros = np.zeros(len(there))
    if not len(going):
        return Hits(there, states[there], zeros, 0, zeros)
    hits = sampler.follow(states[going], rng, halt, timed)
    return Hits(
        np.append(there, going[hits.origins]),
        np.vstack([states[there], hits.states]),
        np.append(zeros, hits.log_weights),
        hits.steps,
        None if hits.times is None else np.append(zeros, hits.times),
    )


def pilot_hits(problem: Problem, sampler: Sampler, rng: Rng, timed: bool) -> Hits:
    """The hits of a few paths from the problem's starts, with weights whose sum is its chance."""
    starts, chances = problem.starts
    importance = sampler.log_importance(starts)
    odds = chances * (
        1 if importance is None else 0.1 + _relative(importance, _log_mean(importance, chances))
    )
    chosen = rng.choice(len(starts), _PILOT_PATHS, p=odds / odds.sum())
    hits = in_parallel(
        lambda _, halt: follow(problem, sampler, starts[chosen], rng, halt, timed), [0]
    )[0]
    logs = np.log(chances * odds.sum() / odds / _PILOT_PATHS)[chosen[hits.origins]]
    return attrs.evolve(hits, log_weights=hits.log_weights + logs)


def moments_of_time(hits: Hits, discount: float = 0.0) -> tuple[float, float]:
    """The mean and the variance of the time to the set, over weighted and discounted hits."""
    if hits.times is None or not len(hits.times):
        return 0.0, 0.0
    logs = hits.log_weights - discount * hits.times
    weights = np.exp(logs - logs.max())
    mean = float(np.average(hits.times, weights=weights))
    return mean, float(np.average(np.square(hits.times - mean), weights=weights))


@attrs.frozen(eq=False)
class Launcher:
    """Spends about as much on paths toward the set as on the plain paths that they start from."""

    box: Box
    sampler: Sampler
    log_usual_importance: float
    density: float
    """The launches from an exit of the usual importance."""
    launch_steps: float
    log_hit_rate: float
    """Roughly, per unit of time."""
    climb: float
    """The mean time from the box to the set, if the pilot was timed."""
    guards: tuple[Check, ...]

    @classmethod
    def of(cls, box: Box, sampler: Sampler, rng: Rng, timed: bool) -> "Launcher":
        problem, (starts, chances) = box.problem, box.problem.starts
        hits, paths = pilot_hits(problem, sampler, rng, timed), _PILOT_PATHS
        importance, steps = sampler.log_importance(starts), max(hits.steps / paths, 1.0)
        share = max(box.exit_share, 1e-9)
        density = min(PlainModel(problem).step_cost / (steps * sampler.step_cost * share), 16.0)
        log_chance = float(np.logaddexp.reduce(hits.log_weights))
        rate = log_chance + math.log(share / box.step_duration)
        usual = 0.0 if importance is None else _log_mean(importance, chances)
        guards = (*box.guards, *failed_guards(sampler, None))
        if len(hits.origins) >= paths / 10 and all(check.passed for check in guards):
            shares = np.bincount(hits.origins, np.exp(hits.log_weights - log_chance), paths)
            most = log_chance + math.log1p(2 * math.sqrt(paths) * shares.std())
            guards += tuple(by_filling(problem, Value(most), rng))
        climb = moments_of_time(hits)[0]
        return cls(box, sampler, usual, density, steps, rate, climb, guards)

    @property
    def problem(self) -> Problem:
        return self.box.problem

    @property
    def stretch(self) -> int:
        """The steps of a plain path that outlast its correlations and pay for a few launches."""
        launches = self.density * self.box.exit_share
        lag = self.box.autocorrelation_time
        # In NumPy a long run delays the first result, however few lanes there are.
        lags = 24 if PlainModel(self.problem).is_compiled or lag < 250 else 6
        return max(lags * lag, min(int(3 / launches), 200_000) if launches else 0, 100)

    @property
    def step_cost(self) -> float:
        plain = PlainModel(self.problem).step_cost
        launched = self.density * self.box.exit_share * self.launch_steps
        return (plain + launched * self.sampler.step_cost) / (1 + launched)

    def chunk_seconds(self, steps: float) -> float:
        """Long enough for runs of this many plain steps to fill the lanes of a batch."""
        lanes = min(64, 1e7 / steps) if PlainModel(self.problem).is_compiled else 1000
        return max(self.sampler.chunk_seconds * 2, 0.2, lanes * steps * self.step_cost)


class Launches:
    """The exits that are chosen along some lanes, evenly in each lane's sum of importances."""

    def __init__(self, launcher: Launcher, lanes: int, rng: Rng) -> None:
        self._launcher, self._rng, self._credit = launcher, rng, rng.random(lanes)
        empty = np.empty(0)
        self._chosen = [(empty.astype(np.intp), launcher.box.pool[:0], empty, empty)]

    def add(self, block: Block, exits: Array, clocks: Array | None = None) -> None:
        """Choose among the marked steps. `clocks` holds the time at the end of each step."""
        lanes, steps = exits.T.nonzero()
        if not len(lanes):
            return
        states, launcher = block.at(steps + 1, lanes), self._launcher
        wanted = np.full(len(lanes), launcher.density)
        if (importance := launcher.sampler.log_importance(states)) is not None:
            wanted *= 0.1 + 0.9 * _relative(importance, launcher.log_usual_importance)
        wanted = wanted.clip(max=max(launcher.density, 64))
        rows = offspring(wanted, self._credit, lanes)
        self._credit = (self._credit + np.bincount(lanes, wanted, len(self._credit))) % 1
        times = np.zeros(len(rows)) if clocks is None else clocks[steps[rows], lanes[rows]]
        self._chosen.append((lanes[rows], states[rows], -np.log(wanted[rows]), times))

    def hits(self, halt: Array, timed: bool = False) -> Hits:
        """Follow them all. The origins are lanes, and the times are counted from a lane's start."""
        lanes, states, logs, times = map(np.concatenate, zip(*self._chosen, strict=True))
        hits = follow(
            self._launcher.problem, self._launcher.sampler, states, self._rng, halt, timed
        )
        rows = hits.origins
        ends = None if hits.times is None else hits.times + times[rows]
        return Hits(lanes[rows], hits.states, hits.log_weights + logs[rows], hits.steps, ends)


def by_run(runs: int, origins: Array, log_weights: Array) -> Array:
    """The logarithm of the sum of each run's weights."""
    sums = np.full(runs, -np.inf)
    np.logaddexp.at(sums, origins, log_weights)
    return sums


def _log_mean(logs: Array, chances: Array) -> float:
    return float(np.logaddexp.reduce(logs + np.log(chances)))


def _relative(logs: Array, usual: float) -> Array:
    ratios: Array = np.exp(np.minimum(logs - usual, 30))
    return ratios
