"""The kernel: plain main paths, and the trees of weighted copies that grow from them.

A main path is *cut* now and then, just before a source rings while the system is in its box of
usual states. Each cut launches a tree, whose paths end at their own next cuts. So the trees' scores
add up to an unbiased picture of the main path's, whatever the box, and if it never empties too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from isframework import Array
from isframework.compiled import inline, kernel, uniform
from isframework_plugins.clocks.dynamics import list_wanted, ring
from isframework_plugins.clocks.path import Path, is_cramped, next_clock
from isframework_plugins.clocks.starts import Goal, Start, begin, is_reached, is_within
from isframework_plugins.clocks.tables import SOURCE, Net, record
from isframework_plugins.windows.cells import Cells, locate, note_modes, note_rungs
from isframework_plugins.windows.copies import copies_for, draw_clocks, pop, push
from isframework_plugins.windows.table import (
    LAUNCH,
    MOST_COUNT,
    NOWHERE,
    Windows,
    move_between,
    target_of,
)

RULES = record(
    f8="burn until chance first_cut oldest horizon span late late_prize "
    "set_prize home_prize time_inside per_time per_opening",
    i8="at_start launches least greatest top stops has_home has_modes moments",
)
"""What is launched, where it is cut, and what it earns.

A run is one tree `at_start`. Or else its main path launches one at each cut from the time `burn`
on, until it has made `launches` or its time is past `until`.

From the time `first_cut`, a path is cut with some `chance` if it is in the box, with a population
from `least` to `greatest`, no rung above `top` and no age above `oldest`.

No path outlasts the `horizon`. One that `stops` at the set earns `set_prize` there, or `late_prize`
after the time `late`. One that `has_home` earns `home_prize` there. It also scores `time_inside`
the set, and the customers that are marked. The divisor takes `per_time`, `per_opening` of a busy
cycle, and the customers that are counted.

