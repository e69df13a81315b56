"""Changes of measure: how to draw a step, and its likelihood ratio."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, log, show, softmax
from isframework.base.errors import SchemeError
from isframework.base.shortcuts import earned
from isframework.measures.sampler import Sampler
from isframework.measures.subsolution import Subsolution
from isframework.models.model import Step
from isframework.models.rates import as_law, rate_table
from isframework.questions.problem import Problem


@attrs.define(eq=False, slots=False, on_setattr=attrs.setters.NO_OP)  # Any style can subclass it.
class ChangeOfMeasure(ABC):
    """A law for the next step that depends on the present state alone.

    Define `draw`. On a jump model a `JumpMeasure` is shorter, faster and has an exact variance.

    Args:
        problem: The problem whose paths it draws.
    """

    problem: Problem

    @abstractmethod
    def draw(self, states: Array, rng: Rng) -> Step:
        """Return a `Step` from each state, with its log likelihood ratio.

        Args:
            states: One a row.
            rng: The only source of randomness.
        """

    def probabilities(self, states: Array) -> Array | None:
        """Return, on a jump model, the probability of each jump in `states`, blocked ones too.

        The table engine and the exact solver work from this alone. With None they cannot run.
        """
        return None

    def start_probabilities(self) -> Array:
        """Return the probability with which to draw each of `problem.starts`."""
        return self.problem.starts[1]

    def on_engine(self, engine: str | None) -> Sampler | None:
        """Return its own `Sampler` on this `engine`, or on its fastest. None leaves it to ours."""
        return None


class JumpMeasure(ChangeOfMeasure):
    """A change of measure on a jump model, given by its probabilities alone.

    Args:
        problem: The problem whose paths it draws.

    Example:
        >>> class Even(isf.JumpMeasure):
        ...     def probabilities(self, states):
        ...         return np.full((len(states), 3), 1 / 3)
        >>> even = Even(isf.load("example:tandem"))
        >>> step = even.draw(np.array([[1, 1]]), np.random.default_rng(1))
        >>> bool(np.exp(step.log_ratios[0]).round(2) in (0.3, 1.35))
        True
    """

    @abstractmethod
    def probabilities(self, states: Array) -> Array:
        """Return the probability of each jump in `states`, blocked ones too: one row a state."""

    def draw(self, states: Array, rng: Rng) -> Step:
        return self.problem.jump_model.jump(states, self.probabilities(states), rng)


class OriginalLaw(ChangeOfMeasure):
    """No change of measure: plain Monte Carlo.

    Args:
        problem: The problem whose paths it draws.
    """

    def draw(self, states: Array, rng: Rng) -> Step:
        restated = restated_step(self, OriginalLaw, states, rng)
        return restated or self.problem.model.draw(states, None, rng)

    def probabilities(self, states: Array) -> Array | None:
        chain = self.problem.chain
        return None if chain is None else chain.probabilities(states)


@attrs.frozen(eq=False, slots=False)
class Rates(JumpMeasure):
    """Explicit new rates on a jump model.

    Args:
        problem: The problem whose paths it draws.
        rates: One for each jump: constants, or a function of the states like `JumpModel.rates`.
        keep_blocked: Leave a blocked jump's probability alone, and share the rest by the new rates.

    Example:
        >>> swapped = isf.Rates(isf.load("example:tandem"), [0.45, 0.45, 0.1], keep_blocked=True)
        >>> swapped.probabilities(np.array([[1, 0]])).round(3).tolist()
        [[0.275, 0.275, 0.45]]
    """

    rates: Any
    keep_blocked: bool = False

    def probabilities(self, states: Array) -> Array:
        model = self.problem.jump_model
        rates = self.rates(states) if callable(self.rates) else self.rates
        new = as_law(rate_table(rates, states, len(model.vectors), "the change of measure"))
        if not self.keep_blocked:
            return new
        old = model.probabilities(states)
        free = (model.targets(states) != states[:, None]).any(axis=2) & (old > 0)
        scale = (old * free).sum(axis=1) / np.maximum((new * free).sum(axis=1), 1e-300)
        return np.where(free, new * scale[:, None], old)


@attrs.frozen(eq=False, slots=False)
class HTransform(JumpMeasure):
    """Weigh each jump by a guess h at the probability of overflow from where it leads.

    With the true probability the estimator has no variance. A constant factor in h changes nothing.

    Args:
        problem: The problem whose paths it draws.
        log_h: Maps states to log h, or is a `Subsolution` W, for h = exp(−N W). It is asked about
            overflow states too. If it has no finite value for them, h is 1 there.

    Example:
        >>> problem = isf.load("example:tandem")
        >>> guess = isf.HTransform(problem, lambda states: np.log(4.5) * states.sum(axis=1))
        >>> guess.probabilities(np.array([[50, 49]])).round(3).tolist()
        [[0.45, 0.45, 0.1]]
    """

    log_h: Callable[[Array], Array] | Subsolution

    def probabilities(self, states: Array) -> Array:
        model = self.problem.jump_model
        old = model.probabilities(states)
        logs = log(old)
        logs[old > 0] += self.log_importance(model.targets(states)[old > 0])
        hopeless = np.isneginf(logs).all(axis=1, keepdims=True)
        return softmax(np.where(hopeless, log(old), logs))[0]

    def start_probabilities(self) -> Array:
        states, probabilities = self.problem.starts
        weights: Array = softmax((log(probabilities) + self.log_importance(states))[None])[0][0]
        return weights

    def log_importance(self, states: Array) -> Array:
        """Return log h in any `states`. It is -inf where a path ends without overflow."""
        overflowed, stopped = self.problem.outcomes(states)
        logs = np.where(overflowed, 0.0, -np.inf)
        logs[~stopped] = self._log_h(states[~stopped])
        if overflowed.any():
            # A table of h may stop short of the set, and fail there in any way.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                at_overflow = self._log_h(states[overflowed])
                logs[overflowed] = np.where(np.isfinite(at_overflow), at_overflow, 0.0)
        return logs

    def _log_h(self, states: Array) -> Array:
        if isinstance(self.log_h, Subsolution):
            return -self.problem.level * self.log_h.value(states / self.problem.level)
        return self.log_h(states)


def restated_step(
    measure: ChangeOfMeasure, cls: type[ChangeOfMeasure], states: Array, rng: Rng
) -> Step | None:
    """A step by the probabilities that a subclass of `cls` states, if it has its own."""
    if type(measure).probabilities is cls.probabilities:
        return None
    law = measure.probabilities(states)
    return None if law is None else measure.problem.jump_model.jump(states, law, rng)


def has_law(measure: object) -> bool:
    """Whether this is a change of measure that states its jump probabilities."""
    return (
        isinstance(measure, ChangeOfMeasure)
        and measure.problem.chain is not None
        and earned(measure, "probabilities", "draw")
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
