"""The direct kernel: a soft minimum of affine pieces at constant rates, with no table.

It serves state spaces that are too large to tabulate.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, sparse_rows
from isframework.base.compiled import inline, kernel, new_stream, scratch, uniform
from isframework.base.shortcuts import is_stock
from isframework.engines.reference import ReferenceEngine
from isframework.engines.walker import draw_starts
from isframework.measures.measure import ChangeOfMeasure, OriginalLaw
from isframework.measures.sampler import Batch, Hits, Sampler
from isframework.measures.tilts import GradientTilt, MixtureTilt, Tilt
from isframework.questions.functional import StopRule

_TILTS = GradientTilt, MixtureTilt
_NEGLIGIBLE = -37.0  # The log of a weight that is lost in rounding beside 1.


class _Jumps(NamedTuple):
    """Each array has one row a jump."""

    law: Array
    moves: Array  # The coordinates that it changes, and by how much
    sums: Array  # Likewise, the sums of the stopping rule
    log_shifts: Array  # What it adds to −W_k / ε
    terms: Array  # For each piece ⟨θ_k, v⟩, or in a mixture the piece's probability
    is_gradient: bool
    limits: Array


class _Runs(NamedTuple):
    starts: Array
    start_logs: Array  # −W_k / ε at each start
    start_sums: Array
    chosen: Array
    log_weights: Array
    ends: Array  # It is empty if the last states are not wanted.


class _Room(NamedTuple):
    state: Array
    sums: Array
    logs: Array
    weights: Array
    masses: Array
    stream: Array


@attrs.frozen(eq=False)
class DirectEngine(Sampler):
    measure: ChangeOfMeasure
    rule: StopRule
    jumps: _Jumps
    log_slopes: Array
    log_offsets: Array
    step_cost: float
    engine = "direct"
    chunk_seconds = 0.02

    @classmethod
    def build(cls, measure: ChangeOfMeasure) -> "DirectEngine | None":
        """The engine for this measure, or None if the kernel does not cover it."""
        problem, model = measure.problem, measure.problem.jump_model
        functional, vectors, form = problem.functional, model.vectors, model.lowered.rates
        pieces = None
        if is_stock(measure, OriginalLaw):
            pieces = np.zeros((1, vectors.shape[1])), np.zeros(1), 1.0
        elif isinstance(measure, Tilt) and is_stock(measure, *_TILTS):
            pieces = measure.affine_pieces()
        constant = form is not None and (form.low == form.high).all()
        rule = functional.rule if vectors.shape[1] == model.nodes else None
        if pieces is None or rule is None or not constant or not model.lowered.plain_queues:
            return None

        slopes, offsets, eps = pieces
        states = np.repeat(problem.starts[0][:1], len(slopes), axis=0)
        is_gradient = isinstance(measure, GradientTilt) and len(slopes) > 1
        log_slopes = slopes.T / (-eps * problem.level)
        jumps = _Jumps(
            np.array(model.probabilities(states)[0]),
            sparse_rows(vectors),
            sparse_rows(vectors @ rule.counted.T),
            vectors @ log_slopes,
            np.array(
                -vectors @ slopes.T if is_gradient else model.probabilities(states, -slopes).T,
                order="C",
            ),
            is_gradient,
            model.limits,
        )
        cost = 5e-9 + 3e-9 * len(slopes) + 1e-9 * len(vectors)
        return cls(measure, rule, jumps, log_slopes, offsets / -eps, cost)

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        starts = self.measure.problem.starts[0]
        return self._run(starts, *draw_starts(self.measure, runs, rng), starts[:0], rng, halt)

    def follow(self, states: Array, rng: Rng, halt: Array, timed: bool = False) -> Hits:
        if timed:
            return ReferenceEngine(self.measure).follow(states, rng, halt, timed)
        ends, count = np.array(states, dtype=np.int64, order="C"), len(states)
        return Hits.of(self._run(states, np.arange(count), np.zeros(count), ends, rng, halt), ends)

    def _run(
        self, starts: Array, chosen: Array, logs: Array, ends: Array, rng: Rng, halt: Array
    ) -> Batch:
        starts, ends = (np.ascontiguousarray(array, np.int64) for array in (starts, ends))
        start_logs = starts @ self.log_slopes + self.log_offsets
        runs = _Runs(starts, start_logs, starts @ self.rule.counted.T, chosen, logs, ends)
        whole = (scratch(size, dtype=np.int64) for size in self.rule.counted.shape[::-1])
        jumps, pieces = self.jumps.terms.shape
        room = _Room(
            next(whole),
            next(whole),
            scratch(pieces),
            scratch(pieces),
            scratch(jumps),
            new_stream(rng),
        )
        return Batch(logs, _walk(runs, self.jumps, self.rule, room, halt))


@inline
def _weigh(jumps: _Jumps, room: _Room) -> float:
    """Set the mass of each jump in the present state, and return their sum."""
    logs, weights, top, total = room.logs, room.weights, -math.inf, 0.0
    for piece in range(len(logs)):
        top = max(top, logs[piece])
    for piece in range(len(logs)):
        gap = logs[piece] - top
        weights[piece] = 1.0 if gap == 0 else math.exp(gap) if gap > _NEGLIGIBLE else 0.0
        total += weights[piece]
    scale, total = 1 / total, 0.0
    for jump in range(len(jumps.law)):
        mass = 0.0
        for piece in range(len(logs)):
            mass += weights[piece] * jumps.terms[jump, piece]
        mass = jumps.law[jump] * math.exp(mass * scale) if jumps.is_gradient else mass
        room.masses[jump] = mass
        total += mass
    return total


@inline
def _shift(values: Array, changes: Array, jump: int, bounds: Array, strict: int) -> int:
    """Apply a jump's changes, and return how many more values are now past their bounds."""
    gained = 0
    for change in range(changes.shape[1]):
        place = np.uint64(changes[jump, change, 0])
        before = values[place] - strict
        values[place] += changes[jump, change, 1]
        gained += int(values[place] - strict >= bounds[place]) - int(before >= bounds[place])
    return gained


