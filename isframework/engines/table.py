"""The table engine: evaluate the measure once a state, then walk the table in compiled code.

The table is fixed before sampling starts, so no run depends on another. A path that leaves it
takes steps on the reference engine until it is back.
"""

import itertools
from typing import NamedTuple

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.base.compiled import alias_table, kernel, new_stream, scratch, uniforms
from isframework.engines.reference import ReferenceEngine
from isframework.engines.walker import Walker, draw_starts
from isframework.measures.measure import ChangeOfMeasure
from isframework.measures.sampler import Batch, Hits, Sampler
from isframework.solver.graph import ENDED, OUTSIDE, OVERFLOW, Graph, cut, expected_size, explore

MAX_ENTRIES = 2_500_000
"""States times jumps. An entry takes 32 bytes."""

_LANES = 128  # Paths that are walked in turn, so that the processor overlaps their loads.
_EXIT = OUTSIDE - 1  # A jump to overflow or out of the table leads here, less its flat index.

# One column of an alias table with both of its outcomes, in half a cache line.
_ENTRY = np.dtype([("keep", "f8"), ("target", "i4", 2), ("log_ratio", "f8", 2)])


def fits(measure: ChangeOfMeasure) -> bool:
    """Whether a table can hold every state that paths are likely to visit."""
    size = expected_size(measure.problem, _cut(measure))
    return size * len(measure.problem.jump_model.vectors) <= MAX_ENTRIES


