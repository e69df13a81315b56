"""The jump model that a network of phase-type laws hands out."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.networks.layout import Layout
from isframework_plugins.networks.phase.terms import Clip, ImpracticalError, Sums, Term
from isframework_plugins.networks.phase.transitions import Transitions

_MAX_STARTS = 20_000


class PhaseChain(isf.JumpModel):
    """A network as a Markov jump process on its queues and its phases.

    Args:
        network: The description. `of` takes one that may have no chain.
    """

    name = "network"

    def __init__(self, network: Layout) -> None:
        self.network = network
        self._parts = parts = Transitions(network)
        openings = sum(len(source.batch_sizes[0]) for source in network.source)
        if openings * math.prod(stream.size for stream in parts.streams) > _MAX_STARTS:
            raise ImpracticalError
        self.capacity = tuple(parts.axes)
        self._has_form = all(map(_is_simple, parts.terms))
        # Terms with one vector make one jump, unless apart they leave the rates a `RateForm`.
        self._jumps: dict[tuple[tuple[int, ...], Any], list[Term]] = {}
        for term in parts.terms:
            vector = [0] * len(parts.axes)
            for axis, amount in term.changes:
                vector[axis] += amount
            if any(vector):
                key = tuple(vector), term.factors if self._has_form else None
                self._jumps.setdefault(key, []).append(term)
        self._rates = Sums(list(self._jumps.values()))
        self._offers = Sums([parts.offers])
        self._losses: dict[tuple[int | None, str | None], Sums] = {}

    @classmethod
    def of(cls, network: Layout) -> "PhaseChain | None":
        """Return the chain of a `network`, or None if it has none of a usable size."""
        try:
            return cls(network)
        except ImpracticalError:
            return None

    @property
    def nodes(self) -> int:
        return self.network.nodes

    @property
    def node_names(self) -> Sequence[str]:
        return self.network.node_names

    @property
    def jumps(self) -> list[tuple[int, ...]]:
        return [vector for vector, _ in self._jumps]

    def rates(self, states: Array) -> Array:
        return self._rates(states)

    def rate_form(self) -> isf.RateForm | None:
        """Return the form, which exists if each rate depends on one queue at most."""
        if not self._has_form:
            return None
        rows = []
        for (_, clips), terms in self._jumps.items():
            shape = (clips[0].axis, clips[0].shift, 0, clips[0].high) if clips else (0, 0, 1, 1)
            rows.append((sum(term.base for term in terms), *shape))
        return isf.RateForm(*map(np.array, zip(*rows, strict=True)))

    def mode_count(self, longest: Array) -> float:
        """Return about how many states share one set of queue lengths, each up to `longest`."""
        parts = self._parts
        sizes = [stream.size for stream in parts.streams] + [room.size for room in parts.rooms]
        sizes += [line.size for line in parts.lines.values()]
        phases = [one.arrangements(most) for one, most in zip(parts.servers, longest, strict=True)]
        return math.prod(map(float, sizes + phases))

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        if queues is None:
            return self._after_an_arrival
        if len(queues) == self.nodes:
            return self._spread(queues)
        state = np.array([queues], dtype=np.int64)
        for name, servers in zip(self.node_names, self._parts.servers, strict=True):
            if sum(part(state) for part in servers.held) > servers.busy(state):
                raise isf.InputError(
                    f"start {list(queues)} has more services under way at node {name!r} than "
                    "customers to serve. Give only the queue lengths."
                )
        return state, np.ones(1)

    def customers_offered(self, states: Array) -> Array:
        offered: Array = self._offers(states)[:, 0] * self.step_durations(states)
        return offered

    def customers_lost(self, states: Array, node: int | None, cause: str | None) -> Array:
        if (node, cause) not in self._losses:
            counted = [
                losses.terms
                for losses in self._parts.losses
                if node in (None, losses.node) and cause in (None, losses.cause)
            ]
            self._losses[node, cause] = Sums([list(itertools.chain(*counted))])
        lost: Array = self._losses[node, cause](states)[:, 0]
        rows = np.flatnonzero(lost)
        lost[rows] *= self.step_durations(states[rows])
        return lost

    def loss_thresholds(self, node: int | None, cause: str | None) -> Array:
        return self.network.loss_thresholds(node, cause)

    @property
    def has_sharp_thresholds(self) -> bool:
        return True

    def start_note(self, start: Sequence[int] | None) -> str | None:
        return self.network.start_note(start)

    def overload(self) -> str | None:
        return self.network.overload()

    def notes(self) -> list[str]:
        return self.network.notes()

    def to_table(self) -> dict[str, Any]:
        return self.network.to_table()

    @cached_property
    def _after_an_arrival(self) -> tuple[Array, Array]:
        return self._spread(None)

    def _spread(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        """Each way to begin, with every phase that the sources can then be in."""
        masses: dict[tuple[int, ...], float] = {}
        phased = [(n, stream) for n, stream in enumerate(self._parts.streams) if stream.size > 1]
        for opener, lengths, chance in self.network.openings(queues):
            laws = [one.on_arrival if n == opener else one.at_random for n, one in phased]
            for phases in itertools.product(*(np.flatnonzero(law).tolist() for law in laws)):
                state = (*lengths, *phases)
                share = math.prod(law[phase] for law, phase in zip(laws, phases, strict=True))
                masses[state] = masses.get(state, 0.0) + chance * share
        states, chances = np.array(list(masses), dtype=np.int64), np.array(list(masses.values()))
        rest = len(self.limits) - states.shape[1]
        return np.pad(states, ((0, 0), (0, rest))), chances / chances.sum()


def _is_simple(term: Term) -> bool:
    return [type(factor) for factor in term.factors] in ([], [Clip])
