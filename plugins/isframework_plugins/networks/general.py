"""The GI/GI/1 tandem, with residual clocks in its state (Buijsrogge et al., 2019, Section 2)."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields
from isframework_plugins.networks.general_engine import GeneralEngine
from isframework_plugins.networks.markov import check_nodes


def _law(name: str, table: Any) -> isf.Law:
    return isf.make(isf.Law, name, table)  # type: ignore[type-abstract]


@attrs.frozen(slots=False)
class GeneralTandem(isf.Model):
    """Single servers in series, with any laws of interarrival and service times.

    A state is (z_1 … z_d, a, b_1 … b_d, running): the queue lengths, the time to the next arrival,
    the service left at each node, and 0 until the first step has drawn the clocks. Of clocks that
    run out together, the one furthest downstream goes first, and the arrival last.
    """

    name = "gi-tandem"

    arrival: isf.Law = fields.field(_law, doc="the law of the time between arrivals")
    service: tuple[isf.Law, ...] = fields.field(fields.each(_law), doc="one law a node")

    def __attrs_post_init__(self) -> None:
        check_nodes(self.nodes)
        for node, law in enumerate(self.service, 1):
            if (load := law.expectation / self.arrival.expectation) >= 1 - 1e-12:
                raise isf.InputError(
                    f"node {node} is unstable, with load {load:.4g}. Its mean service time must "
                    f"be below the mean time between arrivals, {self.arrival.expectation:.6g}."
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
        """Clocks this close count as equal, so that 0.1 + 0.2 ties with 0.3."""
        return 1e-10 * min(law.expectation for law in self.laws)

    @cached_property
    def thetas(self) -> tuple[float, ...]:
        """θ_j = sup{θ: Λ_A(−θ) + Λ_j(θ) ≤ 0}, of (5). It is inf where no queue can build up."""
        if objection := self.heavy_tail():
            raise isf.NotApplicableError(f"{objection}.")
        return tuple(self._theta(law) for law in self.service)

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
        return -_log_mgf(self.arrival, -self.theta_star) if self.theta_star < math.inf else math.inf

    def largest_tilt(self, node: int) -> float:
        """sup{θ: Λ_j(θ) ≤ γ}, the paper's θ̃, for the node with this index."""
        law, decay_rate = self.service[node], self.decay_rate
        return _last_below(lambda tilt: _log_mgf(law, tilt) - decay_rate, law)

    def heavy_tail(self) -> str | None:
        """Why the laws cannot be tilted, if one of them has no moment generating function."""
        for clock, law in enumerate(self.laws):
            if law.tilt_limit == 0:
                owner = f"node {clock}'s service" if clock else "the arrival"
                return f"{owner} law, {law.name}, has no moment generating function to tilt by"
        return None

    def slope(self, node: int, tilt: float | None = None, counter_tilt: float = 0.0) -> list[float]:
        """The gradient α of (27) that builds a queue at the node with this index.

        Its services are tilted by θ*, or by `tilt`. The other nodes share −`counter_tilt`.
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
        increments, drawn = self._certain(states)
        log_ratios = np.zeros(len(states))
        for clock, law in enumerate(self.laws):
            rows, column = np.flatnonzero(drawn[:, clock]), self.nodes + clock
            if tilts is None:
                increments[rows, column] += law.sample(np.zeros(len(rows)), rng)
                continue
            tilt = self._allowed(law, tilts[rows, column])
            times = law.sample(tilt, rng)
            increments[rows, column] += times
            log_ratios[rows] += law.log_mgf(tilt) - tilt * times
        return isf.Step(increments, states + increments, log_ratios)

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        certain, drawn = self._certain(states)
        total: Array = (certain * tilts).sum(axis=1)
        for clock, law in enumerate(self.laws):
            total[drawn[:, clock]] += law.log_mgf(tilts[drawn[:, clock], self.nodes + clock])
        return total

    def obstacle(self, event: isf.Event) -> str | None:
        if not isinstance(event, isf.Overflow):
            return None
        shortest_gap, longest_gap = self.arrival.support
        shortest, longest = np.array([law.support for law in self.service]).T
        if longest.max() <= shortest_gap:
            # No customer stays longer than if every service took its longest, when none waits.
            backlog = sum(event.start or [1]) - (event.start is None or event.start[0] > 0)
            most = math.ceil(longest.sum() / shortest_gap - 1e-9) + max(backlog, 0)
            spread = np.full(self.nodes, most) * (1 / self.nodes if type(event) is isf.Total else 1)
            if event.progress(spread[None])[0] < 1 - 1e-9:
                return (
                    "No service outlasts an arrival gap, so no queue can build up: the system "
                    f"never holds more than {most}, and the probability is 0."
                )
        margin = longest_gap - shortest.sum()
        exact_tie = abs(margin) <= self.tie and all(law.has_atoms for law in self.laws)
        if event.until == "empty" and margin <= self.tie and not exact_tie:
            raise isf.InputError(
                f"the system can never empty: a customer needs at least {shortest.sum():g} to pass "
                f"through, and the next comes within {longest_gap:g}. So no path ends without "
                "overflow. Lengthen the arrival gaps or shorten the services."
            )
        return None

    def engine(self, measure: isf.ChangeOfMeasure) -> isf.Sampler | None:
        return GeneralEngine.build(measure, self.laws, self.tie)

    def _next(self, states: Array) -> tuple[Array, Array, Array]:
        """The clock that runs out next, the change in the queue lengths, and the wait for it."""
        d = self.nodes
        clock, wait = np.zeros(len(states), dtype=np.intp), states[:, d]
        for node in range(1, d + 1):
            first = (states[:, node - 1] > 0) & (states[:, d + node] <= wait + self.tie)
            clock, wait = np.where(first, node, clock), np.where(first, states[:, d + node], wait)
        clock[states[:, -1] == 0] = d + 1  # The first step moves nobody.
        moves = np.eye(d + 2, d) - np.eye(d + 2, d, k=-1)
        return clock, moves[clock], wait

    def _certain(self, states: Array) -> tuple[Array, Array]:
        """The part of the increment (1) that the state fixes, and which clocks are drawn anew."""
        d = self.nodes
        clock, change, wait = self._next(states)
        fresh, busy = clock == d + 1, states[:, :d] > 0
        certain = np.zeros(states.shape, order="F")
        certain[:, :d], certain[:, d], certain[:, -1] = change, -wait, fresh
        certain[:, d + 1 : -1] = busy * -wait[:, None]
        free = fresh[:, None] | ~busy | (change < 0)
        return certain, np.column_stack([fresh | (clock == 0), free & (states[:, :d] + change > 0)])

    def _theta(self, law: isf.Law) -> float:
        if law.support[1] <= self.arrival.support[0]:
            return math.inf
        return _last_below(lambda tilt: _log_mgf(self.arrival, -tilt) + _log_mgf(law, tilt), law)

    @staticmethod
    def _allowed(law: isf.Law, tilts: Array) -> Array:
        if ((tilts >= law.tilt_limit) & (tilts != 0)).any():
            raise isf.SchemeError(
                f"the measure tilts a {law.name} law by {tilts.max():.6g}, but its moment "
                f"generating function ends at {law.tilt_limit:.6g}. Use a smaller tilt."
            )
        return tilts


def objection_to_tilting(problem: isf.Problem) -> str | None:
    """Why a scheme that tilts a GI/GI/1 tandem by θ* does not apply, if it does not."""
    model = problem.model
    if not isinstance(model, GeneralTandem):
        return "it needs the gi-tandem model"
    if not isinstance(problem.event, isf.Total):
        return "it needs the total event"
    if objection := model.heavy_tail():
        return objection
    if model.theta_star == math.inf:
        return "no service outlasts an arrival gap, so there is no tilt that builds a queue"
    return None


def general_tandem(problem: isf.Problem) -> GeneralTandem:
    """The model of a problem that `objection_to_tilting` has passed."""
    assert isinstance(problem.model, GeneralTandem)
    return problem.model


def _log_mgf(law: isf.Law, tilt: float) -> float:
    return float(law.log_mgf(np.array([tilt]))[0])


def _last_below(convex: Callable[[float], float], law: isf.Law) -> float:
    """The largest tilt at which a convex function that starts at or below zero is still so.

    Bisection, because the function may leap to inf where the law's domain ends.
    """
    low, high = 0.0, 1 / law.expectation
    while high < 1e300 and convex(high) <= 0:
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if convex(middle) <= 0 else (low, middle)
    return low
