"""The nodes of a `network` model."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

import isframework as isf
from isframework import fields
from isframework.fields import each, field, non_negative, one_of
from isframework_plugins.networks.parts import (
    MAX_REPLICAS,
    MAX_SERVERS,
    Part,
    is_unbounded,
    read_capacity,
    read_law,
    read_name,
)

DISCIPLINES = "fcfs", "lifo", "priority", "preemptive", "shared"
DISPATCHES = "random", "round-robin", "shortest", "two-choices", "all"


def _routes(value: Any) -> dict[str, float]:
    value = {value: 1.0} if isinstance(value, str) else {} if value is None else value
    if not isinstance(value, Mapping):
        raise isf.InputError(f"next must be a table such as {{db = 0.6}}, not {value!r}.")
    routes = {read_name("next", to): non_negative(f"next.{to}", value[to]) for to in value}
    if len({fields.fold(to) for to in routes}) < len(value):
        raise isf.InputError("next names a node twice, spelt two ways. Keep one.")
    if (total := sum(routes.values())) > 1 + 1e-9:
        raise isf.InputError(
            f"next sums to {total:.10g}, above 1. Its entries are the probabilities of going to "
            "each node, and the rest leaves."
        )
    return routes


def _servers(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return each(fields.whole(0, MAX_SERVERS))(name, value)
    return math.inf if is_unbounded(value) else fields.whole(1, MAX_SERVERS)(name, value)


def _names(name: str, value: Any) -> tuple[str, ...]:
    names = each(read_name)(name, [value] if isinstance(value, str) else value)
    if len(set(map(fields.fold, names))) < len(names):
        raise isf.InputError(f"{name} has a name twice. Keep one.")
    return names


def _room(name: str, value: Any) -> float:
    return math.inf if is_unbounded(value) else fields.positive(name, value)


@attrs.frozen(slots=False)
class ForClass(Part):
    """What a node does for one class, in place of what it does for all.

    Args:
        service: The law of a service time.
        patience: The law of how long a task waits before it gives up.
        next: The probability of going on to each node, by name.
        capacity: It is admitted only while the replica holds fewer than this, of all classes.
    """

    service: isf.Law | None = field(fields.read_law, None)
    patience: isf.Law | None = field(read_law, None)
    next: Mapping[str, float] | None = field(lambda _, value: _routes(value), None)
    capacity: float = field(read_capacity, math.inf)


def _classes(name: str, tables: Any) -> dict[str, ForClass]:
    if not isinstance(tables, Mapping):
        raise isf.InputError(
            "class must hold a table for each class, as in class.batch = {service = 0.1}, not "
            f"{tables!r}."
        )
    names = _names("class", list(tables)) if tables else ()
    read = fields.table(ForClass)
    return {
        key: read(f"class {key!r}", own) for key, own in zip(names, tables.values(), strict=True)
    }


@attrs.frozen(slots=False, hash=False)
class Node(Part):
    """A queue with its servers, or several replicas of one.

    Args:
        name: What sources, routes and events call it.
        service: The law of a service time. It may be 0, for a node that only routes.
        servers: How many tasks a replica can serve at once, or inf. With `durations`, a list.
        capacity: How many a replica can hold, those in service too.
        patience: The law of how long a task waits here before it gives up.
        next: The probability of going on to each node, by name. The rest leaves.
        when_full: What happens to an attempt that is sent on to this node when it is full. "drop"
            fails it, "block" keeps it on its server upstream until there is room, and "repeat"
            serves it again upstream.
        discipline: "fcfs", "lifo", "priority", "preemptive" or "shared".
        order: For priorities: every class that comes here, highest first.
        class_: For a class, by name, its own `service`, `patience`, `next` or `capacity`.
        replicas: So many copies, each with its own queue, servers, capacity and breakdowns.
        dispatch: "random", "round-robin", "shortest", "two-choices", or "all" for a task at each.
        need: With "all": the attempt goes on when so many tasks are done. By default all.
        stragglers: With `need`: "remove" the other tasks, or let them "finish".
        partial: With `need`: skip a full replica, while enough have room.
        hedge: The law of the time after which a task gets a copy at another replica.
        up: The law of how long a replica works.
        down: The law of how long it is then broken.
        avoid_down: Dispatch skips broken replicas.
        durations: How long each entry of `servers` lasts, in turn and round and round.
        hold: A task keeps its server and its place until its attempt ends.
        helped_by: Nodes whose free servers take the tasks that find none here.
        speed: In place of `service`: a task takes its request's size over this.
        room: The most that the sizes of a replica's tasks may add up to.

    Example:
        >>> from isframework_plugins.networks import Node
        >>> Node("web", isf.laws.Lognormal(0.01, cv=1.5), servers=4, next={"db": 0.6}).top_rate
        400.0
    """

    plain_keys = ("name", "service", "servers", "capacity", "patience", "next", "when_full")

    name: str = field(read_name)  # type: ignore[misc]
    service: isf.Law | None = field(fields.read_law, None, "the law of a service time")
    servers: Any = field(_servers, 1)
    capacity: float = field(read_capacity, math.inf, "counts those in service")
    patience: isf.Law | None = field(read_law, None, "the law of how long a customer will wait")
    next: Mapping[str, float] = attrs.field(default=None, converter=_routes)
    when_full: str = field(one_of("drop", "block", "repeat"), "drop")
    discipline: str = field(one_of(*DISCIPLINES), "fcfs")
    order: tuple[str, ...] | None = field(_names, None)
    class_: Mapping[str, ForClass] | None = field(_classes, None)
    replicas: int = field(fields.whole(1, MAX_REPLICAS), 1)
    dispatch: str = field(one_of(*DISPATCHES), "random")
    need: int | None = field(fields.whole(1), None)
    stragglers: str = field(one_of("remove", "finish"), "remove")
    partial: bool = field(fields.flag, False)
    hedge: isf.Law | None = field(fields.read_law, None)
    up: isf.Law | None = field(read_law, None)
    down: isf.Law | None = field(read_law, None)
    avoid_down: bool = field(fields.flag, False)
    durations: tuple[float, ...] | None = field(each(fields.positive_time), None)
    hold: bool = field(fields.flag, False)
    helped_by: tuple[str, ...] | None = field(_names, None)
    speed: float | None = field(fields.positive_rate, None)
    room: float = field(_room, math.inf)

    def __hash__(self) -> int:
        return hash(self.name)

    def __attrs_post_init__(self) -> None:
        for key, other in [("up", "down"), ("down", "up"), ("avoid_down", "up")]:
            self.require(key, other)
        for key in ("need", "stragglers", "partial"):
            self.require(key, "dispatch", "all")
        self.refuse("speed", "service", "A task's time is either drawn, or its size over the speed")
        if self.service is None and not (self.speed or self.class_):
            raise isf.InputError("the key 'service' is missing. Add it.")
        if (self.order is None) == (self.discipline in ("priority", "preemptive")):
            raise isf.InputError(
                'order, such as ["online", "batch"], goes with discipline = "priority" or '
                '"preemptive". Give both, or neither.'
            )
        if self.needed > self.replicas:
            raise isf.InputError(
                f"need is {self.need}, but replicas is {self.replicas}. Need at most that many."
            )
        if isinstance(self.servers, tuple) != (self.durations is not None):
            raise isf.InputError(
                "a list of servers goes with durations, which says how long each entry lasts. "
                "Give both, or one number of servers."
            )
        fields.one_each("durations", self.durations, len(self.shifts), "entries of servers")
        if not any(self.shifts):
            raise isf.InputError("servers is 0 in every shift. Make one entry positive.")

    @property
    def label(self) -> str:
        """What a message calls it."""
        return f"node {self.name if self.name.isdigit() else repr(self.name)}"

    @property
    def is_plain(self) -> bool:
        has_time = self.service is not None and self.service.expectation > 0
        return super().is_plain and has_time and self.servers < math.inf

    @property
    def shifts(self) -> tuple[float, ...]:
        """The servers of a replica, in each shift."""
        return self.servers if isinstance(self.servers, tuple) else (self.servers,)

    @property
    def needed(self) -> int:
        """How many of an attempt's tasks must be done here."""
        return (self.need or self.replicas) if self.dispatch == "all" else 1

    @property
    def can_fill(self) -> bool:
        """Whether it ever turns a task away."""
        capacities = [own.capacity for own in (self.class_ or {}).values()]
        return min(self.capacity, self.room, *capacities) < math.inf

    @property
    def availability(self) -> float:
        """The share of time in which a replica works."""
        if self.up is None or self.down is None:
            return 1.0
        return self.up.expectation / (self.up.expectation + self.down.expectation)

    @property
    def usable_servers(self) -> Any:
        """How many servers of a replica can be busy, on average over any shifts."""
        usable, durations = [min(count, self.capacity) for count in self.shifts], self.durations
        if durations is None:
            return usable[0] if usable[0] == math.inf else int(usable[0])
        return math.fsum(map(math.prod, zip(usable, durations, strict=True))) / math.fsum(durations)

    @property
    def top_rate(self) -> float:
        """The rate of services at a replica with one law, when all its servers are busy."""
        return float(self.usable_servers / self.law.expectation)

    @property
    def law(self) -> isf.Law:
        """The `service` of a node that has one for all classes."""
        assert self.service is not None
        return self.service

    @property
    def has_impatience(self) -> bool:
        """Whether a task can give up here, which takes a patience and room to wait."""
        laws = [self.patience, *(own.patience for own in (self.class_ or {}).values())]
        return any(laws) and (self.capacity > min(self.shifts) or self.up is not None)

    def rules_for(self, group: str) -> ForClass:
        """Return the keys that hold for the class called `group`, its own or else the node's."""
        named = {fields.fold(name): own for name, own in (self.class_ or {}).items()}
        own = named.get(fields.fold(group), ForClass())
        return ForClass(
            own.service or self.service,
            own.patience or self.patience,
            self.next if own.next is None else own.next,
            min(own.capacity, self.capacity),
        )

    def rank_of(self, group: str) -> int:
        """Return the place from 0 of the class called `group` in `order`, or 0 if there is none."""
        return list(map(fields.fold, self.order)).index(fields.fold(group)) if self.order else 0
