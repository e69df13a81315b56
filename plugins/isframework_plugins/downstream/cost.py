"""The cheapest way to fill the second queue, from any scaled state (Section 3 of the paper)."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

import isframework as isf
from isframework import Array, fields


@attrs.frozen(slots=False)
class Cost:
    """Costs, regions and paths of a stable two-node tandem, with rates on any common scale.

    Each method but `path` takes one scaled state `x` = (x1, x2), or a batch of them.

    Args:
        arrival: λ.
        first: μ1.
        second: μ2.

    Example:
        >>> cost = Cost(0.1, 0.35, 0.55)
        >>> round(float(cost((1, 0))), 3), str(cost.region((1, 0)))
        (0.631, 'B2')
    """

    arrival: float = fields.field(fields.positive)
    first: float = fields.field(fields.positive)
    second: float = fields.field(fields.positive)

    def __attrs_post_init__(self) -> None:
        if self.arrival >= min(self.first, self.second):
            raise isf.InputError("the arrival rate must be below both service rates.")

    @cached_property
    def original(self) -> Array:
        """(λ, μ1, μ2), scaled to sum to 1."""
        rates = np.array([self.arrival, self.first, self.second])
        return np.asarray(rates / rates.sum())

    @property
    def decay_rate(self) -> float:
        """γ, the cost from the origin."""
        return math.log(self.second / self.arrival)

    @property
    def slope(self) -> float:
        """α1 if the second node is slower, and otherwise α2."""
        return abs(self.first - self.second) / (max(self.first, self.second) - self.arrival)

    @property
    def fan(self) -> tuple[float, float]:
        """The least and greatest `bearing` at which the rates of (11) are used."""
        low = self.slope / (1 + self.slope) if self.second < self.first else 0.0
        return low, 1 / (1 + self.slope)

    def __call__(self, x: ArrayLike) -> Array:
        """Return γ_x of (15) and (19): the rate at which the probability from `x` decays."""
        return self.price(x, self.rates(x))

    def rates(self, x: ArrayLike) -> Array:
        """Return the optimal rates (λ̃, μ̃1, μ̃2) at `x`, of (12) and (16)."""
        return self.with_detour(x, self.rates_at(self.bearing(x).clip(*self.fan)))

    def straight_rates(self, x: ArrayLike) -> Array:
        """Return the solution of (11): the cheapest rates that drift from `x` to (0, 1)."""
        return self.rates_at(self.bearing(x))

    def region(self, x: ArrayLike) -> Array:
        """Return the name of the region of `x`: A1 to A3 of (13), or B1 to B3 of (17)."""
        bearing, (low, high) = self.bearing(x), self.fan
        if self.second < self.first:
            return np.select([bearing <= low, bearing < high], ["A1", "A2"], "A3")
        detour = self._takes_detour(x, self.rates_at(bearing.clip(low, high)))
        return np.select([detour, bearing < high], ["B1", "B2"], "B3")

    def path(self, x: ArrayLike) -> Array:
        """Return the corners of the most likely path from `x`, by the drift of its rates."""
        (x1, x2), slope = np.asarray(x, dtype=float), self.slope
        descent = (self.second - self.arrival) / (self.first - self.arrival)  # α3
        corners: list[tuple[float, float]]
        match str(self.region(x)):
            case "A1":
                corners = [(0, x2 + x1 / slope), (0, 1)]
            case "B1":
                corners = [(x1 + x2 / descent, 0), (slope, 0), (0, 1)]
            case "A3" | "B3":
                corners = [(x1 - (1 - x2) / slope if x2 < 1 else x1, 1)]
            case _:
                corners = [(0, 1)]
        return np.array([(x1, x2), *corners], dtype=float)

    def bearing(self, x: ArrayLike) -> Array:
        """Return where `x` lies as seen from (0, 1): 0 straight below, 1 straight to the right."""
        across, up = _distances(x)
        return np.asarray(across / np.maximum(across + up, 1e-300))

    def rates_at(self, bearing: Array) -> Array:
        """Return the solution of (11) at each `bearing`, in closed form.

        With a for the bearing, the rates are (t + 1 − 3a, t + 1, t + 3a − 2) / 3t. Their product
        is λμ1μ2 at the largest root t of a cubic with no square term.
        """
        left, right = 1 - 3 * bearing, 3 * bearing - 2
        size = np.sqrt((1 - left * right) / (3 - 81 * self.original.prod()))
        cosine = -1.5 * left * right / ((1 - left * right) * size)
        root = 2 * size * np.cos(np.arccos(np.clip(cosine, -1, 1)) / 3)
        return np.stack([(1 + term / root) / 3 for term in (left, 1, right)], axis=-1)

    def slopes(self, rates: Array) -> Array:
        """Return the gradient whose tilt gives these `rates` (Proposition 5.1, halved)."""
        slopes: Array = np.log(rates[..., ::2] / self.original[::2]) * [-1, 1]
        return slopes

    def price(self, x: ArrayLike, rates: Array) -> Array:
        """Return −x1 log(λ̃/λ) − (1 − x2) log(μ̃2/μ2) for `x` and `rates`, and γ more on a detour."""
        (across, up), slopes = _distances(x), self.slopes(rates)
        detour = rates[..., 0] > rates[..., 1] + 1e-9
        price: Array = across * slopes[..., 0] - up * slopes[..., 1] + detour * self.decay_rate
        return price

    def with_detour(self, x: ArrayLike, rates: Array) -> Array:
        """Return `rates`, but (μ1, λ, μ2) where from `x` it is cheaper to fill queue 1 first."""
        return np.where(self._takes_detour(x, rates)[..., None], self.original[[1, 0, 2]], rates)

    def _takes_detour(self, x: ArrayLike, rates: Array) -> Array:
        """Region B1. Beside f(x) ≤ 0 it needs x1 ≤ α2, which (17) leaves out."""
        across = _distances(x)[0]
        cheaper = self.price(x, self.original[[1, 0, 2]]) <= self.price(x, rates)
        return np.asarray((self.first < self.second) & (across <= self.slope) & cheaper)


def _distances(x: ArrayLike) -> tuple[Array, Array]:
    """x1 and 1 − x2."""
    states = np.asarray(x, dtype=float)
    return states[..., 0], np.maximum(1 - states[..., 1], 0.0)
