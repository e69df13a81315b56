"""Samplers of long-run ratios. A run is a stretch of a plain path with all that it launches.

So the error bar covers the plain path too.
"""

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
    def chunk_seconds(self) -> float:  # type: ignore[override]
        return self.launcher.chunk_seconds(self.launcher.stretch)

    @abstractmethod
    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch: ...

    def guards(self, means: Means | None) -> Iterable[Check]:
        return self.launcher.guards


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
        earnings, more = self._earn_until_home(plain, hits.states, rng, halt)
        logs = by_run(runs, hits.origins, hits.log_weights + log(earnings))
        steps += runs * launcher.stretch + hits.steps + more
        return Batch(np.logaddexp(logs, log(at_home)), steps, divisors)

    def _earn_until_home(
        self, plain: PlainModel, states: Array, rng: Rng, halt: Array
    ) -> tuple[Array, int]:
        earnings, going, steps, length = np.zeros(len(states)), np.arange(len(states)), 0, 8
        while len(going) and not halt[0]:
            block = plain.block(states, length, rng)
            away = ~np.logical_or.accumulate(block.at_home)
            earned = block.by_lane(self.rewards[0](block.states))
            earnings[going] += (earned * away)[:-1].sum(axis=0)
            states, going = block.states[-len(going) :][away[-1]], going[away[-1]]
            steps, length = steps + block.durations.size, length + length // 4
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
