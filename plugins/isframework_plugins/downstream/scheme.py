"""The scheme of Section 5, and its simplified variants of Section 6."""

import math
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields
from isframework_plugins.downstream.cost import Cost
from isframework_plugins.mollification import TandemMollification, objection_to_tandem, tandem


def _domains(name: str, value: Any) -> int | str:
    if isinstance(value, str):
        return fields.one_of("linear")(name, value)
    return fields.whole(2, 10**6)(name, value)


@attrs.frozen
class Downstream(TandemMollification):
    """Follows the cheapest path to overflow of the second queue, from any start."""

    citation = "Miretskiy, Scheinhardt and Mandjes (2010)"

    domains: int | str | None = fields.field(
        _domains,
        None,
        'simplify: this many sets of rates (6 in Table 2, 2 in Table 3), or "linear"',
    )

    floor: str | None = fields.field(
        fields.one_of("smooth", "kinked"),
        None,
        "V2 for a slower first node: smooth, or if eps is given the paper's kinked one",
    )

    def objection(self, problem: isf.Problem) -> str | None:
        event = problem.event
        if problem.model.nodes != 2:
            return f"it needs two nodes, not {problem.model.nodes}"
        if not (isinstance(event, isf.Queue) and event.queue == 2 and event.until == "empty"):
            return "it needs the queue event, for queue 2 and until the system is empty"
        return objection_to_tandem(problem.model)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.NONE if self.domains else isf.Claim.EFFICIENT

    def defaults(self, problem: isf.Problem) -> tuple[float, float]:
        """ε = c / B and δ = kε, with c and k fitted to exact solves over many rates and starts.

        They are largest for a path that runs along the first axis, from region B1. Both also creep
        up with B, as Assumption 5.2 asks.
        """
        cost, level = _cost(problem), problem.level
        creep = 0.02 * math.log(level)
        if cost.first < cost.second:
            along_axis = cost.region(problem.starts[0][0] / level) == "B1"
            width = 1.8 if along_axis else 1.5
            # The slower the first queue drains, the less of W1 may leak onto the first axis.
            drain = (math.sqrt(cost.first) - math.sqrt(cost.arrival)) ** 2
            leak = 2.4 * min(math.log(cost.second / cost.first), 1)
            leak += 1.15 * math.log((cost.second - cost.first) / drain)
            layers = max(1.1 + 0.41 * math.log(level), 0.4 + leak)
        else:
            escape = (cost.first - cost.second) / (cost.second - cost.arrival)
            width = 0.5 + 0.9 * cost.second / cost.first
            layers = math.log(1.3 + 1 / (escape + level**-0.5))
        eps = (width + creep) / level
        return eps, eps * (layers + creep)

    def tune(self, problem: isf.Problem, rng: isf.Rng) -> Self:
        return attrs.evolve(super().tune(problem, rng), floor=self._floor)

    @property
    def _floor(self) -> str:
        return self.floor or ("smooth" if self.eps is None else "kinked")

    def subsolution(self, problem: isf.Problem) -> isf.SoftMin | None:
        """Interpolated rates are not the tilt by any gradient."""
        return None if self.domains == "linear" else self.soft_min(problem)

    def soft_min(self, problem: isf.Problem) -> isf.SoftMin:
        """Equations (25) and (26), halved. With μ1 ≤ μ2 they are the V of Section 5.2."""
        eps, delta = self.parameters(problem)
        cost = _cost(problem)
        domains = None if isinstance(self.domains, str) else self.domains
        pieces = [
            _Interior(cost, domains, delta / 2),
            _Floor(cost, domains, delta / 2, self._floor == "smooth"),
            isf.Affine([0, 0], cost.decay_rate - 3 * delta / 2),
        ]
        return isf.SoftMin(pieces, eps / 2)

    def build(self, problem: isf.Problem) -> isf.ChangeOfMeasure:
        if self.domains != "linear":
            return super().build(problem)
        if self.form != "mixture":
            raise isf.InputError('domains = "linear" has only the mixture form. Leave out form.')
        return _Interpolated(problem, self.soft_min(problem))


@attrs.frozen
class _Interior(isf.Subsolution):
    """W1: the cost of the straight path, less a shift."""

    cost: Cost
    domains: int | None
    shift: float

    def value(self, x: Array) -> Array:
        return self.cost.price(x, self.rates(x)) - self.shift

    def gradient(self, x: Array) -> Array:
        return self.cost.slopes(self.rates(x))

    def rates(self, x: Array) -> Array:
        bearing, (low, high) = self.cost.bearing(x), self.cost.fan
        if self.domains == 2:
            bearing = np.where(bearing < 0.5, low, high)
        elif self.domains:
            place = _place(self.cost, bearing)
            middle = (np.floor(place * self.domains) + 0.5) / self.domains
            bearing = np.where((place > 0) & (place < 1), _bearing(self.cost, middle), bearing)
        return self.cost.rates_at(bearing.clip(low, high))


@attrs.frozen
class _Floor(_Interior):
    """W2: the cost from just above the first axis, which leaves the second server alone.

    With μ1 < μ2 the paper's V2 has a kink, and just right of it λ̃ > μ1, so that H < 0. The smooth
    one continues the cost along its tangent where λ̃ = μ1. It lies δ lower, and has H ≥ 0.
    """

    smooth: bool

    def value(self, x: Array) -> Array:
        return super().value(self._lifted(x))

    def gradient(self, x: Array) -> Array:
        slopes: Array = super().gradient(self._lifted(x)) * [1, 0]
        return slopes

    def rates(self, x: Array) -> Array:
        cost, rates = self.cost, super().rates(x)
        if not self.smooth:
            return cost.with_detour(x, rates)
        return np.where(rates[:, :1] > cost.original[1], cost.original[[1, 2, 0]], rates)

    def _lifted(self, x: Array) -> Array:
        return np.column_stack([x[:, 0], np.full(len(x), self.shift / self.cost.decay_rate)])


@attrs.frozen(eq=False, slots=False)
class _Interpolated(isf.JumpMeasure):
    """The mixture, with W1's rates taken linearly between those at the two ends of the fan."""

    soft_min: isf.SoftMin

    def probabilities(self, states: Array) -> Array:
        cost, x = _cost(self.problem), states / self.problem.level
        place = _place(cost, cost.bearing(x))
        laws = [
            np.column_stack([1 - place, place]) @ cost.rates_at(np.array(cost.fan)),
            self.problem.jump_model.probabilities(states, -self.soft_min.pieces[1].gradient(x)),
            np.broadcast_to(cost.original, (len(x), 3)),
        ]
        mixed: Array = np.einsum("ik,kij->ij", self.soft_min.weights(x), laws)
        return mixed


def _cost(problem: isf.Problem) -> Cost:
    return Cost(tandem(problem).arrival, *tandem(problem).service)


def _place(cost: Cost, bearing: Array) -> Array:
    """How far across the fan a bearing is, from 0 to 1.

    The paper measures this along the first axis. With μ1 ≤ μ2 the fan may meet that axis at
    infinity, so there the bearing itself is the measure.
    """
    low, high = cost.fan
    inside = bearing.clip(low, high)
    place: Array = (inside - low) / (high - low)
    return place * (1 - high) / (1 - inside) if cost.second < cost.first else place


def _bearing(cost: Cost, place: Array) -> Array:
    """The inverse of `_place`."""
    low, high = cost.fan
    if cost.second < cost.first:
        place = place * (1 - low) / (1 - high + place * (high - low))
    return low + place * (high - low)
