"""Moves a compiled path through its events."""

import math

from isframework.base.compiled import exponential, inline, routine
from isframework.base.structs.lowering import copy_bytes, view, words_at
from isframework.engines.clocks.goals import earn, look_at_queues, offer_waiters
from isframework.engines.clocks.heap import next_timer, schedule
from isframework.engines.clocks.structs import OnSet, Path, Work
from isframework.engines.clocks.timers import OutOfRoomError, aim, end_timer, level_at, rebase
from isframework.engines.clocks.twisting import budget_drawn, level_drawn
from isframework.models.clocks.records import Timer

BEGIN = 1
"""The number of the handler `begin`. A clock with no handler has 0."""

_EXACT = 2.0**50
_MOST_AT_ONCE = 20_000_000


class StoppedError(RuntimeError):
    """No clock is running."""


class EndlessError(RuntimeError):
    """Events follow each other for ever, and no time passes."""


@routine
def load(work: Work, target: int, source: int) -> Path:
    """Copy the path at `source` to `target`, and make it the present one."""
    size = view(Path, source).size
    if size > work.room:
        raise OutOfRoomError
    copy_bytes(target, source, size)
    path = view(Path, target)
    path.work, work.path, work.is_over = work, path, False
    return path


@inline
def is_halted(work: Work) -> bool:
    return bool(words_at(work.halt)[0] & 255)


@routine
def begin(path: Path) -> None:
    work = path.work
    work.step_reward = 0.0
    path.has_begun, work.handler, work.firing = True, BEGIN, work.tables.aged
    work.tables.handle(work, path, BEGIN, view(Timer, 0))
    offer_waiters(path)
    look_at_queues(path)


@routine
def fire(path: Path, timer: Timer) -> None:
    work = path.work
    work.handler = work.tables.kinds[timer.kind].handler
    work.firing = work.tables.kinds[timer.kind].origin
    work.fired[work.firing] += 1
    work.events += 1
    path.fine = timer.fine
    end_timer(path, timer, True)
    work.tables.handle(work, path, work.handler, timer)
    if work.waiters:
        offer_waiters(path)
    goal = work.goal
    if goal.on_set != OnSet.NOTHING or goal.watches_cycles or (work.is_twisting and goal.sums):
        look_at_queues(path)


@routine
def advance(path: Path, events: int) -> bool:
    """Go on until the path is over, or to `work.end`, and return whether that was reached.

    It stops sooner after some `events`, after surprising ones, or after a climb toward the set. It
    never stops in the midst of a tie.
    """
    work, at_once = path.work, 0
    last, is_timed = work.events + events, work.goal.on_set == OnSet.EARN_TIME
    is_rewarded = work.goal.on_set == OnSet.EARN_REWARDS
    levels = work.steering.tick_levels * work.is_twisting * work.goal.sums
    nearest = work.left - work.steering.tick_levels if levels else -1.0
    while not work.is_over:
        first = path.first
        due = math.inf if first is None else first.due
        if due > path.now:
            is_stale = work.surprise >= work.steering.tick_surprise or work.left <= nearest
            if work.events >= last or is_stale:
                return False
            if first is None and not work.is_twisting:
                raise StoppedError
            if is_timed and (work.is_inside or work.goal.marks > 1):
                earn(work, (min(due, work.end) - path.now) * work.steering.pace, work.length)
            if path.rate or path.divisor_rate:
                work.divisor += path.divisor_rate * (min(due, work.end) - path.now)
                if path.rate:
                    work.reached_now = work.goal.sums + 1
                    earn(work, path.rate * (min(due, work.end) - path.now), math.inf)
            if due > work.end:
                path.now, path.fine = work.end, 0.0
                return True
            path.now, at_once = due, 0
            if due > _EXACT:
                rebase(path)
        at_once += 1
        if at_once > 1000 and work.trace is not None and work.surprise > 1e9:
            work.is_over = True  # A guide in training has rushed a clock so hard that time stands.
        if at_once > _MOST_AT_ONCE:
            raise EndlessError
        if is_rewarded:
            work.score, work.divisor = (
                work.score + work.step_reward,
                work.divisor + work.step_divisor,
            )
        assert first is not None
        fire(path, next_timer(first))
    return False


@routine
def walk(path: Path, until: float) -> None:
    """Go on under the model's own law, to the time `until` since the path began."""
    work = path.work
    work.path, work.is_twisting, work.is_over, work.surprise = path, False, False, 0.0
    work.end = until - path.epoch
    look_at_queues(path)
    while not (work.is_over or is_halted(work) or advance(path, 2**14)):
        pass


@routine
def redraw(path: Path) -> None:
    """Draw every clock of a rebased path afresh, given its age.

    They share one budget of hazard, so only a clock that fires by `work.end` costs a draw.
    """
    work, timer, is_running = path.work, path.timers, False
    path.first, budget = None, exponential(work.stream)
    for speed in path.speeds:
        speed.first, speed.is_listed = None, False
    while timer is not None:
        if timer.kind >= 0:
            kind, needed = work.tables.kinds[timer.kind], math.inf
            is_steady = not timer.is_paused and timer.speed is None
            if is_steady and not kind.is_fixed:
                timer.target = timer.due = math.inf
                level = level_at(kind, timer, work.end - timer.start)
                needed = budget_drawn(work, kind, timer.role, timer.used, level)
            if needed <= budget:
                budget, timer.is_listed = budget - needed, False
            else:
                if not kind.is_fixed:
                    level = level_drawn(work, kind, timer.role, timer.used, budget)
                    aim(path, kind, timer, level, 0.0)
                    budget = exponential(work.stream)
                schedule(path, timer)
            is_running |= is_steady
        timer = timer.next_made
    if not is_running and path.first is None:
        raise StoppedError
