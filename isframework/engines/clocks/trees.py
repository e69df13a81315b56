"""One launch: a path under a guide, with its copies, inside a weight window.

With u the path's weight times h, over what a launch is worth: Russian roulette below the window,
and splitting above it. Both keep the mean, so the score is unbiased whatever the guide. The one
exception is a bias of under 1e-4, from the cuts that a tick far from the usual states passes over.
"""

import enum
import math

import numpy as np

from isframework.base.compiled import inline, routine
from isframework.base.structs.layout import Movable
from isframework.base.structs.lowering import address_of, copy_bytes, view
from isframework.engines.clocks.defence import begin_tick, end_tick, judge_twist
from isframework.engines.clocks.events import advance, begin, is_halted, load, redraw
from isframework.engines.clocks.features import park
from isframework.engines.clocks.goals import at_horizon, earn, look_at_queues, occupancy, rounding
from isframework.engines.clocks.structs import Path, Work
from isframework.engines.clocks.timers import OutOfRoomError
from isframework.engines.clocks.twisting import random


class Tick(enum.IntEnum):
    """The columns of a trace's `numbers`, which have one row a tick."""

    LOG_H = 0
    LOG_RATIO = 1
    SCORE = 2
    LOG_NEXT = 3
    """ln h of what follows, less any cut. It is −inf where the path ends."""
    PARENT = 4
    LOG_WEIGHT = 5
    WORTH = 6
    """The logarithm of the weight times h, over the middle of the window."""
    TIME = 7
    LAST_ENTRY = 8
    RUN = 9
    COLUMNS = 10


UNUSUAL = math.log(1000)
"""A state is far from the usual ones where ln h exceeds theirs by this."""

_MOST_COPIES = 16
_FALL, _FADING, _MOST_GRACE = 3.0, 0.4, 20.0
"""A guide may be wrong about what follows a sudden fall of h, or of the weight times h.

So roulette then comes by degrees.
"""
_UNCUT = math.log(1e4)
"""Past this excess a tick may pass over cuts. That counts twice under 1e-4 of the answer."""
_SHARE_OF_THE_PAST = 1 / 25
"""A long launch has long ticks: each may take this share of the time that it has run."""


class _Waiting(Movable):
    """Copies that have yet to run. Their path lies just before."""

    path: int
    copies: int
    log_weight: float
    parent: int


_WAITING_SIZE = 32


@routine
def stratum_of(path: Path) -> int:
    """The regime of the slow clocks and the slot of the timetable, for a path that is parked."""
    work = path.work
    steering, key, regime, slot = work.steering, 0, 0, 0
    if steering.regimes > 1:
        for index in range(work.tables.counts + work.tables.aged):
            key += steering.salts[index] * int(work.counts[index])
        while regime < steering.regimes and steering.regime_keys[regime] != key:
            regime += 1
    if steering.slots > 1:
        phase = (path.origin + path.epoch / work.tables.scale) % steering.period
        while slot < steering.slots - 1 and steering.slot_ends[slot] <= phase:
            slot += 1
    return min(regime * steering.slots + slot, steering.regimes * steering.slots)


@inline
def is_lasting(work: Work) -> bool:
    """Whether the parked path is amid a time that is rare, and far longer than its memory."""
    return 0 < work.steering.lasting < work.oldest


@inline
def over_usual(work: Work, log_h: float) -> float:
    """How far a parked path's ln h is above that of most states like it."""
    steering = work.steering
    return float(log_h - steering.log_usual[work.stratum] - steering.log_lift * is_lasting(work))


@inline
def cut_chance(work: Work, log_h: float) -> float:
    """It falls as h rises above the usual, so that every cut is worth about the same."""
    return work.steering.cut_chance / (1 + math.exp(min(over_usual(work, log_h), 700.0)))


