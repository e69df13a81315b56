"""Copies of a path: the stack on which they wait, and the drawing of their clocks.

Each copy draws every clock again given its age, or all would share one fate. A service with a
ladder is drawn only as far as its next rung, where it *ticks* and is drawn on. So a long service is
a series of likely steps, at each of which the path can be split. A record's `mark` is twice its
rung, plus 1 if it will tick and not ring.
"""

import math
from typing import Any

import numpy as np

from isframework import Array
from isframework.compiled import inline, uniform
from isframework_plugins.clocks.curves import exponential, level_at, time_at, unsigned
from isframework_plugins.clocks.dynamics import take_wanted
from isframework_plugins.clocks.path import HEAD, STOPPED, Path, size, wind
from isframework_plugins.clocks.tables import Net, record
from isframework_plugins.windows.table import Windows

_NOTES = record(
    f8="target shift", i8="cell rungs top modes rare ticked copies waiting phase main launches"
)
TREE_HEAD = np.dtype(
    [(name, part[name]) for part in (HEAD, _NOTES) for name in part.names or ()], align=True
)
"""A path's head, with its cell and that cell's `target`, what went into the cell, the clock that
has just `ticked`, and of the `copies` made at its last split how many are `waiting`.
"""
_WAITING = TREE_HEAD.fields["waiting"][1] // 8  # type: ignore[index]


@inline
def push(path: Path, stack: Array, top: int) -> int:
    """Save a `path` on a `stack` of height `top`. Return the new height, or −1 if it is full."""
    words = size(path)
    if top + words >= len(stack):
        return -1
    for word in range(words):
        stack[np.uint64(top + word)] = path.words[word]
    stack[top + words] = words
    return top + words + 1


@inline
def pop(path: Path, stack: Array, top: int) -> int:
    """Make `path` the next copy from a `stack` of height `top`, and return the new height."""
    words = int(stack[top - 1])
    bottom = top - 1 - words
    for word in range(words):
        path.words[word] = stack[np.uint64(bottom + word)]
    path.head[0].waiting -= 1
    stack[bottom + _WAITING] = path.words[_WAITING]
    return top if path.head[0].waiting else bottom


@inline
def draw_clocks(net: Net, ladders: Array, path: Path, again: bool, stream: Array) -> None:
    """Draw from `stream` the wanted clocks of a `path` of `net`, or `again` all that are running.

    A clock that is due at this very instant is kept, since only a tie's order says whether it could
    have rung already. The copies of a split share out the chances of the one that has just ticked.
    """
    head, index = path.head[0], 0
    while index < head.used if again else head.wanted:
        clock = unsigned(index) if again else take_wanted(path)
        entry, index = path.records[clock], index + 1
        kind, ticked = net.kinds[entry.kind], 0 < clock == head.ticked
        if again and not ticked:
            if entry.place == STOPPED:
                continue
            if path.records[entry.place].due + kind.nudge <= head.now + kind.tie:
                continue
        if ticked and head.copies > 1:
            level = -math.log((head.waiting + 1 - head.shift) / head.copies)
        else:
            level = exponential(stream)
        remaining, age = level * kind.mean, head.now - entry.start
        if kind.curve >= 0 or ladders[entry.kind].rungs:
            is_aged = not ticked and (again or age > 0)
            reached = _level_of(net, kind, age) if is_aged else 0.0
            level = _climb(ladders[entry.kind], entry, reached, level)
            time = level * kind.mean if kind.curve < 0 else time_at(net.curves, kind.curve, level)
            remaining = max(time - age, 0.0)
        wind(net, path, clock, remaining)


@inline
def _level_of(net: Net, kind: Any, age: float) -> float:
    """The level that a clock is known to have passed, since it is not due."""
    if kind.curve < 0:
        return float(age / kind.mean)
    return level_at(net.curves, kind.curve, age + kind.tie)


@inline
def _climb(ladder: Any, entry: Any, reached: float, further: float) -> float:
    """The level at which a clock next ticks or rings, if it is to go so much further."""
    rung = max(entry.mark >> 1, int(min(reached + 1 - ladder.first, ladder.rungs)))
    level = further + (max(reached, ladder.first + rung - 1) if rung else reached)
    ticks = rung < ladder.rungs and level > ladder.first + rung
    entry.mark = 2 * rung + ticks
    return float(ladder.first + rung if ticks else level)


@inline
def copies_for(path: Path, windows: Windows, stream: Array) -> int:
    """Return how many a `path` becomes, under some `windows`, and set the weight of each.

    Roulette draws from `stream`.
    """
    head = path.head[0]
    head.copies = 1
    if head.weight < windows.low * head.target:
        survives = uniform(stream) * head.target < head.weight
        head.weight = head.target
        return int(survives)
    if not 0 < windows.high * head.target < head.weight:
        return 1
    head.copies = int(min(head.weight / head.target + 0.5, windows.most))
    head.weight /= head.copies
    head.waiting, head.shift = head.copies - 1, uniform(stream)
    return int(head.copies)
