"""Puts a network's handlers together, for one question."""

import copy
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

import isframework as isf
from isframework_plugins.networks.handlers.builder import TIES, Builder
from isframework_plugins.networks.handlers.dispatch import NEAR_LONGEST
from isframework_plugins.networks.handlers.records import (
    Feed,
    Replica,
    Request,
    Scratch,
    State,
    Station,
    Switch,
    Task,
    Ticket,
)
from isframework_plugins.networks.handlers.rules import (
    NONE,
    Discipline,
    Dispatch,
    NodeRules,
    WhenFull,
)
from isframework_plugins.networks.handlers.summary import Seen, Summary
from isframework_plugins.networks.layout import Layout
from isframework_plugins.networks.parts import is_exponential
from isframework_plugins.networks.storms import storm_size

_OPENING = 0  # The branch by which the source of the first arrival is chosen.
_AT_A_RANDOM_INSTANT, _WITH_AN_ARRIVAL, _AFTER_AN_ARRIVAL = range(3)


_PLAIN = (
    dict.fromkeys(("hedge", "up", "timeout", "size_draw"), NONE)
    | dict.fromkeys(("speed", "shifts", "slots", "turn", "tickets", "twin", "held"))
    | dict.fromkeys(("is_helped", "helps", "holds", "lets_stragglers_finish", "avoids_down"), False)
    | dict.fromkeys(("is_down", "is_held", "has_started", "has_waste", "has_retries"), False)
    | dict.fromkeys(("is_counted", "is_timed", "is_awaited", "counts"), True)
    | dict.fromkeys(("population", "retries", "tries", "rank", "group", "done"), 0)
    | dict.fromkeys(("work_rate", "usual_size", "size", "counted_until"), 0.0)
    | dict.fromkeys(("copies", "ranks", "class_count", "need"), 1)
    | {"discipline": Discipline.FCFS.value, "dispatch": Dispatch.RANDOM.value, "room": np.inf}
)
"""What always holds in a classical network, which is then compiled without the other features."""


