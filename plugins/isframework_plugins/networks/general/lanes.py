"""The compiled step of the GI/GI/1 tandem, which its engine and `critical-path` share.

It moves many paths at once, one in each lane. Every inner loop runs over the lanes without a
branch, so it becomes vector code. A kernel repeats these, with its own weights and draws between:

1. `find_next` and `judge`, and then `restart` for each lane whose path has stopped;
2. `advance` for each clock, and then a new time for each lane in which that clock is due.
"""

from typing import NamedTuple

import numpy as np

import isframework as isf
from isframework import Array
from isframework.compiled import inline, scratch
from isframework_plugins.networks.parts import TIE

LANES = 256
"""The most lanes. A long tandem gets half as many, so that its rows stay in the cache."""

FRESH = -1.0
"""In place of the clock that runs out, on a first step: it moves nobody and draws every clock."""

MISSED, REACHED = 1.0, 2.0

WIDTH, BEGUN, STEPS = range(3)


class Lanes(NamedTuple):
    """Paths under way. Clock 0 is the arrival's and clock j is node j's. A lane is a column."""

    block: Array
    """Holds all rows that belong to a path, so that it can move to another lane."""
    first: Array
    """The column of `block` with which a path begins."""
    lengths: Array
    """By clock, the queue length. It is always 1 for the arrival."""
    times: Array
    """By clock, the time left."""
    own: Array
    """Rows for the kernel's own use."""
    fired: Array
    """The clock that runs out next."""
    waits: Array
    """The time until it does."""
    runs: Array
    due: Array
    """By clock, whether it is to be drawn anew."""
    outcomes: Array
    """MISSED or REACHED if the path stops at the next transition, else 0."""
    sums: Array
    met: Array
    chosen: Array
    """The lanes that `listed` found."""
    counts: Array
    """The lanes in use, the runs begun and the steps taken."""


def new_lanes(queues: Array, own: Array, runs: int) -> Lanes:
    """Return `Lanes` for some `runs` from these `queues`, whose own rows begin as `own`."""
    clocks, size = len(queues) + 1, LANES if len(queues) <= 4 else LANES // 2
    first = np.concatenate([[1.0], queues, np.zeros(clocks), own, [FRESH, 0.0, 0.0]])
    block, counts = scratch(len(first), size), scratch(3, dtype=int)
    block[:], block[-1], counts[:2] = first[:, None], np.arange(size), min(runs, size)
    lengths, times, rows = np.split(block[:-3], [clocks, 2 * clocks])
    work = scratch(clocks, size), *scratch(3, size), scratch(size, dtype=np.uint64)
    return Lanes._make([block, first, lengths, times, rows, *block[-3:], *work, counts])


@inline
def listed(lanes: Lanes, marks: Array) -> int:
    """Put the lanes whose mark is not 0 in `lanes.chosen`, and return how many there are."""
    count, chosen = np.uint64(0), lanes.chosen
    for lane in range(lanes.counts[WIDTH]):
        chosen[count] = lane
        count += np.uint64(marks[lane] != 0)
    return np.int64(count)  # type: ignore[return-value]


@inline
def _moved(length: float, clock: int, fired: float) -> float:
    """A node's length after a clock runs out."""
    return length + (1.0 if fired == clock - 1 else 0.0) - (1.0 if fired == clock else 0.0)


@inline
def advance(lanes: Lanes, clock: int) -> None:
    """Run one clock down, move its node's customers, and mark where it is due."""
    lengths, times, due = lanes.lengths[clock], lanes.times[clock], lanes.due[clock]
    fired, waits = lanes.fired, lanes.waits
    for lane in range(lanes.counts[WIDTH]):
        before, left = lengths[lane], times[lane] - waits[lane]
        lengths[lane] = after = _moved(before, clock, fired[lane]) if clock else 1.0
        times[lane] = left if left > TIE * waits[lane] else 0.0
        free = (fired[lane] == clock) | (fired[lane] == FRESH) | (before == 0)
        due[lane] = after if free else 0.0


@inline
def find_next(lanes: Lanes) -> None:
    """Find the clock that runs out next. Of equals, it is the one furthest downstream."""
    width, fired, waits, gaps = lanes.counts[WIDTH], lanes.fired, lanes.waits, lanes.times[0]
    lanes.counts[STEPS] += width
    for lane in range(width):
        fired[lane], waits[lane] = 0.0, gaps[lane]
    for clock in range(1, len(lanes.times)):
        lengths, times = lanes.lengths[clock], lanes.times[clock]
        for lane in range(width):
            time, wait, earlier = times[lane], waits[lane], fired[lane]
            first = (lengths[lane] > 0) & (time <= wait * (1 + TIE))
            fired[lane], waits[lane] = (clock if first else earlier), (time if first else wait)


@inline
def judge(lanes: Lanes, rule: isf.StopRule) -> int:
    """Set the outcomes by the lengths after the next transition. Return how many paths stop."""
    width, fired = lanes.counts[WIDTH], lanes.fired
    outcomes, sums, met = lanes.outcomes, lanes.sums, lanes.met
    for lane in range(width):
        outcomes[lane], sums[lane], met[lane] = MISSED, 0.0, 0.0
    for row in range(len(rule.counted)):
        for node in range(len(rule.home)):
            lengths, home = lanes.lengths[node + 1], float(rule.home[node])
            counted = float(rule.counted[row, node])
            for lane in range(width if counted or row == 0 else 0):
                length = _moved(lengths[lane], node + 1, fired[lane])
                sums[lane] += counted * length
                outcomes[lane] *= length <= home
        threshold = float(rule.thresholds[row])
        for lane in range(width):
            met[lane] += sums[lane] >= threshold
            sums[lane] = 0.0
    stopped = 0
    for lane in range(width):
        outcomes[lane] = outcome = max(outcomes[lane], REACHED * (met[lane] >= rule.needed))
        stopped += outcome != 0
    return stopped


@inline
def restart(lanes: Lanes, lane: int, runs: int) -> None:
    """Begin the next of the `runs` in a lane, or give it the last lane's path if none is left.

    So take the stopped lanes from the last to the first.
    """
    block, counts = lanes.block, lanes.counts
    if counts[BEGUN] < runs:
        for row in range(len(block)):
            block[row, lane] = lanes.first[row]
        lanes.runs[lane] = counts[BEGUN]
        counts[BEGUN] += 1
    else:
        counts[WIDTH] -= 1
        for row in range(len(block)):
            block[row, lane] = block[row, counts[WIDTH]]
