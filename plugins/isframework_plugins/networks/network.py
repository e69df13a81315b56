"""The `network` model: any sources, any nodes and any laws."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields
from isframework_plugins.networks.parts import MAX_NODES, MAX_SOURCES, Node, Source, downstream_of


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


@attrs.frozen(slots=False)
class QueueNetwork(isf.Model):
    """Sources and named nodes, with any laws, servers, capacities, patience and routing.

    Args:
        source: One `Source` or several, or their tables.
        node: One `Node` or several, or their tables.

    Example:
        >>> from isframework_plugins.networks import Node, QueueNetwork, Source
        >>> calls = Source("agents", gaps=isf.laws.Exponential(rate=8))
        >>> agents = Node("agents", isf.laws.Erlang(2, mean=1), servers=10, capacity=12)
        >>> QueueNetwork(calls, agents).loads.tolist()
        [0.8]
    """

    name = "network"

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
        return self.throughputs / np.array([node.top_rate for node in self.node])

    def ceiling(self, event: Any) -> Array:
        return self.capacities

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        raise isf.NotApplicableError("the network model cannot be walked yet.")

    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> isf.Step:
        raise isf.NotApplicableError("the network model cannot be walked yet.")

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        raise isf.NotApplicableError("the network model cannot be walked yet.")

    def loss_thresholds(self, node: int | None, cause: str | None) -> Array:
        sent_on = (self.routing_matrix - np.diag(self.routing_matrix.diagonal())).any(axis=0)
        thresholds = np.full(self.nodes, np.inf)
        for index, part in enumerate(self.node):
            refuses = self.arrival_rates[index] or (sent_on[index] and part.when_full == "drop")
            if node in (None, index) and cause != "abandoned" and refuses:
                batches = [s.batch_sizes[0][-1] for s in self._sources_of(index)]
                thresholds[index] = max(part.capacity + 1 - max(batches, default=1), 0)
            if node in (None, index) and cause != "full" and part.has_impatience:
                thresholds[index] = min(thresholds[index], part.servers + 1)
        return thresholds

    def _sources_of(self, index: int) -> list[Source]:
        return [self.source[number] for number in np.flatnonzero(self.source_targets == index)]

    def _index(self, name: str, place: str) -> int:
        names = [fields.fold(name) for name in self.node_names]
        if fields.fold(name) not in names:
            raise isf.InputError(f"in {place}: {fields.unknown('node', name, self.node_names)}")
        return names.index(fields.fold(name))
