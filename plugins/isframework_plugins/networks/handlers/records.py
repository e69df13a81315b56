"""What the state of a network holds."""

import isframework as isf
from isframework.compiled import Hidden
from isframework_plugins.networks.handlers.rules import ClassRules, NodeRules, SourceRules


class Request(isf.Customer):
    """A request, with its present attempt. Wasted work is one that nobody awaits."""

    source: SourceRules
    counts: bool
    is_awaited: bool
    tries: int
    size: float
    station: "Station | None"
    done: int
    tasks: "Hidden[Task | None]"
    held: "Hidden[Task | None]"


class Task(isf.Customer):
    """An attempt at one replica. A straggler that is left to finish has no request."""

    request: Request | None
    replica: "Replica"
    rules: ClassRules
    size: float
    line: "isf.Line[Task] | None"
    server: "Replica | None"
    """The replica whose server it has, which may be a helper's."""
    has_started: bool
    is_held: bool
    twin: "Task | None"
    tickets: "Hidden[Ticket | None]"
    elder: "Hidden[Task | None]"
    younger: "Hidden[Task | None]"
    """Its neighbours among the tasks of its request."""


class Ticket(isf.Record):
    """A waiting task's place in the line of a node that helps."""

    task: Task
    later: "Hidden[Ticket | None]"


class Replica(isf.Record):
    station: "Station"
    length: int
    counted: int
    busy: int
    size: float
    waiting: list[isf.Line[Task]]
    """A line for each rank. With `preemptive`, then those in service, and then those paused."""
    speed: isf.Speed | None
    is_down: bool
    neighbour: "Replica | None"
    place: Hidden[int]
    pressure: Hidden[int]
    role: Hidden[int]


class Station(isf.Record):
    """A node."""

    rules: NodeRules
    slot: int
    servers: int
    tasks: Hidden[int]
    by_class: Hidden[list[int]]
    down: Hidden[int]
    at_longest: Hidden[int]
    replicas: Hidden[list[Replica]]
    keys: Hidden[list[int]]
    """The replicas, shortest first, and the lengths that they are sorted by."""
    turn: Replica | None
    blocked: isf.Line[Task] | None
    tickets: isf.Line[Ticket] | None


class Feed(isf.Record):
    """A source."""

    rules: SourceRules
    mode: int


class Switch(isf.Record):
    """The owner of a clock that sends a source into a mode."""

    feed: Feed
    mode: int


class Scratch(isf.Record):
    chances: Hidden[list[float]]
    bounds: Hidden[list[int]]
    seen: Hidden[list[int]]
    place: Hidden[int]
    wasted: Hidden[int]
    retried: Hidden[list[int]]
    """The requests that have been retried, by the retries that they have left: 0, 1, or more."""
    has_freed_room: Hidden[bool]


class State(isf.State):
    """The variables, for a type checker."""

    lengths: list[int]
    present: int
    stations: list[Station]
    feeds: list[Feed]
    switches: list[list[Switch]]
    scratch: Scratch
