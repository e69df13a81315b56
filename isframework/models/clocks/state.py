"""The state that handlers act on, in plain Python. The compiled engine is tested against it."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeVar

import attrs
import numpy as np

from isframework.base.arrays import Rng
from isframework.base.errors import InputError, unknown
from isframework.models.clocks.records import Counting, Customer, Record, Speed

if TYPE_CHECKING:
    from isframework.models.clocks.form import Clock, ClockModel

CAUSES = "full", "abandoned", "timeout"

R = TypeVar("R", bound=Record)
C = TypeVar("C", bound=Customer)
Owner = Record | int | None


@attrs.define(eq=False)
class _Running:
    kind: int
    owner: Owner
    left: Fraction
    speed: Speed | None
    is_paused: bool = False

    @property
    def pace(self) -> float:
        return 0 if self.is_paused else 1 if self.speed is None else self.speed.value


@attrs.define
class Report:
    """What a step did to customers: how many came, where and why any were lost, and their times."""

    offered: int = 0
    lost: list[tuple[int, str]] = attrs.Factory(list)
    stays: list[float] = attrs.Factory(list)
    waits: list[tuple[int, float]] = attrs.Factory(list)


class State(Counting):
    """What a handler of a `ClockModel` is given. The model's variables are its attributes.

    A clock, a branch, a queue or a cause is given by its name, written out, or by its index.
    Handlers have no other source of randomness than these methods, so samplers can steer it all.

    Args:
        model: The system.
        rng: The only source of randomness.
        origin: The time at first.

    Example:
        >>> model = isf.load("example:fixed-service").model.clock_form(isf.Loss())
        >>> state = next(model.path(seed=1))
        >>> state.now
        0.0
    """

    is_compiled = False

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __init__(self, model: "ClockModel", rng: Rng, origin: float = 0.0) -> None:
        vars(self).update(model.all_variables())
        self._model, self._rng, self._now = model, rng, _exact(origin)
        self._running: list[_Running] = []
        self.report = Report()

    @property
    def now(self) -> float:
        """The time."""
        return float(self._now)

    def start(
        self,
        clock: str | int,
        owner: Owner = None,
        count: int = 1,
        speed: Speed | None = None,
        aged: bool = False,
    ) -> None:
        """Start a clock. When it fires, its handler is called.

        Args:
            clock: Which. Any number of one name can run at once.
            owner: A record or a whole number, which the handler is given. If the clock has a list
                of laws, the number picks one.
            count: How many to start.
            speed: The `Speed` that it runs at. By default, 1.
            aged: Give it the time that a random instant finds left, as in a system that has long
                been running.
        """
        kind = self._kind(clock, owner)
        for _ in range(count):
            left = self._sample(self._model.all_clocks[kind], aged)
            self._running.append(_Running(kind, owner, left, speed))

    def after(
        self, time: float, clock: str | int, owner: Owner = None, speed: Speed | None = None
    ) -> None:
        """Start a `clock` that has no law, to fire after `time`. The rest is as in `start`."""
        if not 0 <= time < math.inf:
            raise ValueError("a time must be finite, and not negative")
        self._running.append(_Running(self._kind(clock, owner), owner, _exact(time), speed))

    def cancel(self, clock: str | int, owner: Owner = None) -> None:
        """Stop the clocks of this name and `owner`, if any run. It is quickest with a record."""
        stopped = self._matching(clock, owner)
        self._running = [one for one in self._running if one not in stopped]

    def pause(self, clock: str | int, owner: Owner = None) -> None:
        """Hold the clocks of this name and `owner` as they are, until they `resume`."""
        for running in self._matching(clock, owner):
            running.is_paused = True

    def resume(self, clock: str | int, owner: Owner = None) -> None:
        """Let the clocks of this name and `owner` go on from where they were paused."""
        for running in self._matching(clock, owner):
            running.is_paused = False

    def set_speed(self, speed: Speed, value: float) -> None:
        """Give a `speed` a new `value`, for all the clocks that run at it."""
        if not 0 <= value < math.inf:
            raise ValueError("a speed must be finite, and not negative")
        speed.value = float(value)

    def draw(self, clock: str | int) -> float:
        """Return a value from the law of a `clock` at once, such as the size of a batch."""
        return float(self._sample(self._model.all_clocks[self._kind(clock, None)], False))

    def chance(self, branch: str | int, chance: float) -> bool:
        """Return True with this `chance`. `branch` is one of the model's `branches`."""
        return bool(self.branch(branch, [1 - chance, chance]))

    def branch(self, branch: str | int, chances: Sequence[float]) -> int:
        """Return an index from 0, in proportion to `chances`. `branch` is as in `chance`."""
        if isinstance(branch, str) and branch not in self._model.branches:
            raise unknown("branch", branch, self._model.branches)
        if not (all(0 <= chance < math.inf for chance in chances) and sum(chances) > 0):
            raise ValueError("a chance must be from 0 to 1, and one must be above 0")
        return int(self._rng.choice(len(chances), p=np.divide(chances, sum(chances))))

    def pick(self, count: int) -> int:
        """Return a whole number below `count`, each with the same chance. It is never steered."""
        return int(self._rng.integers(count))

    def new(self, record: type[R]) -> R:
        """Return a new `record` of this class."""
        return record()

    def free(self, part: Record) -> None:
        """Be done with a record, `part`. Its clocks stop, and it leaves any line."""
        self._running = [one for one in self._running if one.owner is not part]
        if part._line is not None:
            part._line.remove(part)

    def arrive(self, record: type[C] = Customer, counts: bool = True) -> C:  # type: ignore[assignment]
        """Return a new customer of the class `record`. Questions ignore it unless it `counts`."""
        self.report.offered += counts
        return record(_arrived=self.now, _is_counted=counts)

    def followed(self, record: type[C] = Customer) -> C | None:  # type: ignore[assignment]
        """Return the customer that a sampler follows, if it is of the class `record`, or None."""
        return None

    def wait(self, customer: Customer, queue: str | int = 0) -> None:
        """Say that a `customer` begins to wait at a `queue`. So does one who is served at once."""
        customer._queued, customer._is_waiting = self.now, True
        vars(customer)["_queue"] = self._queue(queue)

    def serve(self, customer: Customer) -> None:
        """Say that the wait of a `customer` ends in service."""
        if customer._is_waiting:
            self.report.waits.append((vars(customer)["_queue"], self.now - customer._queued))
        customer._is_waiting = False

    def leave(self, customer: Customer) -> None:
        """Say that a `customer` leaves served, and `free` it."""
        self.report.stays += [self.now - customer._arrived] * customer._is_counted
        self.free(customer)

    def lose(self, customer: Customer, queue: str | int = 0, cause: str | int = "full") -> None:
        """Say that a `customer` is lost at a `queue`, and `free` it.

        The `cause` is "full", "abandoned" or "timeout".
        """
        why = cause if isinstance(cause, str) else CAUSES[cause]
        if why not in CAUSES:
            raise unknown("cause", why, CAUSES)
        self.report.lost += [(self._queue(queue), why)] * customer._is_counted
        self.free(customer)

    def time_to_next(self) -> float:
        """Return how long it is until a clock fires. It is for loops around a path."""
        return float(self._next()[0])

    def fire_next(self) -> str:
        """Let the next clock fire, and return its name. It is for loops around a path."""
        wait, fired = self._next()
        for running in self._running:
            spent = wait * Fraction(running.pace)
            is_exact = running.pace in (0, 1)
            running.left -= spent if is_exact else min(Fraction(float(spent)), running.left)
        self._running.remove(fired)
        self._now += wait
        self.report, clock = Report(), self._model.all_clocks[fired.kind]
        self._model.call(clock.handler, self, fired.owner)
        return clock.name

    def _tabulate(self, numbers: Sequence[int], out: list[float]) -> None:
        assert self._model.tabulated is not None
        out[:] = self._model.tabulated[0](np.array([numbers]))

    def _earn_at(self, rate: float, divisor_rate: float) -> None:
        pass

    def _next(self) -> tuple[Fraction, _Running]:
        clocks = self._model.all_clocks
        waits = [(r.left / Fraction(r.pace), r) for r in self._running if r.pace]
        if not waits:
            raise InputError(self._model.stopped(vars(self)))
        return min(waits, key=lambda pair: (pair[0], clocks[pair[1].kind].rank))

    def _sample(self, clock: "Clock", aged: bool) -> Fraction:
        if (law := clock.law) is None:
            raise ValueError("a clock with no law is started by `after`")
        if aged:
            return Fraction(self._rng.random() * law.length_biased(1, self._rng)[0])
        time = float(law.sample(np.zeros(1), self._rng)[0])
        return _exact(time) if law.has_atoms else Fraction(time)

    def _kind(self, clock: str | int, owner: Owner) -> int:
        numbers = self._model.clock_numbers
        if isinstance(clock, str) and clock not in numbers:
            raise unknown("clock", clock, numbers)
        kind = numbers[clock] if isinstance(clock, str) else clock
        if (family := self._model.all_clocks[kind].family) == 1:
            return kind
        if not (isinstance(owner, int) and 0 <= owner < family):
            raise IndexError("a clock with a list of laws needs the index of one as its owner")
        return kind + owner

    def _matching(self, clock: str | int, owner: Owner) -> list[_Running]:
        kind = self._kind(clock, owner)
        return [one for one in self._running if one.kind == kind and one.owner == owner]

    def _queue(self, queue: str | int) -> int:
        if isinstance(queue, str) and queue not in self._model.node_names:
            raise unknown("queue", queue, self._model.node_names)
        return self._model.node_names.index(queue) if isinstance(queue, str) else queue


def _exact(time: float) -> Fraction:
    """The simple fraction that a time was meant as, so that 0.1 + 0.2 ties with 0.3."""
    simple = Fraction(time).limit_denominator(10**9)
    return simple if math.isclose(simple, time, rel_tol=1e-13) else Fraction(time)
