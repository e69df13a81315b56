"""The pieces of the subsolution, and the simpler rates of Section 6."""

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.downstream.cost import Cost


@attrs.frozen
class Interior(isf.Subsolution):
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
class Floor(Interior):
    """W2: the cost from just above the first axis, which leaves the second server alone.

    With μ1 < μ2, V2 has a kink, which the paper proposes to smooth without saying how. Just right
    of it λ̃ > μ1, so that H < 0, and rounding the kink off would not mend that. Our smooth floor
    continues the cost along its tangent where λ̃ = μ1. It lies δ lower, and has H ≥ 0.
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


@attrs.frozen
class PathRates:
    """The rates of (12) and (16) in each state, or the simpler ones of Section 6."""

    cost: Cost
    domains: int | str | None
    level: int

    def __call__(self, states: Array) -> Array:
        x = (
            states + np.array([1e-6, 0])
        ) / self.level  # A dividing line counts as right of itself.
        if isinstance(self.domains, str):
            return self.cost.with_detour(x, interpolated_rates(self.cost, x))
        return self.cost.with_detour(x, Interior(self.cost, self.domains, 0).rates(x))


def interpolated_rates(cost: Cost, x: Array) -> Array:
    """The rates at scaled states `x`, taken linearly between those at the ends of the fan."""
    place = _place(cost, cost.bearing(x))
    rates: Array = np.column_stack([1 - place, place]) @ cost.rates_at(np.array(cost.fan))
    return rates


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