@attrs.frozen(eq=False)
class TableEngine(Sampler):
    measure: ChangeOfMeasure
    graph: Graph
    entries: Array
    step_cost: float
    chunk_seconds: float
    engine = "table"

    @classmethod
    def build(cls, measure: ChangeOfMeasure, max_entries: int = MAX_ENTRIES) -> "TableEngine":
        """Tabulate all states if they fit, and otherwise those around some pilot paths."""
        problem, longest = measure.problem, _cut(measure)
        most = max(1, max_entries // len(problem.jump_model.vectors))
        if expected_size(problem, longest) <= most:
            graph, pace = explore(problem, longest, most), (3e-9, 0.02)
        else:
            most = min(most, 4 * max_entries // problem.jump_model.vectors.size + 1)
            graph, pace = explore(problem, longest, most, _pilot(measure)), (30e-9, 0.5)
        entries = np.empty(graph.successors.shape, dtype=_ENTRY)
        alive = graph.alive()
        for rows in graph.blocks():
            old, new = graph.laws(rows, measure)
            log_ratios = log(np.divide(old, new, out=np.zeros(old.shape), where=new > 0))
            targets = np.where(alive[graph.successors[rows]], graph.successors[rows], ENDED)
            exits = _EXIT - rows.start * old.shape[1] - np.arange(old.size).reshape(old.shape)
            # Only on a course does it matter by which jump a path overflows.
            leaves = (targets == OUTSIDE) | ((targets == OVERFLOW) & (problem.course is not None))
            targets = np.where(leaves, exits, targets)
            entries["keep"][rows], other = alias_table(new)
            for name, values in [("target", targets), ("log_ratio", log_ratios)]:
                entries[name][rows, :, 0] = values
                entries[name][rows, :, 1] = np.take_along_axis(values, other, axis=1)
        return cls(measure, graph, entries, *pace)

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        chosen, log_weights = draw_starts(self.measure, runs, rng)
        starts = self.measure.problem.starts[0]
        return self._run(starts, chosen, log_weights, None, rng, halt)

    def follow(self, states: Array, rng: Rng, halt: Array, timed: bool = False) -> Hits:
        if timed or self.measure.problem.course is None:
            return ReferenceEngine(self.measure).follow(states, rng, halt, timed)
        ends = states.copy()
        batch = self._run(states, np.arange(len(states)), np.zeros(len(states)), ends, rng, halt)
        return Hits.of(batch, ends)

    def _run(
        self, starts: Array, chosen: Array, logs: Array, ends: Array | None, rng: Rng, halt: Array
    ) -> Batch:
        """Take each run from its chosen start, adding to `logs`, and write where it hits."""
        rows, streams = self.graph.find(starts)[chosen], new_stream(rng, _LANES)
        outside = Walker(self.measure, starts[:0], rng)
        outside.log_weights = logs  # It holds -inf for a path while that is outside.
        lost = np.flatnonzero(rows == OUTSIDE)
        outside.add(lost, starts[chosen[lost]], logs[lost])
        inside, steps, logs[lost] = np.flatnonzero(rows >= 0), 0, -np.inf

        while (len(inside) or len(outside)) and not halt[0]:
            lanes = scratch(_LANES, dtype=np.uint32), scratch(_LANES), streams
            steps += _walk(*self._words(), _Walks(inside, rows, logs), _Lanes(*lanes), halt)
            left = inside[rows[inside] <= _EXIT]
            jumps = _EXIT - rows[left]
            hit = self.graph.successors.ravel()[jumps] == OVERFLOW
            rows[left[hit]] = OVERFLOW
            if ends is not None:
                ends[left[hit]] = self._after(jumps[hit])
            if not hit.all():
                outside.add(left[~hit], self._after(jumps[~hit]), logs[left[~hit]])
                logs[left[~hit]] = -np.inf
            inside = self._come_back(outside, rows, logs, ends, halt)
        logs[rows == ENDED] = -np.inf
        return Batch(logs, steps + outside.steps)

    def _come_back(
        self, outside: Walker, rows: Array, logs: Array, ends: Array | None, halt: Array
    ) -> Array:
        """Walk the paths outside until some are back in the table, and return their runs."""
        while len(outside) and not halt[0]:
            stride = outside.advance()
            if ends is not None:
                ends[stride.runs[stride.reached]] = stride.step.states[stride.reached]
            found = self.graph.find(outside.states)
            if (back := found >= 0).any():
                runs: Array = outside.runs[back]
                rows[runs], logs[runs] = found[back], outside.log_ratios[back]
                outside.keep(~back)
                return runs
        return np.empty(0, dtype=np.intp)

    def _after(self, jumps: Array) -> Array:
        """The states that the jumps with these flat indices lead to."""
        model, (row, jump) = (
            self.measure.problem.jump_model,
            np.divmod(jumps, self.entries.shape[1]),
        )
        return model.move(self.graph.states[row], model.vectors[jump])

    def _words(self) -> tuple[Array, Array, int]:
        """The entries as flat doubles and as flat integers, which a kernel indexes fastest."""
        flat = self.entries.ravel()
        return flat.view(np.float64), flat.view(np.int32), self.entries.shape[1]


def _cut(measure: ChangeOfMeasure) -> Array:
    return cut(measure.problem, int(1.2 * measure.problem.level) + 40)


def _pilot(measure: ChangeOfMeasure) -> Array:
    """The states on some paths. They affect only the speed, so their stream is a fixed one."""
    walk = Walker(measure, 1024, np.random.default_rng(0))
    visited, room = [measure.problem.starts[0]], 2 * MAX_ENTRIES
    for stride in itertools.islice(walk, 20_000):
        visited.append(stride.states[:256].astype(np.int32))
        if (room := room - visited[-1].size) < 0:
            break
    return np.concatenate(visited)


class _Walks(NamedTuple):
    due: Array
    rows: Array
    log_weights: Array


class _Lanes(NamedTuple):
    runs: Array
    points: Array
    streams: Array


@kernel
def _walk(
    doubles: Array, integers: Array, jumps: int, work: _Walks, room: _Lanes, halt: Array
) -> int:
    """Take each due run from its row until it stops or leaves, and return the number of steps.

    The inner loop has no branch to mispredict. Unsigned indices spare it the wrap-around test.
    """
    (runs, rows, log_weights), (lanes, points, streams) = work, room
    width = taken = steps = 0
    while not halt[0]:
        while width < len(lanes) and taken < len(runs):
            lanes[width] = runs[taken]
            width, taken = width + 1, taken + 1
        if width == 0:
            break
        uniforms(streams, points[:width])
        kept = 0
        for lane in range(width):
            run, point = lanes[lane], points[lane] * jumps
            column = np.int64(point)
            entry = rows[run] * jumps + column
            side = point - column >= doubles[np.uint64(4 * entry)]
            target = integers[np.uint64(8 * entry + 2 + side)]
            log_weights[run] += doubles[np.uint64(4 * entry + 2 + side)]
            rows[run], lanes[np.uint64(kept)] = target, run
            kept += target >= 0
        steps, width = steps + width, kept
    return steps
