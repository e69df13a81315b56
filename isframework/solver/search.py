"""Finds the states that paths can reach, breadth first, and numbers them."""

import contextlib
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.compiled import inline, kernel
from isframework.base.errors import OutOfTimeError
from isframework.models.capabilities import chain_of
from isframework.models.jump import JumpModel
from isframework.questions.functional import PathFunctional
from isframework.solver.region import Region

# Where a jump leads if not to a row. Being negative, they index three spare places at the end.
OVERFLOW, ENDED, OUTSIDE = -1, -2, -3

_BLOCK = 2**20  # The most numbers in a temporary array.
_THIN_LAYERS = 32  # After this many in a row, with few states in each, the search guesses ahead.
_GUESSES = 2**16


class Index:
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
        self.count = self._look_up(states, rows, self.most)

    def find(self, states: Array, rows: Array) -> None:
        """Replace each zero in `rows` by its state's number, or by OUTSIDE if it has none."""
        self._look_up(states, rows, 0)

    def extend(self, states: Array) -> None:
        """Add all of these states."""
        for start in range(0, len(states), _BLOCK):
            checkpoint()
            part = states[start : start + _BLOCK]
            self.add(part, np.zeros(len(part), dtype=np.int32))

    def _look_up(self, states: Array, rows: Array, most: int) -> int:
        columns = np.asfortranarray(states, np.int64).T.ravel()
        return _probe(columns, rows, self.states, self.slots, self.count, most)

    def _grow(self, room: int) -> None:
        old, self.count = self.states[: self.count], 0
        self.states = np.empty((room, old.shape[1]), dtype=np.int32)
        self.slots = np.full(2 * room, -1, dtype=np.int32)
        self.extend(old)


class Found(NamedTuple):
    """The states, where each jump leads from them, and the most states at one distance."""

    known: Index
    successors: Array
    widest: int


def search(paths: PathFunctional, region: Region, most: int, seeds: Array) -> Found:
    """At most `most` of the states that `paths` reach from `seeds`, nearest first.

    The model is called once for each distance, which is slow on a thin or flat chain. There the
    search guesses what lies ahead, and drops what turns out not to be reached.
    A model may fail in a state that it never reaches, so after any failure nothing is guessed.
    """
    eager = _Search(paths, region, most, seeds)
    with contextlib.suppress(_BadGuessError):
        return eager.run(iterate=True)
    return _Search(paths, region, most, seeds).run(iterate=False)


def codes(paths: PathFunctional, states: Array) -> Array:
    """OVERFLOW or ENDED for each state in which a path stops, and 0 for the others."""
    reached, stopped = paths.outcomes(states)
    found: Array = stopped * np.int32(ENDED) + reached * np.int32(OVERFLOW - ENDED)
    return found


def block_rows(model: JumpModel) -> int:
    """How many states to handle at once."""
    return max(1, _BLOCK // model.vectors.size)


class _BadGuessError(Exception):
    """The model failed, or room ran out, and a guess may be the cause."""


class _Search:
    def __init__(self, paths: PathFunctional, region: Region, most: int, seeds: Array) -> None:
        self.paths, self.region = paths, region
        self.model: JumpModel = chain_of(paths.model)
        self.known = Index(self.model.vectors.shape[1], most)
        self.known.add(seeds, codes(paths, seeds))
        self.seeds, self.guessed = self.known.count, False

    def run(self, iterate: bool) -> Found:
        try:
            found = self._spread(iterate)
        except Exception as error:
            if self.guessed and not isinstance(error, OutOfTimeError):
                raise _BadGuessError from None
            raise
        return self._pruned(found.successors) if self.guessed else found

    def _spread(self, iterate: bool) -> Found:
        known, block = self.known, block_rows(self.model)
        tables = [np.empty((0, len(self.model.vectors)), dtype=np.int32)]
        done = widest = thin = 0
        while done < known.count:
            checkpoint("Listing the states")
            widest = max(widest, known.count - done)
            states = known.states[done : min(known.count, done + block)].astype(np.int64)
            if not thin:
                earlier = states
            thin = thin + 1 if len(states) < 256 else 0
            if iterate and thin == _THIN_LAYERS:
                thin = 0
                if len(states) <= 1.25 * len(earlier):
                    self._guess(states, states.mean(axis=0) - earlier.mean(axis=0))
                elif states.shape[1] == 2 == self.model.nodes and not self.guessed:
                    self._guess_plane()
            with np.errstate(all="ignore") if self.guessed else contextlib.nullcontext():
                tables.append(self._successors(states, done))
            done += len(states)
        table = np.empty((done, len(self.model.vectors)), dtype=np.int32)
        np.concatenate(tables, out=table)
        return Found(known, table, widest)

    def _successors(self, states: Array, first: int) -> Array:
        model = self.model
        possible = model.probabilities(states) > 0
        if possible.all():
            targets = model.targets(states).reshape(-1, states.shape[1], order="F")
            return self._number(targets).reshape(possible.shape, order="F")
        table = np.empty(possible.shape, dtype=np.int32)
        table[:] = first + np.arange(len(states))[:, None]
        jumps, rows = possible.T.nonzero()
        origins, increments = states.T.take(rows, axis=1), model.vectors.T.take(jumps, axis=1)
        table[rows, jumps] = self._number(model.move(origins.T, increments.T))
        return table

    def _number(self, states: Array) -> Array:
        rows = codes(self.paths, states)
        rows[(rows == 0) & self.region.excludes(states, self.model.queues(states))] = OUTSIDE
        self.known.add(states, rows)
        return rows

    def _guess(self, front: Array, drift: Array) -> None:
        """Add the front again and again, moved along the coordinate in which it drifts most."""
        axis, room = int(abs(drift).argmax()), (self.known.most - self.known.count) // 2
        if abs(drift[axis]) < 1:
            return
        self.guessed = True
        copies = min(_GUESSES, room, 64 * self.known.count) // len(front)
        states = np.tile(front, (copies, 1))
        states[:, axis] += int(np.sign(drift[axis])) * np.arange(1, copies + 1).repeat(len(front))
        self._number(states[(states[:, axis] >= 0) & (states[:, axis] <= self.model.limits[axis])])

    def _guess_plane(self) -> None:
        """Add every state of the region. With two queues and no modes, most are reached."""
        shape = self.region.longest + 1
        if 4000 < self.region.count() < self.known.most and shape.prod() < 4 * _BLOCK:
            self.guessed = True
            self._number(np.indices(shape.astype(int).tolist()).reshape(2, -1).T)

    def _pruned(self, successors: Array) -> Found:
        """Number afresh the states that are truly reached."""
        size = len(successors)
        order, place = np.arange(size, dtype=np.int32), np.full(size + 3, -1, dtype=np.int32)
        place[: self.seeds], place[-3:] = order[: self.seeds], (OUTSIDE, ENDED, OVERFLOW)
        count, widest = _renumber(successors, self.seeds, order, place)
        if count < size == self.known.most:
            raise _BadGuessError
        known = Index(self.known.states.shape[1], count)
        known.extend(self.known.states[order[:count]])
        return Found(known, place[successors[order[:count]]], widest)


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
def _renumber(successors: Array, count: int, order: Array, place: Array) -> tuple[int, int]:
    done = widest = 0
    while done < count:
        widest = max(widest, count - done)
        for jump in range(successors.shape[1]):
            target = successors[order[done], jump]
            if target >= 0 and place[target] < 0:
                order[count], place[target] = target, count
                count += 1
        done += 1
    return count, widest
