"""Copies of a path: the stack on which they wait, and the drawing of their clocks.

Each copy draws every clock again given its age, or all would share one fate. A service with a
ladder is drawn only as far as its next rung, where it *ticks* and is drawn on. So a long service is
a series of likely steps. A record's `mark` is twice its rung, plus 1 if it will tick and not ring.
From the first rung on, the cell sees the whole mark, and the windows steer that last choice.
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

_NOTES = record(f8="target", i8="cell rungs top modes rare ticked waiting phase main launches")
TREE_HEAD = np.dtype(
    [(name, part[name]) for part in (HEAD, _NOTES) for name in part.names or ()], align=True
)
"""A path's head, with its cell and that cell's `target`, what went into the cell, the clock that
has just `ticked`, and of the copies made at its last split how many are `waiting`.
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
    have rung already. Past the first of its `ladders`' rungs, it keeps to what its mark foretells.
    """
    head, index = path.head[0], 0
    while index < head.used if again else head.wanted:
        clock = unsigned(index) if again else take_wanted(path)
        entry, index = path.records[clock], index + 1
        kind, is_foretold = net.kinds[entry.kind], entry.mark > 1
        if again and (entry.place == STOPPED or (is_foretold and entry.mark & 1)):
            continue
        if again and path.records[entry.place].due + kind.nudge <= head.now + kind.tie:
            continue
        level, age = exponential(stream), head.now - entry.start
        remaining = level * kind.mean
        if kind.curve >= 0 or ladders[entry.kind].rungs:
            is_aged = again or (age > 0 and not is_foretold)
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
    is_foretold = entry.mark > 1
    rung = (
        entry.mark >> 1
        if is_foretold
        else int(min(max(reached + 1 - ladder.first, 0), ladder.rungs))
    )
    floor = max(reached, ladder.first + rung - 1) if rung else reached
    room = ladder.first + rung - floor if rung < ladder.rungs else math.inf
    if not is_foretold:
        entry.mark = 2 * rung + (further > room)
    elif further > room > 0:
        further %= room  # What is left of an exponential is one that was too short to tick.
    return float(ladder.first + rung if entry.mark & 1 else floor + further)


@inline
def copies_for(path: Path, windows: Windows, stream: Array) -> int:
    """Return how many a `path` becomes, under some `windows`, and set the weight of each.

    Roulette draws from `stream`.
    """
    head = path.head[0]
    if head.weight < windows.low * head.target:
        survives = uniform(stream) * head.target < head.weight
        head.weight = head.target
        return int(survives)
    if not 0 < windows.high * head.target < head.weight:
        return 1
    copies = int(min(head.weight / head.target + 0.5, windows.most))
    head.weight /= copies
    head.waiting = copies - 1
    return copies
