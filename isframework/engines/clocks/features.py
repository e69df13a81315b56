"""What a guide sees of a path. It is derived from the model's form, and `Layout` says where."""

import math

import numpy as np

from isframework.base.compiled import inline, routine
from isframework.base.structs.lowering import address_of, view, words_at
from isframework.engines.clocks.structs import Kind, Path
from isframework.engines.clocks.timers import level_at, rebase_path, rebase_timer, role_of
from isframework.engines.clocks.twisting import spend
from isframework.models.clocks.records import Timer

PER_COUNT = 3
"""A count x is seen as x, ln(1 + x) and 2^−x."""
PER_ROLE = 4
"""Of the clocks of one kind and role: their number, and three views of the oldest."""
AGE_BINS = 8
"""Of the clocks of one kind: a soft histogram of their ages."""
ORDER_STATISTICS = 7
OF_THE_GOAL = 14
HAS_NOT_BEGUN = 12
LEVELS_LEFT = 0
"""The feature that holds the distance to the set."""
TIME_LEFT = 3
"""The feature that holds the time to the promise, in events."""
IS_FOLLOWING = 6
"""The feature that says whether a customer is followed."""

_LOGS = np.log1p(np.arange(4096)).astype(np.float32) / 2
_HALVES = np.exp2(-np.arange(31.0)).astype(np.float32) * (np.arange(31) < 30)


@routine
def park(path: Path, was_twisted: bool) -> None:
    """Reduce a path to its variables and its clocks' ages, and write its features."""
    work = path.work
    tables, features, counts = work.tables, work.features, work.counts
    for index in range(tables.features):
        features[index] = 0
    for index in range(tables.aged):
        counts[tables.counts + index] = 0
    _see_variables(path)
    timer, work.oldest = path.timers, 0.0
    while timer is not None:
        if timer.kind >= 0:
            kind = tables.kinds[timer.kind]
            rebase_timer(path, timer)
            if not kind.is_fixed:
                level = level_at(kind, timer, -timer.start)
                if was_twisted:  # A path that ends amid a tie leaves clocks that are due.
                    spend(work, kind, timer.role, timer.used, level, level >= timer.target)
                timer.used = level
                if not kind.is_exponential and kind.number == kind.origin:
                    work.oldest = max(work.oldest, -timer.start)
            timer.role = role_of(path, kind, timer)
            counts[tables.counts + kind.origin] += 1
            _see_clock(path, kind, timer)
        timer = timer.next_made
    rebase_path(path)
    for index in range(tables.tallies):
        place = tables.tally_features[index]
        features[place] = _logarithm(features[place])
    _see_goal(path)


@routine
def count(path: Path) -> None:
    """Write the counts alone, and leave the path as it is."""
    tables, counts, timer = path.work.tables, path.work.counts, path.timers
    _see_variables(path)
    for index in range(tables.aged):
        counts[tables.counts + index] = 0
    while timer is not None:
        if timer.kind >= 0:
            counts[tables.counts + tables.kinds[timer.kind].origin] += 1
        timer = timer.next_made


@inline
def _logarithm(count: float) -> float:
    if count >= len(_LOGS) - 1:
        return math.log(count + 1) / 2
    whole = int(count)
    return float(_LOGS[whole] + (count - whole) * (_LOGS[whole + 1] - _LOGS[whole]))


@inline
def _see_clock(path: Path, kind: Kind, timer: Timer) -> None:
    features, pace = path.work.features, path.work.steering.pace
    if kind.feature < 0:
        return
    if kind.is_exponential:
        features[kind.feature + timer.role] += 1
        return
    place, age = kind.feature + AGE_BINS + PER_ROLE * timer.role, -timer.start
    features[place] += 1
    if kind.is_fixed:  # With no law, the oldest is the one that is due first.
        scale = kind.mean if kind.mean > 0 else path.work.steering.memory
        gone = 1 - timer.due / scale if kind.mean > 0 else scale / (scale + timer.due)
        spread = gone * (AGE_BINS - 1)
        if gone >= features[place + 2]:
            features[place + 1], features[place + 2] = age * pace, gone
            features[place + 3] = 4 / (4 + timer.due * pace)
    else:
        spread = 2.5 * math.sqrt(timer.used)
        if age * pace >= features[place + 1]:
            features[place + 1], features[place + 2] = age * pace, age / (age + kind.mean)
            features[place + 3] = timer.used / 4
    spread = min(max(spread, 0.0), AGE_BINS - 1.001)
    low = int(spread)
    features[kind.feature + low] += low + 1 - spread
    features[kind.feature + low + 1] += spread - low


@routine
def _see_variables(path: Path) -> None:
    work, words = path.work, words_at(address_of(path))
    tables, counts, place, seen = work.tables, work.counts, 0, 0
    if tables.summary_handler:
        tables.handle(work, path, tables.summary_handler, view(Timer, 0))
    for group in range(tables.groups):
        first, top, second, least, total, ties, filled = place, 0, 0, 2**62, 0, 0, 0
        while place < tables.group_ends[group]:
            value = words[tables.group_words[place]]
            ties = 1 if value > top else ties + (value == top)
            top, second = max(top, value), max(second, min(top, value))
            least, total, filled = min(least, value), total + value, filled + (value > 0)
            place += 1
        counts[seen] = top
        if place > first + 1:
            counts[seen + 1], counts[seen + 2], counts[seen + 3] = second, top - second, least
            counts[seen + 4], counts[seen + 5], counts[seen + 6] = total, ties, filled
        seen += ORDER_STATISTICS if place > first + 1 else 1
    for index in range(tables.counts):
        count, place = max(counts[index], 0.0), OF_THE_GOAL + PER_COUNT * index
        work.features[place], work.features[place + 1] = count, _logarithm(count)
        work.features[place + 2] = _HALVES[int(min(count, 30.0))]


@routine
def _see_goal(path: Path) -> None:
    """How far it is to the set, to the followed customer's promise, and to the horizon."""
    work = path.work
    features, goal, steering = work.features, work.goal, work.steering
    if goal.sums:
        features[0], features[1], features[2] = work.left, 1 / (1 + work.left), 4 / (4 + work.left)
    if goal.follows:
        stayed = 0.0 if path.followed is None else path.epoch - path.followed_since
        left = max(min(goal.deadline, goal.promise) - stayed, 0.0) * steering.pace
        features[3], features[4], features[5] = left, 1 / (1 + left), 4 / (4 + left)
        features[6], features[7] = path.followed is not None, stayed * steering.pace
    if goal.horizon < math.inf:
        left = max(goal.horizon - path.epoch, 0.0)
        features[8], features[9] = 1 / (1 + left * steering.pace), 1 / (1 + left / steering.memory)
        features[10] = 1 / (1 + left / steering.memory / 8)
        features[11] = math.log(min(left / steering.memory, 100.0) + 1e-3) / 4
    features[12], features[13] = not path.has_begun, path.has_overflowed
