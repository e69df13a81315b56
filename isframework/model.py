"""Models: the law of one step of a network."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from isframework.arrays import Array, Rng, choose, log, show, softmax
from isframework.component import Component
from isframework.errors import InputError

if TYPE_CHECKING:
    from isframework.event import Event
    from isframework.measure import ChangeOfMeasure
    from isframework.sampler import Sampler


@attrs.frozen(eq=False)
class Step:
    """One step from each state of a batch."""

    increments: Array
    """V, as drawn. A blocked jump keeps its vector here, though the state does not move."""
    states: Array
    """The states after the step."""
    log_ratios: Array
    """log dP/dQ of the step: the model's own law against the law that it was drawn from."""


class Model(Component, ABC):
    """A Markov chain whose first `nodes` coordinates are queue lengths."""

    @property
    @abstractmethod
    def nodes(self) -> int:
        """The number of queues."""

    @abstractmethod
    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        """The states in which a path can begin with these queue lengths, and their probabilities.

        With None, the path begins just after one arrival to the empty system.
        """

    @abstractmethod
    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> Step:
        """Draw V from its law times exp(⟨θ, V⟩ − K), with θ in `tilts`. None is no tilt."""

    @abstractmethod
    def log_mgf(self, states: Array, tilts: Array) -> Array:
        """K(z, θ) = log E exp⟨θ, V⟩."""

    def queues(self, states: Array) -> Array:
        """The queue lengths by which an event judges these states."""
        return states[:, : self.nodes]

    def at_level(self, level: int) -> Self:
        """The model for this overflow level. Override it if a threshold scales with the level."""
        return self

    def ceiling(self, event: "Event") -> Array:
        """A bound on the length of each queue, which may be inf."""
        return np.full(self.nodes, np.inf)

    def obstacle(self, event: "Event") -> str | None:
        """Why the event cannot happen, if the model can tell without sampling."""
        return None

    def notes(self) -> list[str]:
        """Warnings to show with every result."""
        return []

    def engine(self, measure: "ChangeOfMeasure") -> "Sampler | None":
        """A compiled sampler of this measure, if the model has one of its own."""
        return None


class JumpModel(Model):
    """A Markov jump process on the integers, given by `jumps` and `rates`.

    A jump that would take a coordinate below zero or above its `capacity` is blocked: it is a
    self-loop. If the state has more coordinates than queues, set `nodes`. The others start at 0.
    """

    capacity: Sequence[float] | None = None
    """The largest value of each coordinate. None leaves them all unbounded."""

    @property
    @abstractmethod
    def jumps(self) -> Sequence[Sequence[int]]:
        """The jump vectors."""

    @abstractmethod
    def rates(self, states: Array) -> Any:
        """The rate of each jump: an array (states, jumps), or a list of numbers and columns."""

    @property
    def nodes(self) -> int:
        return len(self.jumps[0])

    @property
    def constant_rates(self) -> bool:
        """Whether `rates` is the same in every state, which lets the direct kernel run."""
        return False

    @cached_property
    def vectors(self) -> Array:
        """`jumps` as an array."""
        lengths = {len(jump) for jump in self.jumps}
        if len(lengths) != 1 or (np.array(self.jumps) % 1).any():
            raise InputError(f"the jumps of {self.name} must be integer vectors of one length.")
        return np.array(self.jumps, dtype=np.int64)

    @cached_property
    def limits(self) -> Array:
        """`capacity` as an array, with inf for every coordinate that it does not bound."""
        limits = np.full(self.vectors.shape[1], np.inf)
        if self.capacity is not None:
            limits[: len(self.capacity)] = self.capacity
        return limits

    def ceiling(self, event: "Event") -> Array:
        return self.limits[: self.nodes]

    def probabilities(self, states: Array, tilts: Array | None = None) -> Array:
        """The probability of each jump, blocked ones too, under these tilts or none."""
        if tilts is not None:
            return self._tilted(states, tilts)[0]
        if self.constant_rates:
            return np.broadcast_to(self._constant_law, (len(states), len(self.vectors)))
        return self._law(states)

    def move(self, states: Array, increments: Array) -> Array:
        """The states after these increments, or as they were where an increment is blocked."""
        moved = np.asfortranarray(states + increments)
        blocked = ((moved < 0) | (moved > self.limits)).any(axis=1, keepdims=True)
        return np.where(blocked, states, moved)

    def targets(self, states: Array) -> Array:
        """Where each jump leads, as an array (states, jumps, coordinates)."""
        origins = np.ascontiguousarray(states.T)[:, None, :]
        moved = origins + self.vectors.T[:, :, None]
        blocked = (moved < 0).any(axis=0)
        if self.capacity is not None:
            blocked |= (moved > self.limits[:, None, None]).any(axis=0)
        return np.where(blocked, origins, moved).T

    def jump(self, states: Array, probabilities: Array, rng: Rng) -> Step:
        """Draw one jump from each state with these probabilities."""
        chosen = choose(probabilities, rng)
        rows = np.arange(len(states))
        ratios = self.probabilities(states)[rows, chosen] / probabilities[rows, chosen]
        increments = self.vectors[chosen]
        return Step(increments, self.move(states, increments), log(ratios))

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        state = np.zeros((1, self.vectors.shape[1]), dtype=np.int64)
        if queues is not None:
            state[0, : self.nodes] = queues
            return state, np.ones(1)
        targets = self.targets(state)[0]
        weights = self.probabilities(state)[0] * self.queues(targets).any(axis=1)
        if not weights.any():
            raise InputError(f"no customer can enter the empty {self.name} model. Give a start.")
        return np.ascontiguousarray(targets[weights > 0]), weights[weights > 0] / weights.sum()

    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> Step:
        return self.jump(states, self.probabilities(states, tilts), rng)

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        return self._tilted(states, tilts)[1]

    def _tilted(self, states: Array, tilts: Array) -> tuple[Array, Array]:
        return softmax(log(self.probabilities(states)) + tilts @ self.vectors.T)

    def _law(self, states: Array) -> Array:
        return normalise(self.rates(states), states, len(self.vectors), f"the {self.name} model")

    @cached_property
    def _constant_law(self) -> Array:
        return self._law(np.zeros_like(self.vectors[:1]))


def normalise(rates: Any, states: Array, jumps: int, source: str) -> Array:
    """Rates in any form that `JumpModel.rates` may return, as checked probabilities."""
    table = np.empty((len(states), jumps), order="F")
    try:
        if isinstance(rates, np.ndarray):
            table[:] = rates.reshape(-1, jumps) if rates.ndim == 1 else rates
        else:
            for column, rate in zip(table.T, rates, strict=True):
                column[:] = rate
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source} must give one rate for each of the {jumps} jumps, as an array of shape "
            f"(states, {jumps}) or a list of {jumps} numbers or columns ({error})."
        ) from error
    total = table.sum(axis=1)
    sound = (table >= 0).all(axis=1) & (total > 0) & (total < np.inf)
    if not sound.all():
        row = np.argmin(sound)
        raise InputError(
            f"{source} gave the rates {show(table[row])} in state {show(states[row])}. Rates must "
            "be finite (no NaN) and not negative, and at least one must be positive."
        )
    table /= total[:, None]
    return table
