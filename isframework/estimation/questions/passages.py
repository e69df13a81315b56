"""Samplers of what happens between the start and a fixed time."""

import math
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.engines.plain import Block, PlainModel
from isframework.estimation.diagnostics import failed_guards
from isframework.estimation.questions.launcher import Launches, by_run, follow
from isframework.estimation.questions.stretches import Launching
from isframework.estimation.time_scales import Rarity
from isframework.measures.checks import Check
from isframework.measures.means import Means
from isframework.measures.sampler import Batch, Sampler
from isframework.questions.problem import Problem

Starts = tuple[Array, Array]


class Passage:
    """Plain paths from the start, each until it reaches the set or the time `until`."""

    def __init__(self, problem: Problem, starts: Starts, runs: int, until: float, rng: Rng) -> None:
        self._plain, self._until, self._rng = PlainModel(problem), until, rng
        self._states = starts[0][rng.choice(len(starts[0]), runs, p=starts[1])]
        self.times, self.hit, self.steps = np.zeros(runs), np.zeros(runs, dtype=bool), 0

    def blocks(self, halt: Array, compact: bool = True) -> Iterator[tuple[Block, Array, Array]]:
        """Yield each block, the time after each step, and whether the step counts."""
        lanes, length = np.arange(len(self.times)), 8
        while not halt[0] and (going := ~self.hit[lanes] & (self.times[lanes] < self._until)).any():
            if compact:
                lanes, self._states, going = lanes[going], self._states[going], going[going]
            block = self._plain.block(self._states, length, self._rng)
            spent = self._plain.times(block, self._rng) * (block.unhit[:-1] & going)
            clocks = self.times[lanes] + spent.cumsum(axis=0)
            self.hit[lanes] |= going & ~block.unhit[-1] & (clocks[-1] <= self._until)
            self.times[lanes], self._states = clocks[-1], block.states[-len(lanes) :]
            self.steps, length = self.steps + spent.size, min(length + length // 4, 2**18)
            yield block, clocks, block.unhit[:-1] & going & (clocks <= self._until)


@attrs.frozen(eq=False)
class PlainPassage(Sampler):
    """Scores a plain path by its "time" up to `until`, by a "hit" before then, or by a "miss"."""

    problem: Problem
    starts: Starts
    until: float
    score: str

    @property
    def engine(self) -> str:  # type: ignore[override]
        return "direct" if PlainModel(self.problem).is_compiled else "reference"

    @property
    def step_cost(self) -> float:  # type: ignore[override]
        return PlainModel(self.problem).step_cost

    @property
    def first_chunk(self) -> int | None:  # type: ignore[override]
        return PlainModel(self.problem).first_chunk

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        passage = Passage(self.problem, self.starts, runs, self.until, rng)
        for _ in passage.blocks(halt):
            pass
        scores = {
            "time": passage.times.clip(max=self.until),
            "hit": passage.hit,
            "miss": ~passage.hit,
        }
        return Batch(log(scores[self.score].astype(float)), passage.steps)


@attrs.frozen(eq=False)
class Window(Launching):
    """The chance that the set is first reached by a climb that leaves the box before `until`.

    If it is `timed`, the climb must end by then too.
    """

    starts: Starts
    until: float
    timed: bool

    @property
    def length(self) -> float:
        return self.until / self.launcher.box.step_duration

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        passage = Passage(self.launcher.problem, self.starts, runs, self.until, rng)
        launches = Launches(self.launcher, runs, rng)
        for block, clocks, counts in passage.blocks(halt, compact=False):
            launches.add(block, block.exits & counts, clocks)
        hits = launches.hits(halt, self.timed)
        logs = hits.log_weights
        if self.timed and hits.times is not None:
            logs = np.where(hits.times <= self.until, logs, -np.inf)
        return Batch(by_run(runs, hits.origins, logs), passage.steps + hits.steps)


@attrs.frozen(eq=False)
class Climb(Sampler):
    """The chance that one weighted path from the problem's start reaches the set by its horizon."""

    problem: Problem
    sampler: Sampler
    rarest: Rarity = attrs.field(factory=Rarity)

    @property
    def engine(self) -> str:  # type: ignore[override]
        return self.sampler.engine

    @property
    def step_cost(self) -> float:  # type: ignore[override]
        return max(self.sampler.step_cost, 100e-9)

    def guards(self, means: Means | None) -> Iterable[Check]:
        return [*failed_guards(self.sampler, None), *([self.rarest.check(means)] if means else [])]

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        (starts, chances), horizon = self.problem.starts, self.problem.functional.horizon
        states = starts[rng.choice(len(starts), runs, p=chances)]
        hits = follow(self.problem, self.sampler, states, rng, halt, horizon < math.inf)
        logs = hits.log_weights
        if hits.times is not None:
            logs = np.where(hits.times <= horizon, logs, -np.inf)
        return Batch(by_run(runs, hits.origins, logs), hits.steps)
