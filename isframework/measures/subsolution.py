"""Subsolutions: functions W of the scaled state x = z / N whose gradients give tilts.

One scale holds throughout: W(start) is near the decay rate γ, and the tilt is θ = −DW.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array, as_tuple, softmax


class Subsolution(ABC):
    """A function of a batch of scaled states, with its gradient."""

    @abstractmethod
    def value(self, x: Array) -> Array:
        """W(x), one number a state."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """DW(x), one row a state."""


@attrs.frozen
class Affine(Subsolution):
    """W(x) = ⟨slope, x⟩ + offset."""

    slope: Sequence[float] | Array = fields.field(fields.each(fields.number))
    offset: float = fields.field(fields.number, 0.0)

    def value(self, x: Array) -> Array:
        fields.one_each("slope", self.slope, x.shape[1], "coordinates in a state")
        values: Array = x @ np.array(self.slope) + self.offset
        return values

    def gradient(self, x: Array) -> Array:
        fields.one_each("slope", self.slope, x.shape[1], "coordinates in a state")
        return np.broadcast_to(self.slope, x.shape)


@attrs.frozen
class SoftMin(Subsolution):
    """The mollified minimum W = −ε log Σ exp(−W_k / ε) of any subsolutions."""

    pieces: Sequence[Subsolution] = attrs.field(converter=as_tuple)
    eps: float = fields.field(fields.positive)

    def weights(self, x: Array) -> Array:
        """ρ_k(x), the share of each piece in the gradient: one column a piece."""
        return self._softmax(x)[0]

    def value(self, x: Array) -> Array:
        return -self.eps * self._softmax(x)[1]

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(x.shape)
        for weight, piece in zip(self.weights(x).T, self.pieces, strict=True):
            gradient += weight[:, None] * piece.gradient(x)
        return gradient

    def _softmax(self, x: Array) -> tuple[Array, Array]:
        return softmax(np.array([piece.value(x) for piece in self.pieces]).T / -self.eps)


def as_soft_min(subsolution: Subsolution) -> SoftMin:
    """Any subsolution as a soft minimum, of itself alone if need be."""
    return subsolution if isinstance(subsolution, SoftMin) else SoftMin([subsolution], 1.0)
