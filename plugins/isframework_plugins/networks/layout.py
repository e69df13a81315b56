"""How a network is laid out: its parts, the checks on them, and what follows from them alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields
from isframework_plugins.networks.parts import MAX_NODES, MAX_SOURCES, Node, Source, downstream_of

TIE = 1e-9
"""Times that differ by this share count as equal, so that 0.1 + 0.2 ties with 0.3."""

_NOTICEABLE = 0.003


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
            if self._index(node.name, "") != index:
                raise isf.InputError(f"two nodes are called {node.name!r}. Rename one.")
        reached = downstream_of(self.arrival_rates > 0, self.routing_matrix)
        if not reached.all():
            raise isf.InputError(
                f"nothing reaches node {self.node[reached.argmin()].name!r}. Name it in a source's "
                "`to` or in another node's `next`, or leave it out."
            )
        leaving = downstream_of(self.exits > 0, self.routing_matrix.T)
        if not leaving.all():
            raise isf.InputError(
                f"customers cannot leave the network from node {self.node[leaving.argmin()].name!r}"
                ". Make the `next` of a node that they reach sum to less than 1."
            )
        if (stuck := self._deadlock()).any():
            names = ", ".join(repr(self.node[index].name) for index in np.flatnonzero(stuck))
            raise isf.InputError(
                f"the nodes {names} can deadlock: when all are full, each can hold its customers "
                'for another for ever. Give one of them when_full = "drop", or no capacity.'
            )
        if (
            any(source.gaps and source.gaps.has_atoms for source in self.source)
            and self.blurred_tie
        ):
            raise isf.InputError(f"in {self.blurred_tie}")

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
        return np.array([self._index(source.to, f"source {number}") for number, source in sources])

    @cached_property
    def source_rates(self) -> Array:
        """The mean rate of each source's arrivals, a batch being one arrival."""
        return np.array([source.arrival_rate for source in self.source])

    @cached_property
    def arrival_rates(self) -> Array:
        """The mean rate of customers from outside at each node."""
        rates = [source.customer_rate for source in self.source]
        return np.bincount(self.source_targets, rates, self.nodes)

    @cached_property
    def routing_matrix(self) -> Array:
        """P_ij, the chance that node i sends a customer to node j, which may be i itself."""
        matrix = np.zeros((self.nodes, self.nodes))
        for row, node in zip(matrix, self.node, strict=True):
            for name, chance in node.next.items():
                row[self._index(name, f"the next of node {node.name!r}")] = chance
        return matrix

    @cached_property
    def exits(self) -> Array:
        """The chance that each node sends a customer out. Rounding does not count as one."""
        rest = 1 - self.routing_matrix.sum(axis=1)
        return np.where(rest > 1e-9, rest, 0.0)

    @cached_property
    def server_counts(self) -> Array:
        """The servers of each node that can be busy, which are no more than its capacity."""
        return np.array([node.usable_servers for node in self.node])

    @cached_property
    def capacities(self) -> Array:
        """The capacity of each node, which may be inf."""
        return np.array([node.capacity for node in self.node], dtype=float)

    @cached_property
    def throughputs(self) -> Array:
        """The rate of visits to each node, if nobody were lost."""
        return np.linalg.solve(np.eye(self.nodes) - self.routing_matrix.T, self.arrival_rates)

    @cached_property
    def loads(self) -> Array:
        """ρ, the throughput of each node over its greatest rate of service."""
        loads: Array = self.throughputs / np.array([node.top_rate for node in self.node])
        return loads

    def sent_to_full(self, rule: str) -> Array:
        """Return whether node i can send customers to a full node j whose `when_full` is `rule`."""
        ruled = [node.when_full == rule and node.capacity < math.inf for node in self.node]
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

    def loss_thresholds(self, node: int | None, cause: str | None) -> Array:
        refusing = (self.arrival_rates > 0) | self.sent_to_full("drop").any(axis=0)
        thresholds = np.full(self.nodes, np.inf)
        for index, part in enumerate(self.node):
            if node in (None, index) and cause != "abandoned" and refusing[index]:
                batches = [s.batch_sizes[0][-1] for s in self._sources_of(index)]
                thresholds[index] = max(part.capacity + 1 - max(batches, default=1), 0)
            if node in (None, index) and cause != "full" and part.has_impatience:
                thresholds[index] = min(thresholds[index], part.servers + 1)
        return thresholds

    def start_note(self, start: Sequence[int] | None) -> str | None:
        modulated = [n for n, source in enumerate(self.source, 1) if len(source.mode_shares) > 1]
        if not modulated or len(start or ()) > self.nodes:
            return None
        return (
            f"The mode of source {modulated[0]} at the start is drawn with no regard to the "
            "queues. For the modes that the empty system has in the long run, write "
            'start = "typical".'
        )

    @cached_property
    def blurred_tie(self) -> str | None:
        """A clause on a law whose times are too small to break a tie between fixed ones, if any."""
        laws = [(f"source {n}", source.gaps) for n, source in enumerate(self.source, 1)]
        laws += [(node.label, law) for node in self.node for law in (node.service, node.patience)]
        fixed = [law.expectation for _, law in laws if law and law.has_atoms]
        tiny = TIE * max(fixed, default=0.0)
        for place, law in laws if len(fixed) > 1 else []:
            smooth = law and not law.has_atoms and law.gives("hazard")
            if law and smooth and law.hazard(np.array([tiny]))[0] > _NOTICEABLE:
                return (
                    f"{place}: the {law.name} law is often below {tiny:.2g}, which cannot be told "
                    "from a tie between the fixed times of other laws. Give it a larger shape, or "
                    "let those times vary a little, with a uniform law."
                )
        return None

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

    def _index(self, name: str, place: str) -> int:
        names = [fields.fold(name) for name in self.node_names]
        if fields.fold(name) not in names:
            raise isf.InputError(f"in {place}: {fields.unknown('node', name, self.node_names)}")
        return names.index(fields.fold(name))