class NetworkClocks(Summary, isf.ClockModel):
    """A `network` as the engine runs it. Its `lengths` are those that the event is about.

    Args:
        network: The description.
        event: What is asked, which also says how a path starts.
        forgets: Whether to let go of requests whose fate is settled, so that states are few.
    """

    name = "network"
    queues = ("lengths",)  # type: ignore[assignment]
    occupants = ("present",)

    def __init__(self, network: Layout, event: isf.Event, forgets: bool = False) -> None:
        self.network, self.event, self.forgets = network, event, forgets
        self.counts_customers = isinstance(event, isf.Loss | isf.Delay)
        is_set = isinstance(event, isf.Overflow)
        ask = event.ask if isinstance(event, isf.Overflow) else "overflow"
        start = event.start_state if isinstance(event, isf.Overflow) else None
        is_cycle = ask == "overflow" if is_set else bool(event.path_functional(network))
        is_steady = (
            ask == "long-run" if is_set else not (is_cycle or getattr(event, "horizon", None))
        )
        self._parts = Builder(
            network,
            getattr(event, "class_", None),
            self.counts_customers,
            is_steady,
            forgets,
        )
        self.branches = self._parts.branches
        self.constants = _PLAIN if network.is_plain and not getattr(event, "during", None) else {}
        self.counts_all_replicas = not self.counts_customers and (
            not is_set or isinstance(event, isf.Total)
        )
        self.first_lengths = list(start or [0] * network.nodes)
        self.opening = _WITH_AN_ARRIVAL if is_cycle else _AT_A_RANDOM_INSTANT
        self.opening = _AFTER_AN_ARRIVAL if any(self.first_lengths) else self.opening
        self.opening_rates = network.source_rates.tolist()
        self.round = network.round or 0.0
        self.counted_from, self.counted_until = getattr(event, "during", None) or (0.0, 0.0)
        self.has_retries = any(source.retries for source in network.source)
        self.counts_each_alone = is_steady and not self.has_retries
        self.has_waste = any(source.timeout and not source.cancel for source in network.source)
        self.is_following = isinstance(event, isf.Delay) or (
            isinstance(event, isf.Loss) and self.follows_losses
        )

    @property
    def node_names(self) -> Sequence[str]:
        return self.network.node_names

    @property
    def handler_names(self) -> Sequence[str]:
        """All classical networks share one compiled form, and all others a second."""
        if self.constants:
            return "arrive", "on_patience", "on_service", "switch"
        return *TIES, "stop_thinking", "role_of_replica", "role_of_task"

    @property
    def period(self) -> float | None:
        return self.network.round

    @property
    def instants(self) -> Sequence[float]:
        during = {self.counted_from, self.counted_until} - {0, self.round} if self.forgets else ()
        return sorted({*self.network.instants, *(round(time, 12) for time in during)})

    @property
    def reads_time(self) -> bool:
        return False

    @property
    def largest_storm(self) -> float:
        return storm_size(self.network)

    def for_listing(self) -> "NetworkClocks":
        return NetworkClocks(self.network, self.event, forgets=True)

    @property
    def follows_losses(self) -> bool:
        """A loss that comes of a request's own age is best reached by following that request."""
        aging = [c.law for c in self._parts.clocks if c.handler == "on_patience" and c.law]
        has_deadline = any(source.timeout for source in self.network.source)
        return has_deadline or not all(map(is_exponential, aging))

    @property
    def most_held(self) -> float:
        rooms = [node.capacity * node.replicas for node in self.network.node]
        users = sum(source.population or 0 for source in self.network.source)
        return 100 + users + sum(room for room in rooms if room < np.inf)

    def summary_names(self) -> Sequence[str]:
        return self._named(self.variables())

    def _named(self, variables: Mapping[str, Any]) -> list[str]:
        """Run `summary` in Python, and note what it puts where."""
        seen: list[Seen] = []
        noting = copy.copy(self)
        vars(noting)["see"] = lambda state, what, count: seen.append(what)
        noting.summary(SimpleNamespace(**variables, followed=lambda record: None))  # type: ignore[arg-type]
        nodes = np.cumsum([what == Seen.TASKS for what in seen]) - 1
        return [
            what.name.lower().replace("_", " ")
            + f" at {self.node_names[node]}" * (what < Seen.WASTED)
            for what, node in zip(seen, nodes, strict=True)
        ]

    def loss_thresholds(self, node: int | None, cause: str | None) -> isf.Array:
        return self.network.loss_thresholds(node, cause, getattr(self.event, "class_", None))

    def can_lose_at(self, node: int | None = None, cause: str | None = None) -> bool:
        network, group = self.network, getattr(self.event, "class_", None)
        nodes = network.node if node is None else [network.node[node]]
        sources = [
            s
            for s in network.source
            if group is None or network.class_of(group) == network.class_of(s.class_)
        ]
        return (
            bool(np.isfinite(self.loss_thresholds(node, cause)).any())
            or (cause in (None, "timeout") and any(source.timeout for source in sources))
            or (cause in (None, "full") and any(one.avoid_down for one in nodes))
        )

    def clocks(self) -> Sequence[isf.Clock]:
        return self._parts.clocks

    def variables(self) -> Mapping[str, Any]:
        feeds = [Feed(rules=rules) for rules in self._parts.sources]
        scratch = Scratch(
            chances=[0.0] * (NEAR_LONGEST + 1), bounds=[0] * (NEAR_LONGEST + 2), retried=[0] * 3
        )
        variables: dict[str, Any] = {
            "lengths": [0] * self.network.nodes,
            "present": 0,
            "stations": [_station(rules) for rules in self._parts.nodes],
            "feeds": feeds,
            "switches": [
                [Switch(feed=feed, mode=mode) for mode in range(len(feed.rules.shares))]
                for feed in feeds
            ],
            "scratch": scratch,
        }
        scratch.seen = [0] * len(self._named(variables))
        return variables

    def begin(self, state: State) -> None:
        opener = NONE
        if self.opening != _AT_A_RANDOM_INSTANT:
            opener = state.branch(_OPENING, self.opening_rates) if len(state.feeds) > 1 else 0
        for station in state.stations:
            if station.rules.up != NONE:
                self.begin_breakdowns(state, station)
            if station.rules.shifts is not None:
                self.begin_shifts(state, station, station.rules.shifts)
        for feed in state.feeds:
            if feed.rules.slots is not None:
                self.begin_rates(state, feed, feed.rules.slots)
            else:
                self.begin_source(state, feed, feed.rules.number == opener)
        if self.opening == _WITH_AN_ARRIVAL:
            self.send_batch(state, state.feeds[opener].rules)
        for station in state.stations:
            for _ in range(self.first_lengths[station.rules.number]):
                self.enter(state, self.new_request(state, state.feeds[0].rules), station)

    def on_service(self, state: State, task: Task) -> None:
        self.finish(state, task)
        self.unblock(state)

    def on_patience(self, state: State, task: Task) -> None:
        self.give_up(state, task)
        self.unblock(state)

    def on_timeout(self, state: State, request: Request) -> None:
        self.time_out(state, request)
        self.unblock(state)


def _station(rules: NodeRules) -> Station:
    station = Station(
        rules=rules,
        servers=rules.servers[0],
        by_class=[0] * max(rules.class_count, 1),
        at_longest=rules.copies,
        keys=[0] * rules.copies,
        blocked=isf.Line(Task) if rules.when_full == WhenFull.BLOCK else None,
        tickets=isf.Line(Ticket) if rules.helps else None,
    )
    lines = rules.ranks * (3 if rules.discipline == Discipline.PREEMPTIVE else 1)
    has_speed = rules.discipline == Discipline.SHARED or rules.up != NONE
    station.replicas = [
        Replica(
            station=station,
            waiting=[isf.Line(Task) for _ in range(lines)],
            speed=isf.Speed() if has_speed else None,
            place=place,
        )
        for place in range(rules.copies)
    ]
    if rules.dispatch == Dispatch.ROUND_ROBIN and rules.copies > 1:
        station.turn = station.replicas[0]
        for place, replica in enumerate(station.replicas):
            replica.neighbour = station.replicas[(place + 1) % rules.copies]
    return station
