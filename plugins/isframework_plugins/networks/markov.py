"""Open networks with Poisson arrivals and exponential services."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields, laws
from isframework.fields import each, field, non_negative, positive_rate
from isframework_plugins.networks.network import QueueNetwork
from isframework_plugins.networks.nodes import Node
from isframework_plugins.networks.parts import (
    MAX_NODES,
    downstream_of,
    read_capacity,
    spare_servers,
)
from isframework_plugins.networks.sources import Source


def check_nodes(count: int) -> None:
    """Refuse a `count` of nodes that is past the limit."""
    if count > MAX_NODES:
        raise isf.InputError(
            f"service has {count} nodes, past the limit of {MAX_NODES}. Merge or leave out nodes "
            "that are rarely busy."
        )


class Network(isf.JumpModel):
    """What tandems and Jackson networks share. A jump into a full node does not happen."""

    service: tuple[float, ...]
    servers: tuple[int, ...] | None

    @property
    @abstractmethod
    def arrival_rates(self) -> Array:
        """The rate of arrivals from outside at each node."""

    @property
    @abstractmethod
    def routing_matrix(self) -> Array:
        """P_ij, the chance that node i sends a customer to node j."""

    def __attrs_post_init__(self) -> None:
        check_nodes(self.nodes)
        fields.one_each("servers", self.servers, self.nodes, "nodes")
        fields.one_each("capacity", self.capacity, self.nodes, "nodes")

    @property
    def nodes(self) -> int:
        return len(self.service)

    @cached_property
    def server_counts(self) -> Array:
        """The number of servers at each node."""
        return np.array(self.servers or [1] * self.nodes)

    @cached_property
    def exits(self) -> Array:
        """The chance that each node sends a customer out. Rounding does not count as one."""
        rest = 1 - self.routing_matrix.sum(axis=1)
        return np.where(rest > 1e-9, rest, 0.0)

    @cached_property
    def throughputs(self) -> Array:
        """Λ, the solution of the traffic equations."""
        flows = np.linalg.solve(np.eye(self.nodes) - self.routing_matrix.T, self.arrival_rates)
        return np.where(downstream_of(self.arrival_rates > 0, self.routing_matrix), flows, 0.0)

    @cached_property
    def loads(self) -> Array:
        """ρ, the throughput of each node over its greatest rate of service."""
        loads: Array = self.throughputs / (self.server_counts * np.array(self.service))
        return loads

    @property
    def is_plain(self) -> bool:
        """Whether every node has one server and unlimited room."""
        return self.is_as_built and bool(((self.server_counts == 1) & np.isinf(self.limits)).all())

    @property
    def jumps(self) -> list[list[int]]:
        """The arrivals, then for each node its moves to other nodes and its exit."""
        unit = np.eye(self.nodes + 1, self.nodes, dtype=int)  # The last row is the outside.
        sources, targets, _ = self._moves
        jumps: list[list[int]] = (unit[targets] - unit[sources]).tolist()
        return jumps

    def rates(self, states: Array) -> Array:
        sources, _, rates = self._moves
        busy = np.column_stack([states.clip(1, self.server_counts), np.ones(len(states))])
        table: Array = busy[:, sources] * rates
        return table

    def rate_form(self) -> isf.RateForm:
        sources, _, rates = self._moves
        ones, servers = np.ones_like(sources), np.append(self.server_counts, 1)
        return isf.RateForm(rates, sources % self.nodes, 0 * ones, ones, servers[sources])

    @property
    def offers(self) -> list[int]:  # type: ignore[override]
        return [int(source == self.nodes) for source in self._moves[0]]

    def spelt_out(self) -> dict[str, Any]:
        usual = {"servers": self.server_counts.tolist(), "capacity": self.limits.tolist()}
        return super().spelt_out() | usual

    @property
    def is_as_built(self) -> bool:
        """Whether it moves as its rates and routing say, which a subclass may have changed."""
        return isf.is_stock(self, Tandem, Jackson)

    def other_form(self) -> QueueNetwork | None:
        """Return the same system as a `network` model, whose nodes are called "1", "2" and so on.

        It is None if a subclass moves differently, or if `network` would refuse the system, as it
        does one with a node that nothing reaches.
        """
        if not self.is_as_built:
            return None
        names = [str(number) for number in range(1, self.nodes + 1)]
        streams = zip(names, self.arrival_rates.tolist(), strict=True)
        try:
            sources = [Source(name, laws.Exponential(rate)) for name, rate in streams if rate]
            nodes = [
                Node(
                    names[index],
                    laws.Exponential(self.service[index]),
                    self.server_counts[index],
                    self.limits[index],
                    next={names[to]: row[to] for to in np.flatnonzero(row)},
                    when_full="repeat",
                )
                for index, row in enumerate(self.routing_matrix)
            ]
            return QueueNetwork(tuple(sources), tuple(nodes))
        except isf.InputError:
            return None

    def ceiling(self, event: isf.Event) -> Array:
        if not self.is_as_built:
            return super().ceiling(event)
        start = np.array(getattr(event, "start_state", None) or [0] * self.nodes)
        fed = downstream_of(self.arrival_rates > 0, self.routing_matrix)
        leftover = np.where(downstream_of(start > 0, self.routing_matrix), start.sum(), 0)
        return np.minimum(self.limits, np.where(fed, np.inf, leftover))

    def instability(self) -> str | None:
        """A sentence on the first node of unlimited room whose load is 1 or more, if any."""
        unstable = np.flatnonzero((self.loads >= 1 - 1e-12) & np.isinf(self.limits))
        if not len(unstable):
            return None
        return (
            f"node {unstable[0] + 1} is unstable, with load {self.loads[unstable[0]]:.4g} "
            "(arrival and service are rates, not means)"
        )

    def overload(self) -> str | None:
        return self._overload

    def notes(self) -> list[str]:
        unstable = self.overload()
        notes = [f"Overflow may not be rare: {unstable}."] if unstable else []
        for number, sizes in enumerate(zip(self.server_counts, self.limits, strict=False), 1):
            notes += spare_servers(f"node {number}", *sizes)
        return notes

    @cached_property
    def _overload(self) -> str | None:
        if np.isinf(self.limits).all():
            return self.instability() if self.is_as_built else None
        network = self.other_form() if np.isinf(self.limits).any() else None
        return network.overload() if network else None

    @cached_property
    def _moves(self) -> tuple[Array, Array, Array]:
        """The source, the target and the rate per server of each jump. The outside is `nodes`."""
        served = (
            np.column_stack([self.routing_matrix, self.exits]) * np.array(self.service)[:, None]
        )
        np.fill_diagonal(served, 0.0)  # Rejoining the same queue changes nothing.
        table = np.vstack([[*self.arrival_rates, 0.0], served])
        rows, targets = table.nonzero()
        return (rows - 1) % (self.nodes + 1), targets, table[rows, targets]


@attrs.frozen(slots=False)
class Tandem(Network):
    """Exponential nodes in series, fed by one Poisson stream.

    Args:
        arrival: The rate of arrivals at the first node.
        service: The rate per server at each node.
        servers: The number at each node. By default one.
        capacity: How many each node can hold, those in service too. By default inf.

    Example:
        >>> from isframework_plugins.networks import Tandem
        >>> Tandem(1, (4, 2)).loads.tolist()
        [0.25, 0.5]
    """

    arrival: float = field(positive_rate, doc="the arrival rate")
    service: tuple[float, ...] = field(each(positive_rate), doc="the rate per server at each node")
    servers: tuple[int, ...] | None = field(each(fields.whole(1, 10**6)), None, "one a node")
    capacity: tuple[float, ...] | None = field(each(read_capacity), None, "one a node, or inf")

    @property
    def arrival_rates(self) -> Array:
        return np.array([self.arrival] + [0.0] * (self.nodes - 1))

    @property
    def routing_matrix(self) -> Array:
        return np.eye(self.nodes, k=1)

    @property
    def bottleneck(self) -> int:
        """The index of the slowest node, and of the last among equals."""
        return self.nodes - 1 - int(np.argmax(self.loads[::-1]))

    @property
    def decay_rate(self) -> float:
        """γ, at which the probability of a large total population decays."""
        return -math.log(self.loads[self.bottleneck])


@attrs.frozen(slots=False)
class Jackson(Network):
    """Exponential nodes with any routing, feedback included.

    Args:
        arrival: The rate of arrivals from outside at each node.
        service: The rate per server at each node.
        routing: Row i has the chance that node i sends a customer to each node. The rest leaves.
        servers: The number at each node. By default one.
        capacity: How many each node can hold, those in service too. By default inf.
    """

    arrival: tuple[float, ...] = field(each(fields.rate), doc="the outside rate at each node")
    service: tuple[float, ...] = field(each(positive_rate), doc="the rate per server at each node")
    routing: tuple[tuple[float, ...], ...] = field(
        each(each(non_negative)), doc="row i: where node i sends a customer; the rest leaves"
    )
    servers: tuple[int, ...] | None = field(each(fields.whole(1, 10**6)), None, "one a node")
    capacity: tuple[float, ...] | None = field(each(read_capacity), None, "one a node, or inf")

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        fields.one_each("arrival", self.arrival, self.nodes, "nodes in service")
        fields.one_each("routing", self.routing, self.nodes, "nodes in service")
        for number, row in enumerate(self.routing, 1):
            fields.one_each(f"routing row {number}", row, self.nodes, "nodes in service")
            if sum(row) > 1 + 1e-9:
                raise isf.InputError(
                    f"routing row {number} sums to {sum(row):.10g}, above 1. Its entries are the "
                    "probabilities of going to each node, and the rest leaves."
                )
        if not any(self.arrival):
            raise isf.InputError("arrival is zero at every node. Make one rate positive.")
        trapped = ~downstream_of(self.exits > 0, self.routing_matrix.T)
        if trapped.any():
            raise isf.InputError(
                f"customers cannot leave the network from node {np.argmax(trapped) + 1}. Make a "
                "routing row that they reach sum to less than 1."
            )

    @property
    def arrival_rates(self) -> Array:
        return np.array(self.arrival)

    @property
    def routing_matrix(self) -> Array:
        return np.array(self.routing)
