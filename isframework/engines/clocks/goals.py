"""What a path earns, and where it ends."""

import math

from isframework.base.compiled import inline, routine
from isframework.base.structs.layout import WORD
from isframework.base.structs.lowering import address_of, floats_at, view, words_at
from isframework.engines.clocks.structs import Kind, OnCustomer, OnSet, Path, Work
from isframework.engines.clocks.twisting import decides_to_follow, script_choice
from isframework.models.clocks.records import Customer, Record


@routine
def earn(work: Work, amount: float, value: float) -> None:
    """Earn an `amount` for each of the goal's marks that a time or a length exceeds."""
    goal, passed = work.goal, 0
    while passed < goal.marks and goal.mark_values[passed] < value:
        passed += 1
    work.score += amount * goal.mark_prizes[passed]
    work.tick_marks[passed] += amount


@inline
def rounding(path: Path) -> float:
    """What two times may differ by and be equal, once the path is too old for whole quanta."""
    return 4e-16 * path.epoch


@inline
def occupancy(path: Path) -> int:
    """How many are present. A busy cycle ends when none is."""
    goal, words, total = path.work.goal, words_at(address_of(path)), 0
    for number in range(goal.occupants):
        total += words[goal.occupant_words[number]]
    return total


@routine
def look_at_queues(path: Path) -> None:
    """Hold the queues against the set, and against the end of a busy cycle."""
    work, words = path.work, words_at(address_of(path))
    goal, place, met, nearest, closest, lacking, total = work.goal, 0, 0, math.inf, 0, 0, 0
    custom = _judged(path) if goal.is_custom else 0
    for number in range(goal.sums):
        total = int(floats_at(custom)[PROGRESS]) if custom else 0
        while not custom and place < goal.sum_ends[number]:
            total += words[goal.sum_words[place]]
            place += 1
        short = goal.thresholds[number] - total
        met, lacking = met + (short <= 0), lacking + max(short, 0)
        if short < nearest:
            nearest, closest = short, number
    work.is_inside = met >= goal.needed
    work.left = max(nearest, 0.0) if goal.needed == 1 else float(lacking)
    work.length = total if goal.marks > 1 else math.inf
    if goal.marks > 1 and goal.on_set == OnSet.STOP and total > path.peak:
        earn(work, -1.0, path.peak)
        earn(work, 1.0, total)
        path.peak = total
    if work.is_inside and goal.on_set == OnSet.STOP:
        work.is_over, work.reached_now = True, closest
        if goal.marks == 1:
            earn(work, 1.0, math.inf)
    if work.is_inside and goal.on_set == OnSet.EARN_ONCE_A_CYCLE and not path.has_overflowed:
        path.has_overflowed = True
        earn(work, 1.0, math.inf)
    if goal.watches_cycles:
        is_busy = not floats_at(custom)[HAS_ENDED] if custom else occupancy(path) > 0
        if path.was_busy and not is_busy:
            work.is_over |= goal.ends_when_empty
            work.divisor += goal.on_set == OnSet.EARN_ONCE_A_CYCLE
            path.has_overflowed = False
        path.was_busy = is_busy
    has_begun = path.was_busy or not goal.watches_cycles or work.is_over
    if goal.on_set == OnSet.EARN_REWARDS and has_begun:
        values = floats_at(custom)
        path.rate, path.divisor_rate = values[REWARDS + 1], values[REWARDS + 3]
        work.step_reward, work.step_divisor = values[REWARDS], values[REWARDS + 2]
        work.score += values[PROGRESS] * work.is_over


MOST_WAITERS = 64
PROGRESS, HAS_ENDED, REWARDS = range(3)
JUDGEMENTS = REWARDS + 4
"""What an event's own code says of some queues. A reward is so much a step, and a time."""


@routine
def _judged(path: Path) -> int:
    work, words = path.work, words_at(address_of(path))
    memo = work.event_memo
    assert memo is not None
    for index in range(memo.size):
        memo.asked[index] = words[work.goal.sum_words[index]]
    return address_of(memo.values) + WORD * memo.row()


@inline
def at_horizon(work: Work) -> None:
    work.is_over = True
    if work.goal.on_set == OnSet.EARN_AT_HORIZON and (work.is_inside or work.goal.marks > 1):
        earn(work, 1.0, work.length)


@routine
def arrives(path: Path, customer: Customer) -> None:
    work = path.work
    on_customer = work.goal.on_customer
    customer._is_counted, customer._arrived = True, path.epoch + path.now
    work.divisor += on_customer == OnCustomer.LOSS
    if on_customer == OnCustomer.LOSS or on_customer == OnCustomer.STAY:
        _offer(path, customer)


@routine
def waits(path: Path, customer: Customer) -> None:
    customer._is_waiting, customer._queued = True, path.epoch + path.now
    work = path.work
    if work.waiters == MOST_WAITERS:
        _offer(path, customer)
    elif _is_following(work):
        work.waiting[work.waiters] = address_of(customer)
        work.waiters += 1


@routine
def offer_waiters(path: Path) -> None:
    """One who was served at once cannot be late, so no path is spent on following it."""
    work = path.work
    for index in range(work.waiters):
        customer, is_repeat = view(Customer, work.waiting[index]), False
        for later in range(index + 1, work.waiters):
            is_repeat |= work.waiting[later] == work.waiting[index]
        if customer._type and customer._is_waiting and not is_repeat:
            _offer(path, customer)
    work.waiters = 0


@inline
def _is_following(work: Work) -> bool:
    return work.goal.follows and (work.is_twisting or work.is_scripted)


@routine
def _offer(path: Path, customer: Customer) -> None:
    work = path.work
    if not _is_following(work) or path.followed is not None:
        return
    if script_choice(work, 2) if work.is_scripted else decides_to_follow(work):
        path.followed, path.followed_since = customer, path.epoch + path.now
        customer.is_followed, line = True, customer._line
        if line is not None:
            line.place, line._followed, before = 0, customer._serial, view(Record, customer)
            while before is not None:
                line.place, before = line.place + 1, view(Record, before._before)


@routine
def is_served(path: Path, customer: Customer, since: float) -> None:
    work, time = path.work, path.epoch + path.now - since - rounding(path)
    work.divisor += 1
    _suffers(path, customer, time, time > work.goal.promise)


@routine
def is_lost(path: Path, customer: Customer, queue: int, cause: int) -> None:
    work = path.work
    goal = work.goal
    if goal.on_customer == OnCustomer.LOSS and customer._is_counted:
        if (goal.queue < 0 or goal.queue == queue) and (goal.cause < 0 or goal.cause == cause):
            _suffers(path, customer, math.inf, True)
    elif goal.is_failure_late and customer._is_counted:
        work.divisor += 1
        _suffers(path, customer, math.inf, True)


@inline
def _suffers(path: Path, customer: Customer, time: float, is_counted: bool) -> None:
    work = path.work
    if not _is_following(work) or customer is path.followed:
        earn(work, 1.0, time)
        work.reached_now = work.goal.sums + 1
    work.is_over |= customer is path.followed or (is_counted and work.goal.is_once)


@routine
def scripted_value(work: Work, kind: Kind) -> float:
    """The atom that the script chooses. In the table of such a law, each is a pair of knots."""
    quantile = kind.quantile
    if quantile is None or not kind.atoms:
        raise OverflowError("a value is drawn from a continuum, so its choices cannot be listed")
    place = 2 * script_choice(work, kind.atoms) + 1
    work.script_chance *= math.exp(-quantile.knots[place]) - math.exp(-quantile.knots[place + 1])
    return float(quantile.values[place])
