"""The compiled twin of `State`. Its methods are described there."""

import math
from typing import Any, TypeVar

import numpy as np

from isframework.base.compiled import exponential, inline, routine
from isframework.base.structs.layout import WORD
from isframework.base.structs.lowering import address_of, either, view
from isframework.engines.clocks import goals
from isframework.engines.clocks.heap import reading, reschedule, schedule, unschedule
from isframework.engines.clocks.structs import Kind, OnCustomer, Path, Variables
from isframework.engines.clocks.timers import allocate, begin_timer, clear, end_timer, time_at
from isframework.engines.clocks.twisting import choose, level_at_once, random, script_choice
from isframework.models.clocks.records import Customer, Record, Speed, Timer

R = TypeVar("R", bound=Record)
C = TypeVar("C", bound=Customer)

_CANCEL, _PAUSE, _RESUME = range(3)


class CompiledState(Variables):
    @property
    def now(self) -> float:
        path = self._path
        return path.origin + (path.epoch + path.now) / path.work.tables.scale

    def start(
        self,
        clock: int,
        owner: Any = None,
        count: int = 1,
        speed: Speed | None = None,
        aged: bool = False,
    ) -> None:
        _start(self._path, clock, either(owner, Record), either(owner, 0), count, speed, aged)

    def after(self, time: float, clock: int, owner: Any = None, speed: Speed | None = None) -> None:
        _after(self._path, time, clock, either(owner, Record), either(owner, 0), speed)

    def cancel(self, clock: int, owner: Any = None) -> None:
        _change(self._path, clock, either(owner, Record), either(owner, 0), _CANCEL)

    def pause(self, clock: int, owner: Any = None) -> None:
        _change(self._path, clock, either(owner, Record), either(owner, 0), _PAUSE)

    def resume(self, clock: int, owner: Any = None) -> None:
        _change(self._path, clock, either(owner, Record), either(owner, 0), _RESUME)

    def set_speed(self, speed: Speed, value: float) -> None:
        path = self._path
        if speed is None or not 0 <= value < math.inf:
            raise ValueError("a speed must be finite, and not negative")
        if value != speed.value:
            speed.reading += speed.value * (path.now - speed.since)
            speed.since, speed.value = path.now, value
            reschedule(path, speed)

    def draw(self, clock: int) -> float:
        work = self._path.work
        kind = _with_law(work.tables.kinds[clock])
        if kind.is_fixed:
            return kind.mean / work.tables.scale
        if work.is_scripted:
            return goals.scripted_value(work, kind) / work.tables.scale
        level = level_at_once(work, kind) if work.is_twisting else exponential(work.stream)
        return time_at(kind, level) / work.tables.scale

    def chance(self, branch: int, chance: float) -> bool:
        work = self._path.work
        work.chances[0], work.chances[1] = 1 - chance, chance
        return choose(work, work.tables.branches[branch], address_of(work.chances), 2) == 1

    def branch(self, branch: int, chances: Any) -> int:
        work, first = self._path.work, address_of(chances) + WORD
        _require_fractions(chances[0])
        return choose(work, work.tables.branches[branch], first, len(chances))

    def pick(self, count: int) -> int:
        work = self._path.work
        if count < 1:
            raise ValueError("there is nothing to pick from")
        if not work.is_scripted:
            return int(random(work) * count)
        work.script_chance /= count
        return script_choice(work, count)

    def new(self, record: type[R]) -> R:
        return _new(self._path, record)  # type: ignore[arg-type, return-value]

    def free(self, part: Record) -> None:
        _free(self._path, part)

    def arrive(self, record: type[C] = Customer, counts: bool = True) -> C:  # type: ignore[assignment]
        customer = view(Customer, _new(self._path, record))  # type: ignore[arg-type]
        if counts:
            goals.arrives(self._path, customer)
        return customer  # type: ignore[return-value]

    def followed(self, record: type[C] = Customer) -> C | None:  # type: ignore[assignment]
        customer = self._path.followed
        is_one = customer is not None and customer._type == record  # type: ignore[comparison-overlap]
        return view(Customer, address_of(customer) * is_one)  # type: ignore[return-value]

    def wait(self, customer: Customer, queue: int = 0) -> None:
        goal = self._path.work.goal
        if goal.on_customer == OnCustomer.WAIT and queue == goal.queue:
            goals.waits(self._path, customer)

    def serve(self, customer: Customer) -> None:
        if customer._is_waiting:
            customer._is_waiting = False
            goals.is_served(self._path, customer, customer._queued)

    def leave(self, customer: Customer) -> None:
        if customer._is_counted and self._path.work.goal.on_customer == OnCustomer.STAY:
            goals.is_served(self._path, customer, customer._arrived)
        _free(self._path, customer)

    def lose(self, customer: Customer, queue: int = 0, cause: int = 0) -> None:
        goals.is_lost(self._path, customer, queue, cause)
        _free(self._path, customer)

    def _earn_at(self, rate: float, divisor_rate: float) -> None:
        path = self._path
        scale = path.work.tables.scale
        path.rate, path.divisor_rate = rate / scale, divisor_rate / scale

    def _tabulate(self, numbers: Any, out: Any) -> None:
        memo = self._path.work.model_memo
        assert memo is not None
        for index in range(memo.size):
            memo.asked[index] = numbers[index]
        first = memo.row()
        for index in range(memo.width):
            out[index] = memo.values[first + index]


