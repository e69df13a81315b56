"""Everything that can happen in a network of phase-type laws, as terms."""

import math
from typing import NamedTuple

import numpy as np

from isframework_plugins.networks.layout import Layout
from isframework_plugins.networks.parts import downstream_of
from isframework_plugins.networks.phase.stations import Axes, Line, Servers, Stream, WaitingRoom
from isframework_plugins.networks.phase.terms import (
    MAX_TERMS,
    Between,
    Clip,
    ImpracticalError,
    Term,
    add,
    together,
    when,
)


class Losses(NamedTuple):
    """Terms whose rates count the customers who are lost at one node for one cause."""

    node: int
    cause: str
    terms: list[Term]


class Transitions:
    """The coordinates of a network's chain, and the terms that change them.

    The coordinates are the queues, then the phases or modes of the sources, then the lines of
    blocked customers, then the phases of services, and last those of patience.

    Args:
        network: The description.

    Raises:
        ImpracticalError: If a law is not of phase type, or the chain would be too intricate.

    Attributes:
        axes: The largest value of each coordinate.
        terms: All that can happen.
        offers: Terms whose rates count the customers who come from outside.
        losses: Terms whose rates count those who are lost.
    """

    def __init__(self, network: Layout) -> None:
        self._network = network
        self.axes = axes = Axes(network.capacities.tolist())
        self.streams = [Stream(axes, source) for source in network.source]
        self.lines = {
            node: Line(
                axes, {one: network.server_counts[one] for one in column.nonzero()[0].tolist()}
            )
            for node, column in enumerate(network.blocking.T)
            if column.any()
        }
        if any(
            downstream_of(row, network.blocking)[node] for node, row in enumerate(network.blocking)
        ):
            raise ImpracticalError  # One departure could set any number of customers moving.
        self.servers = [
            Servers(
                axes, i, node, [line.counts[i] for line in self.lines.values() if i in line.counts]
            )
            for i, node in enumerate(network.node)
        ]
        self.rooms = [WaitingRoom(axes, index, node) for index, node in enumerate(network.node)]

        self.terms: list[Term] = []
        self.offers: list[Term] = []
        self.losses: list[Losses] = []
        for number in range(len(self.streams)):
            self._arrive(number)
        for node in range(network.nodes):
            self._serve(node)
            self._give_up(node)

    def _happen(self, *choices: list[Term]) -> None:
        self.terms += together(*choices)
        if len(self.terms) > MAX_TERMS:
            raise ImpracticalError

    def _arrive(self, number: int) -> None:
        """A batch enters as far as it fits."""
        stream, node = self.streams[number], int(self._network.source_targets[number])
        sizes, chances = self._network.source[number].batch_sizes
        self._happen(stream.advances)
        self.offers += together(stream.ends, when(base=float(sizes @ chances)))
        if self.axes[node] == math.inf:
            for size, chance in zip(sizes.tolist(), chances, strict=True):
                self._happen(stream.ends, add(node, size), when(base=chance))
            return
        capacity = int(self.axes[node])
        # If the source stays as it is, a jump that the capacity blocks does for a lost arrival.
        stays = not any(term.changes for term in stream.ends)
        for room in range(min(sizes[-1], capacity) + 1):
            exactly = Between(node, capacity - room, capacity - room) if room else self._full(node)
            excess = (sizes - room).clip(0) @ chances
            self.losses.append(
                Losses(node, "full", together(stream.ends, when(exactly, base=excess)))
            )
            fits = [Between(node, 0, capacity - room)]
            if stays and room == 1:
                fits, exactly = [], Between(node, capacity - 1, capacity)
            if room or not stays:
                whole = when(*fits, base=chances[sizes == room].sum())
                part = when(exactly, base=chances[sizes > room].sum())
                self._happen(stream.ends, add(node, room), whole + part)

    def _serve(self, node: int) -> None:
        network, ends, leaves = self._network, self.servers[node].ends, self._leave_server(node)
        self._happen(self.servers[node].advances)
        self._happen(ends, when(base=network.exits[node]), leaves)
        for target in np.flatnonzero(network.routing_matrix[node]).tolist():
            sent = together(ends, when(base=network.routing_matrix[node, target]))
            if target == node:
                self._happen(sent, self.rooms[node].move_up)
            elif self.axes[target] == math.inf:
                self._happen(sent, leaves, add(target, 1))
            else:
                self._send_to_finite(sent, node, target)

    def _send_to_finite(self, sent: list[Term], node: int, target: int) -> None:
        rule, leaves = self._network.node[target].when_full, self._leave_server(node)
        if rule == "repeat" and self.servers[node].size == 1 and node not in self.lines:
            self._happen(sent, leaves, add(target, 1))  # The capacity blocks this jump by itself.
            return
        room = Between(target, 0, int(self.axes[target]) - 1)
        self._happen(sent, when(room), leaves, add(target, 1))
        refused = together(sent, when(self._full(target)))
        if rule == "drop":
            self._happen(refused, leaves)
            self.losses.append(Losses(target, "full", refused))
        else:
            self._happen(refused, self.lines[target].joins[node] if rule == "block" else when())

    def _give_up(self, node: int) -> None:
        room = self.rooms[node]
        self._happen(room.advances)
        self._happen(room.ends, self._leave_place(node))
        self.losses.append(Losses(node, "abandoned", room.ends))

    def _leave_server(self, node: int) -> list[Term]:
        return together(self.rooms[node].move_up, self._leave_place(node))

    def _leave_place(self, node: int) -> list[Term]:
        """A place that is left goes to the first blocked customer, who leaves one upstream."""
        if (line := self.lines.get(node)) is None:
            return add(node, -1)
        terms = together(line.empty, add(node, -1))
        for feeder, leaves in line.leaves.items():
            terms += together(leaves, self._leave_server(feeder))
        return terms

    def _full(self, node: int) -> Clip:
        return Clip(node, int(self.axes[node]) - 1, 1)
