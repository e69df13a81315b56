"""The `network` model: any sources, any nodes and any laws."""

from collections.abc import Sequence
from functools import cached_property

import attrs

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.networks.dynamics import ClockDynamics
from isframework_plugins.networks.layout import Layout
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
        return notes + self._notes_on_laws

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