@kernel
def _walk(runs: _Runs, jumps: _Jumps, rule: StopRule, room: _Room, halt: Array) -> int:
    state, logs, masses, moves = room.state, room.logs, room.masses, jumps.moves
    steps, total = 0, 0.0
    for run in range(len(runs.chosen)):
        start, away, met = runs.chosen[run], 0, 0
        for axis in range(len(state)):
            state[axis] = runs.starts[start, axis]
            away += state[axis] > rule.home[axis]
        for row in range(len(room.sums)):
            room.sums[row] = runs.start_sums[start, row]
            met += room.sums[row] >= rule.thresholds[row]
        for piece in range(len(logs)):
            logs[piece] = runs.start_logs[start, piece]
        ratio, log_ratio, moved = 1.0, runs.log_weights[run], True

        while away and met < rule.needed and not halt[0]:
            if moved and (len(logs) > 1 or total == 0):
                total = _weigh(jumps, room)
            point, below, jump = uniform(room.stream) * total, 0.0, 0
            for other in range(len(masses) - 1):
                below += masses[other]
                jump += below <= point
            ratio *= jumps.law[jump] * total / masses[jump]
            if not 1e-100 < ratio < 1e100:
                log_ratio, ratio = log_ratio + math.log(ratio), 1.0
            steps, moved = steps + 1, True
            for move in range(moves.shape[1]):
                place = np.uint64(moves[jump, move, 0])
                moved &= 0 <= state[place] + moves[jump, move, 1] <= jumps.limits[place]
            if moved:
                away += _shift(state, moves, jump, rule.home, 1)
                met += _shift(room.sums, jumps.sums, jump, rule.thresholds, 0)
                for piece in range(len(logs)):
                    logs[piece] += jumps.log_shifts[jump, piece]
        runs.log_weights[run] = log_ratio + math.log(ratio) if met >= rule.needed else -math.inf
        for axis in range(len(state) if len(runs.ends) else 0):
            runs.ends[run, axis] = state[axis]
    return steps
