"""Samplers of long-run ratios. A run is a stretch of a plain path with all that it launches.

So the error bar covers the plain path too.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.engines.plain import Block, PlainModel
from isframework.estimation.questions.launcher import Launcher, Launches, by_run
from isframework.measures.checks import Check
from isframework.measures.means import Means
from isframework.measures.sampler import Batch, Sampler
from isframework.questions.functional import Reward

_THINNING = 8  # Rewards on the plain path are read at one step in this many, as they cost more.
_PATIENCE = 30.0  # Nominal seconds.
_LONG = 10_000  # From this autocorrelation time on, 200 runs would take too long.


@attrs.frozen(eq=False)
class Launching(Sampler):
    """What samplers that launch from plain paths share."""

    launcher: Launcher

    @property
    def engine(self) -> str:  # type: ignore[override]
        return self.launcher.sampler.engine

    @property
    def step_cost(self) -> float:  # type: ignore[override]
        return self.launcher.step_cost

    @property
    def length(self) -> float:
        """The plain steps of a run that count."""
        return self.launcher.stretch

    @property
    def chunk_seconds(self) -> float:  # type: ignore[override]
        return self.launcher.chunk_seconds(self.length)

    @property
    def first_chunk(self) -> int | None:  # type: ignore[override]
        return PlainModel(self.launcher.problem).first_chunk

    @property
    def least_runs(self) -> int:  # type: ignore[override]
        """Enough to meet the rarest transition often, if that can be afforded."""
        needed = self.launcher.box.rarest.needed
        return math.ceil(needed / max(self.length, 1)) if needed * self.step_cost < _PATIENCE else 0

    @property
    def runs_are_sums(self) -> bool:  # type: ignore[override]
        return (
            self.launcher.box.autocorrelation_time > _LONG and self.length >= self.launcher.stretch
        )

    @abstractmethod
    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch: ...

    def guards(self, means: Means | None) -> Iterable[Check]:
        rarest = self.launcher.box.rarest.times(self.length)
        is_open = means is None and self.least_runs  # Otherwise no sample would be large enough.
        return self.launcher.guards + (() if is_open else (rarest.check(means),))


@attrs.frozen(eq=False)
class LongRun(Launching):
    """The ratio of two rewards, of which the first is earned only in the set.

    A path that is launched goes by importance to the set, and from there plainly back to the box.
    """

    rewards: tuple[Reward, Reward]

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        launcher, plain = self.launcher, PlainModel(self.launcher.problem)
        states, steps = launcher.box.draw(runs, rng, halt)
        launches, (at_home, divisors) = Launches(launcher, runs, rng), np.zeros((2, runs))
        for block in plain.blocks(states, launcher.stretch, rng, halt):
            launches.add(block, block.exits)
            length = len(block.durations)
            read = rng.integers(length, size=(1 + length // _THINNING, runs))
            lanes = np.broadcast_to(np.arange(runs), read.shape)
            earned = (block.by_lane(r(block.at(read.ravel(), lanes.ravel()))) for r in self.rewards)
            at_home += length * (next(earned) * block.at_home[read, lanes]).mean(axis=0)
            divisors += length * next(earned).mean(axis=0)
        hits = launches.hits(halt)
        (earnings, overdue), more = self._earn_until_home(plain, hits.states, rng, halt)
        divisors += np.bincount(hits.origins, np.exp(hits.log_weights) * overdue, runs)
        logs = by_run(runs, hits.origins, hits.log_weights + log(earnings))
        steps += runs * launcher.stretch + hits.steps + more
        return Batch(np.logaddexp(logs, log(at_home)), steps, divisors)

    def _earn_until_home(
        self, plain: PlainModel, states: Array, rng: Rng, halt: Array
    ) -> tuple[Array, int]:
        """Both rewards. The second counts only where a way home is longer than plain paths see."""
        earnings, going = np.zeros((2, len(states))), np.arange(len(states))
        steps, age, length = 0, 0, 8
        while len(going) and not halt[0]:
            block = plain.block(states, length, rng)
            away = ~np.logical_or.accumulate(block.at_home)
            for row, reward in enumerate(
                self.rewards[: 1 + (age > 24 * self.launcher.box.autocorrelation_time)]
            ):
                earnings[row, going] += (block.by_lane(reward(block.states)) * away)[:-1].sum(
                    axis=0
                )
            age += len(block.durations)
            states, going = block.states[-len(going) :][away[-1]], going[away[-1]]
            steps, length = steps + block.durations.size, min(length + length // 4, 2**18)
        return earnings, steps


class PerCycle(Launching):
    """The share of excursions from the box that reach the set, as the long run starts them."""

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        launcher = self.launcher
        states, steps = launcher.box.draw(runs, rng, halt)
        launches, cycles = Launches(launcher, runs, rng), np.zeros(runs)
        for block in PlainModel(launcher.problem).blocks(states, launcher.stretch, rng, halt):
            launches.add(block, block.exits)
            cycles += block.exits.sum(axis=0)
        hits = launches.hits(halt)
        steps += runs * launcher.stretch + hits.steps
        return Batch(by_run(runs, hits.origins, hits.log_weights), steps, cycles)


class Hazard(Launching):
    """The rate at which a path that has long avoided the set starts a climb that reaches it.

    A plain path that itself reaches the set is dropped from where that climb began. So visits that
    come in bursts count once.
    """

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        launcher, box = self.launcher, self.launcher.box
        plain, alive = PlainModel(launcher.problem), np.ones(runs, dtype=bool)
        states = box.pool[rng.integers(len(box.pool), size=runs)]
        for block in plain.blocks(states, 6 * box.autocorrelation_time, rng, halt):
            alive &= block.unhit[-1]
        launches, (times, away) = Launches(launcher, runs, rng), np.zeros((2, runs))
        for block in plain.blocks(states, launcher.stretch, rng, halt):
            live = block.unhit[:-1] & alive
            launches.add(block, block.exits & live)
            times += (block.durations * live).sum(axis=0)
            away = _time_away(block, live, away)
            alive &= block.unhit[-1]
        hits = launches.hits(halt)
        steps = runs * (6 * box.autocorrelation_time + launcher.stretch) + hits.steps
        divisors = (times - away * ~alive).clip(0)
        return Batch(by_run(runs, hits.origins, hits.log_weights), steps, divisors)


def _time_away(block: Block, live: Array, before: Array) -> Array:
    """How long each lane has lived since it was last in the box."""
    since = ~np.logical_or.accumulate((block.at_home[:-1] & live)[::-1])[::-1]
    times: Array = before * since[0] + (block.durations * (since & live)).sum(axis=0)
    return times
