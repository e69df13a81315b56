"""A network's keys, as the numbers that its handlers read. A clock of −1 is none."""

import enum

from isframework.compiled import Fixed

NONE = -1


class Discipline(enum.IntEnum):
    FCFS = 0
    LIFO = 1
    PRIORITY = 2
    PREEMPTIVE = 3
    SHARED = 4


class Dispatch(enum.IntEnum):
    RANDOM = 0
    ROUND_ROBIN = 1
    SHORTEST = 2
    TWO_CHOICES = 3
    ALL = 4


class WhenFull(enum.IntEnum):
    DROP = 0
    BLOCK = 1
    REPEAT = 2


class Timetable(Fixed):
    """Slots that follow each other for fixed times, round and round from time 0."""

    clock: int
    durations: list[float]
    round: float


class ClassRules(Fixed):
    """How one node treats one class."""

    number: int
    """Among the classes that come to the node."""
    service: int
    patience: int
    capacity: int
    rank: int
    is_counted: bool
    """Whether its tasks count toward the lengths that the event is about."""
    is_timed: bool
    route: int
    targets: list[int]
    chances: list[float]
    is_last: bool
    """Whether a task that is admitted is sure to be served, and its attempt then to leave."""
    alike: "ClassRules | None"
    """An earlier class that is served in just the same way, once its request is forgotten."""


class NodeRules(Fixed):
    number: int
    classes: list[ClassRules]
    """By the number of the class in the network. It is None for one that never comes here."""
    class_count: int
    discipline: int
    ranks: int
    copies: int
    dispatch: int
    choice: int
    """The branch by which a replica is chosen. The next one is for a followed request."""
    need: int
    lets_stragglers_finish: bool
    is_partial: bool
    avoids_down: bool
    when_full: int
    holds: bool
    is_overtake_free: bool
    hedge: int
    helpers: list[int]
    is_helped: bool
    helps: bool
    up: int
    repair: int
    down_share: float
    """The chance that a replica starts broken."""
    servers: list[int]
    shifts: Timetable | None
    work_rate: float
    room: float
    usual_size: float


class SourceRules(Fixed):
    number: int
    to: int
    group: int
    is_counted: bool
    population: int
    arrivals: list[int]
    """The clock of the next arrival, in each mode."""
    switches: list[list[int]]
    """For each mode, the clocks that end it, by the mode that they lead to."""
    shares: list[float]
    arrival_shares: list[float]
    slots: Timetable | None
    mode_choice: int
    batch: int
    size_draw: int
    timeout: int
    cancels: bool
    retries: int
    backoffs: list[int]
