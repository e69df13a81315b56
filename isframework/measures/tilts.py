"""Changes of measure that are made from a subsolution."""

from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, choose, log, row_dot, softmax
from isframework.base.shortcuts import is_stock
from isframework.measures.measure import ChangeOfMeasure
from isframework.measures.subsolution import Affine, SoftMin, Subsolution, as_soft_min
from isframework.models.jump import JumpModel
from isframework.models.model import Step


@attrs.frozen(eq=False, slots=False)
class Tilt(ChangeOfMeasure):
    """A change of measure that is made from a subsolution."""

    subsolution: Subsolution

    def affine_pieces(self) -> tuple[Array, Array, float] | None:
        """Slopes, offsets and ε, for compiled kernels, if W is a soft minimum of affine pieces."""
        soft_min = as_soft_min(self.subsolution)
        pieces: list[Any] = [piece for piece in soft_min.pieces if is_stock(piece, Affine)]
        if len(pieces) < len(soft_min.pieces) or not is_stock(soft_min, SoftMin):
            return None
        slopes = np.array([piece.gradient(self.problem.starts[0])[0] for piece in pieces])
        return slopes, np.array([piece.offset for piece in pieces]), soft_min.eps


class GradientTilt(Tilt):
    """The exponential tilt by θ = −DW(z / N)."""

    def draw(self, states: Array, rng: Rng) -> Step:
        return self.problem.model.draw(states, self._tilts(states), rng)

    def probabilities(self, states: Array) -> Array | None:
        chain = self.problem.model.jump_chain()
        return None if chain is None else chain.probabilities(states, self._tilts(states))

    def _tilts(self, states: Array) -> Array:
        return -self.subsolution.gradient(states / self.problem.level)


class MixtureTilt(Tilt):
    """The mixture of the tilts by a soft minimum's pieces, with its weights ρ_k."""

    def draw(self, states: Array, rng: Rng) -> Step:
        model = self.problem.model
        if (law := self.probabilities(states)) is not None:
            return self.problem.jump_model.jump(states, law, rng)
        weights, tilts = self._pieces(states)
        chosen = np.array(tilts)[choose(weights, rng), np.arange(len(states))]
        step = model.draw(states, chosen, rng)
        densities = [row_dot(tilt, step.increments) - model.log_mgf(states, tilt) for tilt in tilts]
        return attrs.evolve(step, log_ratios=-softmax(log(weights) + np.array(densities).T)[1])

    def probabilities(self, states: Array) -> Array | None:
        chain = self.problem.model.jump_chain()
        return None if chain is None else self._mixed(chain, states)

    def _mixed(self, model: JumpModel, states: Array) -> Array:
        weights, tilts = self._pieces(states)
        mixed = np.zeros((len(states), len(model.vectors)), order="F")
        for weight, tilt in zip(weights.T, tilts, strict=True):
            mixed += weight[:, None] * model.probabilities(states, tilt)
        return mixed

    def _pieces(self, states: Array) -> tuple[Array, list[Array]]:
        soft_min, x = as_soft_min(self.subsolution), states / self.problem.level
        return soft_min.weights(x), [-piece.gradient(x) for piece in soft_min.pieces]
