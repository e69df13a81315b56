"""What the state of a clock model can hold beside numbers: records, lines of them, and speeds."""

from typing import Any, Generic, TypeVar

from isframework.base.structs.layout import Hidden, Movable


class Counting(Movable):
    """A struct whose whole numbers count something, so that none may go below zero."""

    is_signed = False

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, int) and value < 0:
            raise ValueError(f"{name} went below zero")
        super().__setattr__(name, value)


class Record(Counting):
    """A part of a system with variables of its own, such as a job or a replica. It can own clocks.

    Annotate its fields as `int`, `float`, `bool`, another record, a `Line` or a `Speed`. They start
    as 0, False or None. Handlers make one with `state.new`, and may call its methods. In
    `variables`, make one with the first `values` of its fields.

    Attributes:
        is_followed: Whether it is the customer that a sampler follows. Pass that on to a part of
            that customer, such as one of its tasks, and the sampler will steer that part too.

    Example:
        >>> class Job(isf.Record):
        ...     tries: int
        >>> Job(tries=2).tries, Job().tries
        (2, 0)
    """

    _type: Hidden[int]
    _timers: "Hidden[Timer | None]"
    _line: "Hidden[Line[Record] | None]"
    _before: "Hidden[Record | None]"
    _after: "Record | None"
    _serial: Hidden[int]
    is_followed: bool


class Customer(Record):
    """A record whose stay and whose waits can be timed. `state.arrive` makes one.

    Example:
        >>> class Call(isf.Customer):
        ...     is_urgent: bool
        >>> Call().is_urgent
        False
    """

    _arrived: Hidden[float]
    _queued: Hidden[float]
    _is_counted: bool
    _is_waiting: bool


R = TypeVar("R", bound=Record)


class Line(Counting, Generic[R]):
    """Records in order. Each is in one line at a time, and every method takes the same time.

    Args:
        item: The class of its records.

    Attributes:
        first: The record at its head, or None.
        last: The record at its end, or None.
        place: Where the followed customer stands, from 1 at the head, or 0 if it is not here.

    Example:
        >>> line, first, second = isf.Line(), isf.Customer(), isf.Customer()
        >>> line.append(first), line.append(second)
        (None, None)
        >>> line.popleft() is first, len(line)
        (True, 1)
    """

    first: R | None
    last: Hidden[R | None]
    length: int
    place: Hidden[int]
    _followed: Hidden[int]
    _joined: Hidden[int]

    def __init__(self, item: type[R] = Customer) -> None:  # type: ignore[assignment]
        super().__init__()
        self.item = item

    def __len__(self) -> int:
        return self.length

    def append(self, record: R) -> None:
        """Put a `record` at the end."""
        if record._line is not None:
            raise ValueError("a record joined a line while it stood in one")
        record._line, record._before, record._serial = self, self.last, self._joined  # type: ignore[assignment]
        if self.last is None:
            self.first = record
        else:
            self.last._after = record
        self.last = record
        self.length += 1
        self._joined += 1
        if record.is_followed:
            self.place, self._followed = self.length, record._serial

    def remove(self, record: R) -> None:
        """Take a `record` out, wherever it stands."""
        if record._line is not self:
            raise ValueError("a record was taken from a line in which it did not stand")
        before: Any = record._before
        after: Any = record._after
        if before is None:
            self.first = after
        else:
            before._after = after
        if after is None:
            self.last = before
        else:
            after._before = before
        record._line, record._before, record._after = None, None, None
        self.length -= 1
        if self.place and record._serial <= self._followed:
            self.place = 0 if record._serial == self._followed else self.place - 1

    def popleft(self) -> R:
        """Take out the first record, and return it."""
        return self._taken(self.first)

    def pop(self) -> R:
        """Take out the last record, and return it."""
        return self._taken(self.last)

    def after(self, record: R) -> R | None:
        """Return the one that stands behind a `record`, or None."""
        return record._after  # type: ignore[return-value]

    def _taken(self, record: R | None) -> R:
        if record is None:
            raise IndexError("a record was taken from an empty line")
        self.remove(record)
        return record


class Entry(Movable):
    """A place in an event list of the compiled engine, which is a pairing heap."""

    due: Hidden[float]
    fine: Hidden[float]
    order: Hidden[int]
    child: "Hidden[Entry | None]"
    sibling: "Hidden[Entry | None]"
    before: "Hidden[Entry | None]"
    is_listed: Hidden[bool]
    is_speed: Hidden[bool]


class Speed(Entry):
    """A speed that any number of clocks run at. `state.set_speed` changes it, and 0 pauses them.

    Args:
        value: The speed at first.

    Example:
        >>> isf.Speed().value
        1.0
    """

    value: float
    reading: Hidden[float]
    since: Hidden[float]
    first: Hidden[Entry | None]

    def __init__(self, value: float = 1.0) -> None:
        super().__init__(value=float(value), is_speed=True)


class Timer(Entry):
    """One running clock, as the compiled engine holds it."""

    kind: int
    owner: Record | None
    index: int
    speed: Speed | None
    is_paused: bool
    phase: int
    role: Hidden[int]
    start: Hidden[float]
    used: Hidden[float]
    target: Hidden[float]
    next_made: "Hidden[Timer | None]"
    next_owned: "Hidden[Timer | None]"
