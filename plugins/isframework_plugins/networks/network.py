"""The `network` model: any sources, any nodes and any laws."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.networks.dynamics import ClockDynamics
from isframework_plugins.networks.layout import TIE, Layout
from isframework_plugins.networks.parts import law_notes, spare_servers
from isframework_plugins.networks.phase import PhaseChain
from isframework_plugins.networks.stability import overload


@attrs.frozen(slots=False)
class QueueNetwork(Layout):
    """Sources and named nodes, with any laws, servers, capacities, patience and routing.

    If every law is of phase type, its states are those of its `jump_chain`. Otherwise they hold the
    clocks of `ClockDynamics`.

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

    def jump_chain(self) -> PhaseChain | None:
        return self._dynamics if isinstance(self._dynamics, PhaseChain) else None

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        return self._dynamics.starts(queues)

    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> isf.Step:
        return self._dynamics.draw(states, tilts, rng)

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        return self._dynamics.log_mgf(states, tilts)

    def step_durations(self, states: Array) -> Array:
        return self._dynamics.step_durations(states)

    def customers_offered(self, states: Array) -> Array:
        return self._dynamics.customers_offered(states)

    def customers_lost(self, states: Array, node: int | None, cause: str | None) -> Array:
        return self._dynamics.customers_lost(states, node, cause)

    def ceiling(self, event: isf.Event) -> Array:
        if not isf.is_stock(self, QueueNetwork):
            return super().ceiling(event)
        return self.capacities

    def obstacle(self, event: isf.Event) -> str | None:
        if isinstance(event, isf.Overflow):
            lone = np.eye(self.nodes + 1, self.nodes)
            needs_two = not any(event.start_state or ()) and bool((event.progress(lone) < 1).all())
        else:
            needs_two = isf.is_stock(event, isf.Loss)
        if not (needs_two and self._serves_one_at_a_time()):
            return None
        return "Each customer has left by the time the next one comes, so the probability is 0."

    @property
    def has_sharp_thresholds(self) -> bool:
        return isf.is_stock(self, QueueNetwork)

    def engine(self, measure: isf.ChangeOfMeasure) -> isf.Sampler | None:
        if self.jump_chain() or not isf.is_stock(self, QueueNetwork):
            return None

        from isframework_plugins.clocks import PlainClocks

        return PlainClocks.build(measure, self)

    def overload(self) -> str | None:
        return self._overload

    def notes(self) -> list[str]:
        notes = [f"Overflow may not be rare: {self._overload}."] if self._overload else []
        for node in self.node:
            notes += spare_servers(node.label, node.servers, node.capacity)
        if self.blurred_tie:  # Between services alone, it can only swap two moves at one instant.
            notes.append(f"In {self.blurred_tie}")
        return notes + self._notes_on_laws

    def _serves_one_at_a_time(self) -> bool:
        """Whether the longest way through the network is no longer than the shortest gap."""
        source, *others = self.source
        if others or source.gaps is None or source.batch_sizes[0][-1] > 1:
            return False
        if not all(law.gives("hazard") for law in (source.gaps, *(n.service for n in self.node))):
            return False  # Its `support` may then not be that of its draws.
        longest = stays = np.array([node.service.support[1] for node in self.node])
        for _ in range(self.nodes):
            before, stays = stays, longest + np.where(self.routing_matrix > 0, stays, 0).max(axis=1)
        loop_free = np.array_equal(before, stays)
        return loop_free and bool(stays.max() <= source.gaps.support[0] * (1 + TIE / 10))

    @cached_property
    def _dynamics(self) -> PhaseChain | ClockDynamics:
        chain = PhaseChain.of(self) if isf.is_stock(self, QueueNetwork) else None
        return chain or ClockDynamics(self)

    @cached_property
    def _overload(self) -> str | None:
        return overload(self) if isf.is_stock(self, QueueNetwork) else None

    @cached_property
    def _notes_on_laws(self) -> list[str]:
        notes = []
        for number, source in enumerate(self.source, 1):
            notes += law_notes(f"the gaps of source {number}", source.gaps)
            notes += law_notes(f"the batches of source {number}", source.batch)
        for node, load in zip(self.node, self.loads, strict=True):
            queues = node.capacity > node.servers  # If not, only the mean matters, as at load 1.
            notes += law_notes(f"the service of {node.label}", node.service, load if queues else 1)
            notes += law_notes(f"the patience of {node.label}", node.patience)
        return notes
