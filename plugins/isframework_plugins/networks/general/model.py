"""The GI/GI/1 tandem, with residual clocks in its state (Buijsrogge et al., 2019, Section 2)."""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields
from isframework_plugins.networks.general.engine import GeneralEngine
from isframework_plugins.networks.general.obstacles import (
    keeps_up,
    obstacle,
    owner,
    too_often_below,
)
from isframework_plugins.networks.general.tilts import last_below, log_mgf_at, rising_tilt
from isframework_plugins.networks.markov import check_nodes
from isframework_plugins.networks.network import QueueNetwork
from isframework_plugins.networks.nodes import Node
from isframework_plugins.networks.parts import TIE, law_notes, read_law
from isframework_plugins.networks.sources import Source


@attrs.frozen(slots=False)
class GeneralTandem(isf.Model, isf.Analysable, isf.Lowerable):
    """Single servers in series, with any laws of interarrival and service times.

    A state is (z_1 … z_d, a, b_1 … b_d, running): the queue lengths, the time to the next arrival,
    the service left at each node, and 0 until the first step has drawn the clocks. Of clocks that
    run out together, the one furthest downstream goes first, and the arrival last.

    Args:
        arrival: The law of the time between arrivals.
        service: The law of the service time at each node.

    Example:
        >>> from isframework.laws import Exponential, Uniform
        >>> round(GeneralTandem(Exponential(0.5), [Uniform(0, 2), Uniform(0, 3)]).theta_star, 4)
        0.269
    """

    name = "gi-tandem"

    arrival: isf.Law = fields.field(read_law, doc="the law of the time between arrivals")
    service: tuple[isf.Law, ...] = fields.field(fields.each(read_law), doc="one law a node")

    def __attrs_post_init__(self) -> None:
        check_nodes(self.nodes)
        if overload := self.overload():
            raise isf.InputError(
                f"{overload}. Its mean service time must be below the mean time between arrivals, "
                f"{self.arrival.expectation:.6g}."
            )

    @property
    def nodes(self) -> int:
        return len(self.service)

    @property
    def laws(self) -> tuple[isf.Law, ...]:
        """The law of each clock: the arrival's, then each node's."""
        return self.arrival, *self.service

    @cached_property
    def tie(self) -> float:
        """Times as long as a mean gap count as equal when they are this close.

        Shorter ones must be closer in proportion. So 0.1 + 0.2 ties with 0.3, but 1e-20 does not
        tie with 1e-30.
        """
        return TIE * self.arrival.expectation

    @cached_property
    def floors(self) -> Array:
        """The least time that each clock is set to.

        Where arrivals and departures can tie, a continuous service breaks the tie, however short
        it is. So it must not be short enough to pass for rounding.
        """
        atoms = np.array([law.has_atoms for law in self.laws])
        can_tie = atoms[0] and atoms[1:].any()
        return np.where(can_tie & ~atoms, 100 * self.tie, 0.0)

    @cached_property
    def thetas(self) -> tuple[float, ...]:
        """θ_j = sup{θ: Λ_A(−θ) + Λ_j(θ) ≤ 0}, of (5). It is inf where no queue can build up."""
        if objection := self.heavy_tail():
            raise isf.NotApplicableError(f"{objection}.")
        return tuple(rising_tilt(self.arrival, law) for law in self.service)

    @property
    def theta_star(self) -> float:
        """θ*, the least θ_j."""
        return min(self.thetas)

    @property
    def bottleneck(self) -> int:
        """The index of the node with the least θ_j, and of the last among equals."""
        return self.nodes - 1 - int(np.argmin(self.thetas[::-1]))

    @property
    def decay_rate(self) -> float:
        """γ = −Λ_A(−θ*), of (4)."""
        theta = self.theta_star
        return -log_mgf_at(self.arrival, -theta) if theta < math.inf else math.inf

    def largest_tilt(self, node: int) -> float:
        """Return sup{θ: Λ_j(θ) ≤ γ}, the paper's θ̃, for the `node` with this index."""
        law, decay_rate = self.service[node], self.decay_rate
        return last_below(lambda tilt: log_mgf_at(law, tilt) - decay_rate, law)

    def heavy_tail(self) -> str | None:
        """Return why the laws cannot be tilted, if one has no moment generating function."""
        for clock, law in enumerate(self.laws):
            if law.tilt_limit == 0:
                return (
                    f"{owner(clock)} law, {law.name}, has no moment generating function to tilt "
                    "by. Use --scheme twisted, which takes any law"
                )
        return None

    def overload(self) -> str | None:
        for node, law in enumerate(self.service, 1):
            load = law.expectation / self.arrival.expectation
            if load >= 1 - 1e-12 and not keeps_up(law, self.arrival):
                return f"node {node} is unstable, with load {load:.4g}"
        return None

    def notes(self) -> list[str]:
        return list(self._notes)

    @cached_property
    def is_on_clocks(self) -> bool:
        """Only the engine of clocks keeps apart times that the `floors` would make equal."""
        return bool(too_often_below(self.laws, self.floors)) and self.other_form() is not None

    def blur(self, event: isf.Event) -> str | None:
        """Return why its own steps cannot answer an `event`, if they cannot.

        A total needs only that a floored service is positive, and not how long it is.
        """
        why = None if isinstance(event, isf.Total) else too_often_below(self.laws, self.floors)
        return why and f"{why} by tilting. Use --scheme twisted"

    def other_form(self) -> isf.Model | None:
        """Return the same system as a `QueueNetwork`."""
        if not isf.is_stock(self, GeneralTandem):
            return None
        names = [str(number) for number in range(1, self.nodes + 1)]
        nodes = [
            Node(name, law, next=dict.fromkeys(names[number : number + 1], 1.0))
            for number, (name, law) in enumerate(zip(names, self.service, strict=True), 1)
        ]
        return QueueNetwork((Source(names[0], self.arrival),), tuple(nodes))

    def slope(self, node: int, tilt: float | None = None, counter_tilt: float = 0.0) -> list[float]:
        """Return the gradient α of (27) that builds a queue at one node.

        Args:
            node: Its index.
            tilt: That of its services. By default, θ*.
            counter_tilt: The other nodes share the negative of this.
        """
        clocks = [counter_tilt / max(self.nodes - 1, 1)] * self.nodes
        clocks[node] = -(self.theta_star if tilt is None else tilt)
        lengths = [-self.decay_rate * (other <= node) for other in range(self.nodes)]
        return [*lengths, self.theta_star, *clocks, 0.0]

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        state = np.zeros((1, 2 * self.nodes + 2))
        state[0, : self.nodes] = np.eye(self.nodes)[0] if queues is None else queues
        return state, np.ones(1)

    def queues(self, states: Array) -> Array:
        """The lengths after the transition that the clocks have already fixed.

        So a path stops before its last draws, whose ratios would only add variance (Remark 8).
        """
        lengths: Array = states[:, : self.nodes] + self._next(states)[1]
        return lengths

    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> isf.Step:
        after, drawn = self._before_draws(states)
        log_ratios = np.zeros(len(states))
        for clock, law in enumerate(self.laws):
            rows, column = np.flatnonzero(drawn[:, clock]), self.nodes + clock
            tilt = np.zeros(len(rows)) if tilts is None else self._allowed(law, tilts[rows, column])
            after[rows, column] = times = np.maximum(law.sample(tilt, rng), self.floors[clock])
            if tilts is not None:
                log_ratios[rows] += law.log_mgf(tilt) - tilt * times
        return isf.Step(after - states, after, log_ratios)

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        after, drawn = self._before_draws(states)
        total: Array = ((after - states) * tilts).sum(axis=1)
        for clock, law in enumerate(self.laws):
            total[drawn[:, clock]] += law.log_mgf(tilts[drawn[:, clock], self.nodes + clock])
        return total

    def obstacle(self, event: isf.Event) -> str | None:
        floors = self.floors * (not (self.is_on_clocks or isinstance(event, isf.Total)))
        if why := too_often_below(self.laws, floors.clip(1e-300)):
            raise isf.InputError(
                f"{why}. Raise its shape, or use a discrete law with a value of 0."
            )
        return obstacle(self.arrival, self.service, event)

    def engine(self, measure: isf.ChangeOfMeasure) -> GeneralEngine | None:
        if why := self.blur(measure.problem.event):
            raise isf.NotApplicableError(f"{why}.")
        if not isf.is_stock(self, GeneralTandem):
            return None
        return GeneralEngine.build(measure, self.laws, self.floors)

    @cached_property
    def _notes(self) -> list[str]:
        notes = law_notes("the arrival gaps", self.arrival)
        for node, law in enumerate(self.service, 1):
            load = law.expectation / self.arrival.expectation
            notes += law_notes(f"the service of node {node}", law, load)
        return notes

    def _next(self, states: Array) -> tuple[Array, Array, Array]:
        """The clock that runs out next, the change in the queue lengths, and the wait for it."""
        d = self.nodes
        clock, wait = np.zeros(len(states), dtype=np.intp), states[:, d]
        for node in range(1, d + 1):
            first = (states[:, node - 1] > 0) & (states[:, d + node] <= wait * (1 + TIE))
            clock, wait = np.where(first, node, clock), np.where(first, states[:, d + node], wait)
        clock[states[:, -1] == 0] = d + 1  # The first step moves nobody.
        moves = np.eye(d + 2, d) - np.eye(d + 2, d, k=-1)
        return clock, moves[clock], wait

    def _before_draws(self, states: Array) -> tuple[Array, Array]:
        """The states after the part of (1) that they fix, and which clocks are then drawn anew."""
        d = self.nodes
        clock, change, wait = self._next(states)
        after, left = np.ones(states.shape, order="F"), states[:, d:-1] - wait[:, None]
        after[:, :d], after[:, d:-1] = states[:, :d] + change, left * (left > TIE * wait[:, None])
        fresh = clock == d + 1
        free = fresh[:, None] | (states[:, :d] == 0) | (change < 0)
        return after, np.column_stack([fresh | (clock == 0), free & (after[:, :d] > 0)])

    @staticmethod
    def _allowed(law: isf.Law, tilts: Array) -> Array:
        if ((tilts >= law.tilt_limit) & (tilts != 0)).any():
            raise isf.SchemeError(
                f"the measure tilts a {law.name} law by {tilts.max():.6g}, but its moment "
                f"generating function ends at {law.tilt_limit:.6g}. Use a smaller tilt."
            )
        return tilts
