"""Changes of measure: how to draw a step, and its likelihood ratio."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from isframework.arrays import Array, Rng, choose, log, row_dot, show, softmax
from isframework.errors import SchemeError
from isframework.model import JumpModel, Step, normalise
from isframework.problem import Problem
from isframework.subsolution import Affine, Subsolution, as_soft_min


@attrs.define(eq=False, slots=False, on_setattr=attrs.setters.NO_OP)  # Any style can subclass it.
class ChangeOfMeasure(ABC):
    """A law for the next step that depends on the present state alone."""

    problem: Problem

    @abstractmethod
    def draw(self, states: Array, rng: Rng) -> Step:
        """Draw one step from each state, with its log likelihood ratio."""

    def probabilities(self, states: Array) -> Array | None:
        """On a jump model, the probability of each jump, blocked ones too.

        The table engine and the exact solver work from this alone. With None they cannot run.
        """
        return None

    def start_probabilities(self) -> Array:
        """The probability with which to draw each of `problem.starts`."""
        return self.problem.starts[1]


class JumpMeasure(ChangeOfMeasure):
    """A change of measure on a jump model, given by its probabilities alone."""

    @abstractmethod
    def probabilities(self, states: Array) -> Array:
        """The probability of each jump, blocked ones too."""

    def draw(self, states: Array, rng: Rng) -> Step:
        return self.problem.jump_model.jump(states, self.probabilities(states), rng)


class OriginalLaw(ChangeOfMeasure):
    """No change of measure: plain Monte Carlo."""

    def draw(self, states: Array, rng: Rng) -> Step:
        return self.problem.model.draw(states, None, rng)

    def probabilities(self, states: Array) -> Array | None:
        model = self.problem.model
        return model.probabilities(states) if isinstance(model, JumpModel) else None


@attrs.frozen(eq=False, slots=False)
class Rates(JumpMeasure):
    """Explicit new rates: constants, or a function of the states like `JumpModel.rates`."""

    rates: Any
    keep_blocked: bool = False
    """Leave a blocked jump's probability alone, and share the rest by the new rates."""

    def probabilities(self, states: Array) -> Array:
        model = self.problem.jump_model
        rates = self.rates(states) if callable(self.rates) else self.rates
        new = normalise(rates, states, len(model.vectors), "the change of measure")
        if not self.keep_blocked:
            return new
        old = model.probabilities(states)
        free = (model.targets(states) != states[:, None]).any(axis=2) & (old > 0)
        scale = (old * free).sum(axis=1) / np.maximum((new * free).sum(axis=1), 1e-300)
        return np.where(free, new * scale[:, None], old)


@attrs.frozen(eq=False, slots=False)
class HTransform(JumpMeasure):
    """Weigh each jump by a guess h at the probability of overflow from where it leads.

    `log_h` maps states to log h. With the true probability the estimator has no variance.
    """

    log_h: Callable[[Array], Array]

    def probabilities(self, states: Array) -> Array:
        model = self.problem.jump_model
        old = model.probabilities(states)
        logs = log(old)
        logs[old > 0] += self._guess(model.targets(states)[old > 0])
        hopeless = np.isneginf(logs).all(axis=1, keepdims=True)
        return softmax(np.where(hopeless, log(old), logs))[0]

    def start_probabilities(self) -> Array:
        states, probabilities = self.problem.starts
        weights: Array = softmax((log(probabilities) + self._guess(states))[None])[0][0]
        return weights

    def _guess(self, states: Array) -> Array:
        overflowed, stopped = self.problem.outcomes(states)
        logs = np.where(overflowed, 0.0, -np.inf)
        logs[~stopped] = self.log_h(states[~stopped])
        return logs


