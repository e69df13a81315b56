"""The `network` model: any sources, any nodes and any laws."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.networks import storms, support
from isframework_plugins.networks.layout import Layout
from isframework_plugins.networks.parts import TIE, is_exponential, law_notes, spare_servers
from isframework_plugins.networks.phase import PhaseChain
from isframework_plugins.networks.stability import overload

_EVENTS = isf.Total, isf.Queue, isf.AnyQueue, isf.AllQueues, isf.Loss, isf.Delay


@attrs.frozen(slots=False)
class QueueNetwork(Layout):
    """Sources and named nodes, with any laws, servers, capacities, patience and routing.

    If every law is of phase type, its states are those of its `jump_chain`. Any network has
    a `clock_form`, which runs the same rules on clocks.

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

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        support.check_network(self)

    def jump_chain(self) -> PhaseChain | None:
        return self._chain if isf.is_stock(self, QueueNetwork) else None

    def clock_form(self, event: isf.Event) -> isf.ClockModel | None:
        from isframework_plugins.networks.handlers import NetworkClocks

        is_whole_state = (
            isinstance(event, isf.Overflow) and len(event.start_state or ()) > self.nodes
        )
        return (
            None
            if is_whole_state or not isf.is_stock(self, QueueNetwork)
            else NetworkClocks(self, event)
        )

    @property
    def is_on_clocks(self) -> bool:
        return self._chain is None

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        return self._chain.starts(queues) if self._chain else isf.ClockModel.starts(self, queues)  # type: ignore[arg-type]

    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> isf.Step:
        if self._chain is None:
            return isf.ClockModel.draw(self, states, tilts, rng)  # type: ignore[arg-type]
        return self._chain.draw(states, tilts, rng)

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        return self._stepped.log_mgf(states, tilts)

    def step_durations(self, states: Array) -> Array:
        return self._chain.step_durations(states) if self._chain else states[:, -1]

    def customers_offered(self, states: Array) -> Array:
        return self._stepped.customers_offered(states)

    def customers_lost(self, states: Array, node: int | None, cause: str | None) -> Array:
        return self._stepped.customers_lost(states, node, cause)

    def check(self, event: isf.Event) -> None:
        support.check_event(self, event)

    def ceiling(self, event: isf.Event) -> Array:
        if not isf.is_stock(self, QueueNetwork):
            return super().ceiling(event)
        return self.capacities * (
            [n.replicas for n in self.node] if isinstance(event, isf.Total) else 1
        )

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

    def overload(self) -> str | None:
        return self._overload

    def doubt(self, event: isf.Event) -> str | None:
        ask = event.ask if isinstance(event, isf.Overflow) else None
        is_typical = getattr(event, "start", None) == "typical" and self._remembers
        if is_typical and (ask == "at" or (ask in ("within", "mean-time") and self.is_on_clocks)):
            return (
                'Paths on clocks cannot start "typical" for a question in time, so these start as '
                "a random instant finds the sources. Remove start to accept that."
            )
        is_late = ask == "at" and event.time > 2 * storms.recovery_time(self)  # type: ignore[attr-defined]
        is_steady = ask == "long-run" if ask else not getattr(event, "horizon", None)
        if not ((is_steady or is_late) and self._storm_lasts):
            return None
        return (
            "Retries keep this system congested once it has been, and such a storm may begin too "
            "seldom for paths to see. This answer may describe only the calm before one. Ask for "
            'the "mean-time" to a storm, or prevent it with fewer retries or a smaller capacity.'
        )

    def notes(self) -> list[str]:
        notes = [f"Overflow may not be rare: {self._overload}."] if self._overload else []
        for node in self.node:
            notes += (
                spare_servers(node.label, max(node.shifts), node.capacity)
                if max(node.shifts) < np.inf
                else []
            )
        return notes + self._notes_on_laws

    def _serves_one_at_a_time(self) -> bool:
        """Whether the longest way through the network is no longer than the shortest gap."""
        source, *others = self.source
        if others or not self.is_plain or source.gaps is None or source.batch_sizes[0][-1] > 1:
            return False
        if not all(law.gives("hazard") for law in (source.gaps, *(n.law for n in self.node))):
            return False  # Its `support` may then not be that of its draws.
        longest = stays = np.array([node.law.support[1] for node in self.node])
        for _ in range(self.nodes):
            before, stays = stays, longest + np.where(self.routing_matrix > 0, stays, 0).max(axis=1)
        loop_free = np.array_equal(before, stays)
        return loop_free and bool(stays.max() <= source.gaps.support[0] * (1 + TIE / 10))

    @cached_property
    def _chain(self) -> PhaseChain | None:
        return PhaseChain.of(self) if self.is_plain else None

    @property
    def _stepped(self) -> PhaseChain:
        if self._chain is None:
            raise isf.NotApplicableError(
                "this network runs on clocks, so its states are no rows of numbers to take steps "
                "from. Steer it with a `Twist`, or follow its `clock_form` with `path`."
            )
        return self._chain

    @cached_property
    def _overload(self) -> str | None:
        return overload(self) if isf.is_stock(self, QueueNetwork) else None

    @property
    def _remembers(self) -> bool:
        """Whether one empty system can differ from another."""
        is_poisson = all(is_exponential(source.gaps or source.think) for source in self.source)
        return not is_poisson or any(node.up or node.durations for node in self.node)

    @cached_property
    def _storm_lasts(self) -> bool:
        return storms.recovery_time(self) > 0 and storms.storm_lasts(self)

    @cached_property
    def _notes_on_laws(self) -> list[str]:
        notes = []
        for number, source in enumerate(self.source, 1):
            notes += law_notes(f"the gaps of source {number}", source.gaps)
            notes += law_notes(f"the batches of source {number}", source.batch)
        for node, load in zip(self.node, self.loads, strict=True):
            queues = node.capacity > max(
                node.shifts
            )  # If not, only the mean matters, as at load 1.
            notes += law_notes(f"the service of {node.label}", node.service, load if queues else 1)
            notes += law_notes(f"the patience of {node.label}", node.patience)
        return notes


def plain_network(problem: isf.Problem) -> QueueNetwork | None:
    """Return the model of a `problem` as a classical network, if a formula for one may answer it.

    That takes a built-in model and event, and none of the keys that go beyond such a network.
    """
    form, event = isf.form_of(problem.model, QueueNetwork), problem.event
    is_known = any(isf.is_stock(event, cls) for cls in _EVENTS) and getattr(event, "is_plain", True)
    return (
        form if is_known and form and isf.is_stock(form, QueueNetwork) and form.is_plain else None
    )
