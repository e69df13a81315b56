"""The windows on any jump model, in NumPy: every copy of many trees takes its step together."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.windows.cells import cells_of_states
from isframework_plugins.windows.chain import pooled
from isframework_plugins.windows.learning import Round
from isframework_plugins.windows.samplers import guards_of
from isframework_plugins.windows.table import (
    LAUNCH,
    MOST_COUNT,
    MOVE,
    NO_WINDOWS,
    NOWHERE,
    Windows,
)

_ROOTS = 2**14
_CROWD = 2**18
"""With more paths than this at once, all the targets are raised."""


@attrs.frozen(eq=False)
class _Front:
    """Some paths after a step, before they are split."""

    runs: Array
    states: Array
    log_weights: Array
    times: Array
    reached: Array
    moves: Array


@attrs.frozen(eq=False)
class JumpWindows(isf.Sampler):
    """Splitting toward the set of any path functional of a jump model.

    Attributes:
        problem: An overflow, on any course.
        windows: The target weights.
        expected: What the pilots found for the answer.
        trouble: Why the result cannot be believed, if the pilots showed that.
    """

    problem: isf.Problem
    windows: Windows = NO_WINDOWS
    expected: float = 0.0
    trouble: str | None = None
    engine = "reference"
    step_cost = 400e-9
    chunk_seconds = 1.0

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        hits, logs = self.follow(self._starts(runs, rng), rng, halt), np.full(runs, -np.inf)
        np.logaddexp.at(logs, hits.origins, hits.log_weights)
        return isf.Batch(logs, hits.steps)

    def follow(self, states: Array, rng: Rng, halt: Array, timed: bool = False) -> isf.Hits:
        found: list[list[Array]] = []
        steps = 0
        for first in range(0, len(states), _ROOTS):
            for front in self._fronts(states[first : first + _ROOTS], rng, timed, False):
                steps += len(front.runs)
                if not found or front.reached.any():
                    parts = first + front.runs, front.states, front.log_weights, front.times
                    found.append([part[front.reached] for part in parts])
                if halt[0]:
                    break
        if not found:
            return isf.Hits(
                np.zeros(0, dtype=int), states, np.zeros(0), 0, np.zeros(0) if timed else None
            )
        origins, ends, logs, times = map(np.concatenate, zip(*found, strict=True))
        logs += self.problem.functional.discount * times
        return isf.Hits(origins, ends, logs, steps, times if timed else None)

    def log_importance(self, states: Array) -> Array:
        targets = self.windows.targets(cells_of_states(self.problem, states))
        return math.log(self.expected or 1.0) - np.log(np.where(targets > 0, targets, 1.0))

    def guards(self, means: isf.Means | None) -> list[isf.Check | isf.Reference]:
        return guards_of(self.trouble, self.expected)

    def pilot(self, windows: Windows, steps: int, known: int, rng: Rng) -> Round:
        """Return a `Round` of about so many `steps` under `windows`, as a `Pilot` does."""
        sampler, moves, scores = attrs.evolve(self, windows=windows), [], []
        runs, taken = 200, 0
        while taken < steps:
            scores.append(np.zeros(runs))
            for front in sampler._fronts(self._starts(runs, rng), rng, False, True):
                isf.checkpoint()
                np.add.at(
                    scores[-1], front.runs[front.reached], np.exp(front.log_weights[front.reached])
                )
                moves.append(front.moves)
                if (taken := taken + len(front.runs) + 100) > 3 * steps:
                    break
            runs = int(np.clip(1.2 * (steps - taken) / taken * sum(map(len, scores)), 200, _ROOTS))
        every = np.concatenate(scores)
        return Round(pooled(np.concatenate(moves)), every, taken, len(every))

    def _starts(self, runs: int, rng: Rng) -> Array:
        states, chances = self.problem.starts
        return np.asarray(states[rng.choice(len(states), runs, p=chances)])

    def _fronts(self, states: Array, rng: Rng, timed: bool, recorded: bool) -> Iterator[_Front]:
        problem, functional = self.problem, self.problem.functional
        walker = isf.Walker(isf.OriginalLaw(problem), states, rng)
        runs, logs, times = np.arange(len(states)), np.zeros(len(states)), np.zeros(len(states))
        reached, stopped = functional.outcomes(states)
        origins, counts, raised = np.full(len(states), LAUNCH), np.ones(len(states)), 0.0
        kept: Array | float = 1.0
        while True:
            stopped = stopped | (times > functional.horizon)
            cells = np.where(stopped, NOWHERE, cells_of_states(problem, states))
            moves = _moves(origins, cells, counts, kept, reached) if recorded else np.zeros(0, MOVE)
            yield _Front(runs, states, logs, times, reached, moves)
            raised = max(raised + (1.0 if len(runs) > _CROWD else -0.05), 0.0)
            parents, logs, counts = self._split(cells, logs, raised, rng)
            if not len(parents):
                return
            walker.runs, walker.states, walker.log_ratios = runs[parents], states[parents], logs
            stride, origins, times = walker.advance(), cells[parents], times[parents]
            if timed:
                means = problem.jump_model.step_durations(stride.states)
                times = times + rng.exponential(means / (1 + functional.discount * means))
            kept = np.exp(stride.log_ratios - logs) if functional.discount else 1.0
            runs, states, logs = stride.runs, stride.step.states, stride.log_ratios
            reached, stopped = stride.reached, stride.stopped

    def _split(
        self, cells: Array, logs: Array, raised: float, rng: Rng
    ) -> tuple[Array, Array, Array]:
        """The parent of each copy, its log weight, and how much a pilot counts it."""
        targets = self.windows.targets(cells)
        known = targets > 0
        over = np.where(known, logs - raised - np.log(np.where(known, targets, 1.0)), 0.0)
        excess = np.where(
            (over < math.log(self.windows.low)) | (over > math.log(self.windows.high)),
            over.clip(max=math.log(self.windows.most)),
            0.0,
        )
        excess = np.where(excess > 0, np.log(np.round(np.exp(excess.clip(0)))), excess)
        copies = (np.exp(excess) + rng.random(len(cells))).astype(int) * (cells != NOWHERE)
        parents = np.repeat(np.arange(len(cells)), copies)
        counts = np.exp((over - excess).clip(max=math.log(MOST_COUNT)))
        return parents, (logs - excess)[parents], counts[parents]


def _moves(
    origins: Array, cells: Array, counts: Array, kept: Array | float, reached: Array
) -> Array:
    """The moves of one step. What a discount takes away is a move to nowhere."""
    moves = np.zeros(len(cells), dtype=MOVE)
    moves["origin"], moves["target"], moves["count"] = origins, cells, counts * kept
    moves["score"] = moves["count"] * reached
    if np.ndim(kept):
        lost = np.zeros(len(cells), dtype=MOVE)
        lost["origin"], lost["count"] = origins, counts - moves["count"]
        moves = np.concatenate([moves, lost])
    return moves