@routine
def launch(work: Work, path: Path, log_weight: float, log_h: float, log_worth: float) -> float:
    """The score of a parked path that the guide has just seen, in units of the steering's worth."""
    steering, trace = work.steering, work.trace
    total, parent, top, born, began = 0.0, -1, work.stack, 0, path.epoch
    log_before, log_weighed, grace = -math.inf, -math.inf, 0.0
    while True:
        excess = log_weight + log_h - log_worth
        fall = max(log_before - log_h, log_weighed - log_weight - log_h)
        grace = min(fall, _MOST_GRACE) if fall > _FALL else max(grace - _FADING, 0.0)
        hoped = excess + grace
        goes_on = work.ticks < work.last_tick and not is_halted(work)
        work.cut_short += not goes_on
        if work.detour:
            log_worth += excess
        elif hoped < steering.low:
            goes_on &= random(work) < math.exp(hoped - steering.low) / 2
            log_weight += steering.low + math.log(2) - hoped
        elif excess > steering.high and goes_on:
            copies = int(min(math.exp(min(excess, 10.0)) + 0.5, _MOST_COPIES))
            log_weight -= math.log(copies)
            top = _push(work, top, path, copies - 1, log_weight, parent)
            born += copies - 1
            if trace is not None and born > _MOST_COPIES:  # A poor guide must not stall its lesson.
                log_worth, born = log_worth + math.log(2), 0
        while True:
            if goes_on:
                log_before, log_weighed = log_h, log_weight + log_h
                row = _open_row(work, path, log_h, log_weight, log_worth, parent)
                height = over_usual(work, log_h)
                duration = _tick(work, path, path.epoch - began, height > _UNCUT)
                log_weight += work.log_ratio
                if height > UNUSUAL and path.followed is None:
                    work.away += math.exp(log_weight) * duration
                if work.score != 0:
                    total += _collect(work, log_weight - steering.log_worth, path.epoch - began)
                parent, work.score = _close_row(work, row), 0.0
                if not work.is_over:
                    break
            if top == work.stack:
                return total
            waiting = view(_Waiting, top - _WAITING_SIZE)
            path, log_weight = load(work, work.copy, waiting.path), waiting.log_weight
            parent, waiting.copies = waiting.parent, waiting.copies - 1
            top = top if waiting.copies else waiting.path
            goes_on = work.ticks < work.last_tick and not is_halted(work)
            if goes_on:
                log_h, grace = look(work, path, log_weight), 0.0
        work.log_weight = log_weight
        log_h, log_spared = steering.guide(work), 0.0
        judge_twist(work, path, log_h - log_before)
        if path.is_at_cut and path.followed is None:
            work.stratum = stratum_of(path)
            log_spared = math.log1p(-cut_chance(work, log_h))
        log_weight += log_spared
        if trace is not None and parent >= 0:
            trace.numbers[Tick.COLUMNS * parent + Tick.LOG_NEXT] = log_h + log_spared


@routine
def look(work: Work, path: Path, log_weight: float) -> float:
    """Park a path that was just loaded, show it to the guide, and return ln h."""
    work.is_twisting, work.log_weight, work.score = True, log_weight, 0.0
    for mark in range(work.goal.marks + 1):
        work.tick_marks[mark] = 0
    look_at_queues(path)
    park(path, False)
    work.stratum = stratum_of(path)
    return work.steering.guide(work)


