"""Windows: a target weight for each cell, and the hash tables by which kernels keep them."""

import math
from typing import Any, NamedTuple

import numpy as np

from isframework import Array
from isframework.compiled import inline
from isframework_plugins.clocks.curves import unsigned
from isframework_plugins.clocks.tables import record

NOWHERE, LAUNCH = 0, -1
"""The cells that a path is in once it has ended, and before its first step."""

MOST_COUNT = 2.0
"""A pilot counts a move by its weight over its target, up to this."""

MOVE = record(i8="origin target", f8="count score spent")
"""How often paths went from one cell to another, and the score and divisor that they earned."""

_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_SLOT = record(i8="cell", f8="target")


class Windows(NamedTuple):
    """Target weights.

    Attributes:
        slots: A hash table of cells and their targets. A cell that is not in it has none.
        most: The most copies that a path becomes at once.
        low: A weight below this share of its target plays roulette.
        high: One above this many times its target is split.
    """

    slots: Array
    most: int
    low: float = 0.4
    high: float = 1.7

    @classmethod
    def of(cls, cells: Array, targets: Array, most: int) -> "Windows":
        """Return the table of some `cells` with their `targets`, and `most` copies at once."""
        slots = np.zeros(slots_for(min(8 * len(cells), len(cells) + 1000)), dtype=_SLOT)
        places = _place(cells, len(slots))
        while len(cells):
            free = slots["cell"][places] == NOWHERE
            slots["cell"][places[free]] = cells[free]
            won = slots["cell"][places] == cells
            slots["target"][places[won]] = targets[won]
            cells, targets, places = cells[~won], targets[~won], (places[~won] + 1) % len(slots)
        return cls(slots, most)

    def targets(self, cells: Array) -> Array:
        """Return the target of each of some `cells`, or 0 where there is none."""
        places, known = _place(cells, len(self.slots)), self.slots["cell"]
        while (astray := (known[places] != cells) & (known[places] != NOWHERE)).any():
            places = (places + astray) % len(known)
        targets: Array = self.slots["target"][places]
        return targets


def slots_for(entries: int) -> int:
    """Return a power of two that leaves a hash table of this many `entries` mostly empty."""
    return int(2 ** math.ceil(math.log2(3 * entries + 2)))


def _place(cells: Array, slots: int) -> Array:
    return (cells.astype(np.uint64) * _SPREAD >> np.uint64(32)).astype(np.int64) & (slots - 1)


@inline
def _first_slot(key: Any, slots: int) -> Any:
    return unsigned(np.uint64(key) * _SPREAD >> np.uint64(32) & np.uint64(slots - 1))


@inline
def target_of(windows: Windows, cell: int) -> float:
    """Return the target weight that `windows` give a `cell`, or 0 if they give none."""
    slots = windows.slots
    place = _first_slot(cell, len(slots))
    while slots[place].cell != cell and slots[place].cell != NOWHERE:
        place = unsigned((place + 1) & (len(slots) - 1))
    return float(slots[place].target)


@inline
def move_between(moves: Array, origin: int, target: int) -> Any:
    """Return the `MOVE` from an `origin` to a `target` in the hash table `moves`, old or new."""
    place = _first_slot(_first_slot(origin, 2**32) + 977 * target, len(moves))
    while moves[place].count and (moves[place].origin != origin or moves[place].target != target):
        place = unsigned((place + 1) & (len(moves) - 1))
    moves[place].origin, moves[place].target = origin, target
    return moves[place]


NO_WINDOWS = Windows(np.zeros(2, dtype=_SLOT), 1)
