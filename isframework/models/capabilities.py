"""What more a model can say of itself. Each capability opens some questions or schemes to it.

A model is `Timed`, `Lossy` or `Tiltable` by defining the members, and is refused by name where one
is missing. `Analysable` and `Lowerable` only add shortcuts, so a model must subclass them.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Protocol, TypeVar, cast, runtime_checkable

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import NotApplicableError
from isframework.models.model import Model

M = TypeVar("M")


@runtime_checkable
class Timed(Protocol):
    """A model whose steps take time. Questions in time and in the long run need that."""

    def step_durations(self, states: Array) -> Array:
        """Return the mean time that the step from each of `states` takes."""


@runtime_checkable
class Tiltable(Protocol):
    """A model whose `draw` takes tilts. Schemes that are given by a subsolution need that."""

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        """Return K(z, θ) = log E exp⟨θ, V⟩, for each row z of `states` and θ of `tilts`."""


@runtime_checkable
class Lossy(Protocol):
    """A model that counts the customers whom it is offered and loses, as `Loss` needs."""

    def customers_offered(self, states: Array) -> Array:
        """Return the mean number of customers who come from outside in the step from each state."""

    def customers_lost(self, states: Array, node: int | None, cause: str | None) -> Array:
        """Return the mean number of customers who are lost in the step from each state.

        Args:
            states: One a row.
            node: Count only those lost at the node with this index, from 0.
            cause: Count only those who found it "full", or only those who "abandoned" it.
        """

    def loss_thresholds(self, node: int | None, cause: str | None) -> Array:
        """Return each queue's least length at which it can lose a customer, or inf if it cannot.

        They guide schemes toward the loss. `node` and `cause` are as in `customers_lost`.
        """


class Analysable(ABC):
    """A model that can tell some things with no sampling. Override those that it can."""

    @property
    @abstractmethod
    def nodes(self) -> int:
        """The number of queues."""

    def ceiling(self, event: Any) -> Array:
        """Return a bound on the length of each queue on the paths of `event`, which may be inf."""
        return np.full(self.nodes, np.inf)

    def obstacle(self, event: Any) -> str | None:
        """Return why `event` cannot happen, if it cannot."""
        return None

    def overload(self) -> str | None:
        """Return which node has no steady state, with its load, if there is one."""
        return None

    def doubt(self, event: Any) -> str | None:
        """Return why no sample can be trusted for `event`, if that is so. An exact solve can."""
        return None

    def check(self, event: Any) -> None:  # noqa: B027
        """Raise `InputError` if `event` cannot be asked of the model."""

    def start_note(self, start: Sequence[int] | None) -> str | None:
        """Return what the model assumes that the event's `start` leaves unsaid, if anything."""
        return None

    @property
    def has_sharp_thresholds(self) -> bool:
        """Whether nobody is lost while every queue is below its entry of `loss_thresholds`."""
        return False


class Lowerable:
    """A model that has another form, in which more can be done. Override those that it has."""

    @property
    def is_on_clocks(self) -> bool:
        """Whether only its `clock_form` can take steps, and its own states are only queues."""
        return False

    def jump_chain(self) -> Any:
        """Return a `JumpModel` with the same states and steps, or None.

        With one, the model has exact solves, the table engine and every scheme for jump models.
        """
        return None

    def other_form(self) -> Model | None:
        """Return the same system as a model with other states, or None."""
        return None

    def clock_form(self, event: Any) -> Any:
        """Return the same system as a `ClockModel` whose queues are those of `event`, or None."""
        return None

    def engine(self, measure: Any) -> Any:
        """Return a compiled `Sampler` of a `ChangeOfMeasure` on this model, or None."""
        return None


def timed(model: Model) -> Timed:
    if not issubclass(type(model), Timed):
        raise _lacks(model, "does not say how long a step takes. Define `step_durations`")
    return cast(Timed, model)


def tiltable(model: Model) -> Tiltable:
    if not issubclass(type(model), Tiltable):
        raise _lacks(model, "has no `log_mgf` to tilt by. Define it, or use a scheme that splits")
    return cast(Tiltable, model)


def lossy(model: Model) -> Lossy:
    if not issubclass(type(model), Lossy):
        members = "`customers_offered`, `customers_lost` and `loss_thresholds`"
        raise _lacks(model, f"does not say which customers it loses. Define {members}")
    return cast(Lossy, model)


def analysis(model: Model) -> Analysable:
    """The model, or else a stand-in that can tell nothing."""
    return model if isinstance(model, Analysable) else _Silent(model.nodes)


def chain_of(model: Model) -> Any:
    """The `JumpModel` with the same states and steps, or None."""
    return model.jump_chain() if isinstance(model, Lowerable) else None


def clock_form(model: Model, event: Any) -> Any:
    """Return the same system as a `ClockModel` for an `event`, or None if it has no such form.

    Args:
        model: Any model. Of its forms the last is preferred, which knows most about customers.
        event: What is asked.

    Example:
        >>> problem = isf.load("example:tandem")
        >>> [clock.name for clock in isf.clock_form(problem.model, problem.event).clocks()]
        ['arrivals of source 1', 'service at 1', 'service at 2']
    """
    forms = [form for form in _forms(model) if isinstance(form, Lowerable)]
    return next(filter(None, (form.clock_form(event) for form in reversed(forms))), None)


def is_on_clocks(model: Model) -> bool:
    return isinstance(model, Lowerable) and model.is_on_clocks


def form_of(model: Model, kind: type[M]) -> M | None:
    """Return the same system as a model of some class, or None if it has no such form.

    Args:
        model: Any model. It is returned itself if it is of that class.
        kind: The class. The states of another form need not be those of `model`.

    Example:
        >>> from isframework_plugins.networks import QueueNetwork, Tandem
        >>> isf.form_of(Tandem(1, (4, 2)), QueueNetwork).node_names
        ['1', '2']
    """
    return next((form for form in _forms(model) if isinstance(form, kind)), None)


def fullest_form(model: Model) -> Model:
    """The first form of the model that has a jump chain, or else its last."""
    for form in _forms(model):
        if chain_of(form) is not None:
            break
    return form


def _forms(model: Model | None) -> Iterator[Model]:
    while model is not None:
        yield model
        model = model.other_form() if isinstance(model, Lowerable) else None


def _lacks(model: Model, what: str) -> NotApplicableError:
    return NotApplicableError(f"the {model.name} model {what}.")


@attrs.frozen
class _Silent(Analysable):
    nodes: int
