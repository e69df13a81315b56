"""Event lists. A clock that has a speed is in that speed's list, whose head is in the path's."""

from isframework.base.compiled import inline, routine
from isframework.base.structs.lowering import view
from isframework.engines.clocks.structs import Path
from isframework.models.clocks.records import Entry, Speed, Timer


@inline
def reading(path: Path, timer: Timer) -> float:
    """The present on the time scale of a timer's `start` and `due`."""
    speed = timer.speed
    if timer.is_paused:
        return 0.0
    return path.now if speed is None else speed.reading + speed.value * (path.now - speed.since)


@routine
def schedule(path: Path, timer: Timer) -> None:
    """List a timer, unless it is paused or is not due in this tick."""
    speed = timer.speed
    if timer.is_paused or (speed is None and timer.due > path.work.end and path.work.is_twisting):
        timer.is_listed = False
    elif speed is None:
        path.first = _inserted(path.first, timer)
    else:
        speed.first = _inserted(speed.first, timer)
        if speed.first is timer:
            reschedule(path, speed)


@routine
def unschedule(path: Path, timer: Timer) -> None:
    speed = timer.speed
    if not timer.is_listed:
        return
    if speed is None:
        path.first = _without(path.first, timer)
    else:
        was_first = speed.first is timer
        speed.first = _without(speed.first, timer)
        if was_first:
            reschedule(path, speed)


@routine
def reschedule(path: Path, speed: Speed) -> None:
    """List a speed by when its first clock is due."""
    if speed.is_listed:
        path.first = _without(path.first, speed)
    first = speed.first
    if first is not None and speed.value > 0:
        speed.due = max(speed.since + (first.due - speed.reading) / speed.value, path.now)
        speed.fine, speed.order = first.fine, first.order
        path.first = _inserted(path.first, speed)


@inline
def next_timer(first: Entry) -> Timer:
    return view(Timer, view(Speed, first).first if first.is_speed else first)


@inline
def _linked(one: Entry, other: Entry) -> Entry:
    is_first = one.due < other.due
    if one.due == other.due:
        is_first = one.fine < other.fine or (one.fine == other.fine and one.order < other.order)
    parent, child = (one, other) if is_first else (other, one)
    sibling = parent.child
    child.before, child.sibling, parent.child = parent, sibling, child
    if sibling is not None:
        sibling.before = child
    return parent


@inline
def _inserted(root: Entry | None, entry: Entry) -> Entry:
    entry.child, entry.is_listed = None, True
    return entry if root is None else _linked(root, entry)


@routine
def _without(root: Entry | None, entry: Entry) -> Entry | None:
    entry.is_listed, rest = False, entry.child
    pairs = view(Entry, 0)
    while rest is not None:
        pair, second = rest, rest.sibling
        rest = second
        if second is not None:
            rest = second.sibling
            pair = _linked(pair, second)
        pair.sibling, pairs = pairs, pair
    merged = pairs
    if pairs is not None:
        rest = pairs.sibling
        while rest is not None:
            pair, rest = rest, rest.sibling
            merged = _linked(merged, pair)
    if root is entry or root is None:
        return merged
    before, after = view(Entry, entry.before), entry.sibling
    if before.child is entry:
        before.child = after
    else:
        before.sibling = after
    if after is not None:
        after.before = before
    return root if merged is None else _linked(root, merged)
