"""The kernel that makes runs: plain paths, and the launches from them.

A plain path is cut at random times, with a chance that falls as h rises. What it earns between one
cut and the next is what a launch from the first earns, whose weight decays by the same rule. That
holds for any rule, and this one keeps cuts to the states that plain paths see often.
"""

import enum
import math

from isframework.base.compiled import kernel, routine
from isframework.base.structs.layout import Fixed, Floats, Ints
from isframework.base.structs.lowering import address_of, view
from isframework.engines.clocks.events import begin, fire, is_halted, load, walk
from isframework.engines.clocks.features import count, park
from isframework.engines.clocks.goals import at_horizon
from isframework.engines.clocks.structs import Goal, Path, Work
from isframework.engines.clocks.timers import begin_timer, end_timer
from isframework.engines.clocks.trees import (
    UNUSUAL,
    cut_chance,
    is_lasting,
    launch,
    look,
    over_usual,
)
from isframework.engines.clocks.twisting import random


class Run(enum.IntEnum):
    """The columns of a run's row. Then come each stratum's score and time, and then the marks."""

    TOTAL = 0
    DIVISOR = 1
    EARLY = 2
    """What was earned from the start, and from cuts before the path had settled."""
    CLIMB = 3
    """The score times the time that it took from the launch."""
    EARLY_TIME = 4
    SURVIVED = 5
    AWAY = 6
    """The weighted time that launches spent far from the usual states."""
    SEEN_AWAY = 7
    """The time that the plain path spent there."""
    GUESS = 8
    """The score as the guide's h has it."""
    LASTING_SCORE = 9
    LASTING_GUESS = 10
    """The parts of those that launches amid a rare and lasting time make."""
    LOG_H = 11
    HEIGHT = 12
    STRATUM = 13
    IS_LASTING = 14
    """Of the last launch: its ln h, how far that is above the usual, and where it began."""
    COLUMNS = 15


class Mode(enum.IntEnum):
    PLAIN = 0
    """The plain path earns for itself."""
    LAUNCH = 1
    """The plain path is only launched from."""
    OBSERVE = 2
    """The plain path is looked at from time to time."""
    RESTART = 3
    """One launch from a stored path."""


class Plan(Fixed):
    """Some runs. Each has an entry in the arrays of starts, and a row in `out`."""

    mode: int
    runs: int
    plain_goal: Goal
    launch_goal: Goal
    warm: float
    until: float
    """Plain paths count from `warm` to `until`."""
    stride: int
    """One point of the grid in this many is launched from."""
    from_start: bool
    """Whether the start is launched from, and so is the plain path before `warm`."""
    log_early: float
    """What the weight of those launches is multiplied by."""
    log_weights: Floats
    origins: Floats
    recipes: Ints
    """For each run, where its recipe lies in `cookbook`, or −1 to begin at random."""
    cookbook: Ints
    """A recipe is a script, and then the kinds to fire. Each comes after its length."""
    is_aged: Ints
    """The kinds that a recipe leaves with the time that a random instant finds left."""
    forced: Ints
    """To observe: for each run, a kind to fire at `warm`, or −1."""
    snapshots: int
    stock: int
    stock_end: int
    """To observe: where to keep copies of the path."""
    states: Ints
    is_cut: Ints
    detours: Ints
    """To restart: each path's address, whether it is launched as a cut, and its detour.

    With −1 for a cut, it is not, and its window is centred on it.
    """
    columns: int
    out: Floats


@kernel
def make_runs(work_address: int, plan_address: int) -> None:
    work, plan = view(Work, work_address), view(Plan, plan_address)
    work.run = 0
    while work.run < plan.runs and work.ticks < work.enough_ticks and not is_halted(work):
        work.climb, work.away, work.last_tick = 0.0, 0.0, work.ticks + work.run_ticks
        if plan.mode == Mode.RESTART:
            _restart(work, plan)
        elif plan.mode == Mode.OBSERVE:
            _observe(work, plan)
        else:
            _run(work, plan)
        work.run += 1


@routine
def _blank(work: Work, plan: Plan, target: int) -> Path:
    path = load(work, target, address_of(work.tables.template))
    path.origin, path.next_cut = plan.origins[work.run], work.steering.grid
    return path


@routine
def _begun(work: Work, plan: Plan) -> Path:
    """The plain path at its start."""
    path, place = _blank(work, plan, work.main), plan.recipes[work.run]
    work.goal, work.is_twisting, work.is_scripted = plan.plain_goal, False, place >= 0
    work.end, work.score, work.divisor, work.script_place, work.script_chance = (
        0.0,
        0.0,
        0.0,
        0,
        1.0,
    )
    if place < 0:
        begin(path)
        return path
    work.script_length = plan.cookbook[place]
    for index in range(work.script_length):
        work.script[index] = plan.cookbook[place + 1 + index]
    begin(path)
    place += work.script_length + 1
    for index in range(plan.cookbook[place]):
        _force(path, plan.cookbook[place + 1 + index])
    work.is_scripted, timer, tables = False, path.timers, work.tables
    while timer is not None:
        if 0 <= timer.kind < tables.aged and plan.is_aged[timer.kind]:
            aged = tables.kinds[timer.kind + tables.aged]
            end_timer(path, timer, False)
            begin_timer(path, aged, timer.owner, timer.index, timer.speed, 0.0)
        timer = timer.next_made
    return path


@routine
def _force(path: Path, origin: int) -> bool:
    timer = path.timers
    while timer is not None:
        if timer.kind >= 0 and path.work.tables.kinds[timer.kind].origin == origin:
            fire(path, timer)
            return True
        timer = timer.next_made
    return False