A cell tells `moments` of a `span` of age apart. The age is the time itself if there is a horizon,
or else the longest wait in the cells' lines, or else the oldest customer's stay.
"""
AGE_UNITS = 4096
"""A trace gives the age in so many parts of the span."""
TOTALS = record(i8="steps main_steps launches runs moves traced cramped")

_NEXT_RUNG = math.exp(-1)
_GOING, _BEGUN, _CUT, _SPLIT, _OVER = range(5)


class Walk(NamedTuple):
    """All that is fixed about some trees but their windows.

    Attributes:
        net: The network.
        start: Where main paths begin.
        goal: The set, and home.
        box: The greatest usual length of each queue.
        rules: One record of `RULES`.
        cells: How to find a cell.
    """

    net: Net
    start: Start
    goal: Goal
    box: Array
    rules: Array
    cells: Cells


class Harvest(NamedTuple):
    """What the kernel writes.

    Attributes:
        scores: The sum of each run's weighted scores.
        divisors: The same of its divisors.
        totals: One record of `TOTALS`.
        moves: For a pilot, a hash table of `MOVE`.
        trace: For a survey, a row for each cut in place of a tree: the age, the top rung, and the
            queues.
    """

    scores: Array
    divisors: Array
    totals: Array
    moves: Array
    trace: Array


@kernel
def grow(
    walk: Walk,
    windows: Windows,
    out: Harvest,
    path: Path,
    stack: Array,
    limit: int,
    stream: Array,
    halt: Array,
) -> None:
    """Make runs, each a main path with its trees, until `out` is full.

    Args:
        walk: What to walk.
        windows: The target weights.
        out: Where to write.
        path: Room for one path, with a `TREE_HEAD`.
        stack: Room for the copies that wait.
        limit: A pilot launches no tree after its trees took this many steps, and stops at twice it.
        stream: The source of randomness.
        halt: Stops the work when it is set.
    """
    net, head, totals, top = walk.net, path.head[0], out.totals[0], 0
    head.phase = _OVER
    while not (halt[0] or totals.steps > 2 * limit or 2 * totals.moves > len(out.moves)):
        again = head.phase == _OVER and top > 0
        if again:
            top = pop(path, stack, top)
            again = not head.main
        is_between = head.main or head.phase == _OVER
        if is_between and totals.steps + (totals.main_steps >> 2) >= limit:
            return
        if head.phase == _OVER:
            if totals.runs == len(out.scores):
                return
            _begin_run(walk, path, totals, windows.most > 1, stream)
        draw_clocks(net, walk.cells.ladders, path, again, stream)
        if head.phase == _SPLIT or (head.phase == _CUT and head.main and head.waiting):
            top = _branch(walk, path, stack, top, totals)
        if top < 0 or is_cramped(path):
            totals.cramped = 1
            return
        weight = head.weight
        _advance(walk, path, stream)
        if head.main:
            _follow_main(walk, path, out)
        else:
            _weigh(walk, windows, path, out, weight, stream)


@inline
def _begin_run(walk: Walk, path: Path, totals: Any, boosted: bool, stream: Array) -> None:
    head, at_start = path.head[0], walk.rules[0].at_start
    begin(walk.net, path, walk.start, boosted and at_start > 0, stream)
    head.phase, head.main, head.cell = _BEGUN, 1 - at_start, LAUNCH
    totals.runs += 1
    totals.launches += at_start


@inline
def _branch(walk: Walk, path: Path, stack: Array, top: int, totals: Any) -> int:
    """Save the copies of a path that has split, or the main path as it launches a tree."""
    head = path.head[0]
    head.phase = _CUT if head.main else _GOING
    head.launches += head.main
    if not head.main or head.launches < walk.rules[0].launches:
        top = push(path, stack, top)
    totals.launches += head.main
    head.main, head.boosted = 0, 1
    return top


@inline
def _advance(walk: Walk, path: Path, stream: Array) -> None:
    """Take one step. It leaves its score in `marked`, its divisor in `counted`, and a `phase`."""
    net, rules, head = walk.net, walk.rules[0], path.head[0]
    phase, (clock, time) = head.phase, next_clock(net, path)
    longest = rules.span / rules.moments if 0 <= _age(walk, path) < rules.span else math.inf
    is_pause = phase == _BEGUN or time - head.now > longest
    if is_pause:  # So that a path can be split as it ages, though nothing happens.
        time = head.now if phase == _BEGUN else head.now + longest
    is_inside = rules.time_inside and is_reached(walk.goal, path)
    head.marked, head.counted = is_inside * (time - head.now), rules.per_time * (time - head.now)
    head.now, head.ticked, head.phase = time, 0, _GOING
    entry = path.records[clock]
    is_source, had_rung = net.kinds[entry.kind].role == SOURCE, entry.mark
    if head.epoch + time > (rules.until if head.main else rules.horizon):
        head.phase = _OVER
        return
    if is_source and not is_pause and phase != _CUT and _is_cut(walk, path, stream):
        head.phase = _CUT if head.main else _OVER
        return
    if had_rung & 1 and not is_pause:
        head.ticked = clock if (had_rung + 1) >> 1 < walk.cells.ladders[entry.kind].rungs else 0
        entry.mark = had_rung + 1 + (head.ticked > 0 and uniform(stream) < _NEXT_RUNG)
        list_wanted(path, clock)
    elif not is_pause:
        ring(net, path, clock, stream)
    if had_rung or phase == _BEGUN:
        note_rungs(net, path)
    if rules.has_modes and (is_source or phase == _BEGUN):
        note_modes(net, walk.cells, path)
    head.counted += rules.per_opening * (phase == _CUT and head.population > 0)
    _judge(walk, path)


@inline
def _judge(walk: Walk, path: Path) -> None:
    rules, head = walk.rules[0], path.head[0]
    if rules.stops and is_reached(walk.goal, path):
        head.marked = rules.late_prize if head.epoch + head.now > rules.late else rules.set_prize
        head.phase = _OVER
    elif rules.has_home and not head.main and is_within(walk.goal.home, path):
        head.marked, head.phase = rules.home_prize, _OVER


@inline
def _is_cut(walk: Walk, path: Path, stream: Array) -> bool:
    rules, head = walk.rules[0], path.head[0]
    if not (rules.least <= head.population <= rules.greatest and is_within(walk.box, path)):
        return False
    is_usual = head.top <= rules.top and not head.rare and head.epoch + head.now >= rules.first_cut
    is_usual = is_usual and _age(walk, path) <= rules.oldest
    return bool(is_usual and (rules.chance == 1 or uniform(stream) < rules.chance))


@inline
def _age(walk: Walk, path: Path) -> float:
    """How far into its span the path is, or −1."""
    rules, head = walk.rules[0], path.head[0]
    if not rules.span:
        return -1.0
    if rules.horizon < math.inf:
        return float(head.epoch + head.now)
    age = head.now - path.records[head.oldest].born if head.oldest else -1.0
    for index in range(len(walk.cells.lines)):
        line = walk.cells.lines[index]
        first = path.queues[line.node].first
        age = max(age, (head.now - path.records[first].start) * line.scale if first else -1.0)
    return float(age)


@inline
def _moment(walk: Walk, path: Path) -> int:
    """The rough age, and where the oldest customer is."""
    rules, age = walk.rules[0], _age(walk, path)
    if age < 0:
        return 0
    oldest = path.head[0].oldest
    node = walk.net.kinds[path.records[oldest].kind].node if oldest else 0
    return int(int(min(age / rules.span, 1.0) * rules.moments) * 128 + node)


@inline
def _follow_main(walk: Walk, path: Path, out: Harvest) -> None:
    head, totals = path.head[0], out.totals[0]
    totals.main_steps += 1
    head.waiting = head.phase == _CUT and head.epoch + head.now >= walk.rules[0].burn
    if head.phase == _CUT and totals.traced < len(out.trace):
        age = _age(walk, path)
        out.trace[totals.traced, 0] = age / walk.rules[0].span * AGE_UNITS if age > 0 else 0.0
        out.trace[totals.traced, 1] = head.top
        for node in range(len(path.queues)):
            out.trace[totals.traced, node + 2] = path.queues[node].length
        totals.traced += 1


@inline
def _weigh(
    walk: Walk, windows: Windows, path: Path, out: Harvest, weight: float, stream: Array
) -> None:
    """Add up what a step from this weight earned, and then split the path, or thin it out."""
    head, totals = path.head[0], out.totals[0]
    totals.steps += 1
    if head.ticked and head.target and head.phase != _OVER:
        _steer(walk, windows, path, stream)
    out.scores[np.uint64(totals.runs - 1)] += head.weight * head.marked
    out.divisors[np.uint64(totals.runs - 1)] += head.weight * head.counted
    cell = NOWHERE if head.phase == _OVER else locate(walk.cells, path, _moment(walk, path))
    if len(out.moves):
        move = move_between(out.moves, head.cell, cell)
        count = min(weight / head.target, MOST_COUNT) if head.target else 1.0
        count *= head.weight / weight
        totals.moves += move.count == 0
        move.count += count
        move.score += count * head.marked
        move.spent += count * head.counted
    if cell != NOWHERE:
        head.cell, head.target = cell, target_of(windows, cell)
        copies = copies_for(path, windows, stream)
        head.phase = _SPLIT if copies > 1 else _GOING if copies else _OVER


@inline
def _steer(walk: Walk, windows: Windows, path: Path, stream: Array) -> None:
    """Choose again whether the clock that has ticked will tick once more, by what each is worth.

    Where one long service is the way to the event, this draws it directly, with no splitting.
    """
    head, entry = path.head[0], path.records[path.head[0].ticked]
    ringing = ticking = 0.0
    for ticks in range(2):
        entry.mark = entry.mark & ~1 | ticks
        note_rungs(walk.net, path)
        ringing, ticking = (
            ticking,
            target_of(windows, locate(walk.cells, path, _moment(walk, path))),
        )
    odds = ringing / ticking if ringing and ticking else 1.0
    chance = min(max(1 / (1 + (1 / _NEXT_RUNG - 1) / odds), 0.1), 0.97)
    if uniform(stream) < chance:
        head.weight *= _NEXT_RUNG / chance
    else:
        head.weight *= (1 - _NEXT_RUNG) / (1 - chance)
        entry.mark -= 1
        note_rungs(walk.net, path)
