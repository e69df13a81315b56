"""Lists the Markov chain of a model whose laws are of phase type, by running its handlers.

From each state every clock moves to each next phase or fires, and every way in which the handler's
choices can fall is tried. Clocks that take no time then fire, in their order. No time passes,
but for a move to the next slot of a timetable. A fixed clock's phase is the slots that it has left.
"""

import enum
import math

from isframework.base.compiled import inline, kernel, routine
from isframework.base.structs.layout import Fixed, Floats, Ints
from isframework.base.structs.lowering import address_of, copy_bytes, view, words_at
from isframework.engines.clocks.events import EndlessError, StoppedError, begin, fire, load
from isframework.engines.clocks.features import count
from isframework.engines.clocks.goals import look_at_queues
from isframework.engines.clocks.identity import Identity, identify, mixed, sort_of
from isframework.engines.clocks.structs import OnSet, Path, Work
from isframework.engines.clocks.twisting import script_choice
from isframework.models.clocks.records import Timer
from isframework.solver.search import ENDED, OUTSIDE, OVERFLOW

COPY = 2**32
"""What is added to the target of a move on which a customer begins to be followed."""
TURN = 2**33
"""What is added to that of a move at the end of a slot, which has a chance in place of a rate."""

_BEGIN, _TURN = 0, 1  # In place of the offset of a clock that fires.
_SERIAL = 2**48 - 1
_MOST_AT_ONCE = 100_000


class FullError(MemoryError):
    """A table is full. The state that was being read is read again, with more room."""


class Column(enum.IntEnum):
    """What is known of a state. Then come its queues, and the counts that a guide would see."""

    SCORE, DIVISOR = range(2)
    """The rates at which it earns them."""
    TURN_SCORE, TURN_DIVISOR = range(2, 4)
    """What it earns at the end of a slot."""
    SLOT, IS_INSIDE, IS_FOLLOWING, HEIGHT, EFFORT, QUEUES = range(4, 10)


class ClockPhases(Fixed):
    """The law of a kind of clock. A row of `rates` has one for each phase, and one for firing."""

    count: int
    entry: Floats
    rates: Floats


class Listing(Fixed):
    """The states found so far, nearest first. Row 0 stands for the time before `begin`.

    Attributes:
        instants: The times at which slots begin, and last the period. It is empty if there is none.
        together: The most that the `unbounded` queues may gain between them.
        highest: The most that any other whole number may rise.
        until: The kernel returns once its effort is past this.
        most_effort: Past this it does not even finish a row.
        done: How many rows have been read.
        waiting: The paths of the rows that have not, from the byte `head` to `tail`.
        ends: For each row, where its moves end.
    """

    identity: Identity
    laws: list[ClockPhases]
    instants: list[float]
    queues: list[int]
    unbounded: list[int]
    together: int
    highest: int
    first_queued: int
    first_height: int
    first_clocks: int
    step_reward: float
    step_divisor: float
    until: int
    most_effort: int
    rows: int
    done: int
    indexed: int
    row_room: int
    names: Ints
    slots: Ints
    columns: int
    table: Floats
    ends: Ints
    moves: int
    move_room: int
    targets: Ints
    rates: Floats
    waiting: Ints
    head: int
    tail: int
    waiting_room: int
    sorts: Ints


@kernel
def list_states(work_address: int, listing_address: int) -> None:
    work, listing = view(Work, work_address), view(Listing, listing_address)
    work.is_scripted, work.is_twisting, work.end, work.waiters = True, False, math.inf, 0
    while listing.indexed < listing.rows:
        listing.slots[_slot(listing, listing.names[listing.indexed])] = listing.indexed
        listing.indexed += 1
    while listing.done < listing.rows and listing.identity.effort < listing.until:
        block = address_of(listing.waiting) + listing.head
        listing.moves = listing.ends[listing.done - 1] if listing.done else 0
        row = listing.columns * listing.done
        for column in range(row, row + Column.SLOT):
            listing.table[column] = 0
        if listing.done:
            _read(work, listing, block)
            listing.head += view(Path, block).size
        else:
            _try_all(work, listing, address_of(work.tables.template), _BEGIN, 1.0)
        listing.table[row + Column.EFFORT] = listing.identity.effort
        listing.ends[listing.done] = listing.moves
        listing.done += 1