@routine
def _tick(work: Work, path: Path, age: float, is_far: bool) -> float:
    """Hold the multipliers for some events, and return the time that passed."""
    goal, steering = work.goal, work.steering
    begin_tick(work, path)
    work.ticks += 1
    allowed = age * _SHARE_OF_THE_PAST * steering.ticks_adapt
    began, end = path.epoch, max(steering.tick_time, allowed)
    events = max(steering.tick_events, int(allowed * steering.pace))
    if steering.ticks_adapt and (goal.ends_when_empty or path.followed is not None):
        events = min(events, 1 + occupancy(path) // 3)  # The path must not run dry unsteered.
    if path.next_cut < began:
        path.next_cut += steering.grid * np.ceil((began - path.next_cut) / steering.grid)
    to_horizon, to_cut, to_deadline = goal.horizon - began, path.next_cut - began, math.inf
    if is_far:
        to_cut = math.inf
    if path.followed is not None:
        stayed = began - path.followed_since - rounding(path)
        to_cut, to_deadline = math.inf, max(goal.deadline - stayed, 0.0)
        if stayed < goal.promise:
            end = min(end, max((goal.promise - stayed) / 4, 0.5 / steering.pace))
    end = np.ceil(min(end, max(min(to_horizon, to_deadline) / 4, 0.5 / steering.pace)))
    work.end = end = max(min(min(end, to_cut), min(to_horizon, to_deadline)), 0.0)
    if path.has_begun:
        redraw(path)
    else:
        begin(path)
        work.surprise = math.inf
    is_at_end = advance(path, events)
    path.is_at_cut = is_at_end and end >= to_cut
    if path.is_at_cut:
        path.next_cut += steering.grid
    if is_at_end and end >= to_deadline:
        work.is_over, work.reached_now = True, goal.sums
        earn(work, 1.0, math.inf)
    elif is_at_end and end >= to_horizon:
        at_horizon(work)
    park(path, True)
    end_tick(work)
    return path.epoch - began


@routine
def _collect(work: Work, log_weight: float, time: float) -> float:
    weight = math.exp(log_weight)
    for mark in range(work.goal.marks + 1):
        work.marks[mark] += weight * work.tick_marks[mark]
        work.tick_marks[mark] = 0
    work.reached[work.reached_now] += weight * work.score
    work.climb += weight * work.score * time
    return weight * work.score


@routine
def _push(work: Work, top: int, path: Path, copies: int, log_weight: float, parent: int) -> int:
    if top + path.size + _WAITING_SIZE > work.stack_end:
        raise OutOfRoomError
    copy_bytes(top, address_of(path), path.size)
    waiting = view(_Waiting, top + path.size)
    waiting.path, waiting.copies = top, copies
    waiting.log_weight, waiting.parent = log_weight, parent
    return top + path.size + _WAITING_SIZE


@routine
def _open_row(
    work: Work, path: Path, log_h: float, log_weight: float, log_worth: float, parent: int
) -> int:
    trace = work.trace
    if trace is None or work.detour:
        work.detour = max(work.detour - 1, 0)
        return -1
    row, size = trace.ticks, 4 * work.tables.features
    copy_bytes(address_of(trace.features) + row * size, address_of(work.features), size)
    numbers, first = trace.numbers, Tick.COLUMNS * row
    numbers[first + Tick.LOG_H], numbers[first + Tick.LOG_WEIGHT] = log_h, log_weight
    numbers[first + Tick.WORTH], numbers[first + Tick.PARENT] = (
        log_weight + log_h - log_worth,
        parent,
    )
    numbers[first + Tick.TIME], numbers[first + Tick.RUN] = path.epoch, work.run
    return row


@routine
def _close_row(work: Work, row: int) -> int:
    trace = work.trace
    if trace is None:
        return -1
    for index in range(trace.touched):
        cell = trace.touched_cells[index]
        for column in range(3):
            trace.entry_numbers[3 * trace.entries + column] = trace.sums[4 * cell + column]
        for column in range(4):
            trace.sums[4 * cell + column] = 0
        trace.entry_cells[trace.entries] = cell
        trace.entries += row >= 0
    trace.touched = 0
    if row >= 0:
        numbers, first = trace.numbers, Tick.COLUMNS * row
        numbers[first + Tick.LOG_RATIO], numbers[first + Tick.SCORE] = work.log_ratio, work.score
        numbers[first + Tick.LOG_NEXT], numbers[first + Tick.LAST_ENTRY] = -math.inf, trace.entries
        trace.ticks += 1
    if trace.ticks == trace.room or trace.entries + work.tables.cells > trace.entry_room:
        work.last_tick = work.enough_ticks = 0
    return row
