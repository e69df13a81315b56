"""The state of one path, and its agenda of running clocks.

A path is one block of memory, of which only a front part is in use, so copying it is cheap. It has
a record for each source, each customer in service and each named customer who waits. A record holds
at most one clock, so "clock" and "customer" are both its index. Record 0 is a source's, and so
stands for nobody in the lines of customers.
"""

from typing import Any, NamedTuple

import numpy as np

from isframework import Array
from isframework.compiled import inline, scratch
from isframework_plugins.clocks.curves import unsigned
from isframework_plugins.clocks.tables import Net, record

STOPPED = 2**32 - 1
_PRECISION = 2.0**36

HEAD = record(
    f8="now epoch weight marked counted",
    i8="population used running wanted",
    u4="free oldest youngest boosted",
)
_QUEUE = record(i8="length busy", u4="first last first_blocked last_blocked")
_RECORD = record(f8="due start born", i4="mark", u4="who place kind before after older younger")
"""`due` and `who` are an entry of the agenda, and `place` is where this record's own entry is.

`start` is when its service, wait or gap began. `mark` is for whoever draws the times.
"""
RECORD_WORDS = _RECORD.itemsize // 8


class Path(NamedTuple):
    """Views of one path's memory.

    Attributes:
        words: All of it, to be copied as far as `size` says.
        head: One record. The time is `epoch` + `now`. `marked` and `counted` add up the customers
            that a loss or a delay is about, and those of whom they are a fraction.
        queues: For each node, its `length`, and the servers that are `busy` or blocked.
        records: The sources and the customers.
        wanted: The first `head.wanted` are the clocks that the last step left without a time.
    """

    words: Array
    head: Array
    queues: Array
    records: Array
    wanted: Array


def new_path(net: Net, room: int, head_type: np.dtype[Any] = HEAD) -> Path:
    """Return a path of `net` with `room` for that many records. A `head_type` may add fields."""
    room += 2 * len(net.stations) + int(net.rules["sources"][0]) + 4
    sizes = np.array(
        [head_type.itemsize, len(net.stations) * _QUEUE.itemsize, room * _RECORD.itemsize]
    )
    words = scratch(int(sizes.sum()) // 8)
    head, queues, records = np.split(words, sizes.cumsum()[:2] // 8)
    wanted = scratch(2 * room, dtype=np.uint32)
    return Path(words, head.view(head_type), queues.view(_QUEUE), records.view(_RECORD), wanted)


@inline
def size(path: Path) -> int:
    """Return how many words of a `path` are in use."""
    return int(len(path.words) - (len(path.records) - path.head[0].used) * RECORD_WORDS)


@inline
def is_cramped(path: Path) -> bool:
    """Return whether a `path` has run out of room. Then do the work again, with more."""
    return bool(path.head[0].used + len(path.queues) + 2 >= len(path.records))


@inline
def next_clock(net: Net, path: Path) -> tuple[int, float]:
    """Return the clock of a `path` of `net` that rings next, and the `now` at which it does."""
    records, now = path.records, path.head[0].now
    due, clock = records[0].due, records[0].who
    if not net.rules[0].heaped:
        for place in range(1, path.head[0].running):
            entry = records[unsigned(place)]
            due, clock = (entry.due, entry.who) if entry.due < due else (due, clock)
    kind = net.kinds[records[clock].kind]
    due += kind.nudge
    return clock, due if due > now + kind.tie else now


@inline
def wind(net: Net, path: Path, clock: int, remaining: float) -> None:
    """Set a `clock` of a `path` of `net` to ring after the time `remaining`."""
    head, entry = path.head[0], path.records[clock]
    if 0 < remaining * _PRECISION < head.now or head.now > net.rules[0].longest_now:
        _rebase(path)  # Or a very short time would be lost in the sum.
    if entry.place == STOPPED:
        entry.place = head.running
        head.running += 1
    _settle(net, path, entry.place, clock, head.now + remaining - net.kinds[entry.kind].nudge)


@inline
def stop(net: Net, path: Path, clock: int) -> None:
    """Take a `clock` off the agenda of a `path` of `net`, if it is on it."""
    head, place = path.head[0], path.records[clock].place
    if place != STOPPED:
        head.running -= 1
        last = path.records[unsigned(head.running)]
        if place != head.running:
            _settle(net, path, place, last.who, last.due)
        path.records[clock].place = STOPPED


@inline
def _settle(net: Net, path: Path, place: int, clock: int, due: float) -> None:
    """Put an entry at a place of the agenda, or where it belongs if that is a heap."""
    records, running, hole = path.records, path.head[0].running, unsigned(place)
    while net.rules[0].heaped:
        other = unsigned((hole - 1) >> 1)
        if hole == 0 or records[other].due <= due:
            other = unsigned(2 * hole + 1)
            if other >= running:
                break
            second = unsigned(min(other + 1, running - 1))
            other = second if records[second].due < records[other].due else other
            if records[other].due >= due:
                break
        records[hole].due, records[hole].who = records[other].due, records[other].who
        records[records[hole].who].place, hole = hole, other
    records[hole].due, records[hole].who, records[clock].place = due, clock, hole


@inline
def _rebase(path: Path) -> None:
    head = path.head[0]
    for index in range(head.used):
        entry = path.records[unsigned(index)]
        entry.due -= head.now
        entry.start -= head.now
        entry.born -= head.now
    head.epoch += head.now
    head.now = 0.0
