"""The states of a jump problem and the jumps between them, for the table engine and the solver."""

import math

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.compiled import inline, kernel
from isframework.measures.measure import ChangeOfMeasure, require_support, stated_law
from isframework.questions.problem import Problem

# Where a jump leads if not to a row. Being negative, they index three spare places at the end.
OVERFLOW, ENDED, OUTSIDE = -1, -2, -3

_BLOCK = 2**20  # The most numbers in a temporary array.


@attrs.frozen(eq=False)
class Graph:
    """The states that a path can pass through, in order of their distance from the start."""

    problem: Problem
    states: Array
    successors: Array
    """The row that each jump leads to. A blocked or impossible jump leads back to its own."""
    widest: int
    """The most states at one distance, which tells a flat state space from a thick one."""
    _slots: Array

    def __len__(self) -> int:
        return len(self.states)

    @property
    def is_cut(self) -> bool:
        """Whether paths can leave the graph."""
        return bool((self.successors == OUTSIDE).any())

    def find(self, states: Array) -> Array:
        """The row of each state, or OVERFLOW, ENDED or OUTSIDE."""
        rows = _codes(self.problem, states)
        _intern(np.asfortranarray(states, np.int64), rows, self.states, self._slots, len(self), 0)
        return rows

    def blocks(self) -> list[slice]:
        """The rows in parts that keep temporary arrays small."""
        size = _block_rows(self.problem)
        return [slice(start, start + size) for start in range(0, len(self), size)]

    def laws(self, rows: slice, measure: ChangeOfMeasure | None) -> tuple[Array, Array]:
        """The jump probabilities p of the model and q of the measure, both checked."""
        states = self.states[rows].astype(np.int64)
        old = self.problem.jump_model.probabilities(states)
        if measure is None:
            return old, old
        new = stated_law(measure, states)
        if (starved := (old > 0) & (new == 0) & (self.successors[rows] != ENDED)).any():
            require_support(self.problem, states, starved & self.alive()[self.successors[rows]])
        return old, new

    def alive(self) -> Array:
        """Whether each row, and each spare place, might still lead to overflow."""
        alive = np.zeros(len(self) + 3, dtype=np.bool_)
        alive[[OVERFLOW, OUTSIDE]] = True
        while _spread(self.successors, alive):
            pass
        return alive


def cut(problem: Problem, depth: int) -> Array:
    """The longest that each queue may be in a graph: `depth` above the start if it is unbounded."""
    model, event = problem.jump_model, problem.overflow
    longest = np.minimum(event.bounds(model.nodes), model.ceiling(event))
    start = model.queues(problem.starts[0]).max(axis=0)
    return np.where(np.isfinite(longest), longest, start + depth)


def expected_size(problem: Problem, longest: Array) -> float:
    """About how many states a graph with this cut has, without building it."""
    model = problem.jump_model
    modes = math.prod(limit + 1 for limit in model.limits[model.nodes :] if limit < math.inf)
    return float(problem.overflow.count(longest) * modes)


def explore(problem: Problem, longest: Array, most: int, seeds: Array | None = None) -> Graph:
    """Search breadth first from the start, or from `seeds`, for at most `most` states.

    The model is asked only about states that it can reach.
    """
    model = problem.jump_model
    jumps, width = model.vectors.shape
    known = _Index(width, most)
    seeds = problem.starts[0] if seeds is None else seeds
    known.add(seeds, _codes(problem, seeds))

    successors = [np.empty((0, jumps), dtype=np.int32)]
    done = widest = 0
    block = _block_rows(problem)
    while done < known.count:
        widest = max(widest, known.count - done)
        states = known.states[done : min(known.count, done + block)].astype(np.int64)
        targets = model.targets(states)
        if not (possible := model.probabilities(states) > 0).all():
            targets = np.where(possible[:, :, None], targets, states[:, None])
        targets = targets.reshape(-1, width, order="F")
        rows = _codes(problem, targets)
        rows[(rows == 0) & (model.queues(targets) > longest).any(axis=1)] = OUTSIDE
        known.add(targets, rows)
        successors.append(rows.reshape(-1, jumps, order="F"))
        done += len(states)
    table = np.empty((done, jumps), dtype=np.int32)
    np.concatenate(successors, out=table)
    return Graph(problem, known.states[:done].copy(), table, widest, known.slots)


class _Index:
    """A growing hash table that numbers states in the order in which they are added."""

    def __init__(self, width: int, most: int) -> None:
        self.count, self.most = 0, most
        self.states = np.empty((0, width), dtype=np.int32)
        self.slots = np.full(1, -1, dtype=np.int32)

    def add(self, states: Array, rows: Array) -> None:
        """Replace each zero in `rows` by its state's number, or by OUTSIDE if there is no room."""
        needed = min(self.count + len(states), self.most)
        if needed > len(self.states):
            self._grow(1 << max(needed - 1, 4095).bit_length())
        batch = np.asfortranarray(states, np.int64)
        self.count = _intern(batch, rows, self.states, self.slots, self.count, self.most)

    def _grow(self, room: int) -> None:
        old, self.count = self.states[: self.count], 0
        self.states = np.empty((room, old.shape[1]), dtype=np.int32)
        self.slots = np.full(2 * room, -1, dtype=np.int32)
        for start in range(0, len(old), _BLOCK):
            part = old[start : start + _BLOCK]
            self.add(part, np.zeros(len(part), dtype=np.int32))


def _block_rows(problem: Problem) -> int:
    return max(1, _BLOCK // problem.jump_model.vectors.size)


def _codes(problem: Problem, states: Array) -> Array:
    overflowed, stopped = problem.outcomes(states)
    codes: Array = stopped * np.int32(ENDED) + overflowed * np.int32(OVERFLOW - ENDED)
    return codes


def _intern(batch: Array, rows: Array, states: Array, slots: Array, count: int, most: int) -> int:
    return _probe(batch.T.ravel(), rows, states, slots, count, most)


@inline
def _holds(states: Array, row: int, columns: Array, item: int, items: int) -> bool:
    same = True
    for axis in range(states.shape[1]):
        same &= states[row, axis] == columns[axis * items + item]
    return same


@kernel
def _probe(columns: Array, rows: Array, states: Array, slots: Array, count: int, most: int) -> int:
    items, mask = len(rows), len(slots) - 1
    for item in range(items):
        if rows[item] < 0:
            continue
        key = 0
        for axis in range(states.shape[1]):
            key = (key + columns[axis * items + item]) * 0x2545F4914F6CDD1D
        slot = (key >> 32) & mask
        while slots[slot] >= 0 and not _holds(states, slots[slot], columns, item, items):
            slot = (slot + 1) & mask
        if slots[slot] < 0 and count < most:
            for axis in range(states.shape[1]):
                states[count, axis] = columns[axis * items + item]
            slots[slot] = count
            count += 1
        rows[item] = slots[slot] if slots[slot] >= 0 else OUTSIDE
    return count


@kernel
def _spread(successors: Array, alive: Array) -> bool:
    rows, changed = len(successors), False
    for visit in range(2 * rows):
        row = rows - 1 - visit if visit < rows else visit - rows
        for jump in range(successors.shape[1]):
            if alive[successors[row, jump]] and not alive[row]:
                alive[row] = changed = True
    return changed