@attrs.frozen(eq=False, slots=False)
class Tilt(ChangeOfMeasure):
    """A change of measure that is made from a subsolution."""

    subsolution: Subsolution

    def affine_pieces(self) -> tuple[Array, Array, float] | None:
        """Slopes, offsets and ε, for compiled kernels, if W is a soft minimum of affine pieces."""
        soft_min = as_soft_min(self.subsolution)
        pieces = [piece for piece in soft_min.pieces if type(piece) is Affine]
        if len(pieces) < len(soft_min.pieces):
            return None
        slopes = np.array([piece.gradient(self.problem.starts[0])[0] for piece in pieces])
        return slopes, np.array([piece.offset for piece in pieces]), soft_min.eps


class GradientTilt(Tilt):
    """The exponential tilt by θ = −DW(z / N)."""

    def draw(self, states: Array, rng: Rng) -> Step:
        return self.problem.model.draw(states, self._tilts(states), rng)

    def probabilities(self, states: Array) -> Array | None:
        model = self.problem.model
        if not isinstance(model, JumpModel):
            return None
        return model.probabilities(states, self._tilts(states))

    def _tilts(self, states: Array) -> Array:
        return -self.subsolution.gradient(states / self.problem.level)


class MixtureTilt(Tilt):
    """The mixture of the tilts by a soft minimum's pieces, with its weights ρ_k."""

    def draw(self, states: Array, rng: Rng) -> Step:
        model = self.problem.model
        if isinstance(model, JumpModel):
            return model.jump(states, self._mixed(model, states), rng)
        weights, tilts = self._pieces(states)
        chosen = np.array(tilts)[choose(weights, rng), np.arange(len(states))]
        step = model.draw(states, chosen, rng)
        densities = [row_dot(tilt, step.increments) - model.log_mgf(states, tilt) for tilt in tilts]
        return attrs.evolve(step, log_ratios=-softmax(log(weights) + np.array(densities).T)[1])

    def probabilities(self, states: Array) -> Array | None:
        model = self.problem.model
        return self._mixed(model, states) if isinstance(model, JumpModel) else None

    def _mixed(self, model: JumpModel, states: Array) -> Array:
        weights, tilts = self._pieces(states)
        mixed = np.zeros((len(states), len(model.vectors)), order="F")
        for weight, tilt in zip(weights.T, tilts, strict=True):
            mixed += weight[:, None] * model.probabilities(states, tilt)
        return mixed

    def _pieces(self, states: Array) -> tuple[Array, list[Array]]:
        soft_min, x = as_soft_min(self.subsolution), states / self.problem.level
        return soft_min.weights(x), [-piece.gradient(x) for piece in soft_min.pieces]


def has_law(measure: object) -> bool:
    """Whether this is a change of measure that states its jump probabilities."""
    return (
        isinstance(measure, ChangeOfMeasure)
        and isinstance(measure.problem.model, JumpModel)
        and measure.probabilities(measure.problem.starts[0]) is not None
    )


def stated_law(measure: ChangeOfMeasure, states: Array) -> Array:
    """The measure's jump probabilities, checked to be probabilities."""
    shape = (len(states), len(measure.problem.jump_model.vectors))
    law = np.asarray(measure.probabilities(states), dtype=float)
    if law.shape != shape:
        raise SchemeError(f"the measure gave probabilities of shape {law.shape}, not {shape}.")
    sound = (law >= 0).all(axis=1) & (abs(law.sum(axis=1) - 1) < 1e-9)
    if not sound.all():
        row = np.argmin(sound)
        raise SchemeError(
            f"the measure gave the probabilities {show(law[row])} in state {show(states[row])}. "
            "They must be numbers (no NaN), not negative, and sum to 1."
        )
    return law


def require_support(problem: Problem, states: Array, starved: Array) -> None:
    """Raise if any jump is marked: it matters to the answer, but the measure never takes it."""
    if starved.any():
        row, jump = np.argwhere(starved)[0]
        raise SchemeError(
            f"the measure gives no mass to the jump {show(problem.jump_model.vectors[jump])} in "
            f"state {show(states[row])}, which could still lead to overflow, so the estimate would "
            "be too low. Give it a positive probability, even if it is blocked."
        )
