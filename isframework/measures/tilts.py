"""Changes of measure that are made from a subsolution."""

from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, choose, log, row_dot, softmax
from isframework.base.shortcuts import is_stock
from isframework.measures.measure import ChangeOfMeasure, restated_step
from isframework.measures.subsolution import Affine, SoftMin, Subsolution, as_soft_min
from isframework.models.capabilities import tiltable
from isframework.models.jump import JumpModel
from isframework.models.model import Step


@attrs.frozen(eq=False, slots=False)
class Tilt(ChangeOfMeasure):
    """A change of measure that is made from a subsolution: a `GradientTilt` or a `MixtureTilt`.

    Args:
        problem: The problem whose paths it draws.
        subsolution: W.
        tilt_blocked: Whether a blocked jump is tilted by its vector, like any other. With False it
            is tilted by the move that it makes, which is none. W must then meet the Hamiltonian of
            each boundary, as in Dupuis, Sezer and Wang (2007), which networks with feedback need.
    """

    subsolution: Subsolution
    tilt_blocked: bool = attrs.field(default=True, kw_only=True)

    def affine_pieces(self) -> tuple[Array, Array, float] | None:
        """Return slopes, offsets and ε for kernels that tilt every jump, if W has that form."""
        soft_min = as_soft_min(self.subsolution)
        pieces: list[Any] = [piece for piece in soft_min.pieces if is_stock(piece, Affine)]
        affine = len(pieces) == len(soft_min.pieces) and is_stock(soft_min, SoftMin)
        if not affine or self._spares_blocked:
            return None
        slopes = np.array([piece.gradient(self.problem.starts[0])[0] for piece in pieces])
        return slopes, np.array([piece.offset for piece in pieces]), soft_min.eps

    @property
    def _spares_blocked(self) -> bool:
        return not self.tilt_blocked and self.problem.chain is not None

    def _laws(self, chain: JumpModel, states: Array, tilts: list[Array]) -> list[Array]:
        if self.tilt_blocked:
            return [chain.probabilities(states, tilt) for tilt in tilts]
        return [law for law, _ in tilted_by_moves(chain, states, tilts)]


class GradientTilt(Tilt):
    """The exponential tilt by θ = −DW(z / N).

    Args:
        problem: The problem whose paths it draws.
        subsolution: W.
        tilt_blocked: With False, blocked jumps are left untilted. See `Tilt`.

    Example:
        >>> problem, swap = isf.load("example:tandem"), isf.Affine([-np.log(4.5)] * 2)
        >>> isf.GradientTilt(problem, swap).probabilities(np.array([[1, 0]])).round(3).tolist()
        [[0.45, 0.45, 0.1]]
        >>> spared = isf.GradientTilt(problem, swap, tilt_blocked=False)
        >>> spared.probabilities(np.array([[1, 0]])).round(3).tolist()
        [[0.333, 0.333, 0.333]]
    """

    def draw(self, states: Array, rng: Rng) -> Step:
        if self._spares_blocked and (law := self.probabilities(states)) is not None:
            return self.problem.jump_model.jump(states, law, rng)
        restated = restated_step(self, GradientTilt, states, rng)
        tiltable(self.problem.model)
        return restated or self.problem.model.draw(states, self._tilts(states), rng)

    def probabilities(self, states: Array) -> Array | None:
        chain = self.problem.chain
        return None if chain is None else self._laws(chain, states, [self._tilts(states)])[0]

    def _tilts(self, states: Array) -> Array:
        return -self.subsolution.gradient(states / self.problem.level)


class MixtureTilt(Tilt):
    """The mixture of the tilts by a soft minimum's pieces, with its weights ρ_k.

    Args:
        problem: The problem whose paths it draws.
        subsolution: A `SoftMin`. Any other subsolution is a mixture of one.
        tilt_blocked: With False, blocked jumps are left untilted. See `Tilt`.
    """

    def draw(self, states: Array, rng: Rng) -> Step:
        model = self.problem.model
        if (law := self.probabilities(states)) is not None:
            return self.problem.jump_model.jump(states, law, rng)
        weights, tilts = self._pieces(states)
        chosen = np.array(tilts)[choose(weights, rng), np.arange(len(states))]
        log_mgf, step = tiltable(model).log_mgf, model.draw(states, chosen, rng)
        densities = [row_dot(tilt, step.increments) - log_mgf(states, tilt) for tilt in tilts]
        return attrs.evolve(step, log_ratios=-softmax(log(weights) + np.array(densities).T)[1])

    def probabilities(self, states: Array) -> Array | None:
        chain = self.problem.chain
        return None if chain is None else self._mixed(chain, states)

    def _mixed(self, chain: JumpModel, states: Array) -> Array:
        weights, tilts = self._pieces(states)
        mixed = np.zeros((len(states), len(chain.vectors)), order="F")
        for weight, law in zip(weights.T, self._laws(chain, states, tilts), strict=True):
            mixed += weight[:, None] * law
        return mixed

    def _pieces(self, states: Array) -> tuple[Array, list[Array]]:
        soft_min, x = as_soft_min(self.subsolution), states / self.problem.level
        return soft_min.weights(x), [-piece.gradient(x) for piece in soft_min.pieces]


def tilted_by_moves(
    chain: JumpModel, states: Array, tilts: list[Array]
) -> list[tuple[Array, Array]]:
    """For each tilt θ, the law in proportion to p exp⟨θ, ΔZ⟩, and the logarithm of its sum."""
    logs, moves = log(chain.probabilities(states)), chain.targets(states) - states[:, None]
    return [softmax(logs + np.einsum("ijk,ik->ij", moves, tilt)) for tilt in tilts]