@routine
def _read(work: Work, listing: Listing, block: int) -> None:
    """Note what a state earns, and all its moves. Of clocks that are alike, one stands for all."""
    path, sorts = load(work, work.main, block), listing.sorts
    _note(path, listing)
    identify(listing.identity, path)
    timer, used = path.timers, 0
    while timer is not None:
        if timer.kind >= 0 and _pace(timer) > 0 and listing.laws[timer.kind].count:
            sort, place = sort_of(listing.identity, path, timer), 0
            while place < used and sorts[place] != sort:
                place += 3
            if place == used:
                sorts[place], sorts[place + 1] = sort, address_of(timer) - work.main
                sorts[place + 2], used = 0, used + 3
            sorts[place + 2] += 1
        timer = timer.next_made
    if len(listing.instants):
        _try_all(work, listing, block, _TURN, 1.0)
    elif not used:
        raise StoppedError
    for place in range(0, used, 3):
        offset = sorts[place + 1]
        timer = view(Timer, block + offset)
        law, pace = listing.laws[timer.kind], _pace(timer) * sorts[place + 2]
        for phase in range(law.count + 1):
            rate = pace * law.rates[timer.phase * (law.count + 1) + phase]
            if rate > 0 and phase == law.count:
                _try_all(work, listing, block, offset, rate)
            elif rate > 0:
                path = load(work, work.main, block)
                view(Timer, work.main + offset).phase = phase
                _add_move(listing, _row_of(listing, path), rate)


@inline
def _pace(timer: Timer) -> float:
    speed = timer.speed
    return 0.0 if timer.is_paused else 1.0 if speed is None else speed.value


@inline
def _note(path: Path, listing: Listing) -> None:
    work, table, row = path.work, listing.table, listing.columns * listing.done
    work.step_reward = work.step_divisor = 0.0
    look_at_queues(path)
    count(path)
    table[row + Column.SCORE] = path.rate * work.tables.scale
    table[row + Column.DIVISOR] = path.divisor_rate * work.tables.scale
    listing.step_reward, listing.step_divisor = work.step_reward, work.step_divisor
    table[row + Column.SLOT] = _slot_of(listing, path)
    table[row + Column.IS_INSIDE] = work.is_inside
    table[row + Column.IS_FOLLOWING] = path.followed is not None
    counts = row + Column.QUEUES + len(listing.queues)
    for index in range(len(listing.queues)):
        table[row + Column.QUEUES + index] = words_at(address_of(path))[listing.queues[index]]
    for index in range(work.tables.counts + work.tables.aged):
        table[counts + index] = work.counts[index]


@routine
def _try_all(work: Work, listing: Listing, block: int, offset: int, rate: float) -> None:
    """Add the moves by which the clock at an `offset` of a path fires.

    A move on which a customer begins to be followed is a copy of another, and earns nothing.
    """
    row, work.script_length = (
        listing.columns * listing.done + Column.TURN_SCORE * (offset == _TURN),
        0,
    )
    while True:
        path = load(work, work.main, block)
        serial, was_following = path.serial, path.followed is not None
        work.script_place, work.script_chance = 0, 1.0
        work.score, work.divisor = listing.step_reward, listing.step_divisor
        path.epoch += 2 * work.goal.follows  # Those who came before have stayed for some time.
        if offset == _BEGIN:
            begin(path)
        elif offset == _TURN:
            _turn(listing, path)
        else:
            fire(path, view(Timer, work.main + offset))
        _fire_at_once(listing, path, serial, offset <= _TURN)
        if offset <= _TURN and len(listing.instants):
            slot = _slot_of(listing, path)
            path.origin = (listing.instants[slot] + listing.instants[slot + 1]) / 2
        is_copy = path.followed is not None and not was_following
        if work.is_over:
            is_reached = work.score > 0 and work.goal.on_set != OnSet.EARN_REWARDS
            target = OVERFLOW if is_reached else ENDED
        else:
            _choose_phases(listing, path, serial)
            target = _row_of(listing, path) if work.script_chance > 0 else ENDED
        chance = rate * work.script_chance
        if not is_copy:
            listing.table[row + Column.SCORE] += chance * work.score
            listing.table[row + Column.DIVISOR] += chance * work.divisor
        if chance > 0:
            _add_move(listing, target + COPY * is_copy + TURN * (offset == _TURN), chance)
        if not _next_script(work):
            return
        if listing.identity.effort > listing.most_effort:
            raise OverflowError("an event can fall in too many ways for an exact solve")


@inline
def _next_script(work: Work) -> bool:
    length = work.script_place
    while length and work.script[length - 1] + 1 == work.script_options[length - 1]:
        length -= 1
    if length:
        work.script[length - 1] += 1
    work.script_length = length
    return length > 0


@inline
def _slot_of(listing: Listing, path: Path) -> int:
    slot = 0
    while slot + 2 < len(listing.instants) and listing.instants[slot + 1] <= path.origin:
        slot += 1
    return slot


@inline
def _turn(listing: Listing, path: Path) -> None:
    path.origin = listing.instants[(_slot_of(listing, path) + 1) % (len(listing.instants) - 1)]
    path.work.score = path.work.divisor = 0.0
    timer = path.timers
    while timer is not None:
        if timer.kind >= 0 and listing.laws[timer.kind].count == 0 and timer.phase:
            timer.phase -= 1
        timer = timer.next_made


