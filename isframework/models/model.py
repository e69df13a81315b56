"""Models: the law of one step of a network."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import attrs

from isframework.base.arrays import Array, Rng
from isframework.base.component import Component


@attrs.frozen(eq=False)
class Step:
    """One step from each state of a batch.

    Attributes:
        increments: V, as drawn. A blocked jump keeps its vector here, though nothing moves.
        states: The states after the step.
        log_ratios: log dP/dQ: the model's own law against the law that the step was drawn from.
        jumps: On a jump model, the index of each jump, if the measure knows it.
    """

    increments: Array
    states: Array
    log_ratios: Array
    jumps: Array | None = None


class Model(Component, ABC):
    """A Markov chain whose first `nodes` coordinates are queue lengths.

    Most networks are shorter as a `JumpModel`. Otherwise define `nodes`, `starts` and `draw`, which
    is enough for overflow. More comes with `Tiltable`, `Timed`, `Lossy`, `Analysable` and
    `Lowerable`. The constructor's parameters are the keys of its `[model]` table.
    """

    _hook = "register_models"

    @property
    @abstractmethod
    def nodes(self) -> int:
        """The number of queues."""

    @abstractmethod
    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        """Return the states in which a path can begin, one a row, and their probabilities.

        Args:
            queues: The queue lengths. With None, the path begins just after an arrival to the
                empty system. With zeros, it begins in the empty system itself.
        """

    @abstractmethod
    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> Step:
        """Return a `Step` whose V is drawn from its law times exp(⟨θ, V⟩ − K).

        Args:
            states: One a row.
            tilts: θ for each state, or None for the model's own law. Only a `Tiltable` gets any.
            rng: The only source of randomness.
        """

    @property
    def node_names(self) -> Sequence[str]:
        """A name for each node, which an event's `queue` may use. By default there are none."""
        return ()

    def queues(self, states: Array) -> Array:
        """Return the queue lengths by which an event judges each of `states`."""
        queues = states[:, : self.nodes]
        return queues.astype(float) if queues.dtype == object else queues

    def at_level(self, level: int) -> Self:
        """Return the model for this overflow `level`. Override it if a threshold scales."""
        return self

    def notes(self) -> list[str]:
        """Return warnings to show with every result."""
        return []