@routine
def _launched(work: Work, plan: Plan, path: Path, log_weight: float, is_cut: bool) -> float:
    out, row, steering = plan.out, plan.columns * work.run, work.steering
    work.goal = plan.launch_goal
    if is_cut or not path.has_begun:
        path.next_cut = path.epoch + path.now + steering.grid
    log_h = look(work, path, log_weight)
    out[row + Run.LOG_H], out[row + Run.STRATUM] = log_h, work.stratum
    out[row + Run.HEIGHT], out[row + Run.IS_LASTING] = over_usual(work, log_h), is_lasting(work)
    if is_cut:
        log_weight += math.log(cut_chance(work, log_h))
    if log_weight == -math.inf:
        return 0.0
    guess = math.exp(log_weight + log_h - steering.log_worth)
    log_worth = steering.log_worth if plan.is_cut[work.run] >= 0 else log_weight + log_h
    # The true start and a lasting time may be unlike all the rest, so they are always played out.
    if not is_cut or is_lasting(work):
        log_worth = min(log_worth, log_weight + log_h)
    score = launch(work, path, log_weight, log_h, log_worth)
    out[row + Run.GUESS] += guess
    if out[row + Run.IS_LASTING]:
        out[row + Run.LASTING_SCORE] += score
        out[row + Run.LASTING_GUESS] += guess
    return score


@routine
def _restart(work: Work, plan: Plan) -> None:
    run, work.detour = work.run, plan.detours[work.run]
    path, work.last_tick = load(work, work.copy, plan.states[run]), work.last_tick + work.detour
    score = _launched(work, plan, path, plan.log_weights[run], plan.is_cut[run] > 0)
    plan.out[plan.columns * run + Run.TOTAL] = score


@routine
def _run(work: Work, plan: Plan) -> None:
    out, row, steering = plan.out, plan.columns * work.run, work.steering
    log_weight, strata = plan.log_weights[work.run], steering.regimes * steering.slots + 1
    is_launched, step = plan.mode == Mode.LAUNCH, plan.stride * steering.grid
    if is_launched and plan.from_start:
        if plan.recipes[work.run] < 0:
            first = _blank(work, plan, work.copy)
        else:
            first = load(work, work.copy, address_of(_begun(work, plan)))
        out[row + Run.EARLY] = _launched(work, plan, first, log_weight + plan.log_early, False)
    if plan.until > 0:
        path = _begun(work, plan)
        due = (1 + int(random(work) * plan.stride)) * steering.grid if is_launched else math.inf
        is_warm, is_over = False, work.is_over
        while not (is_over or is_halted(work)):
            end = min(due, plan.until if is_warm else plan.warm)
            work.goal = plan.plain_goal
            walk(path, end)
            is_over, divisor, time = work.is_over, work.divisor, path.epoch + path.now
            if not is_warm:
                out[row + Run.EARLY_TIME] = time
            out[row + Run.SURVIVED] = time
            if not is_over and end == due and end < plan.until and (is_warm or plan.from_start):
                copy = load(work, work.copy, address_of(path))
                thinning = math.log(plan.stride) + (0.0 if is_warm else plan.log_early)
                score = _launched(work, plan, copy, log_weight + thinning, True)
                out[row + (Run.TOTAL if is_warm else Run.EARLY)] += score
                if is_warm:
                    stratum = int(out[row + Run.STRATUM])
                    out[row + Run.COLUMNS + stratum] += score
                    out[row + Run.COLUMNS + strata + stratum] += step
                    out[row + Run.SEEN_AWAY] += step * (out[row + Run.HEIGHT] > UNUSUAL)
                work.divisor = divisor
            due = due + step if end == due else due
            if is_warm and end >= plan.until:
                break
            if not is_warm and end >= plan.warm and not is_over:
                is_warm, work.climb, work.away = True, 0.0, 0.0
                if plan.warm > 0:
                    _forget(work)
        out[row + Run.DIVISOR], work.climb = work.divisor, work.climb * is_warm
        if not is_launched:
            out[row + Run.TOTAL] = _plain_score(work, path)
    out[row + Run.CLIMB], out[row + Run.AWAY] = work.climb, work.away
    for mark in range(work.goal.marks + 1):
        earned = work.marks[mark] if is_launched else work.tick_marks[mark]
        out[row + Run.COLUMNS + 2 * strata + mark] = earned
        work.marks[mark] = work.tick_marks[mark] = 0


@routine
def _forget(work: Work) -> None:
    work.score = work.divisor = 0.0
    for mark in range(work.goal.marks + 1):
        work.tick_marks[mark] = 0


@routine
def _plain_score(work: Work, path: Path) -> float:
    if not work.is_over and work.goal.horizon < math.inf:
        at_horizon(work)
    return work.score


@routine
def _observe(work: Work, plan: Plan) -> None:
    """A row holds the time, the events so far, the address of any copy, and the counts."""
    path, width = _begun(work, plan), plan.columns
    is_over, forced = work.is_over, plan.forced[work.run]
    for snapshot in range(plan.snapshots):
        time = plan.warm + (plan.until - plan.warm) * (snapshot and snapshot - random(work)) / max(
            plan.snapshots - 1, 1
        )
        if not is_over:
            walk(path, time)
            is_over = work.is_over
        if forced >= 0 and 4 * snapshot < plan.snapshots and not is_over and _force(path, forced):
            is_over, forced = work.is_over, -1
        if is_over or is_halted(work):
            return
        row = width * (work.run * plan.snapshots + snapshot)
        count(path)
        plan.out[row], plan.out[row + 1] = time, work.events
        if plan.stock + path.size <= plan.stock_end:
            park(load(work, plan.stock, address_of(path)), False)
            plan.out[row + 2], plan.stock = plan.stock, plan.stock + path.size
        for index in range(width - 3):
            plan.out[row + 3 + index] = work.counts[index]