@inline
def _slots_in(listing: Listing, path: Path, timer: Timer, is_at_instant: bool) -> int:
    """How many slots a new fixed clock lasts."""
    instants, slot, count = listing.instants, _slot_of(listing, path), 0
    time = left = (timer.due - timer.start) / path.work.tables.scale
    while left > 1e-9 * time and is_at_instant and len(instants):
        left -= instants[slot + 1] - instants[slot]
        slot, count = (slot + 1) % (len(instants) - 1), count + 1
    if abs(left) > 1e-9 * time:
        raise OverflowError("a fixed time has no phases, so there is no exact solve")
    return count


@routine
def _fire_at_once(listing: Listing, path: Path, serial: int, is_at_instant: bool) -> None:
    for _ in range(_MOST_AT_ONCE):
        first, timer = view(Timer, 0), path.timers
        while timer is not None:
            if timer.kind >= 0 and listing.laws[timer.kind].count == 0:
                if timer.order & _SERIAL >= serial:
                    timer.phase = _slots_in(listing, path, timer, is_at_instant)
                if timer.phase and (timer.is_paused or timer.speed is not None):
                    raise OverflowError("a fixed time has no phases, so there is no exact solve")
                is_due = timer.phase == 0 and _pace(timer) > 0
                if is_due and (first is None or timer.order < first.order):
                    first = timer
            timer = timer.next_made
        if first is None or path.work.is_over:
            return
        path.work.score += path.work.step_reward
        path.work.divisor += path.work.step_divisor
        fire(path, first)
    raise EndlessError


@routine
def _choose_phases(listing: Listing, path: Path, serial: int) -> None:
    """Give each new clock its first phase. A run of clocks that are alike gets them in order."""
    work, timer, before = path.work, path.timers, view(Timer, 0)
    alike = ties = 0
    while timer is not None:
        is_new = timer.kind >= 0 and timer.order & _SERIAL >= serial
        if is_new and listing.laws[timer.kind].count:
            law, timer.phase = listing.laws[timer.kind], 0
            if law.entry[0] < 1:
                is_alike = before is not None and _key(before) == _key(timer)
                least = before.phase if is_alike else 0
                timer.phase = least + script_choice(work, law.count - least)
                alike = alike + 1 if is_alike else 1
                ties = ties + 1 if is_alike and timer.phase == least else 1
                work.script_chance *= law.entry[timer.phase] * alike / ties
                before = timer
        timer = timer.next_made


@inline
def _key(timer: Timer) -> int:
    owner, speed = address_of(timer.owner), address_of(timer.speed)
    return mixed(mixed(mixed(2 * timer.kind + timer.is_paused, timer.index), owner), speed)


@routine
def _row_of(listing: Listing, path: Path) -> int:
    """The row of a path's state, which is added if it is new, or else OUTSIDE."""
    identity, queued = listing.identity, 0
    name = identify(identity, path)
    slot = _slot(listing, name)
    if listing.slots[slot]:
        return int(listing.slots[slot])
    for word in listing.unbounded:
        queued += words_at(address_of(path))[word]
    if listing.done == 0:
        listing.first_queued = max(listing.first_queued, queued)
        listing.first_height = max(listing.first_height, identity.height)
        listing.first_clocks = max(listing.first_clocks, identity.clocks)
    more_clocks = (identity.clocks - listing.first_clocks) // 2
    height = max(identity.height - listing.first_height, more_clocks)
    if queued - listing.first_queued > listing.together or height > listing.highest:
        return OUTSIDE
    if listing.rows == listing.row_room or listing.tail + path.size > listing.waiting_room:
        raise FullError
    copy_bytes(address_of(listing.waiting) + listing.tail, address_of(path), path.size)
    row, listing.tail = listing.rows, listing.tail + path.size
    listing.slots[slot], listing.names[row] = row, name
    listing.table[listing.columns * row + Column.HEIGHT] = height
    listing.rows = listing.indexed = row + 1
    return row


@inline
def _slot(listing: Listing, name: int) -> int:
    mask = 2 * listing.row_room - 1
    slot = name & mask
    while listing.slots[slot] and listing.names[listing.slots[slot]] != name:
        slot = (slot + 1) & mask
    return slot


@routine
def _add_move(listing: Listing, target: int, rate: float) -> None:
    move = listing.ends[listing.done - 1] if listing.done else 0
    while move < listing.moves and listing.targets[move] != target:
        move += 1
    if move == listing.move_room:
        raise FullError
    if move == listing.moves:
        listing.targets[move], listing.rates[move], listing.moves = target, 0.0, move + 1
    listing.rates[move] += rate
