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
    """A function W of the scaled state x = z / N, with its gradient.

    It guesses the probability of overflow from z as exp(−N W(x)). Define `value` and `gradient`,
    or build one from `Affine` and `SoftMin`. `verify` checks the conditions that it should meet.
    """

    @abstractmethod
    def value(self, x: Array) -> Array:
        """Return W at the scaled states `x`, which come one a row: one number a state."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """Return DW at the scaled states `x`: one row a state."""


@attrs.frozen
class Affine(Subsolution):
    """W(x) = ⟨slope, x⟩ + offset, whose tilt is the same in every state.

    Args:
        slope: DW, with one entry for each coordinate of the state.
        offset: W at the origin.

    Example:
        >>> isf.Affine([-2, -2], 2).value(np.array([[0.25, 0.25]])).tolist()
        [1.0]
    """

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
    """The mollified minimum W = −ε log Σ exp(−W_k / ε) of any subsolutions.

    Args:
        pieces: The W_k. As a rule there is one for the interior and one for each boundary.
        eps: ε. Pieces that are within about this of the least share in the gradient.

    Example:
        >>> corner = isf.SoftMin([isf.Affine([-1], 1), isf.Affine([0], 0.5)], eps=0.01)
        >>> corner.gradient(np.array([[0.1], [0.5], [0.9]])).round(3).tolist()
        [[-0.0], [-0.5], [-1.0]]
    """

    pieces: Sequence[Subsolution] = attrs.field(converter=as_tuple)
    eps: float = fields.field(fields.positive)

    def weights(self, x: Array) -> Array:
        """Return ρ_k, each piece's share in the gradient at `x`: one column a piece."""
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