@inline
def _require_fractions(chance: Any) -> None:
    if either(chance, -1) >= 0:
        raise TypeError("the chances of a branch must be floats")


@inline
def _kind(path: Path, clock: int, index: int) -> Kind:
    kinds = path.work.tables.kinds
    if kinds[clock].family > 1 and not 0 <= index < kinds[clock].family:
        raise IndexError("a clock with a list of laws needs the index of one as its owner")
    return kinds[clock + index] if kinds[clock].family > 1 else kinds[clock]


@inline
def _with_law(kind: Kind) -> Kind:
    if kind.mean < 0:
        raise ValueError("a clock with no law is started by `after`")
    return kind


@inline
def _touch(path: Path, kind: Kind, speed: Speed | None) -> None:
    work = path.work
    kinds = work.tables.aged
    work.touches[(work.firing if speed is None else kinds + 1) * kinds + kind.origin] += 1


@routine
def _start(
    path: Path, clock: int, owner: Record, index: int, count: int, speed: Speed | None, aged: bool
) -> None:
    tables, kind = path.work.tables, _with_law(_kind(path, clock, index))
    _touch(path, kind, speed)
    if aged and not kind.is_exponential and kind.mean > 0:
        path.work.was_aged[kind.number] = 1
        kind = tables.kinds[kind.number + tables.aged]
    for _ in range(count):
        begin_timer(path, kind, owner, index, speed, kind.mean)


@routine
def _after(
    path: Path, time: float, clock: int, owner: Record, index: int, speed: Speed | None
) -> None:
    kind = _kind(path, clock, index)
    if not 0 <= time < math.inf:
        raise ValueError("a time must be finite, and not negative")
    if kind.mean >= 0:
        raise ValueError("`after` is for a clock that has no law")
    _touch(path, kind, speed)
    begin_timer(path, kind, owner, index, speed, np.rint(time * path.work.tables.scale))


@routine
def _change(path: Path, clock: int, owner: Record, index: int, change: int) -> None:
    kinds, wanted = path.work.tables.kinds, _kind(path, clock, index).number
    timer = path.timers if owner is None else owner._timers
    while timer is not None:
        later = timer.next_made if owner is None else timer.next_owned
        is_owned = timer.kind >= 0 and timer.owner is owner and timer.index == index
        if is_owned and kinds[timer.kind].origin == wanted:
            _touch(path, kinds[wanted], timer.speed)
            if change == _CANCEL:
                end_timer(path, timer, False)
            else:
                _hold(path, timer, change == _PAUSE)
        timer = later


@inline
def _hold(path: Path, timer: Timer, is_paused: bool) -> None:
    before = reading(path, timer)
    unschedule(path, timer)
    timer.is_paused = is_paused
    shift = reading(path, timer) - before
    timer.start, timer.due = timer.start + shift, timer.due + shift
    schedule(path, timer)


@routine
def _new(path: Path, number: int) -> Record:
    """A free record's `_serial` is where the next free one of its class lies."""
    size, spare = path.work.tables.sizes[number], path.spare_records[number]
    record = view(Record, address_of(path) + spare if spare else allocate(path, size))
    path.spare_records[number] = record._serial if spare else 0
    clear(address_of(record), size)
    record._type = number
    return record


@routine
def _free(path: Path, record: Record) -> None:
    number, line = record._type, record._line
    if number == 0:
        raise ValueError("a record was freed twice")
    while record._timers is not None:
        _touch(path, path.work.tables.kinds[record._timers.kind], None)
        end_timer(path, record._timers, False)
    if line is not None:
        line.remove(record)
    if record is path.followed:
        path.work.is_over = True
    record._type, record._serial = 0, path.spare_records[number]
    path.spare_records[number] = address_of(record) - address_of(path)
