"""How a network is laid out: its parts, the checks on them, and what follows from them alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields
from isframework_plugins.networks.nodes import ForClass, Node
from isframework_plugins.networks.parts import MAX_CLASSES, MAX_NODES, MAX_SOURCES, downstream_of
from isframework_plugins.networks.sources import Source

_MOST_INSTANTS = 2000


def _parts(cls: type, most: int, remedy: str) -> Callable[[str, Any], tuple[Any, ...]]:
    """A reader of the sources or the nodes, which names the one that is wrong."""

    def read(key: str, tables: Any) -> tuple[Any, ...]:
        tables = [tables] if isinstance(tables, Mapping | cls) else tables
        if not isinstance(tables, list | tuple) or not tables:
            raise isf.InputError(f"{key} must be one or more [[model.{key}]] tables.")
        if len(tables) > most:
            raise isf.InputError(
                f"there are {len(tables):,} {key}s, past the limit of {most}. {remedy}"
            )
        return tuple(
            fields.table(cls)(f"{key} {_label(table, number)}", table)
            for number, table in enumerate(tables, 1)
        )

    return read


def _label(table: Any, number: int) -> str:
    name = table.get("name") if isinstance(table, Mapping) else None
    return repr(name) if isinstance(name, str) else str(number)


class Opening(NamedTuple):
    """A way for a path to begin: the source that has just fired, if any, and the queue lengths."""

    source: int | None
    queues: tuple[int, ...]
    chance: float


@attrs.frozen(slots=False)
class Layout(isf.Model, isf.Analysable, isf.Lowerable):
    """The description of a `QueueNetwork`, which its chain and its clocks are built from."""

    source: tuple[Source, ...] = fields.field(
        _parts(Source, MAX_SOURCES, "Merge Poisson sources of one node, by adding their rates."),
        doc="[[model.source]] tables: to, and gaps or rates and switching; batch",
    )
    node: tuple[Node, ...] = fields.field(
        _parts(Node, MAX_NODES, "Merge or leave out nodes that are rarely busy."),
        doc="[[model.node]] tables: name, service; servers, capacity, patience, next, when_full",
    )

    def __attrs_post_init__(self) -> None:
        for index, node in enumerate(self.node):
            if self.index_of(node.name, "") != index:
                raise isf.InputError(f"two nodes are called {node.name!r}. Rename one.")
        if len(self.classes) > MAX_CLASSES:
            raise isf.InputError(
                f"there are over {MAX_CLASSES} classes. Merge those that are alike."
            )
        for node in self.node:
            for name in (*(node.order or ()), *(node.class_ or ())):
                self.class_of(name, f"at {node.label}: ")
        for index in set(np.flatnonzero(~self.visits.any(axis=1)).tolist()) - self.helpers:
            raise isf.InputError(
                f"nothing reaches node {self.node[index].name!r}. Name it in a source's "
                "`to` or in another node's `next`, or leave it out."
            )
        for group in range(len(self.classes)):
            self._check_class(group)
        if (stuck := self._deadlock()).any():
            names = ", ".join(repr(self.node[index].name) for index in np.flatnonzero(stuck))
            raise isf.InputError(
                f"the nodes {names} can deadlock: when all are full, each can hold its customers "
                'for another for ever. Give one of them when_full = "drop", or no capacity.'
            )

    def spelt_out(self) -> dict[str, Any]:
        """Of several classes, each has its own keys at every node that it comes to."""
        nodes = list(self.node)
        for index, group in zip(*self.visits.nonzero(), strict=True):
            own, name = nodes[index].class_ or {}, self.classes[group]
            if len(self.classes) > 1 and fields.fold(name) not in map(fields.fold, own):
                nodes[index] = attrs.evolve(nodes[index], class_={**own, name: ForClass()})
        return super().spelt_out() | {"node": tuple(nodes)}

    @property
    def nodes(self) -> int:
        return len(self.node)

    @property
    def node_names(self) -> list[str]:
        return [node.name for node in self.node]

    @cached_property
    def source_targets(self) -> Array:
        """The index of the node that each source feeds."""
        sources = enumerate(self.source, 1)
        return np.array(
            [self.index_of(source.to, f"source {number}") for number, source in sources]
        )

    @cached_property
    def source_rates(self) -> Array:
        """The mean rate of each source's arrivals, a batch being one arrival."""
        return np.array([source.arrival_rate for source in self.source])

    @cached_property
    def classes(self) -> list[str]:
        """The classes of the sources, each once."""
        return list(
            {fields.fold(source.class_): source.class_ for source in self.source[::-1]}.values()
        )[::-1]

    @cached_property
    def class_arrivals(self) -> Array:
        """The mean rate of requests from outside, for each class and each node."""
        rates = np.zeros((len(self.classes), self.nodes))
        for source, target in zip(self.source, self.source_targets, strict=True):
            rates[self.class_of(source.class_), target] += source.customer_rate
        return rates

    @cached_property
    def arrival_rates(self) -> Array:
        """The mean rate of requests from outside at each node."""
        return np.asarray(self.class_arrivals.sum(axis=0))

    @cached_property
    def routes(self) -> Array:
        """For each class, the chance that node i sends it to node j, which may be i itself."""
        routes = np.zeros((len(self.classes), self.nodes, self.nodes))
        for matrix, group in zip(routes, self.classes, strict=True):
            for row, node in zip(matrix, self.node, strict=True):
                for name, chance in (node.rules_for(group).next or {}).items():
                    row[self.index_of(name, f"the next of node {node.name!r}")] = chance
        return routes

    @cached_property
    def visits(self) -> Array:
        """Whether each node is ever visited by each class."""
        pairs = zip(self.class_arrivals, self.routes, strict=True)
        return np.array([downstream_of(rates > 0, routes) for rates, routes in pairs]).T

    @cached_property
    def routing_matrix(self) -> Array:
        """P_ij, the chance that node i sends a customer to node j. Of classes, the greatest."""
        return np.asarray((self.routes * self.visits.T[:, :, None]).max(axis=0))

    @cached_property
    def class_exits(self) -> Array:
        """The chance that each class leaves from each node. Rounding does not count as one."""
        rest = 1 - self.routes.sum(axis=2)
        return np.where(rest > 1e-9, rest, 0.0)

    @property
    def exits(self) -> Array:
        """The chance that each node sends a customer out. Of classes, the least."""
        return np.asarray(np.where(self.visits.T, self.class_exits, 1).min(axis=0))

    @cached_property
    def helpers(self) -> set[int]:
        """The nodes whose servers help another."""
        return {
            self.index_of(name, f"the helped_by of {node.label}")
            for node in self.node
            for name in node.helped_by or ()
        }

    @cached_property
    def is_overtake_free(self) -> Array:
        """For each node, whether no later arrival can change the fate of an attempt there."""
        is_free = np.array(
            [
                node.discipline == "fcfs"
                and not (node.hedge or node.helped_by or index in self.helpers)
                for index, node in enumerate(self.node)
            ]
        )
        links = self.routing_matrix > 0
        keeps_order = np.array([node.replicas * max(node.shifts) == 1 for node in self.node])
        has_one_inflow = (links.sum(axis=0) == 1) & ~np.isin(range(self.nodes), self.source_targets)
        for _ in self.node:
            is_free &= ~(links & ~np.outer(keeps_order, is_free & has_one_inflow)).any(axis=1)
        return is_free

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is a classical queueing network, with none of the further keys."""
        return all(part.is_plain for part in (*self.source, *self.node))

    @cached_property
    def round(self) -> float | None:
        """The time after which all timetables repeat together, if there are any."""
        rounds = [
            Fraction(sum(durations)).limit_denominator(10**6) for durations in self._timetables
        ]
        if not rounds:
            return None
        whole = math.lcm(*(one.numerator for one in rounds))
        return min(whole / math.gcd(*(one.denominator for one in rounds)), 1e6 * float(max(rounds)))

    @cached_property
    def instants(self) -> list[float]:
        """The times within a `round` at which a timetable changes, apart from any that are many."""
        found: set[float] = set()
        for durations in self._timetables:
            count = round((self.round or 0) / sum(durations))
            if count * len(durations) <= _MOST_INSTANTS:
                found.update(np.cumsum(np.tile(durations, count))[:-1].round(12).tolist())
        return sorted(found)

    @cached_property
    def server_counts(self) -> Array:
        """The servers of each node that can be busy, which are no more than its capacity."""
        return np.array([node.usable_servers for node in self.node])

    @cached_property
    def capacities(self) -> Array:
        """The capacity of each node, which may be inf."""
        return np.array([node.capacity for node in self.node], dtype=float)

    @cached_property
    def class_throughputs(self) -> Array:
        """The rate of visits by each class to each node, if nobody were lost."""
        return self.flows(self.class_arrivals, self.routes)

    @cached_property
    def throughputs(self) -> Array:
        """The rate of visits to each node, if nobody were lost."""
        return np.asarray(self.class_throughputs.sum(axis=0))

    @cached_property
    def loads(self) -> Array:
        """ρ, the work that each node is offered, over what its servers can do."""
        return self.loads_at(self.class_throughputs)

    def flows(self, arrivals: Array, routes: Array) -> Array:
        """Return the rate of visits by each class, with these `arrivals` and `routes`."""
        through = np.eye(self.nodes) - (routes * self.visits.T[:, :, None]).transpose(0, 2, 1)
        return np.asarray(np.linalg.solve(through, arrivals[..., None])[..., 0])

    def loads_at(self, flows: Array) -> Array:
        """Return the load of each node with these `flows`, if every task were served in full."""
        loads = np.zeros(self.nodes)
        for index, group in zip(*self.visits.nonzero(), strict=True):
            node, name = self.node[index], self.classes[group]
            if service := node.rules_for(name).service:
                time = service.expectation
            else:
                sources = [s for s in self.source if self.class_of(s.class_) == group and s.size]
                sizes = [source.size.expectation for source in sources if source.size]
                time = np.average(sizes, weights=[s.customer_rate for s in sources]) / node.speed
            copies = 1 if node.dispatch == "all" else node.replicas
            loads[index] += (
                flows[group, index] * time / (node.usable_servers * copies * node.availability)
            )
        return loads

    def downstream(self, marked: Array) -> Array:
        """Return which nodes are `marked`, or can be reached from one that is."""
        return downstream_of(marked, self.routing_matrix)

    def class_of(self, name: str, place: str = "") -> int:
        """Return the index of the class with this `name`, or refuse it at a `place`."""
        known = list(map(fields.fold, self.classes))
        if fields.fold(name) not in known:
            raise isf.InputError(f"{place}{fields.unknown('class', name, self.classes)}")
        return known.index(fields.fold(name))

    def source_label(self, number: int) -> str:
        """Return what a message calls the source with this index."""
        return f"source {number + 1}"

    def sent_to_full(self, rule: str) -> Array:
        """Return whether node i can send customers to a full node j whose `when_full` is `rule`."""
        ruled = [node.when_full == rule and node.can_fill for node in self.node]
        links: Array = (self.routing_matrix > 0) & np.array(ruled) & ~np.eye(self.nodes, dtype=bool)
        return links

    @cached_property
    def blocking(self) -> Array:
        """Whether node i can be blocked by node j."""
        return self.sent_to_full("block")

    def openings(self, queues: Sequence[int] | None) -> list[Opening]:
        """Return the ways in which a path can begin with these `queues`, as in `Model.starts`.

        With customers, it begins just after an arrival. Empty, it begins at a random instant.
        """
        shares = (self.source_rates / self.source_rates.sum()).tolist()
        if queues is not None:
            openers = enumerate(shares) if any(queues) else [(None, 1.0)]
            return [Opening(opener, tuple(queues), share) for opener, share in openers]
        openings = []
        for number, target in enumerate(self.source_targets):
            for size, chance in zip(*self.source[number].batch_sizes, strict=True):
                lengths = [0] * self.nodes
                lengths[target] = int(min(size, self.capacities[target]))
                openings.append(Opening(number, tuple(lengths), shares[number] * chance))
        return openings

    def loss_thresholds(
        self, node: int | None, cause: str | None, group: str | None = None
    ) -> Array:
        """With the name of a class as `group`, they are the lengths at which that class is lost."""
        thresholds, is_routed = np.full(self.nodes, np.inf), self.routing_matrix > 0
        np.fill_diagonal(is_routed, False)
        for index, number in zip(*self.visits.nonzero(), strict=True):
            part, sources = self.node[index], self._sources_of(index)
            if node not in (None, index) or (group and self.class_of(group) != number):
                continue
            own = part.rules_for(self.classes[number])
            if cause in (None, "full") and (
                sources or (part.when_full == "drop" and is_routed[:, index].any())
            ):
                batch = max((source.batch_sizes[0][-1] for source in sources), default=1)
                size = max(
                    (source.size.expectation for source in self.source if source.size), default=0
                )
                places = min(
                    own.capacity,
                    math.floor(part.room / size) if size and part.room < math.inf else math.inf,
                )
                thresholds[index] = min(thresholds[index], max(places + 1 - batch, 0))
            if cause in (None, "abandoned") and own.patience and part.has_impatience:
                thresholds[index] = min(thresholds[index], min(*part.shifts, part.capacity - 1) + 1)
        return thresholds

    def start_note(self, start: Sequence[int] | None) -> str | None:
        modulated = [
            n for n, source in enumerate(self.source, 1) if len(source.switching or ()) > 1
        ]
        if not modulated or len(start or ()) > self.nodes:
            return None
        return (
            f"The mode of source {modulated[0]} at the start is drawn with no regard to the "
            "queues. For the modes that the empty system has in the long run, write "
            'start = "typical".'
        )

    @property
    def _timetables(self) -> list[tuple[float, ...]]:
        given = [source.durations for source in self.source] + [n.durations for n in self.node]
        return [durations for durations in given if durations]

    def _check_class(self, group: int) -> None:
        name, is_visited = self.classes[group], self.visits[:, group]
        who = "customers" if len(self.classes) == 1 else f"the class {name!r}"
        is_stuck = is_visited & ~downstream_of(self.class_exits[group] > 0, self.routes[group].T)
        if is_stuck.any():
            raise isf.InputError(
                f"{who} cannot leave the network from node {self.node[is_stuck.argmax()].name!r}"
                ". Make the `next` of a node that they reach sum to less than 1."
            )
        has_sizes = all(
            source.size for source in self.source if self.class_of(source.class_) == group
        )
        for node in (self.node[index] for index in np.flatnonzero(is_visited)):
            if node.order and fields.fold(name) not in map(fields.fold, node.order):
                raise isf.InputError(
                    f"the order of {node.label} leaves out the class {name!r}. Add it."
                )
            if (node.speed or node.room < math.inf) and not has_sizes:
                raise isf.InputError(
                    f"{node.label} has a speed or a room, so each source of {who} needs a size."
                )
            if (node.rules_for(name).service is None) == (node.speed is None):
                raise isf.InputError(
                    f"{node.label} must have either a service for {who}, or a speed. Give one."
                )

    def _deadlock(self) -> Array:
        """The nodes that can stay full for ever, each waiting for others among them."""
        links = (self.routing_matrix > 0) & ~np.eye(self.nodes, dtype=bool)
        holding = (self.blocking | self.sent_to_full("repeat")).any(axis=0)
        stuck: Array = holding & ~np.array([node.has_impatience for node in self.node])
        for _ in range(self.nodes):
            shut_in = (self.exits == 0) & ~(links & ~stuck).any(axis=1)
            stuck &= (self.blocking & stuck).any(axis=1) | shut_in
        for _ in range(self.nodes):  # Leave out those that only wait upstream of the trouble.
            stuck &= links[stuck].any(axis=0)
        return stuck

    def _sources_of(self, index: int) -> list[Source]:
        return [self.source[number] for number in np.flatnonzero(self.source_targets == index)]

    def index_of(self, name: str, place: str = "") -> int:
        """Return the index of the node with this `name`, or refuse it at a `place`."""
        names = [fields.fold(name) for name in self.node_names]
        if fields.fold(name) not in names:
            raise isf.InputError(f"in {place}: {fields.unknown('node', name, self.node_names)}")
        return names.index(fields.fold(name))
