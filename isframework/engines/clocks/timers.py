"""Starts, draws and stops the clocks of a compiled path, and hands out its memory."""

import math

import numpy as np

from isframework.base.compiled import inline, routine
from isframework.base.structs.layout import WORD, fields_of
from isframework.base.structs.lowering import address_of, view, words_at
from isframework.engines.clocks.heap import reading, schedule, unschedule
from isframework.engines.clocks.structs import Kind, Path, Work
from isframework.engines.clocks.twisting import draw_level, spend
from isframework.models.clocks.records import Record, Speed, Timer

_TIMER_SIZE = WORD * len(fields_of(Timer))
_RANK = 2**48
_BRIEF = 0.05  # A mean time, over the usual time between events.


class OutOfRoomError(MemoryError):
    """A path or its copies outgrew the workspace. The work is done again in a larger one."""


@inline
def allocate(path: Path, size: int) -> int:
    address = address_of(path) + path.size
    path.size += size
    if path.size > path.work.room:
        raise OutOfRoomError
    return address


@inline
def clear(address: int, size: int) -> None:
    words = words_at(address)
    for index in range(size // WORD):
        words[index] = 0


@routine
def begin_timer(
    path: Path, kind: Kind, owner: Record | None, index: int, speed: Speed | None, time: float
) -> None:
    """Start a clock. If its kind is fixed, it takes `time`."""
    timer = view(Timer, path.spare_timer)
    if timer is None:
        timer = view(Timer, allocate(path, _TIMER_SIZE))
        clear(address_of(timer), _TIMER_SIZE)
        timer.next_made, path.timers = path.timers, timer
    path.spare_timer = timer.next_owned
    timer.kind, timer.owner, timer.index, timer.speed = kind.number, owner, index, speed
    timer.is_paused, timer.used, timer.order = False, 0.0, kind.rank * _RANK + path.serial
    path.serial += 1
    if owner is not None:
        if not (kind.owners >> owner._type) & 1:
            raise TypeError("a clock was given an owner that its handler does not take")
        timer.next_owned, owner._timers = owner._timers, timer
    timer.start = reading(path, timer)
    timer.role = 0
    if path.work.is_twisting:
        timer.role = role_of(path, kind, timer)
        _end_tick_if_brief(path.work, kind)
    timer.due, timer.fine = timer.start + time, path.fine * kind.has_atoms
    if not kind.is_fixed:
        aim(path, kind, timer, draw_level(path.work, kind, timer.role, 0.0), timer.start)
    schedule(path, timer)


@inline
def _end_tick_if_brief(work: Work, kind: Kind) -> None:
    """While a very brief clock runs, the others need quite other multipliers than they do after."""
    if work.steering.ticks_adapt and 0 < kind.mean * work.steering.pace < _BRIEF:
        work.surprise += work.steering.tick_surprise


@inline
def role_of(path: Path, kind: Kind, timer: Timer) -> int:
    if kind.role_handler:
        role = path.work.tables.handle(path.work, path, kind.role_handler, timer)
        return min(max(role, 0), kind.roles - 1)
    owner = timer.owner
    return min(timer.index if owner is None else int(owner.is_followed), kind.roles - 1)


@inline
def time_at(kind: Kind, level: float) -> float:
    quantile = kind.quantile
    return level * kind.mean if quantile is None else quantile.at(level)


@inline
def aim(path: Path, kind: Kind, timer: Timer, level: float, present: float) -> None:
    """Let a clock fire at a cumulative hazard. A time below a quantum is kept apart, not lost."""
    timer.target, time = level, time_at(kind, level)
    timer.due = max(timer.start + np.floor(time), present)
    if time < 1:
        timer.fine = path.fine + time


@inline
def level_at(kind: Kind, timer: Timer, age: float) -> float:
    """The cumulative hazard that a clock has outlived. Whatever was due by now has fired."""
    speed = timer.speed
    is_still = timer.is_paused or (speed is not None and speed.value == 0)
    age = max(age + (-0.001 if is_still else 0.999), 0.0)
    hazard = kind.hazard
    return max(min(age * kind.rate if hazard is None else hazard.at(age), timer.target), timer.used)


@routine
def end_timer(path: Path, timer: Timer, fires: bool) -> None:
    """Stop a clock. Its fields can still be read, until another one is started."""
    work, owner = path.work, timer.owner
    unschedule(path, timer)
    if work.is_twisting:
        kind = work.tables.kinds[timer.kind]
        _end_tick_if_brief(work, kind)
        if not kind.is_fixed:
            age = reading(path, timer) - timer.start
            level = timer.target if fires else level_at(kind, timer, age)
            spend(work, kind, timer.role, timer.used, level, level >= timer.target)
    if owner is not None:
        before = view(Timer, owner._timers)
        if before is timer:
            owner._timers = timer.next_owned
        else:
            while before.next_owned is not timer:
                before = view(Timer, before.next_owned)
            before.next_owned = timer.next_owned
    timer.kind, timer.next_owned, path.spare_timer = -1, path.spare_timer, timer


@routine
def rebase(path: Path) -> None:
    """Count time from now, so that it stays exact."""
    timer = path.timers
    while timer is not None:
        if timer.kind >= 0:
            rebase_timer(path, timer)
        timer = timer.next_made
    rebase_path(path)


@inline
def rebase_timer(path: Path, timer: Timer) -> None:
    present = reading(path, timer)
    timer.start, timer.due = timer.start - present, timer.due - present


@inline
def rebase_path(path: Path) -> None:
    for speed in path.speeds:
        speed.reading, speed.since, speed.due = 0.0, 0.0, speed.due - path.now
    if path.work.end < math.inf:
        path.work.end -= path.now
    path.epoch, path.now = path.epoch + path.now, 0.0
