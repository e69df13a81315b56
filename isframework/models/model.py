"""Models: the law of one step of a network, and what else a model can say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.component import Component
from isframework.base.errors import NotApplicableError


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

    Most networks are shorter as a `JumpModel`. Otherwise define `nodes`, `starts`, `draw` and
    `log_mgf`, which is enough for overflow. The other methods say what more the model can do.
    The constructor's parameters are the keys of its `[model]` table.
    """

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
            tilts: θ for each state, or None for the model's own law.
            rng: The only source of randomness.
        """

    @abstractmethod
    def log_mgf(self, states: Array, tilts: Array) -> Array:
        """Return K(z, θ) = log E exp⟨θ, V⟩, for each row z of `states` and θ of `tilts`."""

    @property
    def node_names(self) -> Sequence[str]:
        """A name for each node, which an event's `queue` may use. By default there are none."""
        return ()

    def queues(self, states: Array) -> Array:
        """Return the queue lengths by which an event judges each of `states`."""
        return states[:, : self.nodes]

    def at_level(self, level: int) -> Self:
        """Return the model for this overflow `level`. Override it if a threshold scales."""
        return self

    def ceiling(self, event: Any) -> Array:
        """Return a bound on the length of each queue on the paths of `event`, which may be inf."""
        return np.full(self.nodes, np.inf)

    def obstacle(self, event: Any) -> str | None:
        """Return why `event` cannot happen, if the model can tell without sampling."""
        return None

    def notes(self) -> list[str]:
        """Return warnings to show with every result."""
        return []

    def start_note(self, start: Sequence[int] | None) -> str | None:
        """Return what the model assumes that the event's `start` leaves unsaid, if anything."""
        return None

    def overload(self) -> str | None:
        """Return which node has no steady state, with its load, if the model can tell."""
        return None

    def engine(self, measure: Any) -> Any:
        """Return a compiled `Sampler` of a `ChangeOfMeasure`, if the model has one, or None."""
        return None

    def jump_chain(self) -> Any:
        """Return a `JumpModel` with the same states and steps, or None if there is none.

        With one, the model has exact solves, the table engine and every scheme for jump models.
        """
        return None

    def equivalent_model(self) -> "Model | None":
        """Return the same system with other states, if more can be done with it in that form."""
        return None

    def step_durations(self, states: Array) -> Array:
        """Return the mean time that the step from each of `states` takes."""
        raise NotApplicableError(
            f"the {self.name} model does not say how long a step takes. Define `step_durations`."
        )

    def customers_offered(self, states: Array) -> Array:
        """Return the mean number of customers who come from outside in the step from each state."""
        raise self._no_customers()

    def customers_lost(self, states: Array, node: int | None, cause: str | None) -> Array:
        """Return the mean number of customers who are lost in the step from each state.

        Args:
            states: One a row.
            node: Count only those lost at the node with this index, from 0.
            cause: Count only those who found it "full", or only those who "abandoned" it.
        """
        raise self._no_customers()

    def loss_thresholds(self, node: int | None, cause: str | None) -> Array:
        """Return each queue's least length at which it can lose a customer, or inf if it cannot.

        They guide schemes toward the loss. `node` and `cause` are as in `customers_lost`.
        """
        raise self._no_customers()

    @property
    def has_sharp_thresholds(self) -> bool:
        """Whether nobody is lost while every queue is below its entry of `loss_thresholds`."""
        return False

    def _no_customers(self) -> NotApplicableError:
        return NotApplicableError(
            f"the {self.name} model does not say which customers it is offered. In a jump model, "
            "set `offers` to the number that each jump brings, as in offers = (1, 0, 0)."
        )


def fullest_form(model: Model) -> Model:
    """The model itself if it has a jump chain, and otherwise its equivalent if it has one."""
    return model if model.jump_chain() is not None else model.equivalent_model() or model
